"""The bounds that a model's rows imply."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qubo_rl.models.rounding import ULPS
from qubo_rl.problems.arrays import Array

if TYPE_CHECKING:
    from qubo_rl.models.model import Model

_MOST_WORK = 3_000_000  # entries, over all rounds
_MOST_ROUNDS = 50
_SAFETY = 1e-6  # of a unit, so that rounding never cuts off a value
_WORTH = 0.01  # of a continuous variable's range; smaller steps could go on for ever
_LARGEST = 1e9  # beyond which a bound is of no more use than none


def implied(model: Model, among: Array | None = None) -> tuple[Array, Array] | None:
    """Bounds, as floats, on every state that keeps the hard rows, or else these of them.

    It is None where it is plain that there is no such state.
    """
    binds = model.hard.copy() if among is None else np.isin(np.arange(len(model.low)), among)
    binds[model.indicators.row] = False
    # Each side becomes a row of its own, with load ≤ limit.
    sides = np.stack([model.high, -model.low])
    side, row = np.nonzero(binds & np.isfinite(sides))
    rows = sparse.coo_array(model.rows[row])
    owner, column, value = rows.row, rows.col, rows.data * (1.0 - 2 * side)[rows.row]
    limit, rises = sides[side, row] + model.tolerance[row], value > 0
    lower, upper = model.lower.astype(np.float64), model.upper.astype(np.float64)
    for _ in range(min(_MOST_ROUNDS, 1 + _MOST_WORK // max(len(value), 1))):
        least, most = (
            np.bincount(model.products.row, each, len(binds))
            for each in model.products.ranges(lower, upper)
        )
        best = np.where(rises, lower[column], upper[column])  # where the row has most room
        best[is_open := np.isinf(best)] = 0
        terms = value * best
        room = limit - np.bincount(owner, terms, len(row)) - np.stack([least, -most])[side, row]
        room += ULPS * np.bincount(owner, abs(terms), len(row))
        opens = np.bincount(owner[is_open], minlength=len(row))
        if (room[opens == 0] < 0).any():
            return None
        furthest = best + np.where(opens[owner] > is_open, np.inf, room[owner]) / value
        first, last = lower.copy(), upper.copy()
        np.minimum.at(last, column[rises], furthest[rises])
        np.maximum.at(first, column[~rises], furthest[~rises])
        first = np.where(model.is_continuous, first, np.ceil(first - _SAFETY))
        last = np.where(model.is_continuous, last, np.floor(last + _SAFETY))
        if (first > last).any():
            return None
        worth = np.where(model.is_continuous, _WORTH * np.clip(last - first, 1, _LARGEST), 0)
        raised = (first - worth > lower) & (np.isfinite(lower) | (abs(first) <= _LARGEST))
        lowered = (last + worth < upper) & (np.isfinite(upper) | (abs(last) <= _LARGEST))
        if not (raised | lowered).any():
            break
        lower, upper = np.where(raised, first, lower), np.where(lowered, last, upper)
    return lower, upper


def plain(model: Model) -> tuple[Array, Array]:
    """Implied ones, moved out to whole numbers, to serve as coefficients."""
    lower, upper = implied(model) or (model.lower, model.upper)
    return np.maximum(np.floor(lower), model.lower), np.minimum(np.ceil(upper), model.upper)


def up_to(model: Model, largest: float) -> tuple[Array, Array]:
    """Plain ones, of which any that is larger counts as none."""
    lower, upper = plain(model)
    return np.where(abs(lower) > largest, -np.inf, lower), np.where(
        abs(upper) > largest, np.inf, upper
    )
