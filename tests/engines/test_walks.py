"""A focused walk keeps its counts true, and `auto` gives it the formulas that it can satisfy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qubo_rl import MaxSat, PSpin, generate, solve
from qubo_rl.engines.hardware import Hardware
from qubo_rl.solvers.auto import planning
from qubo_rl.structures.formula import kernel
from qubo_rl.structures.formula import walk as walking
from qubo_rl.structures.formula.engine import WalksEngine
from qubo_rl.structures.formula.walk import SPEC


def walker(formula, x, seed):
    engine = WalksEngine(formula, np.array([x]), Hardware(threads=1), np.random.default_rng(seed))
    return engine, engine._clauses, engine._states[0]


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 80))
def test_its_counts_and_its_best_state_match_the_formula(seed, size, count):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(0, 9, count)  # with repeats, tautologies and empty clauses
    clauses = [rng.integers(1, size + 1, each) * rng.choice([-1, 1], each) for each in lengths]
    formula = MaxSat(clauses, size=size)
    engine, tables, state = walker(formula, rng.integers(2, size=size), seed)
    lowest = formula.energy(state.x)
    for _ in range(30):
        kernel.run(tables, state, 1)
        lowest = min(lowest, formula.energy(state.x))
        assert state.counts[kernel.FALSIFIED] + formula.offset == formula.energy(state.x)
        assert engine.best_energies() == [formula.energy(engine.best_bits(0))] == [lowest]
    breaks = np.zeros(size)
    for clause in map(set, formula.clauses.rows()):
        true = [each for each in clause if state.x[abs(each) - 1] == (each > 0)]
        if len(true) == 1 and -true[0] not in clause:
            breaks[abs(true[0]) - 1] += 1
    assert (state.breaks[:size] == breaks).all()


def test_a_variable_is_chosen_by_the_clauses_that_it_breaks():
    formula, flips = MaxSat([[1, 2, 3], [-2, 4, 5], [-3, 4, 5], [-3, 4, 6]]), np.zeros(6)
    for seed in range(2000):
        _, tables, state = walker(formula, np.zeros(6), seed)
        kernel.run(tables, state, 1)
        flips += state.x
    chances = (0.9 + np.arange(3)) ** -2.06
    assert flips[:3] / 2000 == pytest.approx(chances / chances.sum(), abs=0.025)


def test_only_clauses_of_one_weight_are_walked():
    clauses = generate("sat", 100).clauses
    weights = np.full(len(clauses.lengths), 1)
    assert SPEC.supports(MaxSat(clauses, weights))
    assert not SPEC.supports(MaxSat(clauses, np.append(weights[1:], 5)))
    assert not SPEC.supports(PSpin({(at, at + 1, at + 2): 1 for at in range(50)}))


@pytest.mark.parametrize("threads", [1, 2])
def test_auto_satisfies_a_formula_that_its_opening_leaves(threads, monkeypatch):
    monkeypatch.setattr(planning.plan, "__defaults__", (planning.Tuning(trial=1e-6),))
    result = solve(generate("sat", 3000, order=3, ratio=4), time_limit=600, threads=threads, seed=0)
    assert (result.objective, result.solver, result.stopped_by) == (0, "walk", "finished")


@pytest.mark.parametrize(
    ("history", "rival", "spent", "is_over"),
    [
        ([50, 50, 49, 49], 20, 0.01, False),
        ([50, 50, 49, 49], 20, 0.1, True),
        ([90, 70, 60, 49], 20, 0.1, False),
        ([90, 70, 60, 49], 20, 0.6, True),
        ([2, 2, 2, 2], 2, 0.1, False),
        ([2, 2, 2, 2], 2, 0.6, True),
        ([2, 2, 2, 2], 20, 0.6, False),
        ([0], 0, 0, True),
    ],
)
def test_it_gives_up_where_it_is_both_behind_and_slow(history, rival, spent, is_over):
    assert walking.is_over(history, rival, spent) == is_over
