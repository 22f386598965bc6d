"""The one stopping rule: a budget, the best solution so far, and interruption."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.flips import FlipsEngine, Move, Status
from qubo_rl.engines.sweeps import Sweep, SweepsEngine
from qubo_rl.options import Options, option
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.factors import Function
from qubo_rl.result import Result

DEFAULT_SECONDS = 10.0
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


class Replicas(Protocol):
    """What the monitor asks of any engine."""

    replicas: int
    size: int

    def bits(self) -> Array: ...

    def best_bits(self, replica: int) -> Array: ...

    def best_energies(self) -> list[Number]: ...


class Monitor:
    """Runs engines in short calls, and between them keeps the best and decides when to stop.

    With no problem, as in training on many instances, it keeps the budget alone. With no budget,
    as in an environment, it never stops.
    """

    def __init__(
        self,
        problem: Problem | None = None,
        budget: Budget | None = None,
        on_progress: Callable[["Monitor"], None] | None = None,
    ) -> None:
        self.problem = problem
        self.budget = budget or Budget(steps=2**62)
        self.on_progress = on_progress
        self.on_jump: Callable[[dict[str, float]], None] | None = None
        self.stopped_by: str | None = None
        self.interrupted = False  # even after the budget was spent
        self.floor: Number | None = None  # an energy at which nothing is left to find
        self.steps = self.flips = self.updates = self.policy_calls = 0
        self.best_x = np.zeros(problem.num_variables if problem else 0, dtype=np.int8)
        self.best_energy: Number = problem.energy(self.best_x) if problem else math.inf
        self.engine: Replicas | None = None
        self.solver: str | None = None  # that found the best, where another ran it
        self.details: dict[str, Any] = {}  # what a solver has to say about its run
        self._leading: tuple[float, Number] = math.inf, math.inf
        self._violation: Function | None = None
        self._best_violation: Number = 0
        self._earlier_seconds = 0.0
        self._started: float | None = None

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
    def running(self) -> Iterator[None]:
        """Run the clock, and turn SIGINT and SIGTERM into a clean stop.

        A second SIGINT raises KeyboardInterrupt, as the way out of a run that hangs.
        """
        previous = {}
        received: list[int] = []

        def interrupt(number: int, _: object) -> None:
            if number == signal.SIGINT and number in received:
                raise KeyboardInterrupt
            received.append(number)
            self.interrupted = True
            self.stop("interrupt")

        if threading.current_thread() is threading.main_thread():
            previous = {n: signal.signal(n, interrupt) for n in (signal.SIGINT, signal.SIGTERM)}
        self._started = time.perf_counter()
        try:
            self._check_target()
            yield
        finally:
            self._earlier_seconds, self._started = self.seconds, None
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Keep a measurement's own time off the clock."""
        running, self._earlier_seconds, self._started = self._started, self.seconds, None
        try:
            yield
        finally:
            self._started = None if running is None else time.perf_counter()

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

    def advance(
        self, engine: FlipsEngine, move: Move, steps: int, level: ArrayLike = 0.0
    ) -> Status:
        """`engine.run`, cut short where the search must stop."""
        table = np.array(level, ndmin=2)
        if self.budget.steps is not None:
            steps = min(steps, self.budget.steps - self.steps)
        status = engine.status()
        length = engine.call_length(move.rule)
        for start in range(0, steps, length):
            if self.should_stop():
                break
            count = min(length, steps - start)
            engine.run(
                move, count, table if table.shape[1] == 1 else table[:, start : start + count]
            )
            before, status = status, engine.status()
            made = status.updates - before.updates
            self.steps += int(made.max())
            self.updates += int(made.sum())
            self.flips += int((status.flips - before.flips).sum())
            self._observe_flips(engine, status)
            if made.max() < count or (move.until_optimum and status.at_optimum.all()):
                break
        return status

    def record(self, engine: FlipsEngine, status: Status) -> None:
        """Take in all that an engine has done on another thread."""
        self.flips += int(status.flips.sum())
        self.updates += int(status.updates.sum())
        self._observe_flips(engine, status)

    def _observe_flips(self, engine: FlipsEngine, status: Status) -> None:
        leader = status.leader()
        energy = status.best[leader].item() + engine.offset
        self._observe(engine, leader, energy, int(status.best_violation[leader]))

    def sweep(self, engine: SweepsEngine, temperatures: Array, sweep: Sweep) -> None:
        """`engine.run`, cut short where the search must stop."""
        for start in range(0, len(temperatures), engine.sweeps_per_call):
            if self.should_stop():
                break
            allowed = min(engine.sweeps_per_call, (self.budget.steps or 2**62) - self.steps)
            part, flips, filled = (
                temperatures[start : start + allowed],
                engine.flips(),
                engine.filled,
            )
            engine.run(part, sweep)
            self.flips += engine.flips() - flips
            self.updates += (engine.filled - filled) * engine.attempts
            self.count(engine, len(part))

    def anneal(
        self, engine: SweepsEngine, length: int, schedule: Callable[[Array], Array], sweep: Sweep
    ) -> None:
        """Sweep through a schedule of progress from 0 to 1."""
        for done in range(0, length, engine.sweeps_per_call):
            if self.should_stop():
                break
            left = length - 1 - np.arange(done, min(done + engine.sweeps_per_call, length))
            self.sweep(engine, schedule(1 - left / max(length - 1, 1)), sweep)

    def count(self, engine: SweepsEngine, sweeps: int) -> None:
        """Record sweeps that the engine has made, unless the search had to stop before them."""
        if self.budget.steps is None or self.steps < self.budget.steps:
            self.steps += sweeps
            self.updates += sweeps * engine.replicas * engine.attempts
        self._observe(engine, *engine.leader())

    def _observe(self, engine: Replicas, leader: int, energy: Number, violation: int = 0) -> None:
        # An engine of another size is tuning on a smaller instance.
        if self.problem is not None and engine.size == self.problem.num_variables:
            self.engine = engine
            if (violation, energy) < self._leading:
                self._leading = violation, energy
                self.offer_sum(engine.best_bits(leader), energy)
        if self.on_progress is not None:
            self.on_progress(self)

    def put_feasible_first(self, violation: Function) -> None:
        """Rank states by this function before their energy. Engines then report costs."""
        self._violation, self._best_violation = violation, violation.energy(self.best_x)

    def offer_sum(self, x: Array, energy: Number) -> None:
        """`offer`, with an engine's running sum: real weights drift, and a cost is no energy."""
        assert self.problem is not None
        exact = isinstance(energy, int) and self._violation is None
        self.offer(x, energy if exact else self.problem.energy(x))

    def offer(self, x: Array, energy: Number) -> None:
        """Keep these bits if they are the best so far."""
        violation = 0 if self._violation is None else self._violation.energy(x)
        if (violation, energy) < (self._best_violation, self.best_energy):
            self.best_x, self.best_energy, self._best_violation = x, energy, violation
            self._check_target()

    def conclude(self, x: Array) -> None:
        """These bits are proved to be the answer."""
        assert self.problem is not None
        self.best_x, self.best_energy = x, self.problem.energy(x)
        self.stopped_by = None
        self._check_target()
        self.stop("finished")

    def _check_target(self) -> None:
        problem, target = self.problem, self.budget.target
        if problem is not None and target is not None:
            self._stop_at(problem, target)
        if self.floor is not None and self.best_energy <= self.floor:
            self.stop("finished")

    def _stop_at(self, problem: Problem, target: Number) -> None:
        # Sums of real weights round, so an optimum typed as the target may be missed by a hair.
        slack = 0 if isinstance(self.best_energy, int) else 1e-9 * abs(self.best_energy)
        reached = self.best_energy - slack <= problem.energy_at(target)
        if reached and problem.decode(self.best_x).feasible:
            self.stop("target")

    def replica_energies(self) -> list[Number]:
        engine, problem = self.engine, self.problem
        if engine is None:
            return [self.best_energy]
        if self._violation is None or problem is None:
            return engine.best_energies()
        return [problem.energy(engine.best_bits(each)) for each in range(engine.replicas)]

    def result(self, solver: str, seed: int) -> Result:
        """The best solution, scored afresh from its bits and the problem's own data."""
        problem = self.problem
        assert problem is not None
        energies = self.replica_energies()
        if self.engine is not None:  # with real weights, the running sums may have misjudged
            leader = energies.index(min(energies))
            self.offer(self.engine.best_bits(leader), energies[leader])
        decoded, energy = problem.decode(self.best_x), problem.energy(self.best_x)
        return Result(
            problem=problem.kind,
            objective=decoded.objective,
            sense=problem.sense,
            energy=energy,
            feasible=decoded.feasible,
            x=self.best_x,
            tour=decoded.tour,
            permutation=decoded.permutation,
            replica_energies=energies,
            solver=self.solver or solver,
            seed=seed,
            seconds=self.seconds,
            stopped_by=self.stopped_by,
            work={"flips": self.flips, "updates": self.updates, "policy_calls": self.policy_calls},
            details=self.details,
        )
