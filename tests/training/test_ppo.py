import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from qubo_rl import Qubo
from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.actions import Shares
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.distributions import Bernoulli, Gaussian
from qubo_rl.learning.policies.learner import Learner, PpoOptions, Recipe, correlated_noise
from qubo_rl.learning.policies.mlp import ActorCritic
from qubo_rl.learning.policies.moments import Moments
from qubo_rl.learning.ppo import ppo
from qubo_rl.learning.ppo.fit import fit_as_search
from qubo_rl.learning.ppo.rollout import collect
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.rla.options import RlaOptions


class Echoes(Episodes):
    """The best action repeats the observation. An episode is cut short after four steps."""

    actions, length = Shares(1), 8
    build = bounds = describe = None

    def __init__(self, search, count):
        engine = type("Engine", (), {"replicas": count, "seed": lambda *_: None})()
        super().__init__(search, Hardware(), engine)
        self.seen = []

    def observe(self):
        return self.seen[-1]

    def info(self):
        return {"lowest_energy": self.returns}

    def _reset(self, _):
        self.seen.append(self.rng.uniform(0.1, 0.9, (self.num_envs, 1)).astype(np.float32))

    def _step(self, actions):
        rewards, self.truncated = -abs(actions - self.observe())[:, 0], self.elapsed == 3
        self._reset(None)
        self.search.work.add(steps=1)
        return rewards, self.truncated


class Echo(Learner):
    """A whole learner, which no other module names."""

    name, OPTIONS = "echo", PpoOptions

    def episodes(self, search, hardware):
        return Echoes(search, 16)

    def recipe(self):
        return Recipe("scaled", scale_inputs=True)

    def exploration(self, env):
        return correlated_noise(env, 0)

    def network(self, seed):
        return ActorCritic(1, 1, [16], seed)


def test_advantages_match_a_worked_case():
    """An episode ends after the second step. δ = (1.8, 0, 3.6), and γλ = 0.45."""
    rewards, values = torch.tensor([1.0, 2, 3]), torch.tensor([1.0, 2, 3])
    next_values, done = torch.tensor([2.0, 0, 4]), torch.tensor([False, True, False])
    result = ppo.advantages(rewards, values, next_values, done, 0.9, 0.5)
    assert result.tolist() == pytest.approx([1.8, 0, 3.6])
    # Without the end, δ = (1.8, 2.7, 3.6).
    result = ppo.advantages(rewards, values, values + 1, torch.zeros(3, dtype=bool), 0.9, 0.5)
    assert result.tolist() == pytest.approx([1.8 + 0.45 * 4.32, 2.7 + 0.45 * 3.6, 3.6])


def test_the_loss_matches_a_worked_case_and_clipping_stops_the_gradient():
    log_probs = torch.tensor([1.5, 0.5, 1.5]).log().requires_grad_()
    fixed = torch.zeros(3), torch.tensor([2.0, 2.0, -1.0]), torch.ones(3)
    batch = ppo.Minibatch(log_probs, torch.full((3,), 3.0), torch.tensor(1.0), *fixed)
    options = RlaOptions(clip=0.2, value_coef=0.5, entropy_coef=0.1)
    loss, report = ppo.loss(batch, options), ppo.diagnostics(batch, options)
    assert loss.item() == pytest.approx(-(2.4 + 1.0 - 1.5) / 3 + 0.5 * 2 - 0.1)
    assert report["clip_fraction"] == 1
    loss.backward()
    assert log_probs.grad.tolist() == pytest.approx([0, -1 / 3, 0.5])


def test_log_probs_and_entropies_are_those_of_torchs_distributions():
    log_std, mean, raw = torch.tensor([[-1.0, 0.5], [0.1, 0.2], [1.0, -2.0]])
    normal = torch.distributions.Normal(mean, log_std.exp())
    wanted = normal.log_prob(raw), normal.entropy()
    torch.testing.assert_close(
        Gaussian().log_probs(mean, raw, SimpleNamespace(log_std=log_std), None), wanted
    )
    coins, bits = torch.distributions.Bernoulli(logits=raw), torch.tensor([0.0, 1.0])
    torch.testing.assert_close(
        Bernoulli().log_probs(raw, bits, None, None), (coins.log_prob(bits), coins.entropy())
    )


def test_ranks_are_of_each_episodes_whole_reward():
    rewards = torch.tensor([[5.0, 0], [0, 1], [3, 1]])
    ended = torch.tensor([[False, False], [True, False], [True, True]])
    high = math.sqrt(1.5)  # the totals are 5, 3 and 2
    assert ppo.ranked(rewards, ended).flatten().tolist() == pytest.approx([0, 0, high, 0, 0, -high])


def test_moments_equal_those_of_all_the_samples():
    samples = torch.tensor(np.random.default_rng(0).normal(1e4, 2, (100, 3)))
    moments = Moments(3)
    for part in samples.split([1, 39, 60]):
        moments.update(part)
    assert torch.allclose(moments.mean, samples.mean(0))
    assert torch.allclose(moments.variance, samples.var(0, correction=0))


def test_exploration_noise_has_unit_variance_and_its_correlation():
    draw = correlated_noise(Echoes(Search.of(Qubo([])), 20_000), 0.8)
    noise = np.array([draw(None)[:, 0] for _ in range(8)])
    assert noise.std(axis=1) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(noise[5], noise[6])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_an_episode_cut_short_bootstraps_from_its_last_state():
    env, network = Echoes(Search.of(Qubo([])), 1), Echo().network(0)
    agent = Agent(Echo(), network)
    agent.prepare(env)
    rollout = collect(agent, Recipe("raw"), 5, bool)
    assert rollout.ended[:, 0].tolist() == [False, False, False, True, False]
    last = network(torch.tensor(env.seen[4]))[1]
    assert rollout.next_values[3].item() == pytest.approx(last.item())
    assert rollout.next_values[3] != rollout.values[4]


def test_ppo_solves_a_toy_task():
    learner = Echo(PpoOptions(gamma=0.0, learning_rate=1e-2))
    network, wanted = learner.network(0), torch.linspace(0.15, 0.85, 15)[:, None]

    def error():
        return (network(wanted)[0].sigmoid() - wanted).abs().mean().item()

    assert error() > 0.15
    search = Search.of(Qubo([]), Budget(steps=60 * 8))
    fit_as_search(Agent(learner, network), search, Hardware(), seed=0)
    assert error() < 0.03
    assert network.log_std.item() < math.log(0.5)
