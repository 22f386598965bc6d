"""How HiGHS and our own search share the time and the threads."""

from collections.abc import Callable

from qubo_rl.search import Search
from qubo_rl.solvers.auto.highs.helper import Helper

SearchFor = Callable[[float], None]  # our own search, for this share of the time that is left

# Shares of the time limit.
_WHOLE, _PROMISING = 0.15, 0.35  # for the whole model, and while HiGHS is promising on it
_RELAXATION = 0.2  # for solving that
_IDLE = 0.08  # without a gain, after which it has no more turns at neighbourhoods
_FIRST_PARTS, _LAST_PARTS = 0.12, 0.3  # for neighbourhoods, before our long search and after it
LEAST_BROKEN = 0.5  # seconds of search for the least broken state, where none can be feasible
_PATIENCE = 0.01  # seconds between looks at the clock, while waiting


class Turns:
    def __init__(self, search: Search, helper: Helper) -> None:
        self._search, self._helper, self._stop = search, helper, search.stop
        self._limit, self._began = search.stop.timed_limit, search.stop.seconds
        helper.solve_whole()

    def side_by_side(self, search_for: SearchFor) -> None:
        """HiGHS has a thread of its own."""

        def watch() -> None:
            self._helper.poll()
            if self._search.best.proof and self._stop.seconds > self._began + LEAST_BROKEN:
                self._stop.request("finished")
            elif self._helper.task == "whole" and self._has_had_whole(2) and self._is_feasible():
                self._helper.solve_parts()

        self._search.hooks.progress.append(watch)
        try:
            search_for(1)
        finally:
            self._search.hooks.progress.remove(watch)

    def one_by_one(self, search_for: SearchFor, is_brief: bool) -> None:
        """On one thread. Neighbourhoods get a last turn where their first one gained."""
        helper, stop = self._helper, self._stop
        self._wait(lambda: self._share() > _WHOLE if is_brief else self._has_had_whole(1))
        gains = helper.gains
        if not is_brief:
            self._parts(_FIRST_PARTS, _IDLE)
        helper.rest()
        if helper.gains > gains:
            search_for(max(1 - _LAST_PARTS / max(1 - stop.spent(), _LAST_PARTS), _IDLE))
            self._parts(1, 1)
        search_for(1)

    def _parts(self, most: float, idle: float) -> None:
        if self._stop.should_stop():
            return
        self._helper.solve_parts()
        self._began = self._stop.seconds
        self._wait(lambda: self._helper.task != "relaxation" or self._share() > _RELAXATION)
        if self._helper.task == "relaxation":
            self._helper.rest()
        self._began, gains = self._stop.seconds, self._helper.gains
        self._wait(lambda: self._share() > (most if self._helper.gains > gains else idle))
        self._helper.rest()

    def _is_feasible(self) -> bool:
        return self._search.problem.decode(self._search.best.x).feasible

    def _share(self) -> float:
        return (self._stop.seconds - self._began) / self._limit

    def _has_had_whole(self, times: float) -> bool:
        share = self._share() / times
        return share > _PROMISING or (share > _WHOLE and not self._helper.is_promising)

    def _wait(self, is_over: Callable[[], bool]) -> None:
        while self._helper.task and not (self._stop.should_stop() or is_over()):
            self._helper.poll(_PATIENCE)
            for hook in self._search.hooks.progress:
                hook()
