"""Rejection-free Monte Carlo and its weights."""

import pytest

import qubo_rl
from qubo_rl import InputError, Tsp, generate
from qubo_rl.solvers.flips.rfmc import RfmcOptions

GLASS = generate("spin-glass", 200)


def test_the_three_parametrisations_agree():
    for given in (
        {"beta_cost": 20, "beta_penalty": 5},
        {"temperature": 0.05, "penalty_ratio": 0.25},
        {"penalty_temperature": 0.2, "cost_ratio": 4},
    ):
        assert RfmcOptions(**given).weights(True) == pytest.approx((20, 5))
    for given, constrained in (({"beta_cost": 1}, True), ({"beta_penalty": 1}, False)):
        with pytest.raises(InputError, match="or no weight"):
            RfmcOptions(**given).weights(constrained)


def test_rfmc_tunes_itself_to_burma14s_optimum(instances):
    problem = qubo_rl.read(instances / "tsplib/burma14.tsp")
    assert qubo_rl.solve(problem, "rfmc", steps=10**6, target=3323, seed=0).objective == 3323


def test_rfmc_returns_a_tour_whatever_the_penalty_and_at_any_beta_p():
    weak = Tsp(generate("tsp", 14).distances, 1)
    tuned = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0)
    rigid = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0, beta_cost=20, beta_penalty=1e10)
    hot = qubo_rl.solve(weak, "rfmc", steps=30_000, seed=0, beta_cost=0, beta_penalty=1e10)
    assert tuned.objective == weak.length(tuned.tour) <= rigid.objective < hot.objective
    assert tuned.energy == weak.function.energy(tuned.x) > 0
    assert 5 < tuned.details["beta_cost"] < 80


def test_a_schedule_cools():
    def energy(**options):
        return qubo_rl.solve(GLASS, "rfmc", steps=5000, seed=0, temperature=30, **options).energy

    assert energy(cost_growth=30) < energy() - 200
