import itertools
import math

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from lightning.pytorch import Trainer

from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.policies.moments import Moments
from qubo_rl.training import ppo
from qubo_rl.training.rla.module import Ppo
from qubo_rl.training.rla.options import RlaOptions
from qubo_rl.training.rla.rollout import collect, exploration_noise


class Echo(gymnasium.Env):
    """The best action repeats the observation. An episode is cut short after four steps."""

    observation_space = action_space = gymnasium.spaces.Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return self.draw(), {}

    def draw(self):
        self.wanted = self.np_random.uniform(0.1, 0.9, 1).astype(np.float32)
        return self.wanted

    def step(self, action):
        reward = -float(abs(action - self.wanted)[0])
        self.time += 1
        return self.draw(), reward, False, self.time == 4, {}


def echoes(count):
    return SyncVectorEnv([Echo] * count, autoreset_mode=AutoresetMode.SAME_STEP)


def small_policy():
    return ActorCritic(1, 1, [16], "sigmoid", torch.Generator().manual_seed(0))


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
    targets = ppo.Targets(torch.zeros(3), torch.tensor([2.0, 2.0, -1.0]), torch.ones(3))
    options = RlaOptions(clip=0.2, value_coef=0.5, entropy_coef=0.1)
    loss, report = ppo.loss(log_probs, torch.full((3,), 3.0), torch.tensor(1.0), targets, options)
    assert loss.item() == pytest.approx(-(2.4 + 1.0 - 1.5) / 3 + 0.5 * 2 - 0.1)
    assert report["clip_fraction"] == 1
    loss.backward()
    assert log_probs.grad.tolist() == pytest.approx([0, -1 / 3, 0.5])


def test_log_prob_and_entropy_are_a_gaussians():
    policy = ActorCritic(3, 2, [4], "clip", torch.Generator().manual_seed(0))
    policy.log_std.data = torch.tensor([-1.0, 0.5])
    mean, raw = torch.tensor([[0.1, 0.2]]), torch.tensor([[1.0, -2.0]])
    normal = torch.distributions.Normal(mean, policy.log_std.exp())
    assert torch.allclose(policy.log_prob(mean, raw), normal.log_prob(raw).sum(-1))
    assert torch.allclose(policy.entropy(), normal.entropy().sum())


def test_moments_equal_those_of_all_the_samples():
    samples = torch.tensor(np.random.default_rng(0).normal(1e4, 2, (100, 3)))
    moments = Moments(3)
    for part in samples.split([1, 39, 60]):
        moments.update(part)
    assert torch.allclose(moments.mean, samples.mean(0))
    assert torch.allclose(moments.variance, samples.var(0, correction=0))


def test_exploration_noise_has_unit_variance_and_its_correlation():
    noise = exploration_noise((8, 20_000, 1), 0.8, np.random.default_rng(0))[..., 0]
    assert noise.std(axis=1) == pytest.approx(1, abs=0.02)
    assert np.corrcoef(noise[5], noise[6])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_an_episode_cut_short_bootstraps_from_its_last_state():
    env, twin, policy = echoes(1), Echo(), small_policy()
    rollout = collect(env, policy, env.reset(seed=5)[0], np.zeros((5, 1, 1), dtype=np.float32))
    twin.reset(seed=5)
    last = [twin.step(np.zeros(1))[0] for _ in range(4)][-1]
    assert rollout.done[:, 0].tolist() == [False, False, False, True, False]
    assert rollout.next_values[3].item() == pytest.approx(policy(torch.tensor(last))[1].item())
    assert rollout.next_values[3] != rollout.values[4]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_ppo_solves_a_toy_task():
    env, policy = echoes(16), small_policy()

    def source(policy, rng, _):
        observation, _ = env.reset(seed=int(rng.integers(2**31)))
        return collect(env, policy, observation, exploration_noise((8, 16, 1), 0, rng))

    def error():
        wanted = torch.linspace(0.15, 0.85, 15)
        action = policy.action(policy(policy.normalise(wanted[:, None]))[0])[:, 0]
        return (action - wanted).abs().mean().item()

    assert error() > 0.15
    module = Ppo(policy, source, RlaOptions(gamma=0.0, learning_rate=1e-2), seed=0)
    Trainer(accelerator="cpu", max_epochs=1, barebones=True).fit(
        module, itertools.islice(itertools.count(), 60)
    )
    assert error() < 0.03
    assert policy.log_std.item() < math.log(0.5)
