"""PPO for a Gaussian policy, as a Lightning module. It trains RLA and RLSA."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.policies.moments import Moments
from qubo_rl.training import ppo
from qubo_rl.training.learner import Learner, halts
from qubo_rl.training.options import PpoOptions
from qubo_rl.training.rla.rollout import Rollout
from qubo_rl.training.rla.search import RlaSearch
from qubo_rl.training.streams import stream

# Makes a rollout from the policy, a random stream, and the collective "does any rank say so?".
Source = Callable[[ActorCritic, np.random.Generator, Callable[[bool], bool]], Rollout | None]


class Ppo(Learner):
    """`final_rewards` come only when an episode terminates, and are scaled by ranking them."""

    policy: ActorCritic

    def __init__(
        self,
        policy: ActorCritic,
        source: Source,
        options: PpoOptions,
        seed: int,
        *,
        final_rewards: bool = False,
        scale_inputs: bool = True,
        scale_rewards: bool = True,
        learn: bool = True,
        before_update: Callable[[Learner], object] = lambda _: None,
        halted: Callable[[], bool] = lambda: False,
    ) -> None:
        super().__init__(policy, options, seed, halted)
        self.returns = Moments(1)
        self.source, self.final_rewards, self.learn = source, final_rewards, learn
        self._scale_inputs, self._scale_rewards = scale_inputs, scale_rewards
        self._before_update = before_update
        self._running_return: Tensor | float = 0.0

    @classmethod
    def of(cls, search: RlaSearch, policy: ActorCritic, seed: int) -> "Ppo":
        options = search.options
        return cls(
            policy,
            search.rollout,
            options,
            seed,
            final_rewards=options.reward == "final",
            scale_inputs=options.normalize,
            scale_rewards=options.normalize,
            learn=options.learn,
            halted=halts(search.monitor),
        )

    def extra_state(self) -> dict[str, Tensor]:
        return dict(self.returns.state_dict())

    def restore_extra_state(self, state: dict[str, Tensor]) -> None:
        self.returns.load_state_dict(state)

    def training_step(self, _: object) -> dict[str, Any]:
        rng = stream(self.seed, self.global_rank, self.iteration)
        rollout = self.source(self.policy, rng, self.any_rank)
        if rollout is None:
            return {}
        self.iteration += 1
        metrics = {"policy/mean_action": self.policy.action(rollout.raw_actions)[..., 0].mean()}
        if self.learn:
            self._before_update(self)
            metrics |= self._learn(rollout, rng)
        return {"metrics": metrics, "final_infos": rollout.final_infos}

    def _learn(self, rollout: Rollout, rng: np.random.Generator) -> dict[str, Tensor]:
        options, policy = self.options, self.policy
        rewards = (self._scaled(rollout) if self._scale_rewards else rollout.rewards).float()
        advantages = ppo.advantages(
            rewards,
            rollout.values,
            rollout.next_values,
            rollout.done,
            options.gamma,
            options.gae_lambda,
        )
        returns = advantages + rollout.values
        targets = ppo.Targets(rollout.log_probs, ppo.standardised(advantages), returns)
        observations = rollout.observations.flatten(0, 1)
        columns = [policy.normalise(observations)]
        columns += [column.flatten(0, 1) for column in (rollout.raw_actions, *targets)]

        def evaluate(chosen: Tensor) -> tuple[Tensor, Tensor, Tensor, ppo.Targets]:
            inputs, raw, *fixed = (column[chosen] for column in columns)
            mean, values = policy(inputs)
            return policy.log_prob(mean, raw), values, policy.entropy(), ppo.Targets(*fixed)

        metrics = self.update(len(observations), evaluate, rng)
        # Only now, so that the updates saw the inputs that the rollout saw.
        if self._scale_inputs:
            policy.normalise.update(observations, self.pool)
        return metrics | {"ppo/explained_variance": ppo.explained_variance(rollout.values, returns)}

    def _scaled(self, rollout: Rollout) -> Tensor:
        rewards = rollout.rewards.clone()
        if self.final_rewards:
            if rollout.terminated.any():
                rewards[rollout.terminated] = _utilities(rewards[rollout.terminated])
            return rewards
        returns = []
        for reward, done in zip(rewards, rollout.done, strict=True):
            returns.append(self.options.gamma * self._running_return + reward)
            self._running_return = returns[-1] * ~done
        self.returns.update(torch.cat(returns)[:, None], self.pool)
        return rewards / self.returns.std


def _utilities(outcomes: Tensor) -> Tensor:
    """Standardised ranks of the episodes' outcomes; ties share one.

    Ranks keep their spread as the search converges, and are alike for every problem.
    """
    ordered = outcomes.sort().values
    first, last = (torch.searchsorted(ordered, outcomes, side=side) for side in ("left", "right"))
    return ppo.standardised((first + last).double())
