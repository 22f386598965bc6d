"""Rows that were compiled to price·(row·x + slack - side)².

A slack bit is in one row and in no product of the objective. So its couplings are that row, times
2·price·its own weight. The slack bits of a row are *twins*: their couplings are proportional.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems import Array, arrays
from qubo_rl.structures.compiled.rows import Recovered
from qubo_rl.structures.compiled.terms import CLOSE, Terms

_TRIED = 16  # variables with the same neighbours, as the twin of least weight
_WHOLE = 1e-6  # by which a coefficient may miss a whole number
_LEFT = 0.3  # of the penalties of rows with decimals: if more remains, they were no rows


def prepare() -> None:
    none = np.zeros(0, dtype=np.int64)
    _find_twins((none, none, np.zeros(0)), none, none, none, np.zeros(0))


def find(terms: Terms, free: Array) -> Recovered:
    """Only the `free` variables may be twins."""
    size = len(terms.linear)
    is_free = np.bincount(free, minlength=size) > 0
    rows, prices, twins = _candidates(terms)
    is_whole = arrays.row_sums(abs(rows - rows.rint()) > _WHOLE) == 0
    rows.data = np.where(is_whole.repeat(np.diff(rows.indptr)), np.rint(rows.data), rows.data)

    sides, listed, accepted = np.zeros(len(prices)), sparse.lil_array(rows.shape), []
    for row, own in enumerate(twins):
        span = slice(*rows.indptr[row : row + 2])
        weights = rows.data[span][np.searchsorted(rows.indices[span], own)]
        # The side that each twin implies, if it has no cost.
        implied = (weights - terms.linear[own] / (prices[row] * weights)) / 2
        bits = _slack_among(weights, implied)
        is_row = len(bits) > 1 or (is_whole[row] and (len(bits) or _is_weighted(rows.data[span])))
        if is_row and is_free[own].all():
            listed.rows[row], listed.data[row] = own[bits].tolist(), np.rint(weights[bits]).tolist()
            sides[row] = implied[bits[0]] if len(bits) else np.rint(np.median(implied))
            accepted.append(row)
    chosen = np.array(accepted, dtype=np.int64)
    if not _explains(terms, rows, prices, chosen, chosen[~is_whole[chosen]]):
        chosen = chosen[is_whole[chosen]]
    rows, prices, sides, slack = rows[chosen], prices[chosen], sides[chosen], listed.tocsr()[chosen]

    # With the side that it implies, a slack's cost goes to the row's other variables.
    kept = np.setdiff1d(np.arange(size), slack.indices)
    objective = terms.less(rows, prices, 2 * sides).among(kept) if len(chosen) else terms
    sides = np.where(is_whole[chosen], np.rint(sides), sides)
    low, high = (sides - arrays.row_sums(each) for each in (slack.maximum(0), slack.minimum(0)))
    return Recovered(
        objective, kept, rows[:, kept], low, high, prices, slack, is_whole[chosen].all()
    )


def _candidates(terms: Terms) -> tuple[Any, Array, list[Array]]:
    """Rows in which the least twin weighs 1, their prices, and their twins."""
    pairs, size = terms.pairs, len(terms.linear)
    # Twins have the same neighbours, counting themselves, and so the same sum of these tags.
    tags = np.random.default_rng(0).integers(2**31, size=size)
    marks = sparse.csr_array(
        (np.ones(pairs.nnz, np.int64), pairs.indices, pairs.indptr), pairs.shape
    )
    hashes = marks @ tags + tags
    order = np.lexsort((arrays.row_sums(abs(pairs)), hashes))
    leaders, doubled = np.full(size, -1), np.zeros(size)
    _find_twins(terms.csr, order, hashes, leaders, doubled)
    first = np.flatnonzero(doubled)
    whole = np.rint(doubled[first])
    doubled = np.where(abs(doubled[first] - whole) <= 1e-12 * whole, whole, doubled[first])
    rows = sparse.csr_array(
        pairs[first] / doubled[:, None] + sparse.eye_array(size, format="csr")[first]
    )
    rows.sort_indices()
    members = np.argsort(leaders, kind="stable")[(leaders < 0).sum() :]
    twins = np.split(members, np.flatnonzero(np.diff(leaders[members])) + 1)
    return rows, doubled / 2, twins[: len(first)]


def _is_weighted(row: Array) -> bool:
    """A row of ones may be an at-most-one group, which groups.py tells from an equality."""
    return bool((row != 1).any())


def _slack_among(weights: Array, implied: Array) -> Array:
    """Twins that imply one side, and whose sums leave no gap.

    A variable with only a linear cost is a twin too. Slack bits have no cost, or else look like
    the digits of a number.
    """
    sizes, best, most = np.abs(weights), np.zeros(0, dtype=np.int64), (False, 0.0)
    ranked = np.argsort(sizes, kind="stable")
    ranked = ranked[abs(sizes - np.rint(sizes))[ranked] <= _WHOLE]
    for side in np.unique(implied[abs(sizes - 1) <= _WHOLE]):
        slip = CLOSE * max(abs(side), 1)
        alike = ranked[abs(implied[ranked] - side) <= slip]
        reached = np.cumsum(sizes[alike])
        alike = alike[np.logical_and.accumulate(2 * sizes[alike] <= reached + 1 + _WHOLE)]
        is_free, width = bool(abs(side - np.rint(side)) <= slip), sizes[alike].sum()
        if (is_free or width > len(alike) + _WHOLE) and (is_free, width) > most:
            best, most = np.sort(alike), (is_free, width)
    return best


def _explains(terms: Terms, rows: Any, prices: Array, chosen: Array, doubtful: Array) -> bool:
    """The digits of an integer variable are twins too, but their couplings are seldom one row."""
    if not len(doubtful):
        return True
    own = abs(rows[doubtful].T @ (rows[doubtful] * 2 * prices[doubtful, None]))
    left = terms.less(rows[chosen], prices[chosen], np.zeros(len(chosen))).pairs
    return bool(abs(left).multiply(own > 0).sum() < _LEFT * (own.sum() - own.diagonal().sum()))


@inline
def _coupling(csr: Any, i: int, j: int) -> float:
    starts, neighbours, values = csr
    at = starts[i] + np.searchsorted(neighbours[starts[i] : starts[i + 1]], j)
    return float(values[at]) if at < starts[i + 1] and neighbours[at] == j else 0.0


@inline
def _ratio(csr: Any, i: int, twin: int) -> float:
    """Of the twin's couplings to those of i, or 0 if they are not proportional."""
    starts, neighbours, values = csr
    at, ratio = starts[twin], 0.0
    if starts[twin + 1] - at != starts[i + 1] - starts[i]:
        return 0.0
    for entry in range(starts[i], starts[i + 1]):
        if neighbours[entry] != twin:
            at += neighbours[at] == i
            if at == starts[twin + 1] or neighbours[at] != neighbours[entry]:
                return 0.0
            ratio = ratio or values[at] / values[entry]
            if abs(values[at] - ratio * values[entry]) > CLOSE * abs(values[at]):
                return 0.0
            at += 1
    return ratio


@inline
def _fit(csr: Any, i: int, doubled: float) -> tuple[bool, bool]:
    """Whether most consecutive members of the row are coupled, and whether as it says or more."""
    starts, neighbours, values = csr
    coupled = fitting = 0
    for entry in range(starts[i], starts[i + 1] - 1):
        found = _coupling(csr, neighbours[entry], neighbours[entry + 1])
        coupled += found != 0
        fitting += found * doubled / (values[entry] * values[entry + 1]) > 0.8
    count = starts[i + 1] - starts[i] - 1
    return 2 * coupled > count, 0 < 0.9 * count <= fitting


@kernel
def _find_twins(csr: Any, order: Array, hashes: Array, leaders: Array, doubled: Array) -> None:
    """Give each twin its leader, and each leader its doubled price.

    A row with one slack bit has no twins. Its coefficients are then taken to be 1 or -1.
    """
    starts, _, values = csr
    begin = 0
    while begin < len(order):
        end = begin + 1
        while end < len(order) and hashes[order[end]] == hashes[order[begin]]:
            end += 1
        for i in order[begin : min(end, begin + _TRIED)]:
            for twin in order[begin:end]:
                ratio = 0.0 if twin == i else _ratio(csr, i, twin)
                if abs(ratio) > 1 - CLOSE:
                    price = _coupling(csr, i, twin) / ratio
                    if not doubled[i] and price > 0 and _fit(csr, i, price)[0]:
                        doubled[i] = price
                    if doubled[i] and abs(price - doubled[i]) <= CLOSE * price:
                        leaders[twin] = i
            if not doubled[i] and starts[i + 1] - starts[i] > 1:
                price, is_even = abs(values[starts[i]]), True
                for entry in range(starts[i], starts[i + 1]):
                    is_even = is_even and abs(abs(values[entry]) - price) <= CLOSE * price
                doubled[i] = price if is_even and _fit(csr, i, price)[1] else 0
            if doubled[i]:
                leaders[i] = i
                break
        begin = end
