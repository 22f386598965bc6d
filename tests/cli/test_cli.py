import gzip
import json
import os
import pty
import re
import subprocess
import sys
import termios
from pathlib import Path

import pytest
import torch

from qubo_rl import read
from qubo_rl.solvers import SOLVERS
from tests.helpers import COMMAND

KEYS = {
    *("problem", "objective", "sense", "energy", "x", "feasible", "tour", "permutation"),
    *("replica_energies", "solver", "seed", "seconds", "stopped_by", "work", "details"),
    *("read_as", "labels", "solutions", "violations", "bound", "gap", "status", "improved_at"),
}
QUICK = ["--solver", "maxmin", "--steps", 3000, "--seed", 0]


def test_json_is_all_of_standard_output_and_matches_the_file(cli):
    cli("generate", "tsp", 6, "-o", "t.tsp")
    command = [*COMMAND, "solve", "t.tsp", "--steps", "1000", "--json", "-o", "out.json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert (set(result), result["solver"], done.stderr) == (KEYS, "exact", "")
    assert result["objective"] == read("t.tsp").length(result["tour"])
    assert json.loads(Path("out.json").read_text()) == result
    assert sorted(path.name for path in Path().iterdir()) == ["out.json", "t.tsp"]


def test_the_summary_says_how_the_file_was_read(cli):
    Path("graph").write_text(cli("generate", "spin-glass", 3, "--seed", 1)[1])
    status, out, _ = cli("solve", "graph", *QUICK, "--set", "schedule=geometric", "replicas=2")
    assert status == 0
    assert re.search(
        r"maxcut, 3 variables, maximised\nread as .*no diagonal.*\ncut +\d.*6,000 flips",
        out,
        re.S,
    )


def test_a_tour_is_saved_and_no_tour_exits_with_3(cli):
    cli("generate", "tsp", 5, "-o", "t.tsp")
    tour = json.loads(cli("solve", "t.tsp", *QUICK, "--json", "-o", "t.tour")[1])["tour"]
    assert Path("t.tour").read_text().split()[5:] == [*map(str, tour), "-1", "EOF"]
    status, out, _ = cli("solve", "t.tsp", *QUICK, "--penalty", 1, "--json")
    assert (status, json.loads(out)["objective"]) == (3, None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve bad.mc", "bad.mc:2: expected a number"),
        ("solve missing", "missing: cannot read"),
        ("solve g.mc --time-limt 1", "--time-limt"),
        ("solve g.mc --steps many", "--steps"),
        ("solve g.mc --solver rla --set lerning_rate=1", "did you mean 'learning_rate'"),
        ("solve g.mc --set hold", "KEY=VALUE"),
        ("solve g.mc --format maxkut", "did you mean 'maxcut'"),
        ("solve g.mc --checkpoint g.mc", "g.mc: not a qubo-rl checkpoint"),
        ("solve g.mc --checkpoint none.ckpt", "none.ckpt: cannot read"),
        ("solve g.mc --device gpu", "unknown device"),
        ("solve g.mc --device cuda", "cuda is not available"),
        ("solve g.mc -o no/such/out.json", "cannot write"),
        ("solve g.mc -o g.mc", "overwrite an input"),
        ("solve g.mc --steps 1e15 --plot no/such/p.png", "cannot write"),
        ("solve g.mc --plot p.txt", "must end in .png"),
        ("solve g.mc --plot p.png -o p.png", "overwrite the output"),
        ("solve g.mc -o g.tour", "is for a tsp"),
        ("solve g.mc --initial bad.mc", "bad.mc:2: expected a number"),
        ("solve g.mc --solutions 0", "at least 1"),
        ("convert g.mc -o g.mc", "overwrite an input"),
        ("generate tsp 5 -o t.cnf", "use *.tsp"),
        ("train solver.lerning_rate=1", "lerning_rate"),
        ("train solver.learning_rate=abc", "'abc'"),
        ("train solver.replicas=0", "replicas must be at least 1"),
        ("train experiment=rla_papr", "rla_papr"),
        ("train --multirn", "did you mean '--multirun'"),
        ("train problem.path=bad.mc", "bad.mc:2:"),
        ("train trainer=cuda", "not available"),
        ("train target=5", "single instance"),
        ("train output_dir=g.mc/run", "cannot write"),
        ("train -m hydra/hydra_logging=disabled solver.replicas=0,1", "at least 1"),
        ("", "required"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, cause):
    if "cuda" in arguments and torch.cuda.is_available():
        pytest.skip("this machine has a GPU")
    Path("g.mc").write_text("2 1\n1 2 1\n")
    Path("bad.mc").write_text("2 1\n1 2 x\n")
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_terminal_is_told_of_compiling_and_shown_a_bar_with_no_torch_and_no_cache(cli):
    Path("g.mc").write_text("2 1\n1 2 77\n")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    script = (
        "import sys, qubo_rl.envs, qubo_rl.cli as c; sys.exit(c.main() or 'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "solve", "g.mc", *map(str, QUICK)]
    unwritable = os.environ | {"NUMBA_CACHE_DIR": "g.mc/cache"}
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=unwritable, check=True)
    shown = os.read(screen, 65536).decode()
    assert re.search(r"compiling kernels.*\d+%\|.*best 77", shown, re.S)
    assert shown.count("compiling") == 1


def test_a_compressed_problem_comes_through_a_pipe_and_its_answer_leaves_by_one():
    formula = gzip.compress(b"p wcnf 2 3 9\n9 1 0\n4 -1 0\n2 -2 0\n")
    done = subprocess.run([*COMMAND, "solve", "-", "-o", "-"], input=formula, capture_output=True)
    assert (done.stdout, done.stderr) == (b"o 4\ns OPTIMUM FOUND\nv 10\n", b"")


def test_maxsat_claims_no_more_than_it_knows(cli, saved):
    saved("f.wcnf", "h 1 0/4 -1 0"), saved("none.wcnf", "h 1 0/h -1 0")
    assert cli("solve", "f.wcnf", *QUICK, "-o", "-")[1] == "o 4\ns SATISFIABLE\nv 1\n"
    assert cli("solve", "none.wcnf", "-o", "-")[:2] == (3, "s UNSATISFIABLE\n")
    assert cli("solve", "none.wcnf", "-o", "-", *QUICK)[:2] == (3, "s UNKNOWN\n")


@pytest.mark.parametrize(
    ("family", "size", "name"),
    [
        ("tsp", 12, "s.tour"),
        ("qap", 10, "s.sln"),
        ("sat", 60, "s.sol"),
        ("spin-glass", 60, "s.json.gz"),
        ("hypergraph-cut", 60, "s.csv"),
    ],
)
def test_a_saved_answer_is_a_warm_start(cli, family, size, name):
    cli("generate", family, size, "-o", "p.dat" if family == "qap" else "p")
    solve = "solve", "p.dat" if family == "qap" else "p", "--json", "--seed", 0
    first = json.loads(cli(*solve, "--steps", 300, "-o", name)[1])
    cold, warm = (
        json.loads(cli(*solve, "--solver", "greedy", "--steps", 1, *more)[1])
        for more in ([], ["--initial", name])
    )
    assert warm["energy"] == first["energy"] < cold["energy"]


def test_labels_that_look_like_formulas_stay_text(cli, saved):
    saved("m.csv", ",=1+1,@b/=1+1,-1,0/@b,0,1")
    assert json.loads(cli("solve", "m.csv", "--json", "-o", "x.csv")[1])["labels"] == ["=1+1", "@b"]
    assert Path("x.csv").read_text().split() == ["variable,value", "'=1+1,1", "'@b,0"]


def test_convert_says_what_other_tools_would_miss(cli, saved):
    saved("s.coo", "# vartype=SPIN/0 1 1")
    assert "offset of 1," in cli("convert", "s.coo", "-o", "s.qubo")[1]
    assert json.loads(cli("solve", "s.qubo", "--json")[1])["objective"] == -1
    assert "energy is -objective" in cli("convert", "s.qubo", "--maximize", "-o", "s.npz")[1]


@pytest.mark.parametrize(
    ("family", "solver", "panels"),
    [("tsp", "auto", 3), ("sat", "rlnmc", 2), ("qubo", "rla", 2), ("qubo", "tabu", 1)],
)
def test_the_plot_has_a_panel_for_each_thing_to_show(cli, family, solver, panels):
    cli("generate", family, 12, "-o", "p")
    assert cli("solve", "p", "--solver", solver, "--steps", 1200, "--plot", "p.svg")[0] == 0
    picture = Path("p.svg").read_text()
    assert picture.count('id="axes_') == panels
    assert ("the policy's actions" in picture) == (panels > 1)


def test_help_lists_the_options_of_every_solver_or_of_one(cli, capsys):
    texts = []
    for chosen in ([], ["--solver", "tabu"]):
        with pytest.raises(SystemExit, match="0"):
            cli("solve", *chosen, "--help")
        texts.append(capsys.readouterr().out)
    assert all(f"\n{name}: " in texts[0] for name in SOLVERS)
    assert [("patience=null" in text, "beta_cost" in text) for text in texts] == [
        (True, True),
        (True, False),
    ]
