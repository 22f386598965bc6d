"""The default solver: simplify, read the structure, and race where that leaves a doubt."""

import math
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.swaps import Structure, detect, structure_of
from qubo_rl.engines.sweeps.base import is_dense
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option
from qubo_rl.policies import stored
from qubo_rl.policies.steering import Steering
from qubo_rl.problems import Problem, Qubo, arrays
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.factors import FactorGraph
from qubo_rl.problems.modelling import has_rows
from qubo_rl.problems.reduction import reduce
from qubo_rl.search import Budget, Search
from qubo_rl.solvers import exact
from qubo_rl.solvers.job import LEARNED, Job
from qubo_rl.solvers.portfolio import Entrant, Portfolio, run_named

_SEARCHED = 1_500_000  # couplings that are worth searching for constraints, for each second
_HEAT = 0.06  # of the time limit, for each entrant of a race


@dataclass
class AutoOptions(Options):
    replicas: int | None = option(None, "independent searches; null suits the engine", low=1)


OPTIONS = AutoOptions


def run(job: Job) -> None:
    search = job.search
    if job.steering.given:
        search.best.credit(name := _trained_for(job.steering))
        run_named(name, job)
        return
    try:
        shared = AutoOptions.create(job.options).subset(AutoOptions)
    except InputError as error:
        raise InputError(f"{error}; each named solver has its own options") from None
    search.best.stop_at_floor()
    if has_rows(job.problem):
        from qubo_rl.solvers import constrained  # which other problems need not wait for

        constrained.run(job, shared)
        return
    seconds = search.stop.race_seconds or math.inf
    if isinstance(job.problem, Assignment):
        search.best.start_from([job.problem.identity()])
    with search.stop.running():
        reduced = reduce(job.problem, seconds)
        problem = reduced.problem
        if problem.num_variables < job.problem.num_variables:
            search.details["variables_searched"] = problem.num_variables
        if (lowest := exact.lowest(problem, 1)) is not None:
            search.best.credit("exact")
            search.best.conclude(reduced.lift(lowest[0]))
            return
        structure = _structure(problem, search, seconds)
        entrants = [
            each._replace(options={**each.options, **shared})
            for each in _entrants(problem, structure)
        ]
        search.best.credit(entrants[0].solver)
        _run(Portfolio(job, reduced), entrants, search, race=not _is_plainly_dense(problem))


def _structure(problem: Problem, search: Search, seconds: float) -> Structure | None:
    if isinstance(problem, Qubo):
        if not detect.may_be_one_hot(problem):
            return None
        if np.count_nonzero(arrays.stored(problem.storage.values)) > _SEARCHED * seconds:
            return None
        with search.stop.paused():
            detect.prepare()
    return structure_of(problem)


def _run(portfolio: Portfolio, entrants: list[Entrant], search: Search, race: bool) -> None:
    """The winner of a race takes the rest of the time. Without one, the entrants share it."""
    limit, steps = search.stop.budget.time_limit, search.stop.budget.steps
    if limit is None or steps is not None:  # it must repeat, so nothing may depend on the clock
        entrants = entrants[:1]
    elif race and len(entrants) > 1:
        entrants = [portfolio.winner(entrants, Budget(_HEAT * limit))]
    for index, each in enumerate(entrants):
        if not search.stop.should_stop():
            share = limit and max((limit - search.stop.seconds) / (len(entrants) - index), 1e-6)
            portfolio.attempt(each, Budget(share, steps))
    search.stop.should_stop()


def _is_plainly_dense(problem: Problem) -> bool:
    """Annealing and tabu search each win on some of these, and a short race cannot tell which."""
    return isinstance(problem, Qubo) and is_dense(problem) and not problem.is_penalised


def _rule_wins(problem: Problem) -> bool:
    """The plain schedule is a little ahead of the policy on dense and on uniform random graphs."""
    if not isinstance(problem, Qubo) or problem.is_penalised:
        return False
    if is_dense(problem):
        return True
    degrees = arrays.row_sums(problem.storage.values != 0)
    return bool(0.5 * degrees.mean() <= degrees.var() <= 1.5 * degrees.mean())  # about Poisson's


def _entrants(problem: Problem, structure: Structure | None) -> list[Entrant]:
    """The likeliest winner first."""
    name = "sa" if _rule_wins(problem) else "rlsa"
    annealing, tabu = Entrant(name, {"moves": "flips", "recombine": True}), Entrant("tabu", {})
    if structure is not None:
        swapping = Entrant("rlsa", {}, structure)
        certain = structure.firm and np.mean(structure.layout.first_places >= 0) >= 0.75
        return [swapping] if certain else [swapping, annealing, tabu]
    function = problem.function
    if isinstance(function, FactorGraph):
        return [annealing]
    return [annealing, tabu] if function.is_penalised or is_dense(function) else [annealing]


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
