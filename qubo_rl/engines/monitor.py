"""Driving engines within a budget, and keeping the best solution so far."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.budget import ENDLESS, Budget, Clock
from qubo_rl.engines.flips import FlipsEngine, Move, Status
from qubo_rl.engines.replicas import Replicas, best_states
from qubo_rl.engines.sweeps import Sweep, SweepsEngine
from qubo_rl.engines.sweeps.schedule import Scales, measure, shares
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.factors import Function
from qubo_rl.result import Result, scored


class Monitor(Clock):
    """Runs engines in short calls, and between them keeps the best and decides when to stop.

    With no problem, as in training on many instances, it keeps the budget alone.
    """

    def __init__(
        self,
        problem: Problem | None = None,
        budget: Budget | None = None,
        on_progress: Callable[["Monitor"], None] | None = None,
    ) -> None:
        super().__init__(budget)
        self.problem = problem
        self.on_progress = on_progress
        self.on_jump: Callable[[dict[str, float]], None] | None = None
        self.floor: Number | None = None  # an energy at which nothing is left to find
        self.best_x = np.zeros(problem.num_variables if problem else 0, dtype=np.int8)
        self.best_energy: Number = problem.energy(self.best_x) if problem else math.inf
        self.engine: Replicas | None = None
        self.solver: str | None = None  # that found the best, where another ran it
        self.details: dict[str, Any] = {}  # what a solver has to say about its run
        self.actions: dict[str, float] = {}  # a policy's latest, as means over the replicas
        self.initial: Array | None = None  # states to start from, until an engine has taken them
        self._leading: tuple[float, Number] = math.inf, math.inf
        self._violation: Function | None = None
        self._best_violation: Number = 0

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

    def measure(self, engine: SweepsEngine) -> Scales:
        """On a huge problem this may take all the time, and its quench must then be the answer."""
        if self.problem is None or self.steps:
            return measure(engine)
        scales = measure(engine, self.should_stop)
        if self.should_stop() or (self.budget.steps is None and self.spent() > 1 / 3):
            x = engine.bits()[engine.energies().argmin()]
            self.offer(x, self.problem.energy(x))
        return scales

    def sweep(self, engine: SweepsEngine, temperatures: Array, sweep: Sweep) -> None:
        """`engine.run`, cut short where the search must stop."""
        for start in range(0, len(temperatures), engine.sweeps_per_call):
            if self.should_stop():
                break
            allowed = min(engine.sweeps_per_call, (self.budget.steps or ENDLESS) - self.steps)
            part = temperatures[start : start + allowed]
            flips, filled = engine.flips(), engine.filled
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
            stop = min(done + engine.sweeps_per_call, length)
            self.sweep(engine, schedule(shares(done, stop, length)), sweep)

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

    def start_from(self, states: Iterable[Array]) -> None:
        """Keep the best of these, feasible first: a weak penalty may rank all zeros above them."""
        problem = self.problem
        assert problem is not None
        ranked = (scored(problem, x) for x in (*states, self.best_x))
        best = min(ranked, key=lambda each: (not each.feasible, each.energy))
        self.best_x, self.best_energy = best.x, best.energy

    def warm_start(self, states: Array) -> None:
        """The search begins in these states, and returns nothing worse."""
        self.initial = states
        self.start_from(states)

    def starts(self, engine: Replicas, usual: Array | None = None) -> Array | None:
        """Bits for each replica: the warm start's the first time, and `usual` otherwise."""
        if self.initial is None or self.initial.shape[1] != engine.size:
            return usual
        states, self.initial = self.initial, None
        return np.asarray(states[np.arange(engine.replicas) % len(states)])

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
        return [problem.energy(x) for x in best_states(engine)]

    def best_states(self) -> Array:
        """Each replica's."""
        return self.best_x[None] if self.engine is None else best_states(self.engine)

    def result(self, solver: str, seed: int) -> Result:
        """The best solution, scored afresh from its bits and the problem's own data."""
        problem = self.problem
        assert problem is not None
        energies = self.replica_energies()
        if self.engine is not None:  # with real weights, the running sums may have misjudged
            leader = energies.index(min(energies))
            self.offer(self.engine.best_bits(leader), energies[leader])
        return Result(
            **vars(scored(problem, self.best_x)),
            problem=problem.kind,
            read_as=problem.read_as,
            sense=problem.sense,
            solutions=None,
            replica_energies=energies,
            solver=self.solver or solver,
            seed=seed,
            seconds=self.seconds,
            stopped_by=self.stopped_by,
            work={"flips": self.flips, "updates": self.updates, "policy_calls": self.policy_calls},
            details=self.details,
        )
