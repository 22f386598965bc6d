"""A user's view of a search in progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qubo_rl.engines.monitor import Monitor
from qubo_rl.result import Solution, scored

_PERIOD = 0.1  # seconds between reports, while nothing improves
_SHARE = 0.1  # of the time, at most, for scoring the improvements


@dataclass(frozen=True, eq=False)
class Progress(Solution):
    """The best solution so far, the work so far, and the share of the budget that is spent."""

    seconds: float
    steps: int
    spent: float


class Reporter:
    """A monitor's `on_progress`. A callback that returns true stops the search."""

    def __init__(self, callback: Callable[[Progress], object]) -> None:
        self._callback = callback
        self._best: Solution | None = None
        self._due = self._affordable = -math.inf

    def _is_stale(self, monitor: Monitor) -> bool:
        return self._best is None or self._best.x is not monitor.best_x

    def __call__(self, monitor: Monitor) -> None:
        due = self._affordable if self._is_stale(monitor) else self._due
        if monitor.seconds >= due and not monitor.interrupted and self._report(monitor):
            monitor.interrupt()

    def finish(self, monitor: Monitor) -> None:
        """The last report is of the answer."""
        if self._is_stale(monitor) and not monitor.interrupted:
            self._report(monitor)

    def _report(self, monitor: Monitor) -> bool:
        assert monitor.problem is not None
        if self._best is None or self._is_stale(monitor):
            began = time.perf_counter()
            self._best = scored(monitor.problem, monitor.best_x)
            self._affordable = monitor.seconds + (time.perf_counter() - began) / _SHARE
        self._due = monitor.seconds + _PERIOD
        own: dict[str, Any] = vars(self._best) | {"x": self._best.x.copy()}  # it may be changed
        own |= {"seconds": monitor.seconds, "steps": monitor.steps, "spent": monitor.spent()}
        return bool(self._callback(Progress(**own)))
