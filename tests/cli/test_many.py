"""`solve` on several files, and its log."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from qubo_rl import Model, generate
from qubo_rl.cli.plot import _readable
from qubo_rl.formats import starts
from qubo_rl.learning.policies import stored
from qubo_rl.search import Search
from qubo_rl.solvers.guided import Guided
from qubo_rl.solvers.progress import Reporter

PROBLEMS = {
    "a.mc": generate("maxcut", 30),
    "b.lp": generate("knapsack", 12),
    "c.tsp": generate("tsp", 6),
    "d.cnf.gz": generate("sat", 10),
}


@pytest.fixture
def folder(cli):
    Path("in").mkdir()
    for name, problem in PROBLEMS.items():
        qubo_rl.write(problem, f"in/{name}")
    return "in"


def test_each_file_gets_a_row_and_a_solution_with_that_rows_objective(cli, folder):
    status, output, _ = cli("solve", folder, "--steps", 30, "-o", "out/new")
    header, *rows = map(str.split, output.splitlines())
    assert (status, header) == (0, ["file", "status", "objective", "bound", "gap", "seconds"])
    saved = sorted(Path("out/new").iterdir())
    assert [each.name for each in saved] == ["a.json", "b.sol", "c.tour", "d.sol"]
    for row, path in zip(rows, saved, strict=True):
        problem = qubo_rl.read(row[0])
        assert problem.decode(starts.read(path, problem).states[0]).objective == float(row[2])


def test_a_bad_file_does_not_stop_the_rest_and_the_status_tells(cli, folder):
    qubo_rl.write(Model([1], [[1]], low=2), "none.lp")
    Path("bad.lp").write_text("minimize\n x +\nsubject to\n c: >= >=\n")
    assert cli("solve", "none.lp", "in/a.mc", "--steps", 5)[0] == 3
    files = "bad.lp", "gone.lp", "none.lp", "in/a.mc"
    status, output, errors = cli("solve", *files, "--steps", 5, "--json")
    rows = [json.loads(each) for each in output.splitlines()]
    assert [each["file"] for each in rows] == list(files)
    assert [each["status"] for each in rows] == ["error", "error", "infeasible", "feasible"]
    assert (status, len(errors.splitlines())) == (2, 2)


def test_answers_never_take_each_others_place(cli, folder):
    qubo_rl.write(generate("qubo", 5), "in/a.qubo")
    assert cli("solve", "in/a.mc", "in/a.qubo", "--steps", 5, "-o", "out")[0] == 0
    assert sorted(os.listdir("out")) == ["a.mc.json", "a.qubo.json"]  # noqa: PTH208
    qubo_rl.write(PROBLEMS["a.mc"], "a.mc")
    status, output, errors = cli("solve", "in/a.mc", "a.mc", "-o", "out")
    assert (status, output, "2 files are named a.mc" in errors) == (2, "", True)


@pytest.mark.parametrize("flags", [["--solver", "no"], ["--checkpoint", "no"], ["--plot", "a.png"]])
def test_what_is_wrong_for_every_file_is_said_once(cli, folder, flags):
    status, output, errors = cli("solve", folder, *flags)
    assert (status, output, len(errors.splitlines())) == (2, "", 1)


def test_a_checkpoint_is_read_once(cli, folder, monkeypatch):
    read, paths = stored.read, []
    monkeypatch.setattr(stored, "read", lambda *given: paths.append(given[0]) or read(*given))
    flags = "--checkpoint", Guided.shipped, "--steps", 12
    assert cli("solve", "in/a.mc", "in/d.cnf.gz", *flags)[0] == 0
    assert paths == [Guided.shipped]


def test_ctrl_c_keeps_the_current_answer_and_leaves_the_rest(cli, folder, monkeypatch):
    def planned(*given, planned=Search.planned):
        search = planned(*given)
        Reporter(search, lambda _: os.kill(os.getpid(), signal.SIGINT))
        return search

    monkeypatch.setattr(Search, "planned", planned)
    status, output, _ = cli("solve", folder, "--solver", "sa", "-o", "out")
    assert (status, len(output.splitlines()), Path("out/a.json").exists()) == (130, 2, True)


def test_the_log_has_each_improvement_and_its_finder(capsys):
    graph = generate("maxcut", 300)
    result = qubo_rl.solve(graph, "tabu", steps=20_000, seed=0, log=True)
    _, *rows, last = map(str.split, capsys.readouterr().out.splitlines())
    seconds, cuts = ([float(row[at]) for row in rows] for at in (0, 1))
    assert (seconds, cuts) == (sorted(seconds), sorted(set(cuts)))
    assert (cuts[-1], rows[-1][-1], last[-1]) == (result.objective, "tabu", "steps)")
    assert seconds[-1] == pytest.approx(result.improved_at, abs=1e-3)
    assert 0 < result.improved_at <= result.seconds
    assert len(repr(result)) < 150


def test_a_start_that_is_optimal_was_never_improved(capsys):
    first = qubo_rl.solve(PROBLEMS["b.lp"])
    again = qubo_rl.solve(PROBLEMS["b.lp"], "repair", steps=50, initial=first, log=True)
    assert (again.improved_at, "the start" in capsys.readouterr().out) == (0, True)


def test_the_log_leaves_json_alone(cli, folder):
    _, output, errors = cli("solve", "in/b.lp", "--log", "--json")
    assert errors.splitlines()[-1].split()[1:4] == [str(json.loads(output)["objective"])] * 2 + [
        "0%"
    ]


def test_a_plot_shows_the_bound_and_leaves_out_a_wild_first_answer():
    low, high = _readable(np.array([1e9, 130, 112, 104, 100, 60, 80]), 100, 80)
    assert (low < 60, 130 < high < 200) == (True, True)
