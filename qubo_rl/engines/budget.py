"""The one stopping rule: a budget, the work that is counted against it, and interruption."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

from qubo_rl.options import Options, option

DEFAULT_SECONDS = 10.0
ENDLESS = 2**62  # steps
# Where ranks stop for different reasons, the first of these is reported.
REASONS = ("interrupt", "target", "steps", "time", "finished")


@dataclass
class Budget(Options):
    time_limit: float | None = option(None, "seconds of search; 10 if steps is unset too", above=0)
    steps: int | None = option(None, "flips or sweeps in each replica", low=1)
    target: float | None = option(None, "stop at this objective, in the problem's own terms")

    def __post_init__(self) -> None:
        exact = self.target if type(self.target) is int else None  # a float would round it
        super().__post_init__()
        self.target = self.target if exact is None else exact
        self.given = self.time_limit is not None or self.steps is not None
        if not self.given:
            self.time_limit = DEFAULT_SECONDS

    def with_steps(self, steps: int) -> "Budget":
        return Budget(None, steps, self.target)


class _Aborted(BaseException):
    """Not a KeyboardInterrupt, which Lightning would turn into an exit."""


class Clock:
    """With no budget, as in an environment, it never stops."""

    def __init__(self, budget: Budget | None) -> None:
        self.budget = budget or Budget(steps=ENDLESS)
        self.stopped_by: str | None = None
        self.interrupted = False  # even after the budget was spent
        self.steps = self.flips = self.updates = self.policy_calls = 0
        self.inner: Clock | None = None  # one that keeps the time for this one
        self._earlier_seconds = 0.0
        self._started: float | None = None
        self._abortable = False

    @property
    def seconds(self) -> float:
        running = 0.0 if self._started is None else time.perf_counter() - self._started
        return self._earlier_seconds + running

    def add_seconds(self, seconds: float) -> None:
        """Time that passed on another monitor's clock, while this one was paused."""
        self._earlier_seconds += seconds

    def restore(
        self, seconds: float, steps: int, flips: int, updates: int, policy_calls: int
    ) -> None:
        """Count the work of an earlier run against the budget."""
        self._earlier_seconds, self.steps = seconds, steps
        self.flips, self.updates, self.policy_calls = flips, updates, policy_calls

    @contextlib.contextmanager
    def _signals(self) -> Iterator[None]:
        """SIGINT and SIGTERM ask for a stop. A second SIGINT is the way out of a run that hangs."""
        previous = {}
        received: list[int] = []

        def handle(number: int, _: object) -> None:
            again = number == signal.SIGINT and number in received
            received.append(number)
            self.interrupt()
            if self._abortable and (again or self._started is None):
                raise _Aborted
            if again:
                raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            previous = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextlib.contextmanager
    def abortable(self) -> Iterator[None]:
        """While the clock stands still, as for importing and compiling, a signal ends the block."""
        self._abortable = True
        try:
            with self._signals():
                yield
        except (_Aborted, KeyboardInterrupt):
            self.interrupt()
        except (ImportError, SystemError):  # what compiled libraries turn _Aborted into
            if not self.interrupted:
                raise
        finally:
            self._abortable = False

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the clock, and turn signals into a clean stop."""
        self._started = time.perf_counter()
        try:
            with self._signals():
                self._check_target()
                yield
        finally:
            self._earlier_seconds, self._started = self.seconds, None

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Keep compiling, or a measurement's own time, off the clock."""
        running, self._earlier_seconds, self._started = self._started, self.seconds, None
        try:
            with contextlib.nullcontext() if self.inner is None else self.inner.paused():
                yield
        finally:
            self._started = None if running is None else time.perf_counter()

    def interrupt(self) -> None:
        self.interrupted = True
        self.stop("interrupt")

    def _check_target(self) -> None:
        """A clock alone knows no solution."""

    def stop(self, reason: str) -> None:
        self.stopped_by = self.stopped_by or reason

    def should_stop(self) -> bool:
        if self.budget.steps is not None and self.steps >= self.budget.steps:
            self.stop("steps")
        if self.budget.time_limit is not None and self.seconds >= self.budget.time_limit:
            self.stop("time")
        return self.stopped_by is not None

    def spent(self) -> float:
        """The share of the budget that is used."""
        by_steps = self.steps / (self.budget.steps or math.inf)
        return min(1.0, max(by_steps, self.seconds / (self.budget.time_limit or math.inf)))

    def steps_left(self) -> float:
        """Exact under a bound on steps, and estimated from the rate so far under a time limit."""
        left = (self.budget.steps or math.inf) - self.steps
        if self.budget.time_limit is not None and self.steps:
            left = min(left, self.steps * (self.budget.time_limit / self.seconds - 1))
        return max(left, 0)
