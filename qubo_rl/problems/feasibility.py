"""The one rule for whether a row holds. docs/models.md states it."""

import numpy as np

from qubo_rl.problems import arrays, rounding
from qubo_rl.problems.arrays import Array, Matrix

_TOLERANCE = 1e-9  # of a row with decimals, and of a side or a bound that is nearly whole
_ROUNDING = 1e-13  # of the largest sum of such a row, which is its tolerance if that is more
_SIDE_ROUNDING = 4e-15  # likewise, of a large side
_MOST_STEPS = 0.25  # no tolerance reaches so far towards the next value that a row can take


def nearly_whole(sides: Array) -> Array:
    """A side or a bound that float arithmetic left just off a whole number is that number."""
    return rounding.snapped(sides, np.clip(_SIDE_ROUNDING * abs(sides), _TOLERANCE, _MOST_STEPS))


def whole_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    return np.ceil(nearly_whole(lower)), np.floor(nearly_whole(upper))


def tolerance(rows: Matrix, is_whole: Array, reach: Array) -> Array:
    """By how much each row may miss a side. `reach` is the most that its terms can sum to."""
    if is_whole.all():
        return np.zeros(len(reach))
    usual = np.maximum(_TOLERANCE * np.minimum(arrays.row_sums(abs(rows)), 1), _ROUNDING * reach)
    steps = rounding.steps(rows.data, rows.indptr)
    return np.where(is_whole, 0, np.where(steps > 0, np.minimum(usual, _MOST_STEPS * steps), usual))
