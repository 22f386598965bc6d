"""The flips engine's Numba kernels.

A replica is one row of `delta` and one of `signs` (0 for a clear bit, -1 for a set one). Rows
are padded by at least a vector. The padding of `delta` holds its type's largest value, which no
real Δ reaches, so no threshold admits it.

One pass over Δ serves a flip. It applies the couplings, finds Δmin and Δmax, and records the
minimum of each *cell*: the same lane of DEPTH consecutive vectors. The choice of the next bit
then looks only into cells whose minimum is within the threshold.

Couplings come as `rows` (dense) or as `csr`. The other is None, and Numba drops its branch.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines.flips.base import Rule
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.noise import random_word
from qubo_rl.problems.arrays import Array

DEPTH = 8
_GREEDY, _POSITIVE_MIN = int(Rule.GREEDY), int(Rule.POSITIVE_MIN)
# For each byte, the positions of its set bits first. A loop over the bits would mispredict.
_POSITIONS = np.array(
    [sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], dtype=np.int32
).reshape(-1)
Csr = tuple[Array, Array, Array]


@inline
def _updated(delta: Array, signs: Array, row: Array | None, sign: int, at: int) -> Any:
    vector = simd.load(delta, at)
    if row is not None:
        vector = simd.add_signed(vector, row, signs, at, sign)
        simd.store(delta, at, vector)
    return vector


@inline
def _scan(
    delta: Array, signs: Array, row: Array | None, sign: int, size: int, cells: Array
) -> tuple[Any, Any]:
    """Add a dense row to Δ, if one is given; fill `cells`; return Δmin and Δmax."""
    lanes = simd.lanes_of(delta)
    whole = size - size % lanes
    low = cell = padding = simd.splat(delta, delta[-1])
    high = bottom = simd.splat(delta, -delta[-1])
    start = 0
    while start <= whole:
        at, stop = start, min(start + DEPTH * lanes, whole)
        cell = padding
        while at < stop:
            vector = _updated(delta, signs, row, sign, at)
            cell = simd.minimum(cell, vector)
            high = simd.maximum(high, vector)
            at += lanes
        simd.store(cells, start // DEPTH, cell)
        low = simd.minimum(low, cell)
        start += DEPTH * lanes
    tail = _updated(delta, signs, row, sign, whole)
    simd.store(cells, start // DEPTH - lanes, simd.minimum(cell, tail))
    high = simd.maximum(high, simd.where_at_most(padding, tail, bottom, tail))
    return simd.lowest_lane(simd.minimum(low, tail)), simd.highest_lane(high)


@inline
def _scatter(delta: Array, signs: Array, csr: Csr, bit: int, sign: int) -> None:
    starts, neighbours, values = csr
    for entry in range(starts[bit], starts[bit + 1]):
        other = neighbours[entry]
        delta[other] += values[entry] * ((signs[other] ^ sign) | 1)


@inline
def _flip(
    delta: Array,
    signs: Array,
    rows: Array | None,
    csr: Csr | None,
    size: int,
    bit: int,
    cells: Array,
) -> tuple[Any, Any]:
    """The paper's CALCULATE_DELTA: Δi += Jik·σi·σk, with σk taken before the flip."""
    sign = signs[bit]
    signs[bit] = ~sign
    delta[bit] = -delta[bit]
    if rows is not None:
        return _scan(delta, signs, rows[bit], sign, size, cells)
    if csr is not None:
        _scatter(delta, signs, csr, bit, sign)
    return _scan(delta, signs, None, 0, size, cells)


@inline
def _least_positive(delta: Array, size: int, high: Any) -> Any:
    """Or Δmax where none is positive, which admits every bit."""
    zero = simd.splat(delta, 0)
    least = top = simd.splat(delta, high)
    for at in range(0, size, simd.lanes_of(delta)):
        vector = simd.load(delta, at)
        least = simd.minimum(least, simd.where_at_most(vector, zero, top, vector))
    return simd.lowest_lane(least)


@inline
def _threshold(rule: int, temperature: float, delta: Array, size: int, low: Any, high: Any) -> Any:
    if rule == _GREEDY or temperature < 0:
        return low
    floor = _least_positive(delta, size, high) if rule == _POSITIVE_MIN else low
    if temperature >= 1:
        return high
    # The cast rounds an integer offset down, so the threshold admits the same bits.
    return min(floor + type(floor + 0)(temperature * (high - floor)), high)


@inline
def _choose(
    delta: Array, size: int, threshold: Any, cells: Array, open_cells: Array, stream: Array
) -> int:
    """A uniform bit with Δ <= threshold, by rejection among the cells that hold one."""
    lanes = simd.lanes_of(delta)
    limit = simd.splat(delta, threshold)
    count = np.uint64(0)
    start = 0
    while start < size:
        word = simd.at_most(simd.load(cells, start // DEPTH), limit)
        if word:
            for lane in range(0, lanes, 8):
                byte = (word >> lane) & 255
                simd.store_eight(open_cells, count, _POSITIONS, 8 * byte, start + lane)
                count += np.uint64(simd.count_ones(byte))
        start += DEPTH * lanes
    while True:
        draw = random_word(stream)
        cell = open_cells[((draw >> np.uint64(32)) * count) >> np.uint64(32)]
        bit = cell + lanes * np.int64(draw & np.uint64(DEPTH - 1))
        if bit < size and delta[np.uint64(bit)] <= threshold:
            return bit  # type: ignore[no-any-return]


@inline
def _copy(target: Array, source: Array) -> None:
    for at in range(0, len(source), simd.lanes_of(source)):
        simd.store(target, at, simd.load(source, at))


@inline
def _walk(
    state: Any,
    replica: int,
    rows: Array | None,
    csr: Csr | None,
    size: int,
    move: tuple[int, Array, bool],
    steps: int,
    temperatures: Array,
    stream: Array,
    open_cells: Array,
) -> None:
    delta, signs, cells = state.delta[replica], state.signs[replica], state.cells[replica]
    energy, lowest, best = state.energy[replica], state.lowest[replica], state.best[replica]
    moved = state.moved[replica]
    rule, spread, until_optimum = move[0], move[1][replica], move[2]
    low, high = _scan(delta, signs, None, 0, size, cells)
    step = 0
    while step < steps and not (until_optimum and moved and low >= 0):
        temperature = temperatures[min(step, len(temperatures) - 1)]
        if spread:
            uniform = np.int64(random_word(stream) >> np.uint64(11)) * 2.0**-53
            temperature *= 1 - spread * uniform
        threshold = _threshold(rule, temperature, delta, size, low, high)
        bit = _choose(delta, size, threshold, cells, open_cells, stream)
        # A descent is copied once, at its foot.
        if energy < best and delta[bit] >= 0:
            best = energy
            _copy(state.best_signs[replica], signs)
        energy += delta[bit]
        lowest = min(lowest, energy)
        low, high = _flip(delta, signs, rows, csr, size, bit, cells)
        moved = True
        step += 1
    if energy < best:
        best = energy
        _copy(state.best_signs[replica], signs)
    state.energy[replica], state.lowest[replica], state.best[replica] = energy, lowest, best
    state.flips[replica] += step
    state.moved[replica] = moved
    state.at_optimum[replica] = low >= 0


@kernel
def run(
    state: Any,
    rows: Array | None,
    csr: Csr | None,
    size: int,
    move: tuple[int, Array, bool],
    steps: int,
    temperatures: Array,
    first: int,
    last: int,
) -> None:
    """Advance replicas first to last - 1, one after another, so that each stays in L1 cache."""
    open_cells = np.empty(state.cells.shape[1], dtype=np.int32)
    # A private copy: neighbouring streams share a cache line between threads.
    stream = np.empty(1, dtype=np.uint64)
    for replica in range(first, last):
        own = temperatures[min(replica, len(temperatures) - 1)]
        stream[0] = state.streams[replica]
        _walk(state, replica, rows, csr, size, move, steps, own, stream, open_cells)
        state.streams[replica] = stream[0]


@kernel
def set_bits(
    state: Any,
    rows: Array | None,
    csr: Csr | None,
    size: int,
    which: Array,
    bits: Array,
    first: int,
    last: int,
) -> None:
    """Take each marked replica from all zeros to its row of `bits`."""
    for replica in range(first, last):
        if not which[replica]:
            continue
        delta, signs, cells = state.delta[replica], state.signs[replica], state.cells[replica]
        for bit in range(size):
            if not bits[replica, bit]:
                continue
            state.energy[replica] += delta[bit]
            signs[bit] = -1
            delta[bit] = -delta[bit]
            if rows is not None:
                _scan(delta, signs, rows[bit], 0, size, cells)
            if csr is not None:
                _scatter(delta, signs, csr, bit, 0)
