"""A linear model in numbers that suit HiGHS, and whether its proofs then hold.

HiGHS's tolerances are absolute, about 10⁻⁶. So decimals become whole numbers with no common
factor, where a miss is at least 1. Other numbers are scaled to a fixed size, unless their variables
are continuous. The offset is left out.
`benchmarks/proofs.py` checks the limits here against enumeration.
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
_LEAST_COST = 1e-5  # of a continuous variable, that HiGHS tells well from 0
CLOSE = 1e-6  # relative: with continuous variables, a bound this near to an objective proves it
_REAL_SLACK = 1e-5  # of such costs: a bound this near to an objective proves it


class Scaled(NamedTuple):
    """Every feasible state of the model is feasible here, and costs `unit` times as much there."""

    rows: Matrix
    low: Array
    high: Array
    cost: Array
    is_continuous: Array
    unit: float = 1
    slack: float = 0  # in the model's units: a bound this near to a cost proves it
    is_trusted: bool = False
    hessian: Matrix = None  # of a quadratic cost, if no variable is an integer


def scaled(model: Model) -> Scaled:
    rows, low, high, are_rows_safe = _rows(model)
    cost, is_real = model.sign * model.linear, model.has_continuous_cost
    largest, step = abs(cost).max(initial=0), rounding.step_of(cost)
    finest = abs(cost[cost != 0]).min() if is_real and cost.any() else rounding.resolution(cost)
    is_safe = are_rows_safe and largest <= _COST_RANGE * finest
    if is_real:
        unit = cost_unit(cost)
        slack, cost = CLOSE * unit * min(largest / unit, 1), cost / unit
    elif largest <= _COST_RANGE * step:
        unit, slack, cost = step, step / 2, np.rint(cost / step)
    else:
        unit = largest / _COST_SIZE
        slack, cost = _REAL_SLACK * unit, cost / unit
    is_safe &= model.can_rank or is_real
    return Scaled(rows, low, high, cost, model.is_continuous, unit, slack, bool(is_safe))


def cost_unit(cost: Array) -> float:
    """A power of two, which rounds nothing. It is 1 for costs of an ordinary size."""
    sizes = abs(cost[cost != 0]) if cost.any() else np.ones(1)
    unit = max(min(sizes.min() / _LEAST_COST, sizes.max(), 1), sizes.max() / _COST_SIZE)
    return float(2 ** np.floor(np.log2(unit)))


def mixed_units(largest: Array) -> Array:
    """Likewise, for rows with continuous variables, from their largest coefficients."""
    sizes = np.where(largest > 0, largest, 1)
    return np.asarray(2 ** np.floor(np.log2(sizes / sizes.clip(1, _LARGEST_WHOLE))))


def _rows(model: Model) -> tuple[Matrix, Array, Array, bool]:
    rows = sparse.csr_array(model.rows, copy=True)
    lengths, steps = np.diff(rows.indptr), rounding.steps(rows.data, rows.indptr)
    owners = np.arange(len(lengths)).repeat(lengths)
    largest, least = np.zeros(len(lengths)), np.full(len(lengths), np.inf)
    np.maximum.at(largest, owners, abs(rows.data))
    np.minimum.at(least, owners, abs(rows.data))

    stays_whole = largest <= np.where(model.is_whole, _LARGEST_WHOLE, _ROW_RANGE) * steps
    stays_whole &= ~(is_mixed := model.is_mixed)
    units = np.where(stays_whole, steps, np.where(largest > 0, largest / _ROW_SIZE, 1))
    units = np.where(is_mixed, mixed_units(largest), units)
    rows.data = rows.data / units[owners]
    rows.data = np.where(stays_whole[owners], np.rint(rows.data), rows.data)
    tolerance, margin = model.tolerance * ~is_mixed, _MARGIN * ~is_mixed  # there, its own is ours
    low, high = (model.low - tolerance) / units, (model.high + tolerance) / units
    low = np.where(stays_whole, np.ceil(low), low - margin)
    high = np.where(stays_whole, np.floor(high), high + margin)

    finest = np.where(model.is_whole, steps, least)
    # A continuous variable often has a huge bound in place of none.
    sides = np.nan_to_num(np.abs([model.low, model.high]), posinf=0).max(axis=0)
    reach = np.where(is_mixed, np.maximum(sides, largest), model.reach)
    is_safe = (largest <= _ROW_RANGE * finest) & (
        reach <= _LARGEST_SUM * np.minimum(units, np.where(is_mixed, 1, np.inf))
    )
    return rows, low, high, bool(is_safe.all())
