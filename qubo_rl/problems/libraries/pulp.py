"""PuLP's LpProblem as a Model."""

import math
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.problems.draft import Draft, side
from qubo_rl.problems.model import Model

_MAXIMISE, _AT_MOST, _AT_LEAST = -1, -1, 1


def variables_of(problem: Any) -> list[Any]:
    """With those that only a set holds."""
    members = (each for sets in (problem.sos1, problem.sos2) for s in sets.values() for each in s)
    return list({id(each): each for each in (*problem.variables(), *members)}.values())


def rows_of(problem: Any) -> dict[str, Any]:
    """By name. Since PuLP 3.3, reading `constraints` as a dict gives a warning."""
    return dict(getattr(problem, "_constraints", None) or vars(problem).get("constraints", {}))


def model_of(problem: Any, relaxed: bool = False) -> Model:
    draft = Draft()
    for variable in variables_of(problem):
        if variable.name in draft.columns:
            raise InputError(f"two variables are named {variable.name!r}")
        at = draft.add_variable(variable.name, variable.lowBound, variable.upBound)
        if variable.cat != "Continuous" and not relaxed:
            draft.integers.add(at)
    columns = draft.columns
    draft.sense = "max" if problem.sense == _MAXIMISE else "min"
    if problem.objective is not None:
        draft.offset = problem.objective.constant
        for variable, value in problem.objective.items():
            draft.linear.add(0, columns[variable.name], value)
    for name, row in rows_of(problem).items():
        low = -math.inf if row.sense == _AT_MOST else side(-row.constant)
        at = draft.add_row(name, low, math.inf if row.sense == _AT_LEAST else side(-row.constant))
        for variable, value in row.items():
            draft.entries.add(at, columns[variable.name], value)
    for order, sets in (1, problem.sos1), (2, problem.sos2):
        for name, members in sets.items():
            weighted = ((weight, columns[each.name]) for each, weight in members.items())
            draft.add_set(str(name), order, weighted)
    return draft.model()
