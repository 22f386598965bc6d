"""What the flips engine's Numba kernels share: flipping a bit, and keeping the lowest state."""

from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.flips.state import State
from qubo_rl.engines.jit import inline
from qubo_rl.engines.links import Factors, Links
from qubo_rl.problems import Array
from qubo_rl.problems.arrays import VECTOR_BYTES

_BEYOND = np.repeat(np.array([0, -1], dtype=np.int8), VECTOR_BYTES)


@inline
def updated(
    delta: Array, signs: Array, row: Array | None, doubled: bool | None, sign: int, at: int
) -> Any:
    """One vector of Δ, with a dense row added if one is given."""
    vector = simd.load(delta, at)
    if row is not None:
        change = simd.signed(vector, row, signs, at, sign)
        vector = vector + change if doubled is None else vector + (change + change)
        simd.store(delta, at, vector)
    return vector


@inline
def _scatter(delta: Array, signs: Array, csr: Any, bit: int, sign: int) -> Any:
    starts, neighbours, values = csr
    low = delta[bit]
    for entry in range(starts[bit], starts[bit + 1]):
        other = neighbours[entry]
        delta[other] += values[entry] * ((signs[other] ^ sign) | 1)
        low = min(low, delta[other])
    return low


@inline
def _refactor(delta: Array, signs: Array, factors: Factors, bit: int, sign: int) -> None:
    members, false_signs = factors.members, factors.false_signs
    for slot in range(factors.first_slots[bit], factors.first_slots[bit + 1]):
        factor = factors.slots[slot]
        start, stop = factors.first_members[factor], factors.first_members[factor + np.uint32(1)]
        false, change = 0, factors.weights[factor]
        for entry in range(start, stop):
            if members[entry] != bit:
                false += signs[members[entry]] == false_signs[entry]
            elif sign != false_signs[entry]:
                change = -change
        # `change` is now the weight times the change in the flipped bit's literal.
        if factors.spins or false <= 1:
            for entry in range(start, stop):
                other = members[entry]
                if other == bit:
                    continue
                if factors.spins:
                    delta[other] += change * (8 * (false & 1) - 4)
                elif not false:
                    delta[other] -= change
                elif signs[other] == false_signs[entry]:
                    delta[other] += change


@inline
def update_sparse(
    delta: Array, signs: Array, csr: Any, factors: Factors | None, bit: int, sign: int
) -> Any:
    """Returns a lower bound on the Δs that changed."""
    low = -delta[-1]
    if csr is not None:
        low = _scatter(delta, signs, csr, bit, sign)
    if factors is not None:
        _refactor(delta, signs, factors, bit, sign)
    return low


@inline
def _update(
    delta: Array, signs: Array, rows: Array | None, links: Links, bit: int, sign: int, low: Any
) -> Any:
    delta[bit] = -delta[bit]
    if rows is None:
        return min(low, update_sparse(delta, signs, links.csr, links.factors, bit, sign))
    row, least = rows[bit], simd.splat(delta, delta[-1])
    for at in range(0, len(rows), simd.lanes_of(delta)):
        vector = updated(delta, signs, row, links.doubled, sign ^ links.turn, at)
        least = simd.minimum(least, vector)
    return simd.lowest_lane(least)


@inline
def update(delta: Array, signs: Array, links: Links, bit: int, low: Any) -> Any:
    """Bring Δ up to date with a flip: Δi += Jik·σi·σk, with σk as it was before.

    `low` is a lower bound on Δmin, and so is the result.
    """
    return _update(delta, signs, links.rows, links, bit, ~signs[bit], low)


@inline
def visible(vector: Any, mask: Array | None, at: int, otherwise: Any) -> Any:
    if mask is None:
        return vector
    return v.where(v.load(mask, at, vector), otherwise, vector)


@inline
def least(delta: Array, mask: Array | None, start: int, stop: int) -> Any:
    """The least unmasked Δ in this span, or the padding's value."""
    lanes = simd.lanes_of(delta)
    low = padding = simd.splat(delta, delta[-1])
    while stop - start > lanes:
        low = simd.minimum(low, visible(simd.load(delta, start), mask, start, padding))
        start += lanes
    tail = visible(simd.load(delta, start), mask, start, padding)
    tail = visible(tail, _BEYOND, VECTOR_BYTES - (stop - start), padding)
    return simd.lowest_lane(simd.minimum(low, tail))


@inline
def find(delta: Array, mask: Array | None, start: int, value: Any) -> int:
    """The first unmasked bit from `start` with Δ at most `value`. There must be one."""
    limit, padding = simd.splat(delta, value), simd.splat(delta, delta[-1])
    while True:
        word = simd.at_most(visible(simd.load(delta, start), mask, start, padding), limit)
        if word:
            return start + simd.count_ones((word & -word) - 1)  # type: ignore[no-any-return]
        start += simd.lanes_of(delta)


@inline
def copy(target: Array, source: Array) -> None:
    for at in range(0, len(source), simd.lanes_of(source)):
        simd.store(target, at, simd.load(source, at))


@inline
def keep_neighbour(
    delta: Array, signs: Array, frozen: Array, kept: Array, size: int, energy: Any, lowest: Any
) -> Any:
    """Copy the best neighbour to `kept` if it is below `lowest`. Returns the lower energy."""
    low = least(delta, frozen, 0, size)
    if low == delta[-1] or energy + low >= lowest:
        return lowest
    copy(kept, signs)
    kept[find(delta, frozen, 0, low)] ^= -1
    return energy + low


@inline
def settle(state: State, replica: int, size: int) -> None:
    """End a call: the current state may be the lowest, and the lowest the best."""
    now = state.violation[replica], state.energy[replica]
    if now < (state.lowest_violation[replica], state.lowest[replica]):
        state.lowest_violation[replica], state.lowest[replica] = now
        copy(state.lowest_signs[replica], state.signs[replica])
    lowest = state.lowest_violation[replica], state.lowest[replica]
    if lowest < (state.best_violation[replica], state.best[replica]):
        state.best_violation[replica], state.best[replica] = lowest
        copy(state.best_signs[replica], state.lowest_signs[replica])
    state.at_optimum[replica] = least(state.delta[replica], state.frozen[replica], 0, size) >= 0
