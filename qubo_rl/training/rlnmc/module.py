"""Recurrent PPO as a Lightning module: the inner loop of the RLNMC paper's Algorithm 2."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from qubo_rl.policies.recurrent import Graph, RecurrentPolicy
from qubo_rl.policies.weights import Weights
from qubo_rl.problems.arrays import Array
from qubo_rl.training import ppo
from qubo_rl.training.checkpoint import chosen_weights
from qubo_rl.training.learner import Learner, halts
from qubo_rl.training.rlnmc.options import RlnmcTraining
from qubo_rl.training.rlnmc.search import RlnmcSearch, Rollout, Steps
from qubo_rl.training.streams import stream


class RecurrentPpo(Learner):
    """`chosen` is the policy that did best in validation, and `score` how well; lower is better."""

    policy: RecurrentPolicy
    options: RlnmcTraining

    def __init__(self, search: RlnmcSearch, weights: Weights, seed: int) -> None:
        super().__init__(RecurrentPolicy(weights), search.options, seed, halts(search.monitor))
        self.search = search
        self.chosen: Weights | None = None
        self.score = math.inf

    def extra_state(self) -> dict[str, Tensor]:
        chosen = {
            f"chosen.{name}": torch.tensor(part) for name, part in (self.chosen or {}).items()
        }
        return chosen | {"score": torch.tensor(self.score, dtype=torch.float64)}

    def restore_extra_state(self, state: dict[str, Tensor]) -> None:
        self.chosen, self.score = chosen_weights(state), state["score"].item()

    def training_step(self, _: object) -> dict[str, Any]:
        rng = stream(self.seed, self.global_rank, self.iteration)
        rollout = self.search.rollout(self.policy.weights(), rng, self.any_rank)
        if rollout is None:
            return {}
        self.iteration += 1
        metrics = {
            "policy/backbone": rollout.steps.actions.mean(),
            "policy/reward": rollout.steps.rewards.mean(),
            "ppo/learning_rate": self.decay(
                self.search.monitor.spent(), self.options.final_learning_rate
            ),
        }
        return {"metrics": metrics | self._learn(rollout, rng), "final_infos": rollout.final_infos}

    def _learn(self, rollout: Rollout, rng: np.random.Generator) -> dict[str, Tensor]:
        options, graph = self.options, Graph.of(rollout.graph, self.device)
        steps: Any = Steps(*map(self._tensor, rollout.steps))
        advantages, returns = self._advantages(steps, self._tensor(rollout.last_values))
        windows, replicas = sequences(rollout, options.sequences, rng)
        times = self._tensor(windows * rollout.sequence + np.arange(rollout.sequence)[:, None])
        owners = self._tensor(replicas)
        memory = [
            self._tensor(np.stack(part)[windows, replicas])
            for part in zip(*rollout.memories, strict=True)
        ]

        def evaluate(chosen: Tensor) -> tuple[Tensor, Tensor, Tensor, ppo.Targets]:
            at = times[:, chosen], owners[chosen]
            inputs = steps.variables[at], steps.overall[at], steps.fresh[at]
            logits, values, _ = self.policy(graph, *inputs, (memory[0][chosen], memory[1][chosen]))
            actions, advantage = steps.actions[at], advantages[at]
            new, old = _log_probs(logits, actions), _log_probs(steps.logits[at], actions)
            entropy = -_log_probs(logits, logits.sigmoid())
            if options.ratio == "joint":
                new, old, entropy = new.sum(dim=-1), old.sum(dim=-1), entropy.sum(dim=-1)
            else:
                advantage = advantage[..., None]
            return new, values, entropy.mean(), ppo.Targets(old, advantage, returns[at])

        metrics = self.update(len(replicas), evaluate, rng)
        return metrics | {"ppo/explained_variance": ppo.explained_variance(steps.values, returns)}

    def _advantages(self, steps: Any, last_values: Tensor) -> tuple[Tensor, Tensor]:
        options, rewards = self.options, steps.rewards.float()
        next_values = torch.cat([steps.values[1:], last_values[None]]) * ~steps.done
        advantages = ppo.advantages(
            rewards, steps.values, next_values, steps.done, options.gamma, options.gae_lambda
        )
        returns = advantages + steps.values
        if options.exploration:
            advantages = against_twins(rewards.sum(dim=0)).expand_as(rewards)
        return ppo.standardised(advantages), returns

    def _tensor(self, array: Array) -> Any:
        return torch.as_tensor(array, device=self.device)


def against_twins(totals: Tensor) -> Tensor:
    """Each episode's total reward less its twin's.

    Against a larger group, both would be blamed for being tilted at all, and the policy would
    learn to saturate so that tilts change nothing.
    """
    return totals - totals.view(-1, 2).flip(1).flatten()


def sequences(rollout: Rollout, each: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
    """The place in the rollout, and the replica, of each whole sequence to train on."""
    length, replicas = rollout.steps.done.shape
    windows = np.tile(np.arange(length // rollout.sequence), (replicas, 1))
    kept = rng.permuted(windows, axis=1)[:, :each]
    return kept.reshape(-1), np.arange(replicas).repeat(kept.shape[1])


def _log_probs(logits: Tensor, actions: Tensor) -> Tensor:
    return -binary_cross_entropy_with_logits(logits, actions.float(), reduction="none")
