"""Sizing a solver's runs to what is left of its budget.

A run has no good answer before its end. So shorter runs come first, and an interrupted search loses
little. An *amount* of the budget is in seconds, or in steps where steps bound the search: such a
search must repeat, whatever the clock says.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from qubo_rl.search import ENDLESS, INSTANT, Search

_PILOT_GROWTH = 4  # all the earlier pilots then cost a third of the last
_PILOTS = 0.02  # of the time limit, beyond which a run is no longer a pilot
_STRETCH = 1.5  # a run grows by up to this, so as not to leave a short one after it
_LEAST_RUN = 2  # times the reserve; with less left, the run takes the reserve too


class Length(NamedTuple):
    steps: int
    seconds: float | None = None  # where these are given, the steps are only a guess


class Sizing(NamedTuple):
    earliest: float  # the least amount for an early run; infinite for none
    growth: float = 5  # of a run over the one before
    longest: float = math.inf  # steps, beyond which more runs do better than longer ones
    lengthening: float = 1  # of that bound after each run
    reserve: float = 0  # the amount to keep back for what follows the last run
    first_share: float = 1  # of what is left, at most, for the first run


class Runs:
    """`rate` is in steps a second. It is measured by `timing`."""

    def __init__(self, search: Search, rate: float = 0) -> None:
        self._stop, self._work, self.rate = search.stop, search.work, rate

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        began, steps = self._stop.seconds, self._work["steps"]
        yield
        self.rate = max(self._work["steps"] - steps, 1) / max(self._stop.seconds - began, INSTANT)

    def left(self) -> float:
        return self._stop.seconds_left if self._stop.is_timed else self._stop.allowed(ENDLESS)

    def amount(self, steps: float) -> float:
        return steps / self.rate if self._stop.is_timed else steps

    def run_of(self, amount: float) -> Length:
        if self._stop.is_timed:
            return Length(int(amount * self.rate) + 1, amount)
        return Length(math.ceil(amount))

    def fixed(self, steps: int | None) -> Iterator[Length]:
        """Where the clock may not choose: runs of so many steps, or one that takes them all."""
        while not self._stop.should_stop():
            yield Length(steps or self._stop.allowed(ENDLESS))

    def pilots(self, first: int, longest: float) -> Iterator[Length]:
        """Short runs that grow. They give early answers, and the rate."""
        steps = first
        while not self._stop.should_stop():
            with self.timing():
                yield Length(steps)
            steps *= _PILOT_GROWTH
            if steps > min(longest, _PILOTS * self._stop.timed_limit * self.rate):
                return

    def growing(self, sizing: Sizing) -> Iterator[Length]:
        """Runs grow until they are as long as pays, or take what is left."""
        longest, share = sizing.longest, sizing.first_share
        amount = self._stop.seconds if self._stop.is_timed else self._work["steps"]
        while not self._stop.should_stop():
            left, least = self.left(), max(sizing.earliest, sizing.growth / 2 * amount, INSTANT)
            left -= sizing.reserve if left > _LEAST_RUN * sizing.reserve else 0
            amount = left
            while amount / sizing.growth >= least:
                amount /= sizing.growth
            if amount >= _STRETCH * self.amount(longest):
                amount = self.amount(longest)
            amount = min(amount, share * left)
            yield self.run_of(amount)
            longest, share = longest * sizing.lengthening, 1
