"""Other units for a mixed model whose numbers are too far apart, and smaller big Ms."""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.models import Model, bounds
from qubo_rl.models.logic import Semi
from qubo_rl.problems import Array, Matrix, View

_MOST_WORK, _MOST_ROUNDS = 20_000_000, 200  # of the least squares: terms times rounds; rounds
_LARGEST_BOUND = 1e15  # in a variable's new unit, so that it stays a bound


def conditioned(model: Model) -> View[Model]:
    """With the same feasible states and costs. Units are powers of two, which round nothing."""
    rows, low, high = _with_least_big_ms(model)
    sizes = _sizes(model, rows, low, high)
    scale, (_, one, other, value) = sparse.diags_array(sizes), model.products
    own, least, most = model.semi
    found = model.derived(
        np.arange(len(low)),
        scale @ model.quadratic @ scale,
        rows @ scale,
        low,
        high,
        linear=model.linear * sizes,
        offset=model.offset,
        lower=model.lower / sizes,
        upper=model.upper / sizes,
        kinds=(model.is_continuous, Semi(own, least / sizes[own], most / sizes[own])),
        products=model.products._replace(value=value * sizes[one] * sizes[other]),
        indicators=model.indicators,
        sos=model.sets,
    )
    return View(found, lambda x: x * sizes, lambda x: x / sizes)


def _with_least_big_ms(model: Model) -> tuple[Matrix, Array, Array]:
    """A bit that switches a one-sided row off need lower it only as far as it can be broken."""
    entries, (lower, upper) = sparse.coo_array(model.rows), bounds.plain(model)
    count, is_bit = len(model.low), (model.is_bit & (lower < upper))[entries.col]
    way = np.isfinite(model.high) * 1.0 - np.isfinite(model.low)  # way·load ≤ limit, or else 0
    limit = np.where(way > 0, model.high, -model.low)
    way[model.products.row] = way[~model.is_mixed] = 0
    # The rest is summed apart from the largest bit, which would round it away.
    by_size = np.lexsort((-abs(entries.data) * is_bit, entries.row))
    big = by_size[np.diff(entries.row[by_size], prepend=-1) > 0]
    big = big[is_bit[big] & (way[entries.row[big]] != 0)]
    values = way[entries.row] * entries.data
    furthest = np.where(values > 0, model.upper[entries.col], model.lower[entries.col])
    furthest[big] = furthest[values == 0] = 0
    row = entries.row[big]
    rest, m = np.bincount(entries.row, values * furthest, count)[row], values[big]
    needed = rest - (limit[row] - m.clip(0))  # by which it can be broken while it is on
    shrinks = (needed > 0) & (needed < abs(m) / 2)
    row, big, m, needed = row[shrinks], big[shrinks], m[shrinks], needed[shrinks]
    data, low, high = entries.data.copy(), model.low.copy(), model.high.copy()
    data[big] = way[row] * np.sign(m) * needed
    limit[row] = np.where(m > 0, rest[shrinks], limit[row])
    high[row], low[row] = np.where(way[row] > 0, [limit[row], low[row]], [high[row], -limit[row]])
    return sparse.csr_array((data, entries.coords), entries.shape), low, high


def _sizes(model: Model, rows: Matrix, low: Array, high: Array) -> Array:
    """The units in which the logarithms of each row's numbers differ least (Curtis and Reid)."""
    from scipy.sparse.linalg import lsqr  # slow to import

    size, count = model.num_variables, len(low)
    entries, pairs = sparse.coo_array(rows), sparse.coo_array(model.quadratic)
    every, none = np.arange(count), size  # a term lacks a factor, or a side both; the cost is last
    terms: list[tuple[Any, ...]] = [
        (entries.row, entries.col, none, entries.data),
        model.products,
        (count, np.arange(size), none, model.linear),
        (count, pairs.row, pairs.col, pairs.data),
        (every, none, none, low),
        (every, none, none, np.where(low == high, 0, high)),
    ]
    parts = zip(*(np.broadcast_arrays(*each) for each in terms), strict=True)
    row, one, other, value = map(np.concatenate, parts)
    kept = np.isfinite(value) & (value != 0)
    factors = sparse.diags_array(np.append(1.0 * model.is_continuous, 0), format="csr")[:, :size]
    factors = factors[one[kept]] + factors[other[kept]]
    system = sparse.hstack([factors, sparse.eye_array(count + 1, format="csr")[row[kept]]])
    rounds = min(_MOST_ROUNDS, 1 + _MOST_WORK // max(kept.sum(), 1))
    powers = lsqr(system, -np.log2(abs(value[kept])), iter_lim=rounds)[0][:size]
    reach = np.abs([model.lower, model.upper]).max(axis=0)
    finite = np.nan_to_num(np.abs([model.lower, model.upper]), posinf=0).max(axis=0)
    sizes = np.clip(2**powers, finite / _LARGEST_BOUND, np.where(reach > 0, reach, 1))
    return np.where(model.is_continuous, 2 ** np.floor(np.log2(sizes)), 1)
