"""The search over plans, by Optuna's TPE. A poor plan is dropped after few instances."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from optuna.exceptions import ExperimentalWarning
from optuna.trial import FixedTrial, TrialState

from qubo_rl.learning.plans.space import Params, Space
from qubo_rl.solvers.auto.learned import Choice

INSTANCES = 4  # that a plan is tried on
_ROUND = 2  # of those at a time, as one alone says too little
_KEPT = 0.4  # of the plans that got as far go on to the next round (successive halving)
_UNPRUNED, _RANDOM = 3, 8  # the first trials


class Trials:
    """`rows` are JSON: each finished trial's parameters, its learner if any, and its gaps."""

    def __init__(self, space: Space, rows: list[dict[str, Any]], seed: int) -> None:
        self._space, self.rows = space, rows
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            sampler = optuna.samplers.TPESampler(
                n_startup_trials=_RANDOM, multivariate=True, group=True, seed=seed + len(rows)
            )
        self._study = optuna.create_study(sampler=sampler)
        optuna.logging.set_verbosity(verbosity)
        for row in rows:
            self._recall(row)
        for params in list(space.defaults())[len(rows) :]:
            self.try_next(params)

    def _recall(self, row: dict[str, Any]) -> None:
        fixed = FixedTrial(row["params"])
        self._space.choice(fixed, row["learner"])
        means = np.cumsum(row["gaps"]) / np.arange(1, len(row["gaps"]) + 1)
        trial = optuna.trial.create_trial(
            state=TrialState.COMPLETE if len(means) == INSTANCES else TrialState.PRUNED,
            value=means[-1],
            params=fixed.params,
            distributions=fixed.distributions,
            intermediate_values=dict(enumerate(means.tolist())),
        )
        self._study.add_trial(trial)

    def try_next(self, params: Params) -> None:
        self._study.enqueue_trial(params)

    def run_one(self, gaps_on: Callable[[Choice, range], list[float]], learner: str | None) -> None:
        """A plan with no settings would be tried again and again, and win by luck."""
        tried, gaps = list(map(self.choice_of, self.rows)), []
        trial = self._study.ask()
        while (choice := self._space.choice(trial, learner)) in tried:
            self._study.tell(trial, state=TrialState.PRUNED)
            trial = self._study.ask()
        for first in range(0, INSTANCES, _ROUND):
            gaps += gaps_on(choice, range(first, first + _ROUND))
            for at in range(first, len(gaps)):
                trial.report(float(np.mean(gaps[: at + 1])), at)
            if len(gaps) < INSTANCES and self._is_behind(gaps):
                self._study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            self._study.tell(trial, float(np.mean(gaps)))
        self.rows.append({"params": trial.params, "learner": learner, "gaps": gaps})

    def _is_behind(self, gaps: list[float]) -> bool:
        """Optuna's own pruners judge by the first instance, or cannot be resumed from rows."""
        count = len(gaps)
        others = [np.mean(row["gaps"][:count]) for row in self.rows if len(row["gaps"]) >= count]
        return len(others) >= _UNPRUNED and bool(np.mean(gaps) > np.quantile(others, _KEPT))

    def ranked(self) -> list[dict[str, Any]]:
        """The best first. One that was dropped ranks below any that got further."""
        return sorted(self.rows, key=lambda row: (-len(row["gaps"]), np.mean(row["gaps"])))

    def finalists(self, count: int) -> list[Choice]:
        """First the best of each kind, as so few instances can hardly tell kinds apart."""
        seen = Counter[frozenset[Any]]()

        def place(row: dict[str, Any]) -> tuple[int, int]:
            kind = frozenset(
                each for each in row["params"].items() if isinstance(each[1], bool | str)
            )
            seen[kind] += 1
            return -len(row["gaps"]), seen[kind]

        return [self.choice_of(row) for row in sorted(self.ranked(), key=place)[:count]]

    def choice_of(self, row: dict[str, Any]) -> Choice:
        return self._space.choice(FixedTrial(row["params"]), row["learner"])
