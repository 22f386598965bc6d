"""Choosing the policy by what it is for, on instances that it never trains on."""

import dataclasses
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from qubo_rl.episodes.play import act, begin
from qubo_rl.policies.agent import Agent
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search
from qubo_rl.training.fit import gather
from qubo_rl.training.practice import Practice


class Validation(Callback):
    """Scores the policy every so many iterations, and once its budget is spent.

    The score is minus the mean reward of an episode, played as in a solve and from the same
    starts each time. Ranks share out the instances.
    """

    def __init__(self, practice: Practice, problems: list[Problem], every: int) -> None:
        self._practice, self._problems, self._every = practice, problems, every
        learner = practice.agent.learner
        self._learner = type(learner)(dataclasses.replace(learner.options, **learner.in_validation))
        self._scored_at = 0
        self._start: dict[str, float] = {}

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._scored_at = module.iteration

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        """The untrained start is for the learning curve: it is off the clock, and never chosen."""
        if module.iteration == 0:
            with self._practice.search.stop.paused():
                self._start = self._scores(trainer, "validation/start_")

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if module.iteration == 1 and outputs:
            outputs["metrics"] |= self._start
        due = module.iteration % self._every == 0 or trainer.should_stop
        if not due or module.iteration == self._scored_at:
            return
        self._scored_at, scores = module.iteration, self._scores(trainer, "validation/")
        outputs.setdefault("metrics", {}).update(scores)
        if scores and scores["validation/score"] <= module.score:
            state = module.policy.state_dict()
            module.chosen = {name: part.cpu().clone() for name, part in state.items()}
            module.score = scores["validation/score"]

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
        begin(agent, running := np.ones(env.num_envs, dtype=bool))
        outcomes = np.zeros((2, env.num_envs))
        for _ in range(env.length):
            if practice.search.stop.interrupted:
                return np.full(2, np.nan)
            if running.any():
                act(agent)
                outcomes = np.where(running, [env.returns, env.info()["lowest_energy"]], outcomes)
                running = running & ~agent.env.ended
        return np.asarray(outcomes.mean(axis=1))
