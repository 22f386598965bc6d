"""What `auto` does where there are rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_rl.problems import MaxSat, Model, Qubo, packing
from qubo_rl.problems.model import Constrained
from qubo_rl.problems.modelling import as_model
from qubo_rl.problems.propagation import tightened
from qubo_rl.problems.view import View
from qubo_rl.search import Budget, Search
from qubo_rl.search.proof import Proof, Prover
from qubo_rl.solvers import exact, highs
from qubo_rl.solvers.highs.turns import LEAST_BROKEN
from qubo_rl.solvers.job import Job
from qubo_rl.solvers.portfolio import Entrant, Portfolio

_OPENING = 0.06  # of the time limit, for each entrant: an early answer, and a start for HiGHS
_LONGEST_OPENING = 1.0  # seconds, so that a long limit does not delay a quick proof
# Packings freeze between these, over the mean and a small gain. Tuned on generated graphs.
_PACKING_BETAS = 3.0, 8.0


def run(job: Job, options: Mapping[str, Any]) -> None:
    search = job.search
    with search.stop.running():
        view = as_model(job.problem)
        model = view.problem
        if not isinstance(job.problem, Constrained):  # whose energy may rank it otherwise
            search.best.put_feasible_first(lambda x: model.violation(view.project(x)))
        if _enumerated(search, view):
            return
        portfolio, entrants = Portfolio(job, view), _entrants(job, view, options)
        limit = search.stop.race_seconds
        if tightened(model) is None and not model.is_lenient:
            search.best.accept(Proof("bounds"))
        if limit is None:  # it must repeat, so nothing may depend on the clock
            portfolio.attempt(entrants[0], search.stop.budget)
        else:
            _race(job, portfolio, entrants, view)
            _least_broken(search, portfolio, entrants[0])
        search.stop.should_stop()


def _least_broken(search: Search, portfolio: Portfolio, entrant: Entrant) -> None:
    """A short search where no state is feasible. If it refutes that, it gets the rest too."""
    if search.best.proof is None or search.stop.should_stop():
        return
    portfolio.attempt(entrant, Budget(min(LEAST_BROKEN, _left(search))))
    if search.best.proof is not None:
        search.stop.request("finished")
    elif not search.stop.should_stop():
        portfolio.attempt(entrant, Budget(_left(search)))


def _entrants(job: Job, view: View[Model], options: Mapping[str, Any]) -> list[Entrant]:
    """The likeliest winner first. Only those that anneal a function run on the torch back end."""
    entrants = [repair := Entrant("repair", options)]
    if (packed := packing.view(view.problem)) is not None:
        entrants.insert(0, Entrant("sa", {**_schedule(packed.problem), **options}, view=packed))
    elif isinstance(job.problem, MaxSat):  # sweeps win where the hard clauses are hard to satisfy
        entrants.append(Entrant("rlsa", options, view=View(job.problem, view.project, view.lift)))
    if job.hardware.backend == "torch" and len(entrants) > 1:
        entrants.remove(repair)
    return entrants


def _schedule(packed: Qubo) -> dict[str, Any]:
    gains = -packed.linear[packed.linear < 0] if packed.linear.any() else np.ones(1)
    first, last = _PACKING_BETAS / np.array([gains.mean(), np.quantile(gains, 0.1)])
    return {"moves": "flips", "beta_start": first, "beta_end": max(first, last)}


def _enumerated(search: Search, view: View[Model]) -> bool:
    model = view.problem
    if (lowest := exact.lowest(model, 1)) is not None:
        is_feasible = not model.violation(lowest[0])
        search.best.credit("exact")
        prover: Prover | None = "exact" if is_feasible and model.can_rank else None
        search.best.conclude(view.lift(lowest[0]), prover, model.noise)
        if not (is_feasible or model.is_lenient):
            search.best.accept(Proof("exact"))
        return True
    # A formula can be enumerated further, though by its penalised energy.
    lowest = exact.lowest(search.problem, 1) if isinstance(search.problem, MaxSat) else None
    if lowest is None or not search.problem.decode(lowest[0]).feasible:
        return False
    exact.conclude(search, lowest[0])
    return True


def _left(search: Search) -> float:
    return max((search.stop.race_seconds or 0) - search.stop.seconds, 1e-6)


def _race(job: Job, portfolio: Portfolio, entrants: list[Entrant], view: View[Model]) -> None:
    search, limit = job.search, job.search.stop.race_seconds or 0

    def search_for(share: float) -> None:
        if not (search.stop.should_stop() or search.best.proof):
            portfolio.attempt(winner, Budget(share * _left(search)))

    if search.best.proof is not None:
        return
    if not highs.can_help(view.problem, limit):
        winner = entrants[0]
        if len(entrants) > 1:
            winner = portfolio.winner(entrants, Budget(_OPENING * limit))
        search_for(1)
        return
    with highs.Process() as process:  # it starts up during the opening
        winner = portfolio.winner(entrants, Budget(min(_OPENING * limit, _LONGEST_OPENING)))
        if search.stop.should_stop():
            return
        turns = highs.Turns(search, highs.Helper(process, search, view, job.seed))
        if (threads := job.hardware.thread_count) > 1:
            portfolio.hardware = replace(job.hardware, threads=threads - 1)
            turns.side_by_side(search_for)
        else:
            # Where annealing a function wins, the relaxation is weak, and time is better spent so.
            turns.one_by_one(search_for, is_brief=winner.view is not None)
