"""The Numba kernel of the rules that flip a uniform bit within a threshold.

One pass over Δ serves a flip. It applies a dense row, finds Δmin and Δmax, and records the
minimum of each *cell*: the same lane of DEPTH consecutive vectors. The choice of the next bit
then looks only into cells whose minimum is within the threshold.

`masks` is None where every bit may be chosen, and Numba then drops the code for tabu and
straight search too. state.py has the layout.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines.flips.base import Rule
from qubo_rl.engines.flips.state import DEPTH, State
from qubo_rl.engines.flips.updates import (
    copy,
    find,
    keep_neighbour,
    least,
    settle,
    update_sparse,
    updated,
    visible,
)
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Links
from qubo_rl.engines.noise import below, random_word, uniform
from qubo_rl.problems import Array

_POSITIVE_MIN, _GREEDY = int(Rule.POSITIVE_MIN), int(Rule.GREEDY)
_TABU, _STRAIGHT = int(Rule.TABU), int(Rule.STRAIGHT)
# For each byte, the positions of its set bits first. A loop over the bits would mispredict.
_POSITIONS = np.array(
    [sorted(range(8), key=lambda bit: not byte >> bit & 1) for byte in range(256)], dtype=np.int32
).reshape(-1)
# The rule, the spreads, until_optimum, neighbours, and the least and the greatest tenure.
PlainMove = tuple[int, Array, bool, bool, int, int]


@inline
def _scan(
    delta: Array,
    signs: Array,
    row: Array | None,
    doubled: bool | None,
    sign: int,
    mask: Array | None,
    size: int,
    cells: Array,
) -> tuple[Any, Any]:
    """Add a dense row to Δ, if one is given; fill `cells`; return Δmin and a second value.

    That is Δmax, or with a mask the Δmin of all bits, masked or not.
    """
    lanes = simd.lanes_of(delta)
    whole = size - size % lanes
    low = cell = padding = simd.splat(delta, delta[-1])
    bottom = simd.splat(delta, -delta[-1])
    other = bottom if mask is None else padding
    start = 0
    while start <= whole:
        at, stop = start, min(start + DEPTH * lanes, whole)
        cell = padding
        while at < stop:
            vector = updated(delta, signs, row, doubled, sign, at)
            cell = simd.minimum(cell, visible(vector, mask, at, padding))
            other = simd.maximum(other, vector) if mask is None else simd.minimum(other, vector)
            at += lanes
        simd.store(cells, start // DEPTH, cell)
        low = simd.minimum(low, cell)
        start += DEPTH * lanes
    tail = updated(delta, signs, row, doubled, sign, whole)
    seen = visible(tail, mask, whole, padding)
    simd.store(cells, start // DEPTH - lanes, simd.minimum(cell, seen))
    lowest = simd.lowest_lane(simd.minimum(low, seen))
    if mask is None:
        real = simd.where_at_most(padding, tail, bottom, tail)
        return lowest, simd.highest_lane(simd.maximum(other, real))
    return lowest, simd.lowest_lane(simd.minimum(other, tail))


@inline
def _flip(
    delta: Array,
    signs: Array,
    rows: Array | None,
    links: Links,
    mask: Array | None,
    size: int,
    bit: int,
    cells: Array,
) -> tuple[Any, Any]:
    """The RLA paper's CALCULATE_DELTA, fused with the scan."""
    sign = signs[bit]
    signs[bit] = ~sign
    delta[bit] = -delta[bit]
    if rows is not None:
        return _scan(delta, signs, rows[bit], links.doubled, sign ^ links.turn, mask, size, cells)
    update_sparse(delta, signs, links.csr, links.factors, bit, sign)
    return _scan(delta, signs, None, None, 0, mask, size, cells)


@inline
def _greatest(delta: Array, mask: Array, size: int) -> Any:
    high = bottom = simd.splat(delta, -delta[-1])
    for at in range(0, size, simd.lanes_of(delta)):
        high = simd.maximum(high, visible(simd.load(delta, at), mask, at, bottom))
    return simd.highest_lane(high)


@inline
def _least_positive(delta: Array, mask: Array | None, size: int, high: Any) -> Any:
    """Or Δmax where none is positive, which admits every bit."""
    zero = simd.splat(delta, 0)
    floor = top = simd.splat(delta, high)
    for at in range(0, size, simd.lanes_of(delta)):
        vector = visible(simd.load(delta, at), mask, at, top)
        floor = simd.minimum(floor, simd.where_at_most(vector, zero, top, vector))
    return simd.lowest_lane(floor)


@inline
def _threshold(
    rule: int, level: float, delta: Array, mask: Array | None, size: int, low: Any, other: Any
) -> Any:
    if rule >= _GREEDY or level < 0:
        return low
    high = other if mask is None else _greatest(delta, mask, size)
    floor = _least_positive(delta, mask, size, high) if rule == _POSITIVE_MIN else low
    if level >= 1:
        return high
    # The cast rounds an integer offset down, so the threshold admits the same bits.
    return min(floor + type(floor + 0)(level * (high - floor)), high)


@inline
def _choose(
    delta: Array,
    mask: Array | None,
    size: int,
    threshold: Any,
    cells: Array,
    open_cells: Array,
    stream: Array,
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
            if mask is None:
                return bit  # type: ignore[no-any-return]
            if not mask[np.uint64(bit)]:
                return bit  # type: ignore[no-any-return]


@inline
def _aspirant(delta: Array, frozen: Array, size: int, low: Any, wanted: Any) -> int:
    """The best tabu bit if its Δ is below `wanted`, or if every free bit is tabu; otherwise -1."""
    free = least(delta, frozen, 0, size)
    if free < low and (free < wanted or low == delta[-1]):
        return find(delta, frozen, 0, free)
    return -1


@inline
def _tick(barred: Array, due: Array, following: Array, now: int, bit: int, tenure: int) -> int:
    """Make the bit tabu, unless it still is; release those that are due; return the next tick."""
    if not barred[bit]:
        tick = now + tenure - (len(due) if now + tenure >= len(due) else 0)
        barred[bit], following[bit], due[tick] = -1, due[tick], bit + 1
    while due[now]:
        released = due[now] - 1
        barred[released], due[now] = 0, following[released]
    return now + 1 if now + 1 < len(due) else 0


@inline
def _walk(
    state: State,
    replica: int,
    links: Links,
    mask: Array | None,
    size: int,
    move: PlainMove,
    levels: Array,
    stream: Array,
    open_cells: Array,
) -> None:
    delta, signs, cells = state.delta[replica], state.signs[replica], state.cells[replica]
    energy, lowest, moved = state.energy[replica], state.lowest[replica], state.moved[replica]
    rule, spread, until_optimum, neighbours = move[0], move[1][replica], move[2], move[3]
    frozen, kept = state.frozen[replica], state.lowest_signs[replica]
    due, following, clock = state.due[replica], state.following[replica], state.clock[replica]
    steps = state.left[replica]
    if rule == _STRAIGHT:
        steps = min(steps, state.distance[replica])
    first_level = len(levels) - state.left[replica]
    low, other = _scan(delta, signs, None, None, 0, mask, size, cells)
    step = idle = 0
    while True:
        if neighbours and energy + (low if mask is None else other) < lowest:
            lowest = keep_neighbour(delta, signs, frozen, kept, size, energy, lowest)
        if step == steps or (until_optimum and moved and low >= 0):
            break
        bit = -1
        if mask is not None:
            wanted = min(lowest, energy) - energy
            if rule == _TABU and other < low and (other < wanted or low == delta[-1]):
                bit = _aspirant(delta, frozen, size, low, wanted)
            if bit < 0 and low == delta[-1]:  # all are frozen
                idle = steps - step
                break
        if bit < 0:
            level = levels[max(first_level + step, 0) if len(levels) > 1 else 0]
            if spread:
                level *= 1 - spread * uniform(stream)
            threshold = _threshold(rule, level, delta, mask, size, low, other)
            bit = _choose(delta, mask, size, threshold, cells, open_cells, stream)
        # A descent is copied once, at its foot.
        if energy < lowest and delta[bit] >= 0:
            lowest = energy
            copy(kept, signs)
        energy += delta[bit]
        if mask is not None:
            if rule == _TABU:
                tenure = move[4] + below(move[5] - move[4] + 1, stream)
                clock = _tick(mask, due, following, clock, bit, tenure)
            elif rule == _STRAIGHT:
                mask[bit] = -1
        low, other = _flip(delta, signs, links.rows, links, mask, size, bit, cells)
        moved = True
        step += 1
    state.energy[replica], state.lowest[replica], state.moved[replica] = energy, lowest, moved
    state.clock[replica] = clock
    state.flips[replica] += step
    state.updates[replica] += step + idle
    state.left[replica] -= step
    if rule == _STRAIGHT:
        state.distance[replica] -= step


@kernel
def run(
    state: State,
    links: Links,
    masks: Array | None,
    size: int,
    move: PlainMove,
    levels: Array,
    first: int,
    last: int,
) -> None:
    """Advance replicas first to last - 1, one after another, so that each stays in L1 cache."""
    open_cells = np.empty(state.cells.shape[1], dtype=np.int32)
    # A private copy: neighbouring streams share a cache line between threads.
    stream = np.empty(1, dtype=np.uint64)
    for replica in range(first, last):
        if not state.left[replica] or (move[0] == _STRAIGHT and not state.distance[replica]):
            continue
        own = levels[min(replica, len(levels) - 1)]
        stream[0] = state.streams[replica]
        if masks is None:
            _walk(state, replica, links, None, size, move, own, stream, open_cells)
        if masks is not None:
            _walk(state, replica, links, masks[replica], size, move, own, stream, open_cells)
        state.streams[replica] = stream[0]
        settle(state, replica, size)
