"""Prices for a model's equalities, from a rough solution of its relaxation.

Adding price times row to the cost changes no feasible state's cost. It does let a chain judge a
link before the row that it breaks is repaired: a dear choice may be the cheapest in its row.
"""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.problems import Array, arrays

_ROUNDS, _MOST_WORK = 400, 40_000_000  # the work is in entries, over all rounds
_STRIDE = 0.3  # of the values, for a slope of one typical change


def tilt(model: Model, typical: float) -> Array:
    """What the prices add to each variable's cost."""
    equal = model.hard & (model.low == model.high)
    if not equal.any():
        return np.zeros(model.num_variables)
    sizes = abs(model.rows).max(axis=1).toarray().reshape(-1)
    scale = model.hard / np.where(sizes > 0, sizes, 1)
    rows = sparse.csr_array(model.rows * scale[:, None])
    low, high = (np.where(scale > 0, side, 0) * scale for side in (model.low, model.high))
    columns, pairs = rows.T.tocsr(), model.sign * (model.quadratic + model.quadratic.T) / typical
    # The primal-dual hybrid gradient method, with the diagonal steps of Pock and Chambolle (2011).
    forward = 1 / np.maximum(
        arrays.row_sums(abs(columns)) / _STRIDE + arrays.row_sums(abs(pairs)), 1e-9
    )
    back = 1 / np.maximum(_STRIDE * arrays.row_sums(abs(rows)), 1e-9)
    linear, x, prices = model.sign * model.linear / typical, 1.0 * model.start, np.zeros(len(low))
    rounds, mean = (
        min(_ROUNDS, _MOST_WORK // (2 * rows.nnz + pairs.nnz + 10 * (len(x) + len(low)))),
        0 * prices,
    )
    for turn in range(rounds):
        slope = linear + columns @ prices + (pairs @ x if pairs.nnz else 0)
        x, last = np.clip(x - forward * slope, model.lower, model.upper), x
        prices += back * (rows @ (2 * x - last))
        prices -= np.clip(prices, back * low, back * high)
        mean += (prices - mean) * 2 / (turn + 2)  # the iterates circle, and their mean does not
    return np.asarray(typical * (columns @ (mean * equal)))
