"""PPO as a Lightning module. One training step is a rollout and the updates that it feeds."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.policies.moments import Moments
from qubo_rl.training import ppo
from qubo_rl.training.options import PpoOptions
from qubo_rl.training.rollout import Rollout
from qubo_rl.training.search import stream

# Makes a rollout from the policy, a random stream, and the collective "does any rank say so?".
Source = Callable[[ActorCritic, np.random.Generator, Callable[[bool], bool]], Rollout | None]


class Ppo(LightningModule):
    """`final_rewards` says that rewards come only when an episode terminates.

    `halted` ends the updates early: the paper's take minutes on a CPU.
    """

    def __init__(
        self,
        policy: ActorCritic,
        source: Source,
        options: PpoOptions,
        seed: int,
        *,
        final_rewards: bool = False,
        learn: bool = True,
        halted: Callable[[], bool] = lambda: False,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.policy = policy
        self.returns = Moments(1)
        self.source, self.options, self.seed = source, options, seed
        self.final_rewards, self.learn, self.halted = final_rewards, learn, halted
        self.iteration = 0
        self.optimizer_state: dict[int, Any] | None = None  # set before `fit` to resume
        self._running_return: Tensor | float = 0.0

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate = self.options.learning_rate
        optimizer = torch.optim.Adam(self.policy.parameters(), rate, eps=1e-5, fused=True)
        if self.optimizer_state is not None:
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self.optimizer_state})
        return optimizer

    def training_step(self, _: object) -> dict[str, Any]:
        rng = stream(self.seed, self.global_rank, self.iteration)
        rollout = self.source(self.policy, rng, self.any_rank)
        if rollout is None:
            return {}
        self.iteration += 1
        metrics = {"policy/mean_threshold": self.policy.action(rollout.raw_actions)[..., 0].mean()}
        if self.learn:
            metrics |= self._learn(rollout, rng)
        return {"metrics": metrics, "final_infos": rollout.final_infos}

    def _learn(self, rollout: Rollout, rng: np.random.Generator) -> dict[str, Tensor]:
        options, policy = self.options, self.policy
        rewards = (self._scaled(rollout) if options.normalize else rollout.rewards).float()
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

        optimizer: Any = self.optimizers()
        history = []
        for chosen in self._minibatches(len(observations), rng):
            inputs, raw, *fixed = (column[chosen] for column in columns)
            mean, values = policy(inputs)
            loss, diagnostics = ppo.loss(
                policy.log_prob(mean, raw), values, policy.entropy(), ppo.Targets(*fixed), options
            )
            optimizer.zero_grad()
            self.manual_backward(loss)  # unlike loss.backward(), averages over the ranks
            torch.nn.utils.clip_grad_norm_(policy.parameters(), options.max_grad_norm)
            optimizer.step()
            history.append(diagnostics)
            if self.any_rank(self.halted()):
                break
        # Only now, so that the updates saw the inputs that the rollout saw.
        if options.normalize:
            policy.normalise.update(observations, self._pool)

        metrics = {key: torch.stack([row[key] for row in history]).mean() for key in history[0]}
        metrics["explained_variance"] = ppo.explained_variance(rollout.values, returns)
        return {f"ppo/{key}": value for key, value in metrics.items()}

    def _minibatches(self, samples: int, rng: np.random.Generator) -> Iterator[Tensor]:
        for _ in range(self.options.epochs):
            order = torch.as_tensor(rng.permutation(samples), device=self.device)
            yield from order.tensor_split(min(self.options.minibatches, samples))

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
        self.returns.update(torch.cat(returns)[:, None], self._pool)
        return rewards / self.returns.std

    def _pool(self, tensor: Tensor) -> Tensor:
        pooled: Tensor = self.trainer.strategy.reduce(tensor, reduce_op="sum")
        return pooled

    def any_rank(self, flag: bool) -> bool:
        return self.trainer.strategy.reduce_boolean_decision(flag, all=False)


def _utilities(outcomes: Tensor) -> Tensor:
    """Standardised ranks of the episodes' outcomes; ties share one.

    Ranks keep their spread as the search converges, and are alike for every problem.
    """
    ordered = outcomes.sort().values
    first, last = (torch.searchsorted(ordered, outcomes, side=side) for side in ("left", "right"))
    return ppo.standardised((first + last).double())
