"""The dimod sampler, PyQUBO and Stable-Baselines3."""

import unittest

import dimod
import dimod.testing
import gymnasium
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import qubo_rl.envs
from qubo_rl import InputError
from qubo_rl.dimod import QuboRLSampler
from qubo_rl.engines.hardware import torch_threads

SAMPLER = QuboRLSampler()
GLASS = dimod.generators.ran_r(1, 60, seed=0)


@dimod.testing.load_sampler_bqm_tests(QuboRLSampler)
class TestDimodsOwnSuite(unittest.TestCase):
    def test_interface(self):
        dimod.testing.assert_sampler_api(SAMPLER)
        assert {"num_reads", "beta_range", "initial_states", "time_limit"} < set(SAMPLER.parameters)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize("more", [{}, {"time_limit": 5}, {"beta_range": (0.1, 50), "num_reads": 9}])
def test_it_finds_what_the_exact_solver_does(vartype, more):
    for seed in range(3):
        model = dimod.generators.gnp_random_bqm(12, 0.6, vartype, random_state=seed)
        model.add_linear_from(dict.fromkeys(model.variables, -1))
        model.relabel_variables({each: ("v", -each) for each in model.variables})
        found = SAMPLER.sample(model, seed=seed, **more)
        dimod.testing.assert_sampleset_energies(found, model)
        assert found.first.energy == pytest.approx(dimod.ExactSolver().sample(model).first.energy)


def test_the_seed_the_sweeps_and_the_temperatures_have_their_effects():
    def reads(**more):
        return SAMPLER.sample(GLASS, **{"num_reads": 20, "seed": 0, "num_sweeps": 3} | more).record

    assert np.array_equal(reads().sample, reads().sample)
    assert not np.array_equal(reads().sample, reads(seed=1).sample)
    long, hot = reads(num_sweeps=300), reads(num_sweeps=300, beta_range=(0, 1e-3))
    assert long.energy.mean() < reads().energy.mean() < hot.energy.mean() - 200


def test_each_read_begins_in_its_initial_state():
    chain = dimod.BQM({}, {("b", "a"): -1, ("a", "c"): -1}, 0, "SPIN")
    states = ([[1, 1, 1], [-1, -1, -1], [-1, -1, -1]], "cab")
    cold = SAMPLER.sample(chain, beta_range=(1e3, 1e3), initial_states=states)
    assert cold.record.sample.sum(axis=1).tolist() == [3, -3, -3]
    start = {"c": 1, "a": -1, "b": -1}
    assert SAMPLER.sample(chain, num_sweeps=0, initial_states=start).first.sample == start


def test_bad_and_unknown_parameters_are_named():
    with pytest.raises(InputError, match="beta_range must be two"):
        SAMPLER.sample(GLASS, beta_range=[1])
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning, match="num_sweeps_per_beta"):
        SAMPLER.sample(GLASS, num_sweeps=1, num_sweeps_per_beta=2)


def test_a_pyqubo_model_decodes_with_no_broken_constraint():
    import pyqubo

    x, cost = pyqubo.Array.create("x", (5, 5), "BINARY"), np.arange(25).reshape(5, 5) ** 2 % 11
    lines = [[x[i, j] for j in range(5)] for i in range(5)]
    lines += zip(*lines, strict=True)
    one_hot = sum(pyqubo.Constraint((sum(line) - 1) ** 2, f"{at}") for at, line in enumerate(lines))
    model = (sum(int(cost[at]) * x[at] for at in np.ndindex(5, 5)) + 20 * one_hot).compile()
    best = min(
        model.decode_sampleset(SAMPLER.sample(model.to_bqm(), num_reads=4, seed=0)),
        key=lambda each: each.energy,
    )
    assert not best.constraints(only_broken=True)
    assert best.energy == cost[linear_sum_assignment(cost)].sum()


def test_stable_baselines_learns_to_cool_on_the_unmodified_environment():
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    problem = qubo_rl.generate("spin-glass", 40)
    env = gymnasium.make("qubo_rl/RLA-v0", problem=problem, hold=8, episode_length=8)
    agent = PPO("MlpPolicy", env, n_steps=256, learning_rate=3e-3, seed=0, device="cpu")

    def reward():
        return evaluate_policy(agent, Monitor(env), 60, deterministic=False)[0]

    with torch_threads(1):
        before = reward()
        agent.learn(2048)
        assert reward() > 1.08 * before > 0
