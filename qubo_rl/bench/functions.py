"""A user's function as a method of a benchmark. Its answer is re-scored."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

from qubo_rl.bench.answers import result_of
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.models import states
from qubo_rl.result import Result
from qubo_rl.search import Budget, Search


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
        found = states.as_bits(search.problem, answer)
    except InputError as error:
        cause = str(error).replace("the initial state", "its answer")
        raise InputError(f"it must return a Result, or one or more states: {cause}") from None
    search.details["call_seconds"] = seconds
    # As for any of our solvers, a Result's own seconds leave out compiling and setting up.
    search.stop.add_seconds(answer.seconds if isinstance(answer, Result) else seconds)
    search.work.add(steps=search.stop.budget.steps or 0)
    result = result_of(search, getattr(function, "__name__", "function"), seed, found)
    if not isinstance(answer, Result):
        return result
    kept = "solver", "replica_energies", "stopped_by", "work"
    return replace(result, **{name: getattr(answer, name) for name in kept})
