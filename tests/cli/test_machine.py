"""`info` and `compile`, and the notice of a first solve."""

import os
import pty
import subprocess
import sys

import pytest

from qubo_rl import Qubo, generate, write
from qubo_rl.cli import _parser
from qubo_rl.engines import jit
from qubo_rl.generators.families import FAMILIES
from qubo_rl.solvers import rehearsal


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (generate("qubo", 200), "scalar kernel, as it is a dense QUBO"),
        (generate("sat", 50), "lanes kernel, as "),
        (generate("roster", 50), "rows engine"),
        (generate("tsp", 20), "swaps engine"),
    ],
)
def test_info_names_the_kernel_of_a_file(cli, problem, words):
    write(problem, "problem")
    status, text, _ = cli("info", "problem")
    assert (status, words in text, str(jit.cache_folder()) in text) == (0, True, True)


def test_compile_rehearses_each_solver_and_passes_over_what_it_does_not_take(cli, monkeypatch):
    problems, solve, seen = [Qubo([[1, -3], [0, 1]]), generate("roster", 50)], rehearsal.solve, []
    monkeypatch.setattr(rehearsal, "_problems", lambda: problems)
    monkeypatch.setattr(rehearsal, "solve", lambda *a, **k: seen.append(a[1]) or solve(*a, **k))
    status, text, _ = cli("compile", "--solver", "sa", "repair")
    assert (status, "ready" in text, seen) == (0, True, ["sa", "repair"] * 2)
    monkeypatch.setattr(jit, "cache_folder", lambda: None)
    assert "NUMBA_CACHE_DIR" in cli("compile")[2]


def test_the_rehearsal_has_every_kind_of_problem_that_has_kernels_of_its_own():
    kinds = {each.kind for each in rehearsal._problems()}
    assert kinds == {"maxcut", "qubo", "pspin", "pubo", "maxsat", "tsp", "qap", "model"}


def test_a_terminal_is_told_of_compiling_before_anything_else(tmp_path):
    write(generate("maxcut", 60), path := tmp_path / "g.mc")
    ours, terminal = pty.openpty()
    command = [sys.executable, "-m", "qubo_rl", "solve", str(path)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as child:
        os.close(terminal)
        first = os.read(ours, 1000)
        child.kill()
    os.close(ours)
    assert b"compiling kernels" in first


def test_the_help_of_generate_describes_each_family(capsys):
    with pytest.raises(SystemExit):
        _parser().parse_args(["generate", "--help"])
    assert "  knapsack order=5\n      `order` capacities." in capsys.readouterr().out
    assert all(each.__doc__ for each in FAMILIES.values())
