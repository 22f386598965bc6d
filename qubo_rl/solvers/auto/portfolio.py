"""Following a plan: its entrants run one after another, each on its own form of the problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Number, Problem, View
from qubo_rl.search import INSTANT, Budget, Search
from qubo_rl.search.race import Race, Round
from qubo_rl.solvers.auto import enumeration
from qubo_rl.solvers.auto.forms import MAIN, Forms
from qubo_rl.solvers.auto.planning import Entrant, Plan


class Outcome(NamedTuple):
    """Of one attempt. The objective is that of the whole problem, and None if a row is broken."""

    name: str
    form: str
    seconds: float
    objective: Number | None


class Portfolio:
    """The job's search sees every entrant's work and solutions, and can stop any of them."""

    def __init__(self, job: Job, forms: Forms, planner: SolverSpec) -> None:
        self._job, self._forms, self._planner = job, forms, planner
        self._search, self._stop, self._main = job.search, job.search.stop, forms[MAIN].view
        self._rng = np.random.default_rng(job.seed)

    def follow(self, plan: Plan) -> None:
        search, main = self._search, self._main.problem
        if main.num_variables < search.problem.num_variables:
            search.details["variables_searched"] = main.num_variables
        if plan.found:
            search.details["found"] = list(plan.found)
        if not (plan.enumerates and enumeration.settle(search, self._main)):
            self._run(plan)

    def _run(self, plan: Plan) -> None:
        self._search.best.credit((plan.entrants[0].solver or self._planner).name)
        self._alone(plan)

    def _alone(self, plan: Plan) -> None:
        if not self._stop.is_timed:
            self._attempt(plan.entrants[0], self._stop.budget)
            return
        entrants = [self._winner(plan)] if plan.heat else plan.entrants
        self._share(entrants, plan.check * len(plan.checks))
        if plan.checks:
            self._search.best.warm_start(self._search.best.x[None])
            self._share(plan.checks)

    def _winner(self, plan: Plan) -> Entrant:
        def standing(entrant: Entrant, seconds: float) -> tuple[Number, Number]:
            x = self._attempt(entrant, Budget(seconds)).best.x
            return self._search.best.standing(self._forms[entrant.form].view.lift(x))

        if len(plan.entrants) == 1:
            self._attempt(plan.entrants[0], Budget(plan.heat))
        race = Race([Round(plan.heat * len(plan.entrants))])
        return race.winner(plan.entrants, standing, self._stop)

    def _share(self, entrants: Sequence[Entrant], reserve: float = 0) -> None:
        """Until so many seconds are left. Time that one does not use goes to the later ones."""
        for index, each in enumerate(entrants):
            if not self._stop.should_stop():
                share = each.share or 1 / (len(entrants) - index)
                seconds = share * (self._stop.seconds_left - reserve)
                self._attempt(each, Budget(max(seconds, INSTANT)))

    def _delegate(
        self,
        solver: SolverSpec,
        view: View[Problem],
        budget: Budget,
        entrant: Entrant,
    ) -> Search:
        options, steering = {**entrant.options, **self._job.options}, Steering.of(entrant.weights)
        seed = int(self._rng.integers(2**63))
        job = replace(self._job, seed=seed, options=options, steering=steering)
        return job.delegate(solver, view, budget)

    def _attempt(self, entrant: Entrant, budget: Budget) -> Search:
        view = self._forms[entrant.form].view
        part = self._delegate(entrant.solver or self._planner, view, budget, entrant)
        if self._search.hooks.explaining:
            objective = self._search.problem.decode(view.lift(part.best.x)).objective
            name = part.best.finder or ""
            self._search.hooks.explain(Outcome(name, entrant.form, part.stop.seconds, objective))
        return part
