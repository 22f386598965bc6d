"""Running other solvers, one after another, on other forms of a job's problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.problems.base import Problem
from qubo_rl.problems.model import Constrained
from qubo_rl.problems.view import View
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.job import Job, run_solver

_KEEP_ROWS = "auto", "repair"


class Entrant(NamedTuple):
    solver: str
    options: Mapping[str, Any]
    view: View[Problem] | None = None  # of the portfolio's own view

    @property
    def name(self) -> str:
        return f"{self.solver} with swaps" if self.options.get("moves") == "swaps" else self.solver


class Portfolio:
    """The job's search sees every solver's work and solutions, and can stop any of them."""

    def __init__(self, job: Job, view: View[Problem]) -> None:
        self._job, self._view, self.hardware = job, view, job.hardware
        self._rng = np.random.default_rng(job.seed)

    def attempt(self, entrant: Entrant, budget: Budget) -> Search:
        """Returns the entrant's own search. Its compiling stays off the clock."""
        whole, leaders = self._job.search, self._job.search.best.replicas
        view = self._view if entrant.view is None else self._view.then(entrant.view)
        is_nested = entrant.solver == "auto"
        with whole.stop.paused():
            part = whole.child(view, budget, entrant.solver)
            own = replace(
                self._job, search=part, hardware=self.hardware, seed=int(self._rng.integers(2**63))
            )
            run_solver(entrant.solver, replace(own, options=entrant.options))
        ran = part.details.pop("ran", None) or [part.best.finder if is_nested else entrant.name]
        if whole.best.replicas is not leaders or leaders is None:
            keys = part.details.keys() & {"moves"} if is_nested else part.details
            whole.details.update({key: part.details[key] for key in keys})
        whole.details.setdefault("ran", []).extend(ran)
        return part

    def winner(self, entrants: Sequence[Entrant], heat: Budget) -> Entrant:
        """Each has a short run. The first of the best wins."""

        def outcome(entrant: Entrant) -> float:
            if self._job.search.stop.should_stop():
                return math.inf
            best = self.attempt(entrant, heat).best
            return (
                best.energy
                if entrant.view is None
                else self._view.problem.energy(entrant.view.lift(best.x))
            )

        return min(entrants, key=outcome)


def run_named(name: str, job: Job) -> None:
    """A solver that knows no rows searches a model's penalty form."""
    if name in _KEEP_ROWS or not isinstance(job.problem, Constrained):
        run_solver(name, job)
        return
    stop = job.search.stop
    part = Portfolio(job, job.problem.penalised).attempt(Entrant(name, job.options), stop.budget)
    stop.request(part.stop.reason or "finished")
