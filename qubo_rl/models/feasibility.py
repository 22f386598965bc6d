"""The one rule for whether a row holds. docs/models.md states it."""

import numpy as np

from qubo_rl.models import rounding
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix

CONTINUOUS = 1e-6  # the tolerance of a continuous variable, and of a row that holds one
INTEGER = 1e-5  # by which other solvers' answers may miss a whole number
INFINITE = 1e20  # a side or a bound from which solvers mean that there is none
_TOLERANCE = 1e-9  # of a row with decimals, and of a side or a bound that is nearly whole
_ROUNDING = 1e-13  # of the largest sum of such a row, which is its tolerance if that is more
_SIDE_ROUNDING = 4e-15  # likewise, of a large side
_MOST_STEPS = 0.25  # no tolerance reaches so far towards the next value that a row can take
_NONE_IN_DIMOD = rounding.EXACT - 1  # the bound that it gives an integer which has none


def nearly_whole(sides: Array) -> Array:
    """A side or a bound that float arithmetic left just off a whole number is that number."""
    return rounding.snapped(sides, np.clip(_SIDE_ROUNDING * abs(sides), _TOLERANCE, _MOST_STEPS))


def rounded_bounds(lower: Array, upper: Array, is_continuous: Array) -> tuple[Array, Array]:
    """An integer's are whole, and from 2⁵³ infinite, as float64 cannot count further."""
    first, last = np.ceil(nearly_whole(lower)), np.floor(nearly_whole(upper))
    is_missed = (first > last) & (lower <= upper)  # as when it is fixed at another solver's answer
    first = np.where(is_missed, np.ceil(lower - INTEGER), first)
    last = np.where(is_missed, np.floor(upper + INTEGER), last)
    first, last = np.where(is_continuous, lower, first), np.where(is_continuous, upper, last)
    far = np.where(is_continuous, INFINITE, _NONE_IN_DIMOD)
    return np.where(first <= -far, -np.inf, first), np.where(last >= far, np.inf, last)


def is_far(bounds: Array) -> Array:
    """Whether each is a true bound, but beyond the whole numbers that float64 holds."""
    return np.asarray((abs(bounds) > _NONE_IN_DIMOD) & (abs(bounds) < INFINITE))


def tolerance(rows: Matrix, is_whole: Array, is_mixed: Array, reach: Array) -> Array:
    """By how much each row may miss a side. `reach` is the most that its terms can sum to."""
    if is_whole.all():
        return np.zeros(len(reach))
    scale = np.minimum(arrays.row_sums(abs(rows)), 1)
    usual = np.maximum(_TOLERANCE * scale, _ROUNDING * reach)
    steps = rounding.steps(rows.data, rows.indptr)
    usual = np.where(steps > 0, np.minimum(usual, _MOST_STEPS * steps), usual)
    return np.where(is_whole, 0, np.where(is_mixed, CONTINUOUS * scale, usual))
