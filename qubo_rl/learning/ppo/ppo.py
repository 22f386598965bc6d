"""PPO's mathematics, for any policy and any shape of batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from qubo_rl.learning.policies.learner import PpoOptions

_MOST_LOG_RATIO = 20  # an overflow would turn the gradient into NaN


class Minibatch(NamedTuple):
    """What a loss is made of, as [steps, sequences]. Some learners add an axis for the variables.

    The first three have gradients. The advantages are standardised, and `entropy` is a mean.
    """

    log_probs: Tensor
    values: Tensor
    entropy: Tensor
    old_log_probs: Tensor
    advantages: Tensor
    returns: Tensor

    @property
    def ratio(self) -> Tensor:
        """Of each action's probability, to that in the rollout."""
        return (self.log_probs - self.old_log_probs).clamp(max=_MOST_LOG_RATIO).exp()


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


def loss(batch: Minibatch, options: PpoOptions) -> Tensor:
    policy_loss, value_loss = _losses(batch, options)
    return policy_loss + options.value_coef * value_loss - options.entropy_coef * batch.entropy


def _losses(batch: Minibatch, options: PpoOptions) -> tuple[Tensor, Tensor]:
    ratio, advantages = batch.ratio, batch.advantages
    clipped = ratio.clamp(1 - options.clip, 1 + options.clip)
    policy_loss = -torch.minimum(ratio * advantages, clipped * advantages).mean()
    return policy_loss, 0.5 * (batch.values - batch.returns).square().mean()


def divergence(batch: Minibatch) -> Tensor:
    """An estimate of the KL from the policy that made the rollout."""
    log_ratio = (batch.log_probs - batch.old_log_probs).clamp(max=_MOST_LOG_RATIO)
    return (log_ratio.exp() - 1 - log_ratio).mean()


@torch.no_grad()
def diagnostics(batch: Minibatch, options: PpoOptions) -> dict[str, Tensor]:
    policy_loss, value_loss = _losses(batch, options)
    return {
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": batch.entropy.detach(),
        "approx_kl": divergence(batch),
        "clip_fraction": ((batch.ratio - 1).abs() > options.clip).float().mean(),
    }


def explained_variance(values: Tensor, returns: Tensor) -> Tensor:
    return 1 - (returns - values).var(correction=0) / (returns.var(correction=0) + 1e-8)
