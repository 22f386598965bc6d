"""Following a plan: each entrant becomes a worker, on its own form of the problem."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.exact.client import Shared
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import TREES, Solver
from qubo_rl.exact.tree import Tree
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.lns.parts import ExactParts
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.models import Model
from qubo_rl.problems import Number, Problem, View
from qubo_rl.search import Budget, Search
from qubo_rl.search.scheduler import Account, Scheduler, Worker
from qubo_rl.solvers.auto import enumeration
from qubo_rl.solvers.auto.forms import Forms
from qubo_rl.solvers.auto.planning import ENUMERATION, Plan
from qubo_rl.solvers.lns.worker import LnsWorker
from qubo_rl.solvers.registry import METHODS
from qubo_rl.structures.found import MAIN, Entrant

_SOON = 0.05  # of the shares, above which a worker is sure to get an early turn


class Outcome(NamedTuple):
    """Of one entrant. The objective is its own best, and None if that breaks a row."""

    entrant: Entrant
    seconds: float
    gains: int
    objective: Number | None


class _Runs(Worker):
    """One of our own solvers. Each turn is a whole run of it."""

    needs_whole_runs = True

    def __init__(
        self, entrant: Entrant, search: Search, view: View[Problem], run: Callable[..., Search]
    ) -> None:
        super().__init__(entrant.share, entrant.trial)
        self._search, self._view, self._run = search, view, partial(run, memory={})

    def advance(self, seconds: float, threads: int) -> None:
        self.run(Budget(seconds), threads)

    def run(self, budget: Budget, threads: int | None) -> None:
        part = self._run(budget, threads)
        self.reached = min(self.reached, self._search.best.standing(self._view.lift(part.best.x)))
        self.is_done = part.stop.reason == "finished"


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
        forms = [self._forms[each.form] for each in plan.entrants if each.form != MAIN]
        told = [each for each in forms if each.is_sure][:1]
        told = told or [each for each in forms if not each.uses_swaps] or forms
        if any(each.says for each in told):
            search.details["found"] = list(dict.fromkeys(w for each in told for w in each.says))
        if ENUMERATION not in plan.entrants or not enumeration.settle(search, self._main):
            self._run([each for each in plan.entrants if each != ENUMERATION])

    def _run(self, entrants: Sequence[Entrant]) -> None:
        search, stop = self._search, self._stop
        if search.best.finder is None:
            search.best.credit(entrants[0].solver)
        with contextlib.ExitStack() as stack:
            workers = self._workers(entrants, stack)
            if stop.is_timed:
                scheduler = Scheduler(search, workers, self._job.hardware.thread_count)
                scheduler.run()
                accounts = scheduler.accounts
            else:
                accounts = list(map(self._whole_budget, workers))
        for entrant, account in zip(entrants, accounts, strict=True):
            violation, energy = account.worker.reached
            objective = None if violation else _objective(search.problem, energy)
            search.hooks.explain(Outcome(entrant, account.seconds, account.gains, objective))

    def _whole_budget(self, worker: Worker) -> Account:
        """Where steps bound the search, one after another has them all."""
        stop, best = self._stop, self._search.best
        began, before = stop.seconds, best.rank
        if isinstance(worker, _Runs):
            worker.run(stop.budget, self._job.hardware.threads)
        elif not stop.should_hurry():
            worker.advance(math.inf, 1)
        return Account(worker, stop.seconds - began, int(best.rank < before))

    def _workers(self, entrants: Sequence[Entrant], stack: contextlib.ExitStack) -> list[Worker]:
        workers = list[Worker]()
        for each in entrants:
            view = self._forms[each.form].view
            if each.solver == "lns" and not isinstance(view.problem, Model):
                view = View.of(self._search.problem)  # whose variables still have their names
            if each.solver in TREES:
                if_stuck = each.options.get("if_stuck", False)
                # A process starts up during another's turn, if it is sure to be wanted soon.
                is_due = not if_stuck and each.share > _SOON * sum(e.share for e in entrants)
                process = stack.enter_context(Process(self._shared.solver if is_due else None))
                workers.append(Tree(self._shared, process, each.share, if_stuck))
            elif each.solver == "lns" and self._stop.is_timed and self._exact_solver is not None:
                parts = ExactParts(self._shared, stack.enter_context(Process("highs")))
                workers.append(LnsWorker(self._job_of(each, 1), parts, each.share))
            elif (make := METHODS.get(each.solver, self._planner).worker) is not None:
                workers.append(make(replace(self._job_of(each, 1), options={}), each.share, stack))
            else:
                workers.append(_Runs(each, self._search, view, partial(self._attempt, each, view)))
        return workers

    @cached_property
    def _exact_solver(self) -> Solver | None:
        main = self._main.problem
        return solver_for(main) if isinstance(main, Model) else None

    @cached_property
    def _shared(self) -> Shared:
        assert self._exact_solver is not None
        return Shared(self._search, self._main, self._exact_solver, self._job.seed)

    def _job_of(self, entrant: Entrant, threads: int | None) -> Job:
        shared = {} if entrant.solver == "lns" else self._job.options
        hardware = replace(self._job.hardware, threads=threads)
        # A GPU's many replicas would each be lifted and scored on the host.
        is_lifted = hardware.is_gpu and self._forms[entrant.form].view.unit is None
        return replace(
            self._job,
            hardware=hardware.on_host() if entrant.on_host or is_lifted else hardware,
            seed=int(self._rng.integers(2**63)),
            options={**entrant.options, **shared},
            steering=Steering.of(entrant.weights),
        )

    def _attempt(
        self,
        entrant: Entrant,
        view: View[Problem],
        budget: Budget,
        threads: int | None,
        memory: dict[str, Any],
    ) -> Search:
        job = replace(self._job_of(entrant, threads), memory=memory)
        is_warm = entrant.is_warm and self._search.best.replicas is not None
        return job.delegate(METHODS.get(entrant.solver, self._planner), view, budget, is_warm)


def _objective(problem: Problem, energy: Number) -> Number:
    shifted = energy - problem.energy_at(0)
    return shifted if problem.sense == "min" else 0 - shifted
