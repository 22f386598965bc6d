"""Tightening a model's bounds by what its rows imply."""

import numpy as np
from scipy import sparse

from qubo_rl.problems import Model, Problem, View
from qubo_rl.problems.modelling import as_model
from qubo_rl.problems.rounding import ULPS

_MOST_WORK = 5_000_000  # entries, over all rounds
_MOST_ROUNDS = 50
_SAFETY = 1e-6  # of a unit, so that rounding never cuts off a value


def tight_model(problem: Problem) -> View[Model]:
    """The problem as a model, within the bounds that its rows imply."""
    view = as_model(problem)
    return view._replace(problem=tightened(view.problem) or view.problem)


def tightened(model: Model) -> Model | None:
    """With the same feasible states, or None where it is plain that there are none."""
    entries = sparse.coo_array(model.rows)
    slack = np.maximum(model.tolerance, ULPS * model.reach)  # for the rounding of our own sums
    for _ in range(min(_MOST_ROUNDS, 1 + _MOST_WORK // max(entries.nnz, 1))):
        least, most = model.load_range()
        above, below = (
            np.where(model.hard, room + slack, np.inf)
            for room in (model.high - least, most - model.low)
        )
        if (np.minimum(above, below) < 0).any():
            return None
        # How far each variable may move from the bound at which it leaves its row most room.
        up, down = (
            np.floor(
                np.where(entries.data > 0, one[entries.row], other[entries.row]) / abs(entries.data)
                + _SAFETY
            )
            for one, other in ((above, below), (below, above))
        )
        lower, upper = model.lower.astype(np.float64), model.upper.astype(np.float64)
        np.minimum.at(upper, entries.col, model.lower[entries.col] + up)
        np.maximum.at(lower, entries.col, model.upper[entries.col] - down)
        if (lower > upper).any():
            return None
        if (lower == model.lower).all() and (upper == model.upper).all():
            break
        model = model.with_bounds(lower.astype(np.int64), upper.astype(np.int64))
    return model
