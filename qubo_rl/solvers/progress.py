"""A user's view of a search in progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qubo_rl.result import Bounded, Solution, scored
from qubo_rl.search import Search

_PERIOD = 0.1  # seconds between reports, while nothing improves
_SHARE = 0.1  # of the time, at most, for scoring the improvements


@dataclass(frozen=True, eq=False)
class Progress(Bounded):
    """The best solution so far, the work so far, and the share of the budget that is spent."""

    seconds: float
    steps: int
    spent: float
    solver: str | None  # that found it, where the one that was asked for runs others


class Reporter:
    """It watches a search. A callback that returns True stops the search."""

    def __init__(self, search: Search, callback: Callable[[Progress], object]) -> None:
        self._search, self._callback = search, callback
        self._best: Solution | None = None
        self._due = self._affordable = -math.inf
        search.hooks.progress.append(self)

    def _is_stale(self) -> bool:
        return self._best is None or self._best.x is not self._search.best.x

    def __call__(self) -> None:
        stop = self._search.stop
        due = self._affordable if self._is_stale() else self._due
        if stop.seconds >= due and not stop.interrupted and self._report():
            stop.interrupt()

    def finish(self) -> None:
        """The last report is of the answer."""
        if self._is_stale() and not self._search.stop.interrupted:
            self._report()

    def _report(self) -> bool:
        search = self._search
        if self._best is None or self._is_stale():
            began = time.perf_counter()
            self._best = scored(search.problem, search.best.x)
            self._affordable = search.stop.seconds + (time.perf_counter() - began) / _SHARE
        self._due = search.stop.seconds + _PERIOD
        own: dict[str, Any] = vars(self._best) | {"x": self._best.x.copy()}  # it may be changed
        own |= {
            "bound": search.best.bound,
            "seconds": search.stop.seconds,
            "steps": search.work["steps"],
            "spent": search.stop.spent(),
            "solver": search.best.finder,
        }
        answer = self._callback(Progress(**own))  # which may be what `file.write` returned
        return isinstance(answer, bool | np.bool_) and bool(answer)
