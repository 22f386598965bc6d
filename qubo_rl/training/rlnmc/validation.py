"""Choosing the policy by what it is for, the residual energy, on instances it never trains on."""

import dataclasses
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from qubo_rl.engines.monitor import Monitor
from qubo_rl.problems.base import Problem
from qubo_rl.training.fit import gather
from qubo_rl.training.rlnmc.search import Arena, RlnmcSearch


class Validation(Callback):
    """Scores the policy every so many iterations, and once its budget is spent.

    The score is minus the mean reward of an episode, from the same starts each time. Ranks share
    out the instances.
    """

    def __init__(self, search: RlnmcSearch, problems: list[Problem], every: int) -> None:
        self._search, self._problems, self._every = search, problems, every
        self._options = dataclasses.replace(
            search.options, branches=1, restart=False, exploration=0, sequence=None
        )
        self._scored_at = 0

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._scored_at = module.iteration

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        due = module.iteration % self._every == 0 or trainer.should_stop
        if not due or module.iteration == self._scored_at:
            return
        self._scored_at, weights = module.iteration, module.policy.weights()
        own = list(enumerate(self._problems))[trainer.global_rank :: trainer.world_size]
        rewards = [self._reward(weights, problem, seed) for seed, problem in own]
        score = -float(np.mean([each for rank in gather(trainer, rewards) for each in rank]))
        if np.isnan(score):  # interrupted
            return
        outputs.setdefault("metrics", {})["validation/score"] = score
        if score <= module.score:
            module.chosen, module.score = weights, score

    def _reward(self, weights: Any, problem: Problem, seed: int) -> float:
        search = self._search
        if search.monitor.interrupted:
            return np.nan
        arena = Arena(problem, self._options, search.hardware, Monitor())
        rng = np.random.default_rng(seed)
        rollout = arena.rollout(weights, rng, lambda: search.monitor.interrupted, arena.jumps)
        return np.nan if rollout is None else float(rollout.steps.rewards.sum(axis=0).mean())
