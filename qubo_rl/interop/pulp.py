"""PuLP's LpProblem as a Model."""

import math
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.models.draft import Draft, side
from qubo_rl.models.model import Model

_MAXIMISE, _AT_MOST, _AT_LEAST = -1, -1, 1
_IS_INTEGER = {"Integer": True, "Binary": True, "Continuous": False, "continuous": False}


def _sets_of(problem: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Those of order 1 and of order 2. PuLP 4 has no public way to read them."""
    if hasattr(problem, "has_sos"):
        return tuple(problem._sos_dicts_for_xpress())
    return problem.sos1, problem.sos2


def variables_of(problem: Any) -> list[Any]:
    """With those that only a set holds, which PuLP 3 does not list."""
    variables = problem.variables()
    names = {each.name for each in variables}
    members = {each.name: each for sets in _sets_of(problem) for s in sets.values() for each in s}
    return [*variables, *(each for name, each in members.items() if name not in names)]


def rows_of(problem: Any) -> list[tuple[str, Any]]:
    """With their names. In PuLP 3.3, reading `constraints` as a dict gives a warning."""
    if hasattr(problem, "has_sos"):
        return [(row.name, row) for row in problem.constraints()]
    rows = problem._constraints if hasattr(problem, "_constraints") else problem.constraints
    return list(rows.items())


def model_of(problem: Any, relaxed: bool = False) -> Model:
    draft = Draft()
    for variable in variables_of(problem):
        if variable.name in draft.columns:
            raise InputError(f"two variables are named {variable.name!r}")
        at = draft.add_variable(variable.name, variable.lowBound, variable.upBound)
        if variable.cat not in _IS_INTEGER:  # PuLP 3's own solvers would take it as continuous
            draft.refuse("variables whose cat is not Integer, Binary or Continuous", variable.name)
        elif _IS_INTEGER[variable.cat] and not relaxed:
            draft.integers.add(at)
    columns = draft.columns
    draft.sense = "max" if problem.sense == _MAXIMISE else "min"
    if problem.objective is not None:
        draft.offset = problem.objective.constant
        for variable, value in problem.objective.items():
            draft.linear.add(0, columns[variable.name], value)
    for name, row in rows_of(problem):
        low = -math.inf if row.sense == _AT_MOST else side(-row.constant)
        at = draft.add_row(name, low, math.inf if row.sense == _AT_LEAST else side(-row.constant))
        for variable, value in row.items():
            draft.entries.add(at, columns[variable.name], value)
    for order, sets in enumerate(_sets_of(problem), start=1):
        for name, members in sets.items():
            weighted = ((weight, columns[each.name]) for each, weight in members.items())
            draft.add_set(str(name), order, weighted)
    return draft.model()
