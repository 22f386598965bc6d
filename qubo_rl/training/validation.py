"""Choosing the policy by what it is for, on instances that it never trains on."""

import dataclasses
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from qubo_rl.episodes.play import act, begin
from qubo_rl.policies.agent import Agent
from qubo_rl.problems.base import Problem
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

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._scored_at = module.iteration

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        due = module.iteration % self._every == 0 or trainer.should_stop
        if not due or module.iteration == self._scored_at:
            return
        self._scored_at = module.iteration
        own = list(enumerate(self._problems))[trainer.global_rank :: trainer.world_size]
        rewards = [self._reward(problem, seed) for seed, problem in own]
        score = -float(np.mean([each for rank in gather(trainer, rewards) for each in rank]))
        if np.isnan(score):  # interrupted
            return
        outputs.setdefault("metrics", {})["validation/score"] = score
        if score <= module.score:
            state = module.policy.state_dict()
            module.chosen = {name: part.cpu().clone() for name, part in state.items()}
            module.score = score

    def _reward(self, problem: Problem, seed: int) -> float:
        practice = self._practice
        agent = Agent(self._learner, practice.agent.network)
        env = self._learner.episodes(Search.of(problem), practice.hardware)
        env.seed(seed)
        agent.prepare(env)
        begin(env, agent, running := np.ones(env.num_envs, dtype=bool))
        rewards = np.zeros(env.num_envs)
        for _ in range(env.length):
            if practice.search.stop.interrupted:
                return np.nan
            if running.any():
                act(env, agent)
                rewards, running = np.where(running, env.returns, rewards), running & ~env.ended
        return float(rewards.mean())
