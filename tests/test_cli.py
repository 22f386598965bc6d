import json
import os
import pty
import re
import shlex
import subprocess
import sys
import termios
import tomllib
from pathlib import Path

import pytest
import torch

from qubo_rl import read
from tests.helpers import COMMAND, ROOT

KEYS = {
    *("problem", "objective", "sense", "energy", "x", "feasible", "tour", "permutation"),
    *("replica_energies", "solver", "seed", "seconds", "stopped_by", "work", "details"),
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
    assert re.search(r"maxcut, 3 variables, maximised\ncut +\d.*6,000 flips", out, re.S)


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
        ("generate tsp 5 -o t.qubo", "name it *.tsp"),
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


def test_a_terminal_shows_a_bar_with_the_best_value(cli):
    Path("g.mc").write_text("2 1\n1 2 77\n")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [*COMMAND, "solve", "g.mc", *map(str, QUICK)]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    assert re.search(r"\d+%\|.*best 77", os.read(screen, 65536).decode())


def test_the_numba_path_imports_no_torch_and_needs_no_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import sys, qubo_rl, qubo_rl.envs, qubo_rl.cli;"
        "print(qubo_rl.solve([[-1]], 'maxmin', steps=9).energy, 'torch' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output == "-1 False\n"


def test_the_readmes_first_commands_solve_a_problem(cli):
    Path("examples").symlink_to(ROOT / "examples")
    block = re.search(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    commands = [shlex.split(line, comments=True) for line in block.splitlines()]
    outcomes = [cli(*words[1:]) for words in commands if words[0] == "scripts/run"]
    assert [status for status, _, _ in outcomes] == [0] * len(outcomes)
    assert "tour length" in outcomes[0][1]


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    sources = [*ROOT.glob("qubo_rl/**/*.py"), *ROOT.glob("conf/**/*.yaml")]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in sources}
    assert set(listed) == {re.sub("^conf", "qubo_rl.conf", folder) for folder in folders}


@pytest.mark.parametrize("page", ["solving.md", "rla.md", "rlnmc.md", "rfmc.md", "rlsa.md"])
def test_the_python_examples_in_the_docs_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)
    assert "assert" in example
    exec(example, {})
