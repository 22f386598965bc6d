"""Products as linear rows. That is exact where one factor is a bounded integer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from qubo_rl.models import bounds
from qubo_rl.models.extension import Extension
from qubo_rl.models.logic import Indicators
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import ramps
from qubo_rl.problems.view import View

if TYPE_CHECKING:
    from qubo_rl.models.model import Model

_WIDEST = 2**20  # range of an integer that is spelt in bits
_OBJECTIVE = -1  # as the row of a product


def split(model: Model, largest: float) -> View[Model] | None:
    """A row whose products share one bit is two linear rows, one for each value of that bit."""
    products, count = model.products, len(model.low)
    if not products.size:
        return None
    shared, firsts = np.full(count, -1), np.flatnonzero(np.diff(products.row, prepend=-1))
    for factor in products.one, products.other:
        bit = np.full(count, -1)
        bit[products.row[firsts]] = np.where(model.is_bit[factor], factor, -1)[firsts]
        lacks = (products.one != bit[products.row]) & (products.other != bit[products.row])
        shared = np.where((bit >= 0) & (products.sums(lacks, count) == 0), bit, shared)
    lower, upper = bounds.plain(model)
    least, most = model.load_range(*bounds.up_to(model, largest))
    shared[np.isinf(most - least)] = shared[model.indicators.row] = -1
    rows = np.flatnonzero(shared >= 0)
    if not len(rows):
        return None
    other, own = Extension(model), products.among(shared[products.row] >= 0)
    other.lower, other.upper = lower, upper  # which the rows imply no longer, once they are split
    new = other.copies(rows, model.low[rows], model.high[rows])
    other.add(new[np.searchsorted(rows, own.row)], own.one + own.other - shared[own.row], own.value)
    other.products = products.among(shared[products.row] < 0)
    more = np.append(rows, new), np.tile(shared[rows], 2), np.repeat([0, 1], len(rows))
    other.indicators = Indicators(*map(np.append, model.indicators, more))
    return other.view()


def named(model: Model, largest: float, in_objective: bool = False) -> View[Model] | None:
    """Each product of a bit becomes one helper. Another integer is first spelt in bits."""
    products = model.products
    if in_objective:
        terms = sparse.coo_array(model.quadratic)
        products = Products(np.full(terms.nnz, _OBJECTIVE), terms.row, terms.col, terms.data)
    if not products.size:
        return None
    lower, upper = bounds.plain(model)
    widths = np.where(model.is_continuous, np.inf, upper - lower)
    swap = widths[products.other] < widths[products.one]
    narrow = np.where(swap, products.other, products.one)
    partner = products.one + products.other - narrow
    has_bounds = np.isfinite(np.subtract(*bounds.up_to(model, largest)))
    fits = (widths[narrow] <= _WIDEST) & has_bounds[partner]
    if not (fits.all() if in_objective else fits.any()):
        return None
    other, own, narrow, partner = (
        Extension(model),
        products.among(fits),
        narrow[fits],
        partner[fits],
    )
    bases, digits = _spelt(other, model, np.unique(narrow), lower, upper)
    # narrow · partner = base · partner + the sum of weight · bit · partner
    parts = sparse.coo_array(digits[narrow])
    pairs, which = np.unique([parts.col, partner[parts.row]], axis=1, return_inverse=True)
    helpers = _mccormick(other, pairs[0], pairs[1], lower[pairs[1]], upper[pairs[1]])
    rows, columns = np.append(own.row, own.row[parts.row]), np.append(partner, helpers[which])
    values = np.append(own.value * bases[narrow], own.value[parts.row] * parts.data)
    if in_objective:
        other.linear = other.linear + np.bincount(columns, values, len(other.linear))
        other.quadratic = sparse.csr_array(model.quadratic.shape)
    else:
        other.add(rows, columns, values)
        other.products = products.among(~fits)
    return other.view()


def _spelt(
    other: Extension, model: Model, integers: Array, lower: Array, upper: Array
) -> tuple[Array, Any]:
    """For each variable, a base and the weights of the bits that it is the sum of."""
    bits, wide = integers[model.is_bit[integers]], integers[~model.is_bit[integers]]
    counts = np.frexp(upper[wide] - lower[wide])[1].astype(np.int64)
    owners, powers = wide.repeat(counts), 2.0 ** ramps(counts)
    new = other.variables(0 * owners, 1, lambda x: (x[owners] - lower[owners]) // powers % 2)
    other.add(other.rows(lower[wide], lower[wide], (wide, 1)).repeat(counts), new, -powers)
    entries = np.append(0 * bits + 1, powers), (np.append(bits, owners), np.append(bits, new))
    return np.where(model.is_bit, 0, lower), sparse.csr_array(entries, 2 * (len(other.lower),))


def _mccormick(other: Extension, bit: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Helpers that equal bit · x, for x within these bounds."""
    new = other.variables(
        lower.clip(None, 0), upper.clip(0), lambda at: at[bit] * at[x], other.is_continuous[x]
    )
    other.rows(-np.inf, 0, (new, 1), (bit, -upper))
    other.rows(0, np.inf, (new[lower != 0], 1), (bit[lower != 0], -lower[lower != 0]))
    other.rows(-np.inf, -lower, (new, 1), (x, -1), (bit, -lower))
    other.rows(-upper, np.inf, (new, 1), (x, -1), (bit, -upper))
    return new
