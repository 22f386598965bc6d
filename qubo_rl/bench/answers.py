"""The result of a method that is not one of our solvers. Its states are scored afresh."""

from dataclasses import replace

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.result import Result, scored
from qubo_rl.search import Search
from qubo_rl.search.replicas import Answers


def result_of(search: Search, name: str, seed: int, states: Array | None) -> Result:
    """Its own best state, or no answer at all: never the state that our searches start from."""
    problem = search.problem
    search.details["answered"] = states is not None
    if states is None:
        result = search.result(name, seed)
        return replace(result, objective=None, feasible=False, tour=None, permutation=None)
    answers = Answers(problem, states)
    search.best.follow(answers)
    by_energy = (answers.best_bits(at) for at in np.argsort(answers.best_energies(), kind="stable"))
    best = scored(problem, next(by_energy))
    if not best.feasible:
        best = next((each for x in by_energy if (each := scored(problem, x)).feasible), best)
    return replace(search.result(name, seed), **vars(best))
