"""What single solvers do. test_conformance.py has what they all promise."""

import json
import os
import signal

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, NQueens, Tsp, generate
from qubo_rl.learning.ppo import ppo
from qubo_rl.solvers.flips.maxmin import heat
from qubo_rl.solvers.rla.options import RlaOptions

MATRIX = np.random.default_rng(0).integers(-50, 50, (12, 12))


def test_a_signal_cuts_an_endless_update_short(monkeypatch):
    losses, loss = [], ppo.loss

    def interrupting(*arguments):
        losses.append(loss(*arguments))
        assert len(losses) < 5
        os.kill(os.getpid(), signal.SIGINT)
        return losses[-1]

    monkeypatch.setattr(ppo, "loss", interrupting)
    assert qubo_rl.solve(MATRIX, "rla", steps=10**9, epochs=10**9).stopped_by == "interrupt"


def test_constrained_problems_decode_and_a_weak_penalty_is_reported():
    tsp = generate("tsp", 7)
    result = qubo_rl.solve(tsp, "rla", steps=2000, seed=0)
    assert result.objective == tsp.length(result.tour)
    queens = qubo_rl.solve(NQueens(8), "maxmin", steps=10**5, target=-8, seed=0)
    assert sorted(queens.permutation) == list(range(1, 9))
    weak = qubo_rl.solve(Tsp(tsp.distances, 1), "maxmin", steps=500, target=10**6, seed=0)
    assert (weak.feasible, weak.objective, weak.tour, weak.stopped_by) == (
        False,
        None,
        None,
        "steps",
    )
    assert json.loads(weak.to_json())["objective"] is None


def test_schedules_are_the_papers_table_2():
    steps = np.array([0, 99, 100, 10_000, 20_000])
    assert heat("linear", steps, 20_000) == pytest.approx(1 - steps / 20_000)
    assert heat("geometric", steps, 0) == pytest.approx([1, 1, 0.99, 0.99**100, 0.99**200])
    assert heat("halving", steps, 0) == pytest.approx([1, 1, 1, 0.5, 0.25])


def test_maxmin_cools_over_its_budget_and_restarts():
    problem = generate("spin-glass", 200)

    def mean_energy(**options):
        result = qubo_rl.solve(problem, "maxmin", steps=20_000, seed=0, **options)
        return np.mean(result.replica_energies)

    cooled = mean_energy()
    assert cooled < mean_energy(end=1.0) - 300
    assert cooled < mean_energy(length=20) - 300  # too short to leave all zeros


@pytest.mark.parametrize("family", ["qubo", "maxcut", "spin-glass", "tsp", "qap", "queens"])
def test_the_default_rule_follows_the_structure_of_the_bare_qubo(family):
    qubo = generate(family, 20).qubo
    expected = "posmin" if family in ("tsp", "qap", "queens") else "maxmin"
    assert RlaOptions().for_problem(qubo).rule == expected
    assert RlaOptions(rule="maxmin").for_problem(qubo).rule == "maxmin"


def test_learning_beats_the_same_run_without_it():
    tsp = generate("tsp", 20, seed=3)
    on, off = (
        np.mean(qubo_rl.solve(tsp, "rla", steps=150_000, seed=0, learn=learn).replica_energies)
        for learn in (True, False)
    )
    assert on < off


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "maxmim"}, "did you mean 'maxmin'"),
        ({"solver": "maxmin", "schedule": "lineer"}, "did you mean 'linear'"),
        ({"solver": "greedy", "checkpoint": "x"}, "no checkpoint"),
        ({"learning_rate": "abc"}, "learning_rate must be a finite number"),
        ({"replicas": 0}, "replicas must be at least 1"),
        ({"replicas": 1.5}, "whole number"),
        ({"features": ["men"]}, "did you mean 'mean'"),
        ({"rollout": 7}, "equal episode_length"),
        ({"time_limit": float("nan")}, "finite"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve([[1]], **{"solver": "rla"} | options)
