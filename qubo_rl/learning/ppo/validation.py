"""Choosing the policy by what it is for, on instances that it never trains on."""

import dataclasses
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from qubo_rl.learning.episodes.play import act, begin
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.ppo.fit import gather
from qubo_rl.learning.ppo.practice import Practice
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search


class Validation(Callback):
    """Scores the policy every so many iterations, and once its budget is spent.

    The score is minus the mean reward of an episode, played as in a solve and from the same
    starts each time. Ranks share out the instances. The weights that training starts from are a
    candidate too; `is_trained` says that they are better than an unscored policy is likely to be.
    """

    def __init__(
        self, practice: Practice, problems: list[Problem], every: int, is_trained: bool
    ) -> None:
        self._practice, self._problems, self._every = practice, problems, every
        learner, self._is_trained = practice.agent.learner, is_trained
        self._learner = type(learner)(dataclasses.replace(learner.options, **learner.in_validation))
        self._scored_at = self._began_at = 0
        self._start: dict[str, float] = {}
        self._candidates: list[tuple[float, dict[str, Tensor]]] = []

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._scored_at = self._began_at = module.iteration

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        """The start is scored off the clock."""
        if module.iteration != self._began_at or module.chosen:
            return
        with self._practice.search.stop.paused():
            self._start = self._scores(trainer, "validation/start_")
        if self._start:
            self._candidates = [(self._start["validation/start_score"], _weights(module))]
        if self._is_trained:
            self._choose(module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if module.iteration == 1 and outputs:
            outputs["metrics"] |= self._start
        due = module.iteration % self._every == 0 or trainer.should_stop
        if not due or module.iteration == self._scored_at:
            return
        self._scored_at, scores = module.iteration, self._scores(trainer, "validation/")
        outputs.setdefault("metrics", {}).update(scores)
        if scores:
            self._candidates.append((scores["validation/score"], _weights(module)))
            self._choose(module)

    def _choose(self, module: Any) -> None:
        for score, weights in self._candidates:
            if score <= module.score:
                module.score, module.chosen = score, weights
        self._candidates = []

    def _scores(self, trainer: Trainer, prefix: str) -> dict[str, float]:
        """Empty after an interruption."""
        own = list(enumerate(self._problems))[trainer.global_rank :: trainer.world_size]
        outcomes = gather(trainer, [self._outcome(problem, seed) for seed, problem in own])
        reward, energy = np.mean([each for rank in outcomes for each in rank], axis=0).tolist()
        return {} if np.isnan(reward) else {f"{prefix}score": -reward, f"{prefix}energy": energy}

    def _outcome(self, problem: Problem, seed: int) -> Array:
        """An episode's mean reward, before any wrapper, and its mean lowest energy."""
        practice, trained = self._practice, self._practice.agent
        agent = Agent(self._learner, trained.network, trained.own, trained.wrappers)
        env = self._learner.episodes(Search.of(problem), practice.hardware)
        env.seed(seed)
        agent.prepare(env, trains=True)
        running = np.ones(env.num_envs, dtype=bool)
        begin(agent, running)
        outcomes = np.zeros((2, env.num_envs))
        for _ in range(env.length):
            if practice.search.stop.interrupted:
                return np.full(2, np.nan)
            if running.any():
                act(agent)
                outcomes = np.where(running, [env.returns, env.info()["lowest_energy"]], outcomes)
                running = running & ~agent.env.ended
        return np.asarray(outcomes.mean(axis=1))


def _weights(module: Any) -> dict[str, Tensor]:
    return {name: part.cpu().clone() for name, part in module.policy.state_dict().items()}
