"""PPO as a Lightning module. One training step is a rollout and its updates."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.nn.utils import clip_grad_norm_

from qubo_rl.engines.tensors import download
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import each_part
from qubo_rl.learning.policies.agent import Decision
from qubo_rl.learning.policies.moments import Moments
from qubo_rl.learning.policies.network import State, TorchActor
from qubo_rl.learning.ppo import ppo
from qubo_rl.learning.ppo.ppo import Minibatch
from qubo_rl.learning.ppo.practice import Practice, stream
from qubo_rl.learning.ppo.rollout import Rollout, Sequences
from qubo_rl.learning.ppo.whitened import Whitened


class PPO(LightningModule):
    """A subclass may change `loss`, or any hook of Lightning's. `policy` is the network.

    `chosen` is the policy that did best in validation, and `score` how well; lower is better.
    """

    def __init__(self, practice: Practice, seed: int) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.practice, self.seed, self.recipe = practice, seed, practice.recipe
        self.policy, self.options = practice.agent.network, practice.agent.learner.options
        self.returns = Moments(1)
        self.iteration, self.chosen_at, self.score = 0, 0, math.inf
        self.is_diagnosed = True  # with one more pass of the network in each iteration
        self.logged: dict[str, list[float]] = defaultdict(list)  # since the last row of metrics
        self.chosen: dict[str, Tensor] = {}
        self.optimizer_state: dict[int, Any] | None = None  # set before `fit` to resume
        self._running_return: Tensor | float = 0.0

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters, rate = list(self.policy.parameters()), self.options.learning_rate
        if not any(each.requires_grad for each in parameters):
            raise InputError("the network has no parameters to train")
        if self.options.optimizer == "whitened":
            return Whitened(parameters, rate)
        return torch.optim.Adam(parameters, rate, eps=1e-5, fused=True)

    def on_fit_start(self) -> None:
        if self.optimizer_state is not None:
            optimizer = self.trainer.optimizers[0]
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self.optimizer_state})

    def log(self, name: str, value: Any, *_: Any, **__: Any) -> None:
        """Its mean over the iteration goes into that iteration's row."""
        self.logged[name].append(float(value.detach() if isinstance(value, Tensor) else value))

    def loss(self, batch: Minibatch) -> Tensor:
        """The clipped surrogate, with its terms for the values and the entropy."""
        return ppo.loss(batch, self.options)

    def training_step(self, _: object) -> dict[str, Any]:
        rng, practice = stream(self.seed, self.global_rank, self.iteration), self.practice
        rollout = practice.rollout(rng, self.any_rank)
        if rollout is None:
            return {}
        self.iteration += 1
        raw, distribution = rollout.sequences.decisions.raw, practice.agent.distribution
        metrics: dict[str, Any] = {"policy/reward": rollout.rewards.mean()}
        metrics[distribution.metric] = distribution.mean_action(raw)
        if self.is_diagnosed:
            actions = 1.0 * distribution.actions(raw)
            metrics["policy/action_std"] = ((actions - actions.mean()) ** 2).mean() ** 0.5
        if self.recipe.learn:
            metrics["ppo/learning_rate"] = self._decay()
            advantages, returns = self._advantages(rollout)
            metrics |= self._update(rollout.sequences, ppo.standardised(advantages), returns, rng)
            values = self._tensor(rollout.values)
            metrics["ppo/explained_variance"] = ppo.explained_variance(values, returns)
        on_device = {key: each for key, each in metrics.items() if isinstance(each, Tensor)}
        metrics |= zip(on_device, download(*on_device.values()) if on_device else (), strict=True)
        return {"metrics": metrics, "energies": rollout.energies}

    def _advantages(self, rollout: Rollout) -> tuple[Tensor, Tensor]:
        """And the returns that the critic should have given."""
        options, credit = self.options, self.recipe.credit
        values, next_values = self._tensor(rollout.values), self._tensor(rollout.next_values)
        rewards, ended = self._tensor(rollout.rewards), self._tensor(rollout.ended)
        if credit == "ranks":
            rewards = ppo.ranked(rewards, ended)
        elif credit == "scaled":
            rewards = self._scaled(rewards, ended)
        rewards, values, next_values = rewards.float(), values.float(), next_values.float()
        advantages = ppo.advantages(
            rewards, values, next_values, ended, options.gamma, options.gae_lambda
        )
        returns = advantages + values
        if credit == "twins":
            advantages = ppo.against_twins(rewards.sum(dim=0)).expand_as(rewards)
        return advantages, returns

    def _scaled(self, rewards: Tensor, ended: Tensor) -> Tensor:
        returns = []
        for reward, done in zip(rewards, ended, strict=True):
            returns.append(self.options.gamma * self._running_return + reward)
            self._running_return = returns[-1] * ~done
        self.returns.update(torch.cat(returns)[:, None], self.pool)
        return rewards / self.returns.std

    def _update(
        self, sequences: Sequences, advantages: Tensor, returns: Tensor, rng: np.random.Generator
    ) -> dict[str, Tensor]:
        """PPO's epochs. They end early where the search must: the papers' take minutes on a CPU."""
        actor, history = TorchActor(self.policy, self.practice.env), []
        seen: Any = Decision(*map(actor.tensors, sequences.decisions))
        memory = tuple(map(self._tensor, sequences.memory))
        at = self._tensor(sequences.times), self._tensor(sequences.replicas)
        with torch.no_grad():
            old = self._distribution(seen.outputs, seen, slice(None))[0]
        advantages = advantages[at] if self.recipe.joint else advantages[at][..., None]
        targets, optimizer = (old, advantages, returns[at]), self.optimizers()
        assert isinstance(optimizer, torch.optim.Optimizer)
        self.policy.train()

        def batch_of(chosen: Tensor) -> Minibatch:
            outputs, values = _replay(actor, seen, memory, chosen)
            log_probs, entropy = self._distribution(outputs, seen, chosen)
            return Minibatch(log_probs, values, entropy, *(each[:, chosen] for each in targets))

        for chosen in self._minibatches(len(sequences.replicas), rng):
            batch = batch_of(chosen)
            loss = self.loss(batch)
            if self.practice.agent.own:  # DDP waits for every parameter's gradient, used or not
                loss = loss + 0 * sum(each.sum() for each in self.policy.parameters())
            optimizer.zero_grad()
            self.manual_backward(loss)  # unlike loss.backward(), averages over the ranks
            norm = clip_grad_norm_(self.policy.parameters(), self.options.max_grad_norm)
            optimizer.step()
            history.append(ppo.diagnostics(batch, self.options) | {"grad_norm": norm})
            if self.any_rank(self.practice.search.stop.should_hurry()):
                break
        found = {key: torch.stack([row[key] for row in history]).mean() for key in history[0]}
        if self.is_diagnosed:
            with torch.no_grad():
                found["kl_after"] = ppo.divergence(batch_of(chosen))
        # Only now, so that the updates saw the inputs that the rollout saw.
        if self.recipe.scale_inputs and not self.practice.agent.own:
            self.policy.normalise.update(seen.observations.flatten(0, 1), self.pool)
        return {f"ppo/{key}": each for key, each in found.items()}

    def _distribution(self, outputs: Tensor, seen: Any, chosen: Any) -> tuple[Tensor, Tensor]:
        """The log-probabilities of these sequences' actions, and the mean entropy."""
        raw, distribution = seen.raw[:, chosen], self.practice.agent.distribution
        plain = seen.plain if len(seen.plain) else seen.observations
        observations = each_part(lambda part: part[:, chosen], plain)
        log_probs, entropy = distribution.log_probs(outputs, raw, self.policy, observations)
        if self.recipe.joint:
            log_probs, entropy = log_probs.sum(dim=-1), entropy.sum(dim=-1)
        return log_probs, entropy.mean()

    def _minibatches(self, samples: int, rng: np.random.Generator) -> Iterator[Tensor]:
        # Every rank must make as many updates, and instances may give them unlike rollouts.
        counts = self.all_gather(torch.tensor(min(self.options.minibatches, samples)))
        assert isinstance(counts, Tensor)
        for _ in range(self.options.epochs):
            yield from self._tensor(rng.permutation(samples)).tensor_split(int(counts.min()))

    def _decay(self) -> float:
        """Set the learning rate, which may fall in a line as the budget is spent."""
        first: float = self.options.learning_rate
        # Clocks differ between ranks, and their weights must not.
        spent = self.pool(self._tensor(self.practice.search.stop.spent())) / self.trainer.world_size
        rate = first + ((self.recipe.final_learning_rate or first) - first) * spent.item()
        self.trainer.optimizers[0].param_groups[0]["lr"] = rate
        return rate

    def _tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def pool(self, tensor: Tensor) -> Tensor:
        """The sum over the ranks."""
        pooled: Tensor = self.trainer.strategy.reduce(tensor, reduce_op="sum")
        return pooled

    def any_rank(self, flag: bool) -> bool:
        return self.trainer.strategy.reduce_boolean_decision(flag, all=False)


def _replay(actor: TorchActor, seen: Any, memory: State, chosen: Tensor) -> tuple[Tensor, Tensor]:
    """The outputs and values of these sequences, each from the memory that it began with."""
    memory, steps = tuple(part[chosen] for part in memory), []
    for step, fresh in enumerate(seen.fresh):
        observations = each_part(lambda part, at=step: part[at, chosen], seen.observations)
        outputs, values, memory = actor.forward(observations, fresh[chosen], memory)
        steps.append((outputs, values))
    outputs, values = map(torch.stack, zip(*steps, strict=True))
    return outputs, values
