"""The one stopping rule: a budget of time and steps, and requests to stop."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from qubo_rl.search.clock import Clock
from qubo_rl.search.work import Work
from qubo_rl.system.options import Options, option, plain

DEFAULT_SECONDS = 10.0
ENDLESS = 2**62  # steps
INSTANT = 1e-6  # seconds: less than any engine call, and safe to divide by
# Where ranks stop for different reasons, the first of these is reported.
REASONS = ("interrupt", "target", "gap", "steps", "time", "finished")


@dataclass
class Budget(Options):
    time_limit: float | None = option(None, "seconds of search; 10 if steps is unset too", above=0)
    steps: int | None = option(None, "flips or sweeps in each replica", low=1)
    target: float | None = option(None, "stop at this objective, in the problem's own terms")

    def __post_init__(self) -> None:
        given = plain(self.target)
        exact = given if type(given) is int else None  # a float would round it
        super().__post_init__()
        self.target = self.target if exact is None else exact
        self.given = self.time_limit is not None or self.steps is not None
        if not self.given:
            self.time_limit = DEFAULT_SECONDS


class Stop:
    """A child shares its parent's clock, and stops when its parent does."""

    def __init__(self, budget: Budget, work: Work, parent: "Stop | None" = None) -> None:
        self._budget, self._work, self._parent = budget, work, parent
        self._clock: Clock = Clock(self.interrupt) if parent is None else parent._clock
        self._origin = self._clock.seconds
        self._reason: str | None = None
        self._interrupted = False
        self._is_cut: Callable[[], bool] = bool
        self.counted: Callable[[], float] = float  # the share of a budget in some other unit

    @property
    def budget(self) -> Budget:
        return self._budget

    @property
    def is_child(self) -> bool:
        return self._parent is not None

    @property
    def is_timed(self) -> bool:
        """A search that steps bound is not: it must repeat, whatever the clock says."""
        return self._budget.steps is None

    @property
    def timed_limit(self) -> float:
        """The seconds that a search may plan for: infinite unless it is timed."""
        return (self.is_timed and self._budget.time_limit) or math.inf

    @property
    def seconds_left(self) -> float:
        return max(self.timed_limit - self.seconds, INSTANT)

    @property
    def seconds(self) -> float:
        return self._clock.seconds - self._origin

    @property
    def reason(self) -> str | None:
        """One of REASONS, once the search has to stop."""
        own = self._reason or ("time" if self._is_cut() else None)
        return own or (None if self._parent is None else self._parent.reason)

    @property
    def interrupted(self) -> bool:
        """Even after the budget was spent."""
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    def default_to(self, steps: int) -> None:
        """Bound the search by these steps, unless the user has set a bound."""
        if not self._budget.given:
            self._budget = Budget(None, steps, self._budget.target)

    def add_seconds(self, seconds: float) -> None:
        """Time that was spent elsewhere: by an earlier run, or by another project's solver."""
        self._clock.add(seconds)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the clock, and turn signals into a clean stop."""
        with self._clock.switched(True), self._clock.signals():
            yield

    @contextlib.contextmanager
    def cut_short(self, is_cut: Callable[[], bool]) -> Iterator[None]:
        """Within this block, the time is up whenever this cheap test says so."""
        outer = self._is_cut
        self._is_cut = lambda: outer() or is_cut()
        try:
            yield
        finally:
            self._is_cut = outer

    def paused(self) -> contextlib.AbstractContextManager[None]:
        """Keep compiling, or a measurement's own time, off the clock."""
        return self._clock.switched(False)

    def abortably(self, work: Callable[[], object]) -> None:
        """While the clock stands still, as for importing and compiling, a signal ends the work."""
        self._clock.abortably(work)

    def interrupt(self) -> None:
        self._interrupted = True
        self.request("interrupt")

    def request(self, reason: str, *, overrule: bool = False) -> None:
        """The first reason stands, unless a later one overrules it."""
        earlier = self._reason or (self._parent and self._parent.reason)
        self._reason = reason if overrule else earlier or reason

    def should_stop(self) -> bool:
        if self._budget.steps is not None and self._work["steps"] >= self._budget.steps:
            self.request("steps")
        if self.counted() >= 1:
            self.request("steps")
        if self._budget.time_limit is not None and self.seconds >= self._budget.time_limit:
            self.request("time")
        return self.reason is not None

    def should_hurry(self) -> bool:
        """Whether even work that is no step, such as an update of a policy, has to stop."""
        return (self.should_stop() and self.reason != "steps") or self.interrupted

    def spent(self) -> float:
        """The share of the budget that is used."""
        by_steps = self._work["steps"] / (self._budget.steps or math.inf)
        by_time = self.seconds / (self._budget.time_limit or math.inf)
        return min(1.0, max(by_steps, by_time, self.counted()))

    def steps_left(self) -> float:
        """Exact under a bound on steps, and estimated from the rate so far under a time limit."""
        steps, limit = self._work["steps"], self._budget.time_limit
        left = (self._budget.steps or math.inf) - steps
        if limit is not None and steps:
            left = min(left, steps * (limit / self.seconds - 1))
        return max(left, 0)

    def allowed(self, steps: int) -> int:
        """So many steps, or as many as a bound on steps leaves."""
        return min(steps, (self._budget.steps or ENDLESS) - self._work["steps"])
