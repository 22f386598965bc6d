"""What every solver promises, each on a problem that it takes.

benchmarks/promises.py times the limit and Ctrl-C.
"""

import functools
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from benchmarks.instances import SHOPS, big_m, taillard
from qubo_rl import Qubo, generate, solvers
from qubo_rl.search import Search
from tests.helpers import ROOT, all_bits, minimum, quadratic
from tests.solvers.test_routes import tour

RESTING = ["greedy", "bvf"]  # a replica may rest while the others step
SWEEPING = ["auto", "sa", "rlsa", "guided", "nmc", "rlnmc"]
BRIEF = {"lns": {"width": 0.1}}  # or else its first step would anneal the whole problem
GENERAL = [name for name, spec in solvers.SOLVERS.items() if spec.finds is None]
every_solver = pytest.mark.parametrize("solver", GENERAL)
MATRIX = np.random.default_rng(0).integers(-50, 50, (12, 12))
LARGER = generate("spin-glass", 300)  # too large for `auto` to enumerate


@pytest.mark.parametrize(
    "solver", [each for each in GENERAL if each != "auto"]
)  # `auto` would enumerate it
@pytest.mark.parametrize("unit", [1, 0.1])
def test_finds_the_optimum_and_reports_what_the_bits_give(solver, backend, unit):
    matrix = MATRIX * unit
    steps = 5 if solver == "lns" else 600
    result = qubo_rl.solve(Qubo(matrix, 7), solver, steps=steps, seed=0, backend=backend)
    assert result.objective == result.energy == pytest.approx(minimum(matrix) + 7)
    assert result.energy == pytest.approx(quadratic(matrix, result.x) + 7)
    assert min(result.replica_energies) == result.energy
    ran = "sa" if solver == "guided" and not result.work["policy_calls"] else solver
    assert (result.solver, result.stopped_by, result.feasible) == (ran, "steps", True)
    most = 600 * len(result.replica_energies)
    if solver in SWEEPING:
        assert 0 < result.work["flips"] < result.work["updates"] == 12 * most
    elif solver == "sb":  # which moves every variable, and counts no flips
        assert result.work["updates"] == 12 * most
    elif solver in ("repair", "lns"):  # whose step is an amount of work
        assert 0 < result.work["flips"] < result.work["updates"]
    else:
        assert result.work["flips"] == most or (solver in RESTING and result.work["flips"] < most)


def outcome(solver, seed, threads):
    steps = 4 if solver == "lns" else 40 if solver in (*SWEEPING, "repair") else 3000
    result = qubo_rl.solve(
        LARGER, solver, steps=steps, seed=seed, threads=threads, **BRIEF.get(solver, {})
    )
    return [result.x.tolist(), result.replica_energies]


def test_a_seed_and_steps_repeat_across_processes_and_thread_counts():
    script = (
        "from tests.solvers.test_conformance import *;"
        "print(json.dumps({name: outcome(name, 1, 2) for name in GENERAL}))"
    )
    own = {name: outcome(name, 1, 1) for name in GENERAL}
    assert own == json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT))
    for name in GENERAL:
        assert own[name] == outcome(name, 1, 16) != outcome(name, 2, 1), name


@every_solver
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_problems_of_no_one_and_two_variables_work(solver):
    for matrix, optimum in [
        ([], 5),
        ([[-10]], -5),
        (np.zeros((3, 3)), 5),
        ([[-3, 2], [0, -3]], 1),
        ([[1, -3], [0, 1]], 4),
    ]:
        assert qubo_rl.solve(Qubo(matrix, 5), solver, steps=40, seed=0).objective == optimum


@every_solver
def test_the_target_stops_a_run(solver):
    reached = qubo_rl.solve(generate("maxcut", 100), solver, steps=10**7, target=500, seed=0)
    assert reached.stopped_by == "target"
    assert reached.objective >= 500


class SteppedTime:
    """A clock that only engine calls advance, so that the machine's speed plays no part."""

    def __init__(self):
        self.now = 0.0

    def perf_counter(self):
        self.now += 1e-7
        return self.now


@every_solver
def test_the_time_limit_stops_a_run_within_a_few_engine_calls(solver, monkeypatch):
    clock, observe = SteppedTime(), Search.observe

    def ticking(*arguments):
        clock.now += 0.02
        observe(*arguments)

    monkeypatch.setattr("qubo_rl.search.clock.time", clock)
    monkeypatch.setattr(Search, "observe", ticking)
    result = qubo_rl.solve(LARGER, solver, time_limit=2, seed=0, threads=1)
    assert result.stopped_by == "time"
    assert result.seconds == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("solver", ["sa", "rlsa", "nmc", "rlnmc"])
def test_with_no_time_for_a_sweep_the_answer_is_a_quenched_state(solver):
    result = qubo_rl.solve(LARGER, solver, time_limit=1e-9)
    assert (result.work["updates"], result.energy) == (0, LARGER.energy(result.x))
    assert result.energy < min(
        map(LARGER.energy, np.random.default_rng(0).integers(0, 2, (50, LARGER.num_variables)))
    )


@every_solver
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_best_so_far_and_restores_the_handler(solver, number, cli, monkeypatch):
    before, observe, calls = signal.getsignal(number), Search.observe, []

    def interrupting(*arguments):
        observe(*arguments)
        assert len(calls) < 10  # it stops within a few calls
        calls.append(len(calls) == 2 and os.kill(os.getpid(), number))

    monkeypatch.setattr(Search, "observe", interrupting)
    qubo_rl.write(LARGER, "g.mc")
    assert cli("solve", "g.mc", "--solver", solver, "--steps", 10**9, "-o", "x.json")[0] == 0
    result = json.loads(Path("x.json").read_text())
    assert result["stopped_by"] == "interrupt"
    assert result["energy"] == LARGER.energy(result["x"]) < 0
    assert signal.getsignal(number) == before


@every_solver
def test_a_signal_before_the_search_returns_the_warm_start(solver, monkeypatch):
    def compiling(_):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)
        pytest.fail("the signal was kept waiting")

    monkeypatch.setitem(solvers.SOLVERS, solver, replace(solvers.SOLVERS[solver], run=compiling))
    result = qubo_rl.solve([[-1]], solver, initial=[1])
    assert (result.stopped_by, result.energy) == ("interrupt", -1)


@every_solver
def test_a_callback_sees_the_best_improve_and_can_stop_the_run(solver):
    seen = []

    def enough(progress):
        assert progress.objective == LARGER.decode(progress.x).objective
        seen.append(progress.energy)
        return len(seen) == 3

    result = qubo_rl.solve(LARGER, solver, steps=10**9, seed=0, callback=enough)
    assert (result.stopped_by, len(seen)) == ("interrupt", 3)
    assert seen[0] >= seen[1] >= seen[2] >= result.energy


@every_solver
def test_the_search_goes_on_from_a_warm_start(solver):
    good = qubo_rl.solve(LARGER, "tabu", steps=3000, seed=0)
    cold, warm = (
        qubo_rl.solve(LARGER, solver, steps=2, seed=0, initial=each, **BRIEF.get(solver, {}))
        for each in (None, good)
    )
    assert warm.energy <= good.energy < cold.energy
    assert np.mean(warm.replica_energies) < min(cold.replica_energies)


@every_solver
def test_the_best_distinct_solutions_are_those_of_brute_force(solver):
    result = qubo_rl.solve(MATRIX, solver, steps=600, seed=0, solutions=5)
    states = np.array([each.x for each in result.solutions])
    assert len(np.unique(states, axis=0)) == 5
    assert [each.energy for each in result.solutions] == quadratic(MATRIX, states).tolist()
    assert quadratic(MATRIX, states).tolist() == sorted(quadratic(MATRIX, all_bits(12)))[:5]
    assert (states[0] == result.x).all()


SPECIALISTS = [name for name in solvers.SOLVERS if name not in GENERAL]
every_specialist = pytest.mark.parametrize("solver", SPECIALISTS)


@functools.cache
def suited(solver):
    """The first that it takes. None is solved within a few steps."""
    problems = (
        generate("knapsack", 250, order=30),
        generate("sat", 300, order=3, ratio=6),
        generate("tsp", 150),
        tour(40),
        big_m(*taillard(*SHOPS["ta41"][:4])),
    )
    return next(filter(solvers.SOLVERS[solver].supports, problems))


@every_specialist
def test_a_specialist_repeats_and_reports_what_its_solution_gives(solver):
    problem = suited(solver)
    one, other = (qubo_rl.solve(problem, solver, steps=5, seed=1, threads=n) for n in (1, 2))
    assert one.x.tolist() == other.x.tolist()
    assert (one.solver, one.feasible) == (solver, True)
    assert one.objective == problem.decode(one.x).objective


@every_specialist
def test_a_callback_stops_a_specialist(solver):
    result = qubo_rl.solve(suited(solver), solver, time_limit=600, callback=lambda _: True)
    assert result.stopped_by == "interrupt"


@every_specialist
def test_the_time_limit_stops_a_specialist_and_a_warm_start_is_kept(solver):
    good = qubo_rl.solve(suited(solver), solver, steps=5, seed=0)
    result = qubo_rl.solve(suited(solver), solver, time_limit=0.01, initial=good)
    assert (result.stopped_by, result.energy <= good.energy) == ("time", True)


@every_specialist
def test_a_specialist_says_what_it_needs(solver):
    with pytest.raises(qubo_rl.InputError, match=f"{solver} needs a"):
        qubo_rl.solve(qubo_rl.PSpin({(0, 1, 2): 1, (1, 2, 3): -1}), solver)
