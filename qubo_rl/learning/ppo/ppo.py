"""PPO's mathematics, for any policy and any shape of batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from qubo_rl.learning.policies.learner import PpoOptions


class Targets(NamedTuple):
    """What a rollout fixes for the updates that follow it."""

    log_probs: Tensor
    advantages: Tensor
    returns: Tensor


def advantages(
    rewards: Tensor,
    values: Tensor,
    next_values: Tensor,
    done: Tensor,
    gamma: float,
    gae_lambda: float,
) -> Tensor:
    """Generalised advantage estimates over [time, ...].

    `next_values` is the value of the state that each action led to: 0 where the episode
    terminated, and that of its last state where it was only cut short.
    """
    errors = rewards + gamma * next_values - values
    carry = gamma * gae_lambda * ~done
    for time in range(len(errors) - 2, -1, -1):
        errors[time] += carry[time] * errors[time + 1]
    return errors


def standardised(values: Tensor) -> Tensor:
    """Zero mean and unit variance; zeros where all are equal, or there is only one."""
    return (values - values.mean()) / (values.std(correction=0) + 1e-8)


def ranked(rewards: Tensor, ended: Tensor) -> Tensor:
    """Each episode's rewards become one at its end: its standardised rank. Ties share one.

    Ranks keep their spread as the search converges, and are alike for every problem.
    """
    totals, utilities = rewards.clone(), torch.zeros_like(rewards)
    for time in range(1, len(totals)):
        totals[time] += totals[time - 1] * ~ended[time - 1]
    if ended.any():
        outcomes, ordered = totals[ended], totals[ended].sort().values
        first, last = (torch.searchsorted(ordered, outcomes, side=at) for at in ("left", "right"))
        utilities[ended] = standardised((first + last).to(rewards))
    return utilities


def against_twins(totals: Tensor) -> Tensor:
    """Each episode's total reward less its twin's.

    Against a larger group, both would be blamed for being tilted at all, and the policy would
    learn to saturate so that tilts change nothing.
    """
    return totals - totals.view(-1, 2).flip(1).flatten()


def loss(
    log_probs: Tensor, values: Tensor, entropy: Tensor, targets: Targets, options: PpoOptions
) -> tuple[Tensor, dict[str, Tensor]]:
    """The clipped surrogate loss with its value and entropy terms, and diagnostics."""
    log_ratio = log_probs - targets.log_probs
    ratio = log_ratio.clamp(max=20).exp()  # an overflow would turn the gradient into NaN
    clipped = ratio.clamp(1 - options.clip, 1 + options.clip)
    policy_loss = -torch.minimum(ratio * targets.advantages, clipped * targets.advantages).mean()
    value_loss = 0.5 * (values - targets.returns).square().mean()
    total = policy_loss + options.value_coef * value_loss - options.entropy_coef * entropy
    with torch.no_grad():
        return total, {
            "policy_loss": policy_loss.detach(),
            "value_loss": value_loss.detach(),
            "entropy": entropy.detach(),
            "approx_kl": (ratio - 1 - log_ratio).mean(),
            "clip_fraction": (ratio != clipped).float().mean(),
        }


def explained_variance(values: Tensor, returns: Tensor) -> Tensor:
    return 1 - (returns - values).var(correction=0) / (returns.var(correction=0) + 1e-8)
