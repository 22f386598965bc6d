"""A problem's cost and its constraints, apart."""

import numpy as np
import pytest

import qubo_rl
from qubo_rl import MaxSat, Tsp, generate
from tests.helpers import all_bits


def test_bias_removal_gives_the_papers_equation_22(instances):
    legs, bias = qubo_rl.read(instances / "tsplib/burma14.tsp").reduced()
    assert legs[0].tolist() == [0, 0, 440, 558, 664, 511, 385, 0, 90, 69, 87, 497, 272, 328]
    assert legs.max() == 753
    assert Tsp(legs).length(range(1, 15)) + bias == 4562


@pytest.mark.parametrize(
    "problem",
    [
        generate("tsp", 4),
        generate("qap", 3),
        generate("lhz", 4),
        MaxSat([[1], [2, 3], [-3]], [4, 2, 1], hard=[[-1, -2], [-1, 3]]),
    ],
)
@pytest.mark.parametrize("remove_bias", [False, True])
def test_parts_vanish_on_feasible_states_and_rank_them_as_the_objective(problem, remove_bias):
    cost, violation, _ = problem.parts(remove_bias)
    gaps = []
    for x in all_bits(problem.num_variables):
        decoded = problem.decode(x)
        assert violation.energy(x) >= 0
        assert decoded.feasible == (violation.energy(x) == 0)
        gaps += [decoded.objective - cost.energy(x)] if decoded.feasible else []
    assert np.ptp(gaps) < 1e-9 < len(gaps) - 1


def test_the_one_hot_violation_is_the_sum_of_squares():
    violation = generate("qap", 3).parts(True).violation
    for grid in all_bits(9).reshape(-1, 3, 3)[::7]:
        squares = sum(((grid.sum(axis=axis) - 1) ** 2).sum() for axis in (0, 1))
        assert violation.energy(grid.reshape(-1)) == squares
