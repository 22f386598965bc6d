"""A user's function as a method of a benchmark. Its answer is re-scored."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.problems import states
from qubo_rl.result import Result, scored
from qubo_rl.search import Budget, Search
from qubo_rl.search.replicas import Answers


def run(search: Search, function: Callable[..., Any], hardware: Hardware, seed: int) -> Result:
    """It gets the problem, and by name whichever of the budget, seed and hardware it takes."""
    offered = search.stop.budget.subset(Budget) | hardware.subset(Hardware) | {"seed": seed}
    taken = inspect.signature(function).parameters
    takes_all = any(each.kind == each.VAR_KEYWORD for each in taken.values())
    keywords = {
        name: value
        for name, value in offered.items()
        if (value is not None and (takes_all or name in taken))
        or (name in taken and taken[name].default is taken[name].empty)
    }
    began = perf_counter()
    answer = function(search.problem, **keywords)
    seconds = perf_counter() - began
    try:
        answers = Answers(search.problem, states.as_bits(search.problem, answer))
    except InputError as error:
        cause = str(error).replace("the initial state", "its answer")
        raise InputError(f"it must return a Result, or one or more states: {cause}") from None
    search.best.follow(answers)
    search.details["call_seconds"] = seconds
    # As for any of our solvers, a Result's own seconds leave out compiling and setting up.
    search.stop.add_seconds(answer.seconds if isinstance(answer, Result) else seconds)
    search.work.add(steps=search.stop.budget.steps or 0)
    result = search.result(getattr(function, "__name__", "function"), seed)
    # Its own best, even where all zeros, which a search starts from, would be better.
    best = answers.best_bits(int(np.argmin(answers.best_energies())))
    result = replace(result, **vars(scored(search.problem, best)))
    if not isinstance(answer, Result):
        return result
    kept = "solver", "replica_energies", "stopped_by", "work"
    return replace(result, **{name: getattr(answer, name) for name in kept})
