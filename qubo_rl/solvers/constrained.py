"""What `auto` does where there are rows."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qubo_rl.problems import Model, packing
from qubo_rl.problems.model import Constrained
from qubo_rl.problems.modelling import as_model
from qubo_rl.problems.propagation import tightened
from qubo_rl.problems.view import View
from qubo_rl.search import Budget, Search
from qubo_rl.solvers import exact, highs
from qubo_rl.solvers.job import Job
from qubo_rl.solvers.portfolio import Entrant, Portfolio

# Shares of the time limit.
_OPENING = 0.06  # for each entrant, before HiGHS: an early answer, and a start for it
_SLOT, _LONG_SLOT = 0.1, 0.5  # of a single thread for HiGHS, and while it is doing well
_NEAR = 0.001  # a gap at which a proof may be close
_LEAST_BROKEN = 0.5  # seconds of search at most, once no state can be feasible
_PATIENCE = 0.01  # seconds between looks at the clock, while waiting for HiGHS


def run(job: Job, options: Mapping[str, Any]) -> None:
    search = job.search
    with search.stop.running():
        view = as_model(job.problem)
        model = view.problem
        if not isinstance(job.problem, Constrained):  # whose energy may rank it otherwise
            search.best.put_feasible_first(lambda x: model.violation(view.project(x)))
        if _enumerated(search, view):
            return
        portfolio, repair = Portfolio(job, view), Entrant("repair", options)
        entrants, limit = [repair], search.stop.race_seconds
        if tightened(model) is None:
            search.details.update(proved="infeasible", proved_by="bounds")
        elif (packed := packing.view(model)) is not None:
            entrants.insert(0, Entrant("sa", {"moves": "flips", **options}, view=packed))
        if job.hardware.backend == "torch" and repair is not entrants[0]:
            entrants.remove(repair)
        if limit is None:  # it must repeat, so nothing may depend on the clock
            portfolio.attempt(entrants[0], search.stop.budget)
        elif "proved" not in search.details:
            _race(job, portfolio, entrants, view if highs.can_help(model, limit) else None)
        if limit is not None and search.details.get("proved") == "infeasible":
            portfolio.attempt(repair, Budget(min(_LEAST_BROKEN, _left(search))))
            search.stop.request("finished")
        search.stop.should_stop()


def _enumerated(search: Search, view: View[Model]) -> bool:
    if (lowest := exact.lowest(view.problem, 1)) is not None:
        x = view.lift(lowest[0])
    elif (
        isinstance(search.problem, Constrained)
        or (lowest := exact.lowest(search.problem, 1)) is None
    ) or not search.problem.decode(x := lowest[0]).feasible:
        return False
    search.best.credit("exact")
    search.best.conclude(x)
    outcome = "optimal" if search.problem.decode(x).feasible else "infeasible"
    search.details.update(proved=outcome, proved_by="exact")
    return True


def _left(search: Search) -> float:
    return max((search.stop.race_seconds or 0) - search.stop.seconds, 1e-6)


def _race(
    job: Job, portfolio: Portfolio, entrants: list[Entrant], helped: View[Model] | None
) -> None:
    """HiGHS has one thread of several, or else a turn on the only one."""
    search, threads = job.search, job.hardware.thread_count
    limit = search.stop.race_seconds or 0
    with contextlib.ExitStack() as stack:
        with search.stop.paused():
            process = stack.enter_context(highs.Process()) if helped else None
        if process is not None or len(entrants) > 1:
            entrants = [portfolio.winner(entrants, Budget(_OPENING * limit))]
        if process and helped and not search.stop.should_stop():
            helper = highs.Helper(process, search, helped, job.seed)
            helper.begin()
            if threads == 1:
                _wait(search, helper, limit)
                process.end()
            else:
                portfolio.hardware = replace(job.hardware, threads=threads - 1)
                search.hooks.progress.append(watch := lambda: _poll(search, helper))
                stack.callback(search.hooks.progress.remove, watch)
        if not search.stop.should_stop() and "proved" not in search.details:
            portfolio.attempt(entrants[0], Budget(_left(search)))


def _poll(search: Search, helper: highs.Helper, patience: float = 0) -> None:
    helper.poll(patience)
    if helper.proved and "proved" not in search.details:
        search.details.update(proved=helper.proved, proved_by=highs.NAME)
        # A search that runs beside HiGHS has had its turn at the least broken state.
        if helper.proved == "optimal" or not patience:
            search.best.conclude(search.best.x)


def _wait(search: Search, helper: highs.Helper, limit: float) -> None:
    began = search.stop.seconds
    while helper.is_busy and not search.stop.should_stop():
        does_well = search.best.finder == highs.NAME or not _NEAR < helper.gap < float("inf")
        if search.stop.seconds - began > limit * (_LONG_SLOT if does_well else _SLOT):
            break
        _poll(search, helper, _PATIENCE)
        for hook in search.hooks.progress:
            hook()
