"""Large-neighbourhood search: an exact solver finds the best values of some variables."""

import math
from typing import Any

import numpy as np

from qubo_rl.exact.covers import Covers
from qubo_rl.exact.helper import Helper, Shared
from qubo_rl.exact.neighbourhoods import Neighbourhoods
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Task
from qubo_rl.problems import Array

_SLICE, _LEAST_SLICE = 0.02, 0.25  # the longest for one part: of the time limit, and in seconds
# They begin with so many seconds, and get so much more after each that gains nothing.
_FIRST_SLICE, _LONGER = 0.06, 1.04
_FREE_ENTRIES = 150_000  # of continuous variables, which every part has, for each second of that
_CLOSING, _MOST_CLOSING = 0.02, 0.15  # for the last LP: seconds at least; of the time limit at most


class Lns(Helper):
    """A state of another's first gets one LP over its continuous variables, as does the last."""

    def __init__(self, shared: Shared, process: Process, share: float = 1) -> None:
        self._has_reals = bool(shared.given.is_continuous.any())
        super().__init__(shared, process, share)
        self._rng = np.random.default_rng(shared.seed)
        self._parts: Neighbourhoods | Covers | None = None
        self._longest = max(_SLICE * self._stop.timed_limit, _LEAST_SLICE)
        given = shared.given
        self._lp_seconds = given.is_continuous[given.rows.indices].sum() / _FREE_ENTRIES
        self._slice = min(max(_FIRST_SLICE, self._lp_seconds), self._longest)
        self._task, self._asked = "", 0.0  # "relaxation", "lp" or "part"; and when
        self._before = math.inf  # the best energy then
        self._polished: Array | None = None  # the search's best, when it last got an LP
        self._is_pausing = False

    @property
    def prior(self) -> float:
        return 0 if self.is_done or self._search.best.is_broken else self.share

    @property
    def is_cumulative(self) -> bool:
        return isinstance(self._parts, Neighbourhoods) and self._parts.is_too_large

    @property
    def closing_seconds(self) -> float:
        if not self._has_reals or self.is_done:
            return 0
        return float(min(max(_CLOSING, self._lp_seconds), _MOST_CLOSING * self._stop.timed_limit))

    def advance(self, seconds: float, threads: int = 1) -> None:
        """A part's own time limit runs on while it stands still, so it is finished first."""
        stop = self._stop
        end = stop.seconds + seconds
        self.work_apart(True)
        self._wait(lambda: stop.should_hurry() or stop.seconds >= end)
        self._is_pausing = True
        if self._task != "relaxation":
            last = min(end + self._longest, stop.timed_limit - self.closing_seconds)
            self._wait(lambda: stop.should_hurry() or stop.seconds >= last)
        self.work_apart(False)

    def close(self) -> None:
        if self._needs_lp():
            if self._is_busy:
                self._process.end()
                self._is_busy = self._is_loaded = False
            self.work_apart(True)
            self._is_pausing = True
            self._wait(self._stop.should_hurry)

    def _needs_lp(self) -> bool:
        best = self._search.best
        is_fresh = best.x is not self._polished and best.finder != self.name
        return self._has_reals and is_fresh and not best.is_broken

    def _go_on(self) -> None:
        self._is_pausing = False
        if not self._is_busy:
            self._next()

    def _next(self) -> None:
        shared = self._shared
        x, model = shared.best(), shared.view.problem
        if x is None:  # the search's best is beyond what the scaled model allows
            self.is_done = True
            return
        if self._parts is None and self.name == "scip":
            self._parts = Covers(model, self._rng)
        self._asked, self._before = self._stop.seconds, self._search.best.energy
        if self._needs_lp():
            self._task, self._polished = "lp", self._search.best.x
            self._ask_for(x, model.is_continuous, None if model.is_linear else self._longest)
        elif self._parts is None:
            self._task = "relaxation"
            self._ask(shared.task()._replace(is_relaxed=True))
        else:
            self._task = "part"
            self._ask_for(x, self._parts.free(x), self._slice)

    def _ask_for(self, x: Array, is_free: Array, seconds: float | None) -> None:
        model, seed = self._shared.view.problem, int(self._rng.integers(2**31))
        lower, upper = 1.0 * np.where(is_free, [model.lower, model.upper], x)
        self._ask(Task(lower, upper, 1.0 * x, seed, seconds, is_brisk=True))

    def _hear(self, kind: str, content: Any) -> None:
        shared = self._shared
        if kind == "found":
            self._take(content)
        elif kind == "relaxed":
            x, reduced = content[0], shared.form.scaled.unit * content[1]
            self._parts = Neighbourhoods(shared.view.problem, x, reduced, self._rng)
        elif kind == "done":
            self._learn(is_finished=content == "optimal")
            if not (self._is_pausing or self.is_done):
                self._next()

    def _learn(self, is_finished: bool) -> None:
        seconds, gain = self._stop.seconds - self._asked, self._before - self._search.best.energy
        has_gained = gain > self._shared.slack(self._before)
        if self._task == "lp":
            self._lp_seconds = 2 * seconds
        elif self._parts is None:  # the relaxation has no optimum
            self.is_done = True
        elif self._task == "part":
            self._parts.learn(seconds / self._slice if is_finished else math.inf, has_gained)
            self._slice = min(self._slice * (1 if has_gained else _LONGER), self._longest)
