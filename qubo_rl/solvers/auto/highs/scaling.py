"""A linear model in numbers that suit HiGHS, and whether its proofs then hold.

HiGHS's tolerances are absolute, about 10⁻⁶. So decimals become whole numbers with no common
factor, where a miss is at least 1. Other numbers are scaled to a fixed size. The offset is left
out. `benchmarks/proofs.py` checks the limits here against enumeration.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.problems import Array, Matrix, Model, rounding

# The largest number over the least that matters, up to which proofs hold. Rows fail near 10⁸.
_ROW_RANGE, _COST_RANGE = 1e6, 1e8
_LARGEST_SUM = 1e9  # of a row; float64 resolves a larger one no better than HiGHS's tolerance
_LARGEST_WHOLE = 1e9  # coefficient that HiGHS can still search with
_ROW_SIZE, _COST_SIZE = 1e3, 1e6  # of the largest number, where they are not made whole
_MARGIN = 1e-5  # by which such a row is widened, so that HiGHS is in no doubt of a feasible state
_REAL_SLACK = 1e-5  # of such costs: a bound this near to an objective proves it


class Scaled(NamedTuple):
    """Every feasible state of the model is feasible here, and costs `unit` times as much there."""

    rows: Matrix
    low: Array
    high: Array
    cost: Array
    unit: float = 1
    slack: float = 0  # in the model's units: a bound this near to a cost proves it
    is_trusted: bool = False


def scaled(model: Model) -> Scaled:
    rows, low, high, are_rows_safe = _rows(model)
    cost = model.sign * model.linear
    largest, step = abs(cost).max(initial=0), rounding.step_of(cost)
    is_safe = are_rows_safe and largest <= _COST_RANGE * rounding.resolution(cost)
    if largest <= _COST_RANGE * step:
        unit, slack, cost = step, step / 2, np.rint(cost / step)
    else:
        unit = largest / _COST_SIZE
        slack, cost = _REAL_SLACK * unit, cost / unit
    return Scaled(rows, low, high, cost, unit, slack, is_safe and model.can_rank)


def _rows(model: Model) -> tuple[Matrix, Array, Array, bool]:
    rows = sparse.csr_array(model.rows, copy=True)
    lengths, steps = np.diff(rows.indptr), rounding.steps(rows.data, rows.indptr)
    owners = np.arange(len(lengths)).repeat(lengths)
    largest, least = np.zeros(len(lengths)), np.full(len(lengths), np.inf)
    np.maximum.at(largest, owners, abs(rows.data))
    np.minimum.at(least, owners, abs(rows.data))

    stays_whole = largest <= np.where(model.is_whole, _LARGEST_WHOLE, _ROW_RANGE) * steps
    units = np.where(stays_whole, steps, largest / _ROW_SIZE)
    rows.data = rows.data / units[owners]
    rows.data = np.where(stays_whole[owners], np.rint(rows.data), rows.data)
    low, high = (model.low - model.tolerance) / units, (model.high + model.tolerance) / units
    low = np.where(stays_whole, np.ceil(low), low - _MARGIN)
    high = np.where(stays_whole, np.floor(high), high + _MARGIN)

    finest = np.where(model.is_whole, steps, least)
    is_safe = (largest <= _ROW_RANGE * finest) & (model.reach <= _LARGEST_SUM * units)
    return rows, low, high, bool(is_safe.all())
