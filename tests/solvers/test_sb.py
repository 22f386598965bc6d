"""Simulated bifurcation, with nothing tuned."""

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, Qubo, generate
from qubo_rl.search import Stop
from tests.helpers import minimum


@pytest.mark.parametrize("scale", [1, 1e-30, 10**12])
def test_it_finds_the_minimum_of_a_qubo_with_fields_at_any_scale(scale):
    matrix = np.random.default_rng(0).integers(-9, 10, (14, 14)) + np.diag(np.arange(-21, 21, 3))
    result = qubo_rl.solve(Qubo(matrix * scale), "sb", steps=300, seed=0)
    assert result.energy == pytest.approx(minimum(matrix) * scale, abs=0)
    assert result.energy == min(result.replica_energies)


@pytest.mark.parametrize(
    "problem",
    [generate("spin-glass", 200), generate("maxcut", 200, density=0.5), generate("maxcut", 400)],
    ids=["about 0", "all one way", "sparse"],
)
def test_it_is_level_with_annealing_however_the_couplings_lean(problem):
    own, other = (qubo_rl.solve(problem, name, steps=1500, seed=0).energy for name in ("sb", "sa"))
    assert own <= other + 0.002 * abs(other)


def test_it_names_terms_that_are_too_long():
    with pytest.raises(InputError, match="order 4"):
        qubo_rl.solve(generate("sat", 30), "sb", steps=5)


def test_an_interrupt_ends_a_call_of_many_steps_after_the_one_in_hand(monkeypatch):
    monkeypatch.setattr(Stop, "should_hurry", lambda stop: stop.interrupt() or True)
    result = qubo_rl.solve(generate("maxcut", 50), "sb", time_limit=60, replicas=4, seed=0)
    assert (result.stopped_by, result.work["updates"]) == ("interrupt", 4 * 50)
