"""Running a policy in a vector environment that resets within the step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor

from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.problems.arrays import Array


class Rollout(NamedTuple):
    """Tensors are [time, environments, ...], on the policy's device."""

    observations: Tensor  # as the environment gave them
    raw_actions: Tensor
    log_probs: Tensor
    values: Tensor
    next_values: Tensor
    rewards: Tensor
    terminated: Tensor
    done: Tensor
    last_observation: Array
    final_infos: list[dict[str, Any]]


def exploration_noise(
    shape: tuple[int, ...], correlation: float, rng: np.random.Generator
) -> Array:
    """Unit Gaussians over [time, environments, actions], each correlated with the one before.

    One outcome says little about many independent nudges, and much about a sustained one.
    Correlation smooths the policy gradient over neighbouring times.
    """
    noise = rng.standard_normal(shape, dtype=np.float32)
    for time in range(1, len(noise)):
        noise[time] = correlation * noise[time - 1] + (1 - correlation**2) ** 0.5 * noise[time]
    return noise


@torch.no_grad()
def collect(
    env: VectorEnv[Array, Array, Array],
    policy: ActorCritic,
    observation: Array,
    noise: Array,
    proceed: Callable[[int], bool] = lambda _: True,
) -> Rollout | None:
    """Act once for each row of the unit `noise`. None if `proceed(time)` ends it early."""
    device = policy.log_std.device

    def tensor(array: Any) -> Tensor:
        return torch.as_tensor(array, device=device)

    offsets = tensor(noise) * policy.log_std.exp()
    seen, outputs, outcomes, final_infos = [], [], [], []
    cut_short: list[tuple[int, Array, Array]] = []
    for time in range(len(noise)):
        if not proceed(time):
            return None
        seen.append(observation)
        mean, value = policy(policy.normalise(tensor(observation)))
        outputs.append((mean, value))
        action = policy.action(mean + offsets[time]).cpu().numpy()
        observation, reward, terminated, truncated, info = env.step(action)
        outcomes.append((reward, terminated, terminated | truncated))
        if "final_info" in info:
            final_infos.append(info["final_info"])
        if (cut := truncated & ~terminated).any():
            cut_short.append((time, cut, np.stack(info["final_obs"][cut])))

    means, values = (torch.stack(column) for column in zip(*outputs, strict=True))
    rewards, ended, done = (tensor(np.stack(column)) for column in zip(*outcomes, strict=True))
    last_value = policy(policy.normalise(tensor(observation)))[1]
    next_values = torch.cat([values[1:], last_value[None]]) * ~done
    for time, cut, final in cut_short:
        next_values[time, tensor(cut)] = policy(policy.normalise(tensor(final)))[1]
    raw = means + offsets
    return Rollout(
        tensor(np.stack(seen)),
        raw,
        policy.log_prob(means, raw),
        values,
        next_values,
        rewards,
        ended,
        done,
        observation,
        final_infos,
    )
