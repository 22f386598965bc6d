"""Running other solvers, one after another, on a simpler form of a job's problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.budget import Budget
from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.replicas import Replicas
from qubo_rl.engines.swaps import Structure
from qubo_rl.problems import Problem
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number
from qubo_rl.problems.reduction import Reduced
from qubo_rl.solvers.job import Job, run_solver

_COUNTS = "steps", "flips", "updates", "policy_calls"


class Entrant(NamedTuple):
    solver: str
    options: Mapping[str, Any]
    structure: Structure | None = None

    @property
    def name(self) -> str:
        return self.solver if self.structure is None else f"{self.solver} with swaps"


class _Lifted:
    """An engine's replicas, in the variables of the original problem."""

    def __init__(self, engine: Replicas, problem: Problem, reduced: Reduced) -> None:
        self._engine, self._problem, self._reduced = engine, problem, reduced
        self.replicas, self.size = engine.replicas, problem.num_variables

    def bits(self) -> Array:
        return np.array([self._reduced.lift(x) for x in self._engine.bits()])

    def best_bits(self, replica: int) -> Array:
        return self._reduced.lift(self._engine.best_bits(replica))

    def best_energies(self) -> list[Number]:
        if isinstance(self._problem.energy(self.best_bits(0)), int):  # then nothing rounds
            unit, offset = self._reduced.unit, self._reduced.offset
            return [unit * energy + offset for energy in self._engine.best_energies()]
        return [self._problem.energy(self.best_bits(each)) for each in range(self.replicas)]


class Portfolio:
    """The job's monitor sees every solver's work and solutions, and can stop any of them."""

    def __init__(self, job: Job, reduced: Reduced) -> None:
        self._job, self._reduced = job, reduced
        self._rng = np.random.default_rng(job.seed)

    def attempt(self, entrant: Entrant, budget: Budget) -> Number:
        """Returns the lowest energy that it found. Its compiling stays off the clock."""
        job, reduced, whole = self._job, self._reduced, self._job.monitor
        counted: dict[str, Any] = dict.fromkeys((*_COUNTS, "seconds"), 0)
        offered: Number | None = None

        def forward(part: Monitor) -> None:
            nonlocal offered
            for name in _COUNTS:
                setattr(whole, name, getattr(whole, name) + getattr(part, name) - counted[name])
            now = {name: getattr(part, name) for name in counted}
            whole.add_seconds(now["seconds"] - counted["seconds"])
            counted.update(now)
            if part.best_energy != offered:
                offered = part.best_energy
                energy = reduced.unit * offered + reduced.offset
                if energy < whole.best_energy or whole.engine is None:
                    whole.solver = entrant.solver
                    whole.details |= part.details
                    whole.engine = part.engine and _Lifted(part.engine, job.problem, reduced)
                    whole.offer(reduced.lift(part.best_x), energy)
            whole.actions = part.actions
            if whole.on_progress is not None:
                whole.on_progress(whole)
            part.interrupted |= whole.interrupted
            if whole.stopped_by is not None:
                part.stop(whole.stopped_by)

        part = Monitor(reduced.problem, budget, forward)
        part.on_jump = whole.on_jump
        if whole.initial is not None:
            part.warm_start(whole.initial[:, reduced.kept])
        seed = int(self._rng.integers(2**63))
        own = replace(job, problem=reduced.problem, monitor=part, seed=seed)
        with whole.paused():
            whole.inner = part
            run_solver(
                entrant.solver, replace(own, options=entrant.options, structure=entrant.structure)
            )
            whole.inner = None
            forward(part)
        whole.details.setdefault("ran", []).append(entrant.name)
        if part.interrupted:
            whole.interrupt()
        return part.best_energy
