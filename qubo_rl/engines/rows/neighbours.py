"""The cheapest feasible states near a given one."""

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.rows import RowsEngine
from qubo_rl.models import Model
from qubo_rl.problems import Array, Problem, View

_HEATS = np.geomspace(1e-3, 3, 12)  # from one at which nothing moves to one at which all does
_STEPS, _DEPTH, _BREADTH = 40, 12, 8
_FIRM = 30  # times the usual first weights, so that the walk is mostly feasible


def cheapest(problem: Problem, view: View[Model], x: Array, count: int) -> list[Array]:
    """Up to so many, from a short walk out of `x` at each of a range of temperatures."""
    engine = RowsEngine(problem, view, 1, Hardware(threads=1), pooled=count)
    engine.seed(0)
    for temperature in _HEATS * engine.typical:
        engine.restart(np.ones(1, dtype=bool), x[None], _FIRM * max(temperature, engine.typical))
        engine.anneal(_STEPS, np.array([temperature]), np.array([_DEPTH]), np.array([_BREADTH]))
    return engine.pooled()
