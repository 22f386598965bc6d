"""A model's rows and cost in numbers that suit an exact solver, and whether its proofs then hold.

A solver's tolerances are absolute, about 10⁻⁶. So decimals become whole numbers with no common
factor, where a miss is at least 1. Other numbers are scaled to a fixed size, unless their variables
are continuous. The offset is left out. `benchmarks/proofs.py` and `benchmarks/mixed_proofs.py`
check the limits here against exact arithmetic.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.exact.convexity import are_products_tame
from qubo_rl.exact.task import Nonlinear, Program
from qubo_rl.models import Model, rounding
from qubo_rl.problems import Array, Matrix

# The largest number over the least that matters, up to which proofs hold. Rows fail near 10⁸.
_ROW_RANGE, _COST_RANGE = 1e6, 1e8
_LARGEST_SUM = 1e9  # of a row; float64 resolves a larger one no better than the tolerance
_LARGEST_WHOLE = 1e9  # coefficient that a solver can still search with
_ROW_SIZE, _COST_SIZE = 1e3, 1e6  # of the largest number, where they are not made whole
# Of a row for SCIP, whose tolerance is fine, and absolute with products; and the most for proofs.
_CURVED_SIZE, _LARGEST_CURVED = 10, 1e4
_MARGIN = 1e-5  # by which such a row is widened, so that a solver is in no doubt of a state
_LEAST_COST = 1e-5  # of a continuous variable, that a solver tells well from 0
_REAL_SLACK = 1e-5  # of such costs: a bound this near to an objective proves it
_FURTHEST = 1e9  # that a variable is taken to go, in judging whether a term is only noise
CLOSE = 1e-6  # relative: with continuous variables, a bound this near to an objective proves it


class Scaled(NamedTuple):
    """Every feasible state of the model is one of the program, which costs 1 / `unit` as much."""

    program: Program
    unit: float
    slack: float  # in the model's units: a bound this near to a cost proves it
    is_trusted: bool
    span: float  # the largest ratio between two numbers of one row, or of the cost


def scaled(model: Model, is_for_scip: bool = False) -> Scaled:
    """It must have no soft row."""
    pairs = sparse.coo_array(model.sign * model.quadratic)
    is_for_scip = is_for_scip or model.has_logic or not model.is_linear
    rows, low, high, are_rows_safe, row_span = _rows(model, is_for_scip)
    cost, is_real = np.append(model.sign * model.linear, pairs.data), model.has_continuous_cost
    telling = np.append(model.linear, _largest_couplings(pairs)) if is_real else cost
    largest, step = abs(cost).max(initial=0), 0 if is_real else rounding.step_of(cost)
    finest = abs(telling[telling != 0]).min() if is_real else rounding.resolution(cost)
    is_safe = are_rows_safe and largest <= _COST_RANGE * finest
    if is_real:
        unit = _cost_unit(finest, largest)
        slack, cost = CLOSE * min(largest, unit), cost / unit
    elif largest <= _COST_RANGE * step:
        unit, slack, cost = step, step / 2, np.rint(cost / step)
    else:
        unit = largest / _COST_SIZE
        slack, cost = _REAL_SLACK * unit, cost / unit
    is_safe = is_safe and (is_real or model.can_rank)
    program = program_of(model, rows, low, high, cost, is_for_scip)
    if program.solver == "scip":
        is_safe = is_safe and are_products_tame(model)
    return Scaled(program, unit, slack, bool(is_safe), max(row_span, largest / finest))


def program_of(
    model: Model, rows: Matrix, low: Array, high: Array, cost: Array, is_for_scip: bool = False
) -> Program:
    """With these numbers. `rows` and `cost` have a further column for each of their products."""
    size, nonlinear = model.num_variables, None
    if is_for_scip:
        pairs, products = sparse.coo_array(model.quadratic), model.products
        nonlinear = Nonlinear(
            (pairs.row, pairs.col, cost[size:]),
            (*products[:3], rows[:, size:].sum(axis=0)),
            tuple(model.indicators),
            list(zip(model.sets.order.tolist(), model.sets.each(), strict=True)),
            tuple(model.semi),
        )
        rows = rows[:, :size]
    layout = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    return Program(*layout, low, high, cost[:size], np.array(model.is_continuous), nonlinear)


def _largest_couplings(pairs: Matrix) -> Array:
    """Of each variable. Among the many entries of a covariance, some are tiny by chance."""
    largest = np.zeros(pairs.shape[0])
    for ends in pairs.coords:
        np.maximum.at(largest, ends, abs(pairs.data))
    return largest


def _cost_unit(least: float, largest: float) -> float:
    """A power of two, which rounds nothing. It is 1 for costs of an ordinary size."""
    return float(_power_of_two(max(min(least / _LEAST_COST, largest, 1), largest / _COST_SIZE)))


def _power_of_two(values: Array | float) -> Array:
    return np.asarray(2 ** np.floor(np.log2(values)))


def extremes(model: Model) -> tuple[Array, Array, Array]:
    """Of each row's coefficients: the largest, the least, and the least that is not only noise."""
    entries, count = sparse.coo_array(model.coefficients), len(model.low)
    sizes, reach = abs(entries.data), np.abs(model.box(_FURTHEST)).max(axis=0)
    reach = np.append(reach, reach[model.products.one] * reach[model.products.other])
    matters = sizes * reach[entries.col] > model.tolerance[entries.row]
    largest, least, mattering = np.zeros(count), np.full(count, np.inf), np.full(count, np.inf)
    np.maximum.at(largest, entries.row, sizes)
    np.minimum.at(least, entries.row, sizes)
    np.minimum.at(mattering, entries.row[matters], sizes[matters])
    return largest, least, mattering


def _mixed_units(largest: Array, least: Array, wanted: Array) -> Array:
    """Likewise, for rows with continuous variables. A solver would take a tiny number for 0."""
    sizes = np.where(largest > 0, largest, 1)
    units = np.minimum(np.maximum(np.minimum(sizes, 1), wanted), least * _ROW_RANGE)
    return _power_of_two(np.maximum(units, sizes / _LARGEST_WHOLE))


def _rows(model: Model, is_for_scip: bool) -> tuple[Matrix, Array, Array, bool, float]:
    rows, is_mixed = sparse.csr_array(model.coefficients, copy=True), model.is_mixed
    steps, (largest, least, mattering) = rounding.steps(rows.data, rows.indptr), extremes(model)
    owners = np.arange(len(steps)).repeat(np.diff(rows.indptr))

    stays_whole = largest <= np.where(model.is_whole, _LARGEST_WHOLE, _ROW_RANGE) * steps
    stays_whole &= ~is_mixed
    units = np.where(stays_whole, steps, np.where(largest > 0, largest / _ROW_SIZE, 1))
    # A continuous variable often has a huge bound in place of none, so a side tells a row's size.
    sides = np.nan_to_num(np.abs([model.low, model.high]), posinf=0).max(axis=0)
    reach = np.where(is_mixed, np.maximum(sides, largest), model.reach)
    curved = np.where(np.isin(np.arange(len(steps)), model.products.row), reach, 0)
    wanted = np.maximum(curved, largest if is_for_scip else 0) / _CURVED_SIZE
    units = np.where(is_mixed, _mixed_units(largest, mattering, wanted), units)
    rows.data = rows.data / units[owners]
    rows.data = np.where(stays_whole[owners], np.rint(rows.data), rows.data)
    tolerance, margin = model.tolerance * ~is_mixed, _MARGIN * ~is_mixed  # there, its own is ours
    low, high = (model.low - tolerance) / units, (model.high + tolerance) / units
    low = np.where(stays_whole, np.ceil(low), low - margin)
    high = np.where(stays_whole, np.floor(high), high + margin)

    spans = largest / np.where(model.is_whole, steps, least)
    most = _LARGEST_SUM * np.minimum(units, np.where(is_mixed, 1, np.inf))
    is_safe = (spans <= _ROW_RANGE) & (reach <= most) & (curved <= _LARGEST_CURVED * units)
    return rows, low, high, bool(is_safe.all()), float(spans.max(initial=1))
