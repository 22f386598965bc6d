"""A model as a QUBO: integers and slacks become bits, and each row becomes a penalty."""

from __future__ import annotations

from fractions import Fraction
from math import lcm
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Number
from qubo_rl.problems.factors import ramps
from qubo_rl.problems.qubo import Qubo
from qubo_rl.problems.view import View
from qubo_rl.system import limits

if TYPE_CHECKING:
    from qubo_rl.models.model import Model

_FINEST = 10**9  # the largest denominator of a row's decimals


def view(model: Model, penalty: Number | None) -> View[Qubo]:
    """The variables' bits come first, in their order, and then the slack bits.

    With the default penalty, no state that breaks a row is as low as one that breaks none.
    """
    if penalty is not None and arrays.scalar(penalty, "the penalty") <= 0:
        raise InputError(f"the penalty must be above 0, not {penalty}")
    weight = int(model.span) + 1 if penalty is None else penalty
    base = model.lower
    digits = _digits(model.upper - base)
    rows, low, high = _whole_rows(model)
    low, high, rows = low - rows @ base, high - rows @ base, rows @ digits
    least, most = arrays.row_sums(rows.minimum(0)), arrays.row_sums(rows.maximum(0))
    binds = (low > least) | (high < most)
    low, high, rows = np.maximum(low, least)[binds], np.minimum(high, most)[binds], rows[binds]

    # A range of 1 needs no slack: (load - low)(load - high) / 2 is 0 at both of its values.
    width = (high - low).clip(0).astype(np.int64)
    pair = width == 1
    slack = _digits(np.where(pair, 0, width))
    terms = sparse.hstack([rows, -slack], format="csr")
    limits.require_entries(int((np.diff(terms.indptr) ** 2.0).sum()), "its penalty form")
    scale, other = weight * np.where(pair, 0.5, 1), low + pair
    squares = terms.T @ sparse.diags_array(scale, shape=(len(low),) * 2) @ terms
    matrix = squares - sparse.diags_array(terms.T @ (scale * (low + other)), shape=squares.shape)

    quadratic = model.sign * model.quadratic
    linear = digits.T @ (model.sign * model.linear + (quadratic + quadratic.T) @ base)
    cost = (
        digits.T @ quadratic @ digits + sparse.diags_array(linear, shape=(len(linear),) * 2)
    ).tocsr()
    cost.resize(matrix.shape)
    constant = model.sign * (model.linear @ base + model.offset) + base @ (quadratic @ base)
    whole = cost + matrix
    triangle = (sparse.triu(whole) + sparse.tril(whole, -1).T).tocsr()
    if np.abs(triangle.data).max(initial=0) >= 2**53:
        raise InputError("its penalty form is too large for exact arithmetic; give a lower penalty")
    if (triangle.data == np.rint(triangle.data)).all():
        triangle = triangle.astype(np.int64)
    qubo = Qubo(triangle, float(constant + scale @ (low * other)))

    def bits_of(x: Array) -> Array:
        own = _spelt(digits, x - base)
        spare = np.clip(rows @ own - low, 0, np.where(pair, 0, width))
        return np.append(own, _spelt(slack, spare)).astype(np.int8)

    return View(qubo, lambda bits: base + digits @ bits[: digits.shape[1]], bits_of)


def _digits(widths: Array) -> Matrix:
    """[values, bits]: 1, 2, 4, ... and a last weight that makes the most a value's width."""
    counts = np.frexp(widths)[1].astype(np.int64)
    owners, powers = np.repeat(np.arange(len(widths)), counts), 2 ** ramps(counts)
    weights = np.minimum(powers, widths[owners] - powers + 1)
    return sparse.csr_array((weights, (owners, np.arange(len(owners)))), (len(widths), len(owners)))


def _spelt(digits: Matrix, values: Array) -> Array:
    """The bits that `digits` turns into these values."""
    counts = np.diff(digits.indptr)
    value, place = np.repeat(values, counts).astype(np.int64), ramps(counts)
    top = np.repeat(counts - 1, counts)
    uses_last = value >= 2**top
    rest = value - uses_last * digits.data[np.repeat(digits.indptr[1:] - 1, counts)]
    return np.asarray(np.where(place == top, uses_last, rest >> place & 1))


def _whole_rows(model: Model) -> tuple[Matrix, Array, Array]:
    """Each row times what makes its coefficients whole, with no common factor."""
    rows, factors = sparse.csr_array(model.rows, copy=True), np.ones(len(model.low))
    for at in np.flatnonzero(~model.is_whole):
        values = rows.data[rows.indptr[at] : rows.indptr[at + 1]]
        fractions = (Fraction(each).limit_denominator(_FINEST) for each in set(values))
        factor = lcm(*(each.denominator for each in fractions))
        if factor > _FINEST:
            raise InputError(f"the row {model.row_name(at)!r} has too many decimals for slack bits")
        factors[at] = factor
    lengths = np.diff(rows.indptr)
    whole, common = np.rint(rows.data * factors.repeat(lengths)).astype(np.int64), 0 * lengths
    np.gcd.at(common, np.arange(len(lengths)).repeat(lengths), whole)
    common = common.clip(1)
    rows.data = 1.0 * (whole // common.repeat(lengths))
    low, high = model.low - model.tolerance, model.high + model.tolerance
    return rows, np.ceil(low * factors / common), np.floor(high * factors / common)
