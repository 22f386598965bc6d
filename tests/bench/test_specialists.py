"""Each specialist gets the problem that we have, and its answer comes back in our terms."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from qubo_rl import InputError, MaxCut, MaxSat, Tsp, compare, generate, solve
from qubo_rl.bench import specialists
from qubo_rl.models.node_sets import NodeSet
from qubo_rl.search import Budget, Search

RNG = np.random.default_rng(0)
EDGES = generate("maxcut", 14, density=0.4).edges
CLAUSES = [(1 + RNG.permutation(10)[:3]) * RNG.choice([-1, 1], 3) for _ in range(80)]
WEIGHTED = MaxSat(CLAUSES, RNG.integers(1, 9, 80), hard=[[1, 2], [-1, -2]])
CASES = [
    ("redumis", "chszlablib", NodeSet("clique", np.ones(14), EDGES)),
    ("redumis", "chszlablib", NodeSet("vertex-cover", np.ones(14), EDGES)),
    ("chils", "chszlablib", NodeSet("independent-set", RNG.integers(1, 9, 14), EDGES)),
    ("lkh", "elkai", generate("tsp", 8)),
    ("lkh", "elkai", Tsp(RNG.random((8, 8)))),
    ("kissat", "pysat", MaxSat(CLAUSES[:25])),
    ("probsat", "z3", MaxSat(CLAUSES[:20], hard=CLAUSES[20:30], size=12)),
    ("rc2", "hermax", WEIGHTED),
]


def run(name, problem, seconds):
    return specialists.run(Search.of(problem, Budget(seconds)), name, 0, {})


@pytest.mark.parametrize(("name", "package", "problem"), CASES)
def test_each_finds_the_optimum_of_a_tiny_problem(name, package, problem):
    if find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    found = run(name, problem, 60 if isinstance(problem, MaxSat) else 0.3)
    assert found.details["answered"]
    assert found.objective == pytest.approx(solve(problem).objective)


@pytest.mark.skipif("QUBO_RL_MQLIB_PYTHON" not in os.environ, reason="MQLib needs its own Python")
def test_mqlib_finds_the_best_cut_of_a_signed_graph():
    problem = MaxCut(14, EDGES, RNG.integers(-9, 9, len(EDGES)))
    assert run("burer", problem, 0.3).objective == solve(problem).objective


def test_a_python_without_mqlib_is_named(monkeypatch):
    monkeypatch.delenv("QUBO_RL_MQLIB_PYTHON", raising=False)
    with pytest.raises(InputError, match="set QUBO_RL_MQLIB_PYTHON"):
        run("burer", MaxCut(14, EDGES), 1)
    monkeypatch.setenv("QUBO_RL_MQLIB_PYTHON", sys.executable)
    with pytest.raises(InputError, match="No module named 'MQLib'"):
        run("burer", MaxCut(14, EDGES), 1)


def test_one_that_is_cut_off_or_finds_nothing_has_no_answer():
    assert not run("kissat", generate("sat", 2000, order=4, ratio=9.9), 0.1).details["answered"]
    assert not run("kissat", MaxSat([[1], [-1]]), 600).details["answered"]


def test_a_worker_in_a_session_of_its_own_ends_with_the_peer():
    worker = "'echo up; exec sleep 99', shell=True, start_new_session=True"
    code = f"import subprocess; subprocess.run({worker})"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as peer:
        peer.stdout.readline()
        specialists._kill(peer.pid)
        assert peer.communicate(timeout=60)[0] == b""  # the worker holds the pipe while it lives


def test_what_a_specialist_cannot_take_is_named():
    with pytest.raises(InputError, match="lkh takes a TSP, and this is a maxsat"):
        compare(WEIGHTED, ["lkh"], time_limit=1)
    with pytest.raises(InputError, match="whole, positive weights"):
        run("kissat", MaxSat([[1]], [0.5]), 1)
