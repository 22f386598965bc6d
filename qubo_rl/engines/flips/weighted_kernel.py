"""The Numba kernel of the rules that weigh cost and penalty: rejection-free, and Metropolis.

The RFMC paper's equation 7 draws a number for every bit. One draw against the sums of the weights
gives the same distribution. Weights are taken relative to the largest, so none overflows, and
their exponents are float64, so that βp = 1e10 leaves the cost its digits.
"""

import math
from typing import Any

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.flips.state import Penalty, State
from qubo_rl.engines.flips.updates import copy, settle, update, visible
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Links
from qubo_rl.engines.noise import below, uniform
from qubo_rl.problems import Array

_NEGLIGIBLE = 40.0  # an exponent whose weight no uniform draw of 53 bits would meet
_LANES, _BOUNDS = 8, 16  # float64s and float32s in a vector
# A float32's bits as a number: of a little over 1, for each factor of e, and of the least weight.
_BITS_OF_ONE, _BITS_PER_E = 127 * 2.0**23 + 2**12, 2**23 / math.log(2)
_FEWEST_BITS = _BITS_OF_ONE - _NEGLIGIBLE * _BITS_PER_E
# Whether it is rejection-free, whether it has memory, and each replica's βc and βp.
PlainMove = tuple[bool, bool, Array, Array]


@inline
def _exponents(
    delta: Array, other: Array | None, frozen: Array, size: int, betas: Any, out: Array
) -> float:
    """Fill `out` with -log w. Returns the least, which is infinite where all bits are frozen."""
    zero = simd.splat(out, 0)
    low = never = simd.splat(out, np.inf)
    for at in range(0, -(-size // _BOUNDS) * _BOUNDS, _LANES):
        exponent = v.convert(v.load(delta, at, zero), out) * betas[0]
        if other is not None:
            exponent = exponent + v.convert(v.load(other, at, zero), out) * betas[1]
        exponent = visible(simd.maximum(exponent, zero), frozen, at, never)
        simd.store(out, at, exponent)
        low = simd.minimum(low, exponent)
    return simd.lowest_lane(low)  # type: ignore[no-any-return]


@inline
def _roulette(exponents: Array, low: float, size: int, sums: Array, stream: Array) -> int:
    """Bit i with probability w_i / ΣW: first a lane by its sum, then a vector within the lane.

    A float's bits are nearly its logarithm, which gives each weight an upper bound within 7% for
    one multiplication. The bounds pick a bit, and its true weight then confirms it.
    """
    running = nothing = simd.splat(sums, 0)
    last = (size - 1) // _BOUNDS * _BOUNDS
    for at in range(0, size, _BOUNDS):
        bits = v.convert(v.load(exponents, at, running) - low, sums) * -_BITS_PER_E + _BITS_OF_ONE
        bits = simd.where_at_most(bits, simd.splat(sums, _FEWEST_BITS), nothing, bits)
        running = running + v.reinterpret(v.convert(bits, v.reinterpret(bits)))
        simd.store(sums, at, running)
    total = 0.0
    for lane in range(_BOUNDS):
        total += sums[last + lane]
    while True:
        draw, bit = uniform(stream) * total, 0
        while bit < _BOUNDS - 1 and draw >= sums[last + bit]:
            draw -= sums[last + bit]
            bit += 1
        passed = 0.0
        while bit < last and draw >= sums[bit]:
            passed = sums[bit]
            bit += _BOUNDS
        if draw - passed < math.exp(low - exponents[bit]):
            return bit


@inline
def _rejection_free(
    delta: Array,
    other: Array | None,
    frozen: Array,
    size: int,
    betas: Any,
    avoided: int,
    scratch: Any,
    stream: Array,
) -> int:
    exponents, sums = scratch
    if avoided >= 0 and frozen[avoided]:
        avoided = -1
    if avoided >= 0:
        frozen[avoided] = -1
    low = _exponents(delta, other, frozen, size, betas, exponents)
    if avoided >= 0:
        frozen[avoided] = 0
    return avoided if low == np.inf else _roulette(exponents, low, size, sums, stream)


@inline
def _metropolis(
    delta: Array, other: Array | None, frozen: Array, size: int, betas: Any, stream: Array
) -> int:
    bit = below(size, stream)
    exponent = betas[0] * delta[bit]
    if other is not None:
        exponent += betas[1] * other[bit]
    if frozen[bit] or exponent > _NEGLIGIBLE:
        return -1
    draw = uniform(stream)
    # exp(-x) < 1 / (1 + x²), which rejects most draws without the exponential.
    if exponent > 0 and (draw * (1 + exponent * exponent) >= 1 or draw >= math.exp(-exponent)):
        return -1
    return bit


@inline
def _walk(
    state: State,
    replica: int,
    links: Links,
    other: Array | None,
    other_links: Any,
    size: int,
    move: PlainMove,
    scratch: Any,
    stream: Array,
) -> None:
    delta, signs, frozen = state.delta[replica], state.signs[replica], state.frozen[replica]
    energy, violation = state.energy[replica], state.violation[replica]
    lowest = state.lowest_violation[replica], state.lowest[replica]
    betas, last, flips = (move[2][replica], move[3][replica]), state.last[replica] - 1, 0
    for _ in range(state.left[replica]):
        if move[0]:
            avoided = last if move[1] else -1
            bit = _rejection_free(delta, other, frozen, size, betas, avoided, scratch, stream)
        else:
            bit = _metropolis(delta, other, frozen, size, betas, stream)
        if bit < 0:
            continue
        signs[bit] = ~signs[bit]
        energy += delta[bit]
        update(delta, signs, links, bit, delta[0])
        if other is not None:
            violation += other[bit]
            update(other, signs, other_links, bit, other[0])
        if (violation, energy) < lowest:
            lowest = violation, energy
            copy(state.lowest_signs[replica], signs)
        last = bit
        flips += 1
    state.energy[replica], state.violation[replica] = energy, violation
    state.lowest_violation[replica], state.lowest[replica] = lowest
    state.last[replica] = last + 1
    state.flips[replica] += flips
    state.updates[replica] += state.left[replica]


@kernel
def run(
    state: State,
    links: Links,
    penalty: Penalty | None,
    size: int,
    move: PlainMove,
    first: int,
    last: int,
) -> None:
    width = state.delta.shape[1]
    scratch = np.empty(width), np.empty(width, np.float32)
    stream = np.empty(1, dtype=np.uint64)
    for replica in range(first, last):
        stream[0] = state.streams[replica]
        if penalty is None:
            _walk(state, replica, links, None, None, size, move, scratch, stream)
        if penalty is not None:
            other = penalty.delta[replica]
            _walk(state, replica, links, other, penalty.links, size, move, scratch, stream)
        state.streams[replica] = stream[0]
        settle(state, replica, size)
