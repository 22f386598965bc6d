"""Playing the policy as a solve would: on instances that it never trains on, or by a control."""

import copy
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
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
        self._is_trained = is_trained
        self._scored_at = self._began_at = 0
        self._start: dict[str, float] = {}
        self._candidates: list[tuple[float, int, dict[str, Tensor]]] = []

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._scored_at = self._began_at = module.iteration

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        """The start is scored off the clock."""
        if module.iteration != self._began_at or module.chosen:
            return
        with self._practice.search.stop.paused():
            self._start = self._scores(trainer, "validation/start_")
        if self._start:
            self._candidates = [
                (self._start["validation/start_score"], module.iteration, _weights(module))
            ]
        if self._is_trained:
            self._choose(module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if module.iteration == 1 and outputs:
            outputs["metrics"] |= self._start
        if module.iteration % self._every == 0 or trainer.should_stop:
            outputs.setdefault("metrics", {}).update(self._judged(trainer, module))
        # EarlyStopping raises without it, as when a run is interrupted before its first score.
        trainer.callback_metrics.setdefault("validation/score", torch.tensor(module.score))

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """Where the user's callback or a limit of Lightning's has ended the run."""
        self._judged(trainer, module)

    def _judged(self, trainer: Trainer, module: Any) -> dict[str, float]:
        if module.iteration == self._scored_at:
            return {}
        self._scored_at, scores = module.iteration, self._scores(trainer, "validation/")
        if not scores:
            return {}
        self._candidates.append((scores["validation/score"], module.iteration, _weights(module)))
        self._choose(module)
        return scores | {"validation/chosen_iteration": module.chosen_at}

    def _choose(self, module: Any) -> None:
        for score, iteration, weights in self._candidates:
            if score <= module.score:
                module.score, module.chosen_at, module.chosen = score, iteration, weights
        self._candidates = []

    def _scores(self, trainer: Trainer, prefix: str) -> dict[str, float]:
        """Empty after an interruption."""
        own = list(enumerate(self._problems))[trainer.global_rank :: trainer.world_size]
        practice, stop = self._practice, self._practice.search.stop
        played = [_outcome(practice, each, seed, lambda: stop.interrupted) for seed, each in own]
        outcomes = gather(trainer, played)
        reward, energy = np.mean([each for rank in outcomes for each in rank], axis=0).tolist()
        return {} if np.isnan(reward) else {f"{prefix}score": -reward, f"{prefix}energy": energy}


class Control(Callback):
    """Now and then, the policy and the learner's untrained network play the current instance.

    An episode's energy alone mostly shows which instance was drawn.
    """

    def __init__(self, practice: Practice, every: int, seed: int) -> None:
        self._practice, self._every = practice, every
        self._untrained = practice.agent.learner.network(seed)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if not outputs or ((module.iteration - 1) % self._every and not trainer.should_stop):
            return
        practice = self._practice
        play = partial(
            _outcome,
            practice,
            practice.env.problem,
            module.iteration,
            practice.search.stop.should_hurry,
        )
        own, control = play()[1], play(self._untrained)[1]
        if np.isfinite([own, control]).all():
            excess = (own - control) / (abs(control) or 1)
            row = {"policy_energy": own, "energy": control, "excess": excess}
            outputs["metrics"] |= {f"control/{key}": each for key, each in row.items()}


def _outcome(
    practice: Practice, problem: Problem, seed: int, is_over: Callable[[], bool], other: Any = None
) -> Array:
    """An episode's mean reward, before any wrapper, and its mean lowest energy; or else NaN.

    It is the trained network's, unless there is an `other` of the learner's own.
    """
    if is_over():
        return np.full(2, np.nan)
    trained = practice.agent
    learner = copy.copy(trained.learner)
    learner.options = dataclasses.replace(learner.options, **learner.in_validation)
    own = trained.network, trained.own, trained.wrappers
    agent = Agent(learner, *own) if other is None else Agent(learner, other)
    env = learner.episodes(Search.of(problem), practice.hardware)
    env.seed(seed)
    agent.prepare(env, trains=True)
    running = np.ones(env.num_envs, dtype=bool)
    begin(agent, running)
    outcomes = np.zeros((2, env.num_envs))
    for _ in range(env.length):
        if is_over():
            return np.full(2, np.nan)
        if running.any():
            act(agent)
            outcomes = np.where(running, [env.returns, env.info()["lowest_energy"]], outcomes)
            running = running & ~agent.env.ended
    return np.asarray(outcomes.mean(axis=1))


def _weights(module: Any) -> dict[str, Tensor]:
    return {name: part.cpu().clone() for name, part in module.policy.state_dict().items()}
