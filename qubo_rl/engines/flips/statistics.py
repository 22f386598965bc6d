"""The Numba kernel for RLA's five statistics. state.py has the layout."""

from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems import Array


@inline
def _split(delta: Array, size: int, pivot: Any, low: Any, high: Any) -> tuple[int, Any, Any]:
    """How many Δ are at most the pivot, the greatest of those, and the least of the others."""
    limit = simd.splat(delta, pivot)
    below = floor = simd.splat(delta, low)
    above = ceiling = simd.splat(delta, high)
    count = 0
    for at in range(0, size, simd.lanes_of(delta)):
        vector = simd.load(delta, at)
        count += simd.count_ones(simd.at_most(vector, limit))
        below = simd.maximum(below, simd.where_at_most(vector, limit, vector, floor))
        above = simd.minimum(above, simd.where_at_most(vector, limit, ceiling, vector))
    return count, simd.highest_lane(below), simd.lowest_lane(above)


@inline
def _quantile(delta: Array, size: int, share: float, low: Any, high: Any) -> float:
    """NumPy's interpolated quantile, by bisection on the value: vector passes beat a sort."""
    rank = int(share * (size - 1))
    fraction = share * (size - 1) - rank
    left, right = low, high
    while left < right:
        pivot = left + type(left + 0)((right - left) / 2)
        count, below, above = _split(delta, size, pivot if pivot < right else left, low, high)
        if count == rank + 1:
            return float(below + fraction * (above - below))
        if count > rank:
            right = below
        else:
            left = above
    return float(left)


@kernel
def statistics(state: Any, size: int, out: Array, first: int, last: int) -> None:
    for replica in range(first, last):
        delta, signs = state.delta[replica], state.signs[replica]
        low = high = delta[0]
        positive = ones = 0
        total = squares = 0.0
        origin = np.float64(delta[0])  # sums about a typical value lose no digits
        for bit in range(size):
            low, high = min(low, delta[bit]), max(high, delta[bit])
            positive += delta[bit] > 0
            ones -= signs[bit]
            centred = delta[bit] - origin
            total += centred
            squares += centred * centred
        out[replica, 0] = positive / size
        out[replica, 1] = ones / size
        out[replica, 2] = np.sqrt(max(squares / size - (total / size) ** 2, 0.0))
        out[replica, 3] = origin + total / size
        upper = _quantile(delta, size, 0.75, low, high)
        out[replica, 4] = upper - _quantile(delta, size, 0.25, low, high)
