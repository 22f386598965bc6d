"""Running other solvers, one after another, on a simpler form of a job's problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.swaps import Structure
from qubo_rl.problems.base import Number
from qubo_rl.problems.reduction import Reduced
from qubo_rl.search import Budget
from qubo_rl.solvers.job import Job, run_solver


class Entrant(NamedTuple):
    solver: str
    options: Mapping[str, Any]
    structure: Structure | None = None

    @property
    def name(self) -> str:
        return self.solver if self.structure is None else f"{self.solver} with swaps"


class Portfolio:
    """The job's search sees every solver's work and solutions, and can stop any of them."""

    def __init__(self, job: Job, reduced: Reduced) -> None:
        self._job, self._reduced = job, reduced
        self._rng = np.random.default_rng(job.seed)

    def attempt(self, entrant: Entrant, budget: Budget) -> Number:
        """Returns the lowest energy that it found. Its compiling stays off the clock."""
        whole, leaders = self._job.search, self._job.search.best.replicas
        with whole.stop.paused():
            part = whole.child(self._reduced, budget, entrant.solver)
            own = replace(self._job, search=part, seed=int(self._rng.integers(2**63)))
            run_solver(
                entrant.solver, replace(own, options=entrant.options, structure=entrant.structure)
            )
        if whole.best.replicas is not leaders or leaders is None:
            whole.details.update(part.details)
        whole.details.setdefault("ran", []).append(entrant.name)
        return part.best.energy
