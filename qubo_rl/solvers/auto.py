"""The default solver: list the views of a problem, pick entrants for them, and race those."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qubo_rl import views
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.base import is_dense
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option
from qubo_rl.policies import stored
from qubo_rl.policies.steering import Steering
from qubo_rl.problems import Problem, Qubo, arrays
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.modelling import has_rows
from qubo_rl.problems.reduction import reduce
from qubo_rl.problems.view import View
from qubo_rl.search import Budget, Search
from qubo_rl.solvers import exact
from qubo_rl.solvers.job import LEARNED, Job
from qubo_rl.solvers.portfolio import Entrant, Portfolio, run_named
from qubo_rl.views.guess import Guess

# Shares of the time limit.
_HEAT, _HEATS = 0.06, 0.2  # for each entrant of a race, and for all of them at most
_CHECK = 0.025  # for each of the searches that go on from the winner's best state
_CROWDED = 0.25  # of the pairs are coupled
_HEAVY_TAIL = 1.5  # the variance of the degrees over their mean, which is 1 in a random graph


@dataclass
class AutoOptions(Options):
    replicas: int | None = option(None, "independent searches; null suits the engine", low=1)
    exchange: bool = option(True, "under torchrun or SLURM, return the best of all ranks")


OPTIONS = AutoOptions


def spans_ranks(options: Mapping[str, Any]) -> bool:
    """A solver that has this is run on every rank of a job, and all get the best answer."""
    return _checked(options).exchange


def _checked(options: Mapping[str, Any]) -> AutoOptions:
    try:
        return AutoOptions.create(options)
    except InputError as error:
        raise InputError(f"{error}; each named solver has its own options") from None


def run(job: Job) -> None:
    search = job.search
    if job.steering.given:
        search.best.credit(name := _trained_for(job.steering))
        run_named(name, job)
        return
    shared = {"replicas": _checked(job.options).replicas}
    search.best.stop_at_floor()
    if has_rows(job.problem):
        from qubo_rl.solvers import constrained  # which other problems need not wait for

        constrained.run(job, shared)
        return
    if isinstance(job.problem, Assignment):
        search.best.start_from([job.problem.identity()])
    with search.stop.running():
        reduced = reduce(job.problem, search.stop.race_seconds or math.inf)
        if reduced.problem.num_variables < job.problem.num_variables:
            search.details["variables_searched"] = reduced.problem.num_variables
        if (lowest := exact.lowest(reduced.problem, 1)) is not None:
            exact.conclude(search, reduced.lift(lowest[0]))
        else:
            _search(job, reduced, shared)


def _search(job: Job, reduced: View[Problem], options: Mapping[str, Any]) -> None:
    search, portfolio = job.search, Portfolio(job, View.of(job.problem))
    limit, flips = search.stop.race_seconds, _by_flips(reduced, options, job.hardware)
    guesses = views.find(job.problem, reduced, search.stop, job.hardware)
    if limit is None:  # it must repeat, so no race can show that a doubtful guess is wrong
        guesses = [each for each in guesses if each.is_sure or not each.may_miss]
    sure = [each for each in guesses if each.is_sure][:1]
    told = sure or [each for each in guesses if not each.uses_swaps] or guesses
    if found := [words for each in told for words in each.says]:
        search.details["found"] = list(dict.fromkeys(found))
    entrants = [_on(each, options) for each in sure or guesses]
    if not sure:
        entrants += flips if guesses or _suits_tabu(reduced.problem) else flips[:1]
    search.best.credit(entrants[0].solver)
    if limit is None:
        portfolio.attempt(entrants[0], search.stop.budget)
        search.stop.should_stop()
        return

    if len(entrants) > 1 and (guesses or not _is_plainly_dense(reduced.problem)):
        heat = Budget(min(_HEAT, _HEATS / len(entrants)) * limit)
        entrants = [portfolio.winner(entrants, heat)]
    checks = []  # for a lower state, which the winner's view may have left out
    if any(each.may_miss for each in sure or guesses):
        priced = [each for each in guesses if not (each.may_miss or each.uses_swaps)]
        checks = [*(_on(each, options) for each in priced), Entrant("tabu", options, reduced)]
    _share(portfolio, entrants, search, (1 - _CHECK * len(checks)) * limit)
    if checks:
        search.best.warm_start(search.best.x[None])
        _share(portfolio, checks, search, limit)
    search.stop.should_stop()


def _share(portfolio: Portfolio, entrants: list[Entrant], search: Search, until: float) -> None:
    """One after another, for equal times."""
    for index, each in enumerate(entrants):
        if not search.stop.should_stop():
            seconds = (until - search.stop.seconds) / (len(entrants) - index)
            portfolio.attempt(each, Budget(max(seconds, 1e-6)))


def _on(guess: Guess, options: Mapping[str, Any]) -> Entrant:
    """A model or a polynomial is solved as if the user had given it."""
    if guess.uses_swaps:
        return Entrant("rlsa", {"moves": "swaps", **options}, guess.view)
    return Entrant("auto", options, guess.view)


def _by_flips(view: View[Problem], options: Mapping[str, Any], hardware: Hardware) -> list[Entrant]:
    """Annealing, and tabu search."""
    name = "sa" if _rule_wins(view.problem) else "rlsa"
    annealing = Entrant(name, {"moves": "flips", "recombine": True, **options}, view)
    tabu = Entrant("tabu", options, view)
    if hardware.backend == "torch" and _is_crowded(view.problem):
        both = [Entrant("sb", options, view), tabu]
        return both[::-1] if view.problem.qubo.is_penalised else both  # penalties stall bifurcation
    return [annealing, tabu]


def _is_crowded(problem: Problem) -> bool:
    """So few variables can be updated at once that a sweep would be all launches."""
    if not isinstance(problem, Qubo) or problem.is_sparse:
        return False
    return is_dense(problem) or bool(np.mean(problem.storage.values != 0) > _CROWDED)


def _suits_tabu(problem: Problem) -> bool:
    function = problem.function
    return isinstance(function, Qubo) and (function.is_penalised or is_dense(function))


def _is_plainly_dense(problem: Problem) -> bool:
    """Annealing and tabu search each win on some of these, and a short race cannot tell which."""
    return isinstance(problem, Qubo) and is_dense(problem) and not problem.is_penalised


def _rule_wins(problem: Problem) -> bool:
    """The policy is ahead of the plain schedule only on penalties, long terms and heavy tails."""
    if not isinstance(problem, Qubo) or problem.is_penalised:
        return False
    if is_dense(problem):
        return True
    degrees = arrays.row_sums(problem.storage.values != 0)
    return bool(degrees.var() <= _HEAVY_TAIL * degrees.mean())


def _trained_for(steering: Steering) -> str:
    if steering.trained is not None:
        return steering.trained.solver
    if (path := steering.checkpoint) is None:
        choices = ", ".join(LEARNED)
        raise InputError(f"name the solver that {steering.given[0]} is for: one of {choices}")
    if (text := stored.text_in(path)) is not None:
        # The RLNMC authors' layout names no format.
        return next((name for name in LEARNED if f"qubo-rl {name} policy" in text), "rlnmc")
    from qubo_rl.policies import checkpoint

    if (name := checkpoint.algorithm_of(path)) not in LEARNED:
        raise InputError(f"{path}: the checkpoint is for {name}, which is no solver here")
    return name
