"""How an exact solver and our own search share the time and the threads."""

import contextlib
import math
from collections.abc import Callable, Iterator

from qubo_rl.exact.helper import Helper
from qubo_rl.exact.oracle import PATIENCE
from qubo_rl.search import Search

SearchFor = Callable[[float], None]  # our own search, for this share of the time that is left

TIGHT = 0.05  # a gap within which the relaxation is a good guide
_WIDE = 0.5  # one beyond which the best state may be too poor for its neighbourhoods to help
_TREE, _PARTS, _OWN = range(3)  # who takes a turn
# Shares of the time limit.
_WHOLE, _PROMISING = 0.15, 0.35  # for the whole model, and while HiGHS is promising on it
_RELAXATION = 0.2  # for solving that
_IDLE = 0.08  # without a gain, after which it has no more turns at neighbourhoods
_FIRST_PARTS, _LAST_PARTS = 0.12, 0.3  # for neighbourhoods, before our long search and after it
_TURN, _LONG_TURN = 0.05, 0.12  # where the time goes by merit; annealing gains from the second
# Of that time, for the whole model, its parts and our own search, while none of them gains.
_USUAL, _CLOSE = (0.5, 0.45, 0.05), (0.4, 0.35, 0.25)  # the second, if our search began well
_AT_ROOT = 0.12, 0.7, 0.18  # while the tree has not branched, and the gap is between the two
_NONE_FEASIBLE, _FOR_A_GAP = (0.75, 0, 0.25), (0.8, 0.18, 0.02)
# A turn is charged by its time, and by so much less if it gained. The tree makes progress even
# without a gain, so only the others' rates grow with each idle turn.
_GAINING, _IDLING = 0.25, 1.6
_MENDED = 0.5  # of the violation, that a turn must remove to gain; it nearly always removes some


def is_gain(before: tuple[float, float], after: tuple[float, float]) -> bool:
    """Each is a violation and an energy."""
    return after[0] <= (1 - _MENDED) * before[0] and after < before


class Turns:
    """`whole` and `parts` have a process each, so that the tree of the first outlives a pause."""

    def __init__(self, search: Search, whole: Helper, parts: Helper) -> None:
        self._search, self._whole, self._parts, self._stop = search, whole, parts, search.stop
        self._limit, self._began = search.stop.timed_limit, search.stop.seconds
        whole.solve_whole()

    def alone(self) -> None:
        self._wait(self._whole, lambda: False)

    def open(self, is_brief: bool) -> None:
        """The whole model's first turn, on one thread."""
        self._wait(self._whole, lambda: self._share() > _WHOLE if is_brief else self._has_had(1))

    def side_by_side(self, search_for: SearchFor) -> None:
        """Our search goes on to the end, and HiGHS has a thread of its own."""

        def watch() -> None:
            self._parts.poll()
            if self._whole.task and self._has_had(2) and not self._search.best.is_broken:
                is_bounded = self._whole.gap() < math.inf
                self._whole.rest()
                if is_bounded:
                    self._parts.solve_parts()

        with self._watching(watch), self._watching(self._whole.poll):
            search_for(1)

    def one_by_one(self, search_for: SearchFor, is_brief: bool) -> None:
        """Our search gets the most. Neighbourhoods get a last turn where their first one gained."""
        has_parts = not (is_brief or self._whole.is_done) and self._whole.gap() < math.inf
        self._whole.rest()
        if has_parts:
            self._try_parts(_FIRST_PARTS, _IDLE)
        if self._parts.gains:
            search_for(max(1 - _LAST_PARTS / max(1 - self._stop.spent(), _LAST_PARTS), _IDLE))
            self._try_parts(1, 1)
        search_for(1)

    def by_merit(
        self, search_for: SearchFor | None, has_thread: bool, is_large: bool, is_close: bool
    ) -> None:
        """Short turns, and more of them for whichever gains. The whole may have its own thread.

        Where two processes would take too much memory, the whole model gets no turn after a part.
        """
        whole, parts, best, stop = self._whole, self._parts, self._search.best, self._stop
        usual, own_turn = (_CLOSE, _LONG_TURN) if is_close else (_USUAL, _TURN)
        charged, rates = [0.0] * 3, [1.0] * 3
        with self._watching(whole.poll):
            while not (stop.should_stop() or best.proof):
                is_near = whole.gap() <= _WIDE or whole.name == "scip"
                parts_pay = not whole.has_branched and whole.gap() > TIGHT and is_near
                shares = list(_AT_ROOT if parts_pay else usual)
                if best.wanted_gap is not None:
                    shares = list(_FOR_A_GAP)
                lacks_relaxation = whole.name == "highs" and whole.gap() == math.inf
                if best.is_broken or lacks_relaxation:  # parts need both
                    shares = list(_NONE_FEASIBLE)
                shares[_TREE] *= not (has_thread or whole.is_done)
                shares[_PARTS] *= not parts.is_done
                if search_for is None:
                    if whole.is_done:
                        return
                    shares[_OWN] = 0
                    shares[_TREE] = shares[_TREE] or float(not shares[_PARTS])
                due = [
                    (each + rate * _TURN) / share if share else math.inf
                    for each, rate, share in zip(charged, rates, shares, strict=True)
                ]
                taker, before, began = due.index(min(due)), best.standing(best.x), stop.seconds
                if has_thread or taker == _TREE:
                    whole.solve_whole()
                elif taker == _PARTS and is_large:
                    whole.rest()
                else:
                    whole.pause()
                self._take_turn(taker, search_for, own_turn)
                has_gained = is_gain(before, best.standing(best.x))
                rate = _GAINING if has_gained else rates[taker]
                charged[taker] += rate * (stop.seconds - began) / self._limit
                is_excused = taker == _TREE or (taker == _PARTS and parts.is_sizing)
                rates[taker] = 1 if has_gained or is_excused else rates[taker] * _IDLING

    def _take_turn(self, taker: int, search_for: SearchFor | None, own_turn: float) -> None:
        self._began = self._stop.seconds
        if taker == _TREE:
            self._wait(self._whole, lambda: self._share() > _TURN)
        elif taker == _PARTS or search_for is None:
            self._parts.solve_parts(varied=True)
            self._wait(self._parts, lambda: self._share() > _TURN)
            self._pause_parts()
        elif self._whole.is_done and (self._parts.is_done or self._search.best.is_broken):
            search_for(1)
        else:
            search_for(min(own_turn * self._limit / self._stop.seconds_left, 1))

    def _pause_parts(self) -> None:
        (parts := self._parts).pause()
        self._wait(parts, lambda: self._share() > _RELAXATION)
        if parts.task:
            parts.is_done = parts.task == "relaxation"
            parts.rest()

    def _try_parts(self, most: float, idle: float) -> None:
        parts = self._parts
        if self._stop.should_stop():
            return
        parts.solve_parts()
        self._began = self._stop.seconds
        self._wait(parts, lambda: parts.task != "relaxation" or self._share() > _RELAXATION)
        if parts.task == "relaxation":
            parts.rest()
        self._began, gains = self._stop.seconds, parts.gains
        self._wait(parts, lambda: self._share() > (most if parts.gains > gains else idle))
        parts.rest()

    def _share(self) -> float:
        return (self._stop.seconds - self._began) / self._limit

    def _has_had(self, times: float) -> bool:
        if self._search.best.wanted_gap is not None and times > 1:
            return False
        share = self._share() / times
        return share > _PROMISING or (share > _WHOLE and not self._whole.is_promising)

    @contextlib.contextmanager
    def _watching(self, hook: Callable[[], None]) -> Iterator[None]:
        """A proof ends whatever else is running."""
        self._search.hooks.progress.append(hook)
        try:
            with self._stop.cut_short(lambda: self._search.best.proof is not None):
                yield
        finally:
            self._search.hooks.progress.remove(hook)

    def _wait(self, helper: Helper, is_over: Callable[[], bool]) -> None:
        while helper.task and not (self._stop.should_stop() or is_over()):
            helper.poll(PATIENCE)
            for hook in self._search.hooks.progress:
                hook()
