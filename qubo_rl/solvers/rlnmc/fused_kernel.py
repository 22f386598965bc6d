"""RLNMC's forward pass for a block of replicas, one in each float32 lane.

Arrays are flat: [variable, feature, lane]. A layer's weights are [inputs, outputs], flat too.
`fused.py` folds the linear layers around the attention into one on each side.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems import Array
from qubo_rl.solvers.rlnmc.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.rlnmc.weights import GLOBAL, HIDDEN, LOCAL

LANES = 8
_WIDTH = v.width(LANES)
# Scores within this of a variable's own can share its offset, and their exponentials still add.
_SAFE_SCORE = 60.0
_ROW = (LOCAL + HIDDEN) * LANES  # a variable's memory, then its projected value


class Layer(NamedTuple):
    weight: Array
    bias: Array


class Folded(NamedTuple):
    local_inputs: Layer
    local_memory: Layer
    query: Layer  # its output meets a neighbour's memory directly
    value: Layer  # straight to the hidden layer of the output
    pooled: Layer  # from the mean attended memory, the temperature and the energy to the gates
    overall_memory: Layer
    context: Layer  # from the global memory to the hidden layer of the output
    heads: Array  # the logit's weights and bias, then the critic's


class Batch(NamedTuple):
    """One row a block."""

    variables: Array
    overall: Array
    kept: Array  # 0 in the lanes that start with no memory, else 1
    rows: Array  # see _ROW
    overall_memory: Array
    logits: Array
    values: Array


@inline
def _get(array: Array, index: Any) -> Any:
    return v.load(array, index * LANES, v.no_lanes(_WIDTH))


@inline
def _put(array: Array, index: Any, vector: Any) -> None:
    simd.store(array, index * LANES, vector)


@inline
def _all(value: Any, array: Array) -> Any:
    return v.spread(value, array, v.no_lanes(_WIDTH))


@inline
def _add_eight(sums: Any, scale: Any, array: Array, at: Any) -> Any:
    """Eight sums, which stay in registers, plus scale * eight vectors."""
    a, b, c, d, e, f, g, h = sums
    return (
        a + scale * _get(array, at),
        b + scale * _get(array, at + 1),
        c + scale * _get(array, at + 2),
        d + scale * _get(array, at + 3),
        e + scale * _get(array, at + 4),
        f + scale * _get(array, at + 5),
        g + scale * _get(array, at + 6),
        h + scale * _get(array, at + 7),
    )


@inline
def _put_eight(array: Array, at: Any, sums: Any) -> None:
    for nth in range(8):
        _put(array, at + nth, sums[nth])


@inline
def _zeros(array: Array) -> Any:
    zero = _all(0, array)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inline
def _linear(layer: Layer, source: Array, at: int, inputs: int, out: Array, to: int) -> None:
    """A layer's numbers are stored once for each lane, as a load is cheaper than a broadcast."""
    for group in range(len(layer.bias) // (8 * LANES)):
        sums = _add_eight(_zeros(out), _all(1, out), layer.bias, 8 * group)
        for nth in range(inputs):
            sums = _add_eight(
                sums, _get(source, at + nth), layer.weight, 8 * (group * inputs + nth)
            )
        _put_eight(out, to + 8 * group, sums)


@inline
def _gru(gates: Array, width: int, memory: Array, at: int) -> None:
    """`gates` holds the reset, update and candidate from the inputs, then from the memory."""
    one = _all(1, gates)
    for nth in range(width):
        reset = v.exp((_get(gates, nth) + _get(gates, 3 * width + nth)) * -1) + 1
        update = v.exp((_get(gates, width + nth) + _get(gates, 4 * width + nth)) * -1) + 1
        raw = _get(gates, 2 * width + nth) + _get(gates, 5 * width + nth) / reset
        candidate = one - (one + one) / (v.exp(raw + raw) + 1)
        _put(memory, at + nth, candidate + (_get(memory, at + nth) - candidate) / update)


@inline
def _score(query: Array, rows: Array, at: Any) -> Any:
    a = b = c = d = _all(0, rows)
    for nth in range(0, LOCAL, 4):
        a = a + _get(query, nth) * _get(rows, at + nth)
        b = b + _get(query, nth + 1) * _get(rows, at + nth + 1)
        c = c + _get(query, nth + 2) * _get(rows, at + nth + 2)
        d = d + _get(query, nth + 3) * _get(rows, at + nth + 3)
    return (a + b) + (c + d)


@inline
def _softmaxes(graph: Neighbourhoods, i: int, pairs: int, scores: Array, shares: Array) -> None:
    """shares[pair] = the attention that the pair gets, summed over the variable's factors."""
    own, slots, one = _get(scores, 0), graph.slots, _all(1, scores)
    highest = own
    for pair in range(pairs):
        highest = simd.maximum(highest, _get(scores, pair))
        _put(shares, pair, _all(0, shares))
    shared = not v.any_lane(highest - own > _SAFE_SCORE)
    if shared:
        for pair in range(pairs):
            _put(scores, pair, v.exp(_get(scores, pair) - own))
    for seat in range(graph.first_seats[i], graph.first_seats[i + 1]):
        start, stop = graph.first_slots[np.uint64(seat)], graph.first_slots[np.uint64(seat + 1)]
        total = _all(0, scores)
        if shared and stop - start == 4:
            a, b = slots[start], slots[np.uint64(start + 1)]
            c, d = slots[np.uint64(start + 2)], slots[np.uint64(start + 3)]
            part = one / ((_get(scores, a) + _get(scores, b)) + (_get(scores, c) + _get(scores, d)))
            _put(shares, a, _get(shares, a) + part)
            _put(shares, b, _get(shares, b) + part)
            _put(shares, c, _get(shares, c) + part)
            _put(shares, d, _get(shares, d) + part)
        elif shared:
            for slot in slots[start:stop]:
                total = total + _get(scores, slot)
            part = one / total
            for slot in slots[start:stop]:
                _put(shares, slot, _get(shares, slot) + part)
        else:
            top = own
            for slot in slots[start:stop]:
                top = simd.maximum(top, _get(scores, slot))
            for slot in slots[start:stop]:
                total = total + v.exp(_get(scores, slot) - top)
            for slot in slots[start:stop]:
                _put(shares, slot, _get(shares, slot) + v.exp(_get(scores, slot) - top) / total)
    if shared:
        for pair in range(pairs):
            _put(shares, pair, _get(shares, pair) * _get(scores, pair))


@kernel
def forward(
    net: Folded, graph: Neighbourhoods, batch: Batch, scratch: Array, start: int, stop: int
) -> None:
    """A block takes 2N + 1 steps: two passes over the variables, and the outputs.

    `start` and `stop` count them over all blocks. `scratch` carries a block from call to call, in
    five rows, each long enough for any of the five arrays below.
    """
    size, stride = len(graph.first_pairs) - 1, _ROW // LANES
    span = 2 * size + 1
    small, scores, shares = scratch[0], scratch[1], scratch[2]
    hidden, received = scratch[3], scratch[4]
    for block in range(start // span, -(-stop // span)):
        first, last = start - block * span, stop - block * span
        rows, memory = batch.rows[block], batch.overall_memory[block]
        kept = _get(batch.kept[block], 0)
        for i in range(max(first, 0), min(last, size)):
            for at in range(stride * i, stride * i + LOCAL):
                _put(rows, at, _get(rows, at) * kept)
            _linear(net.local_inputs, batch.variables[block], 2 * i, 2, small, 0)
            _linear(net.local_memory, rows, stride * i, LOCAL, small, 3 * LOCAL)
            _gru(small, LOCAL, rows, stride * i)
            _linear(net.value, rows, stride * i, LOCAL, rows, stride * i + LOCAL)
            _put(received, i, _all(0, received))

        for i in range(max(first - size, 0), min(last - size, size)):
            near = graph.neighbours[graph.first_pairs[i] : graph.first_pairs[i + 1]]
            _linear(net.query, rows, stride * i, LOCAL, small, 0)
            for pair, j in enumerate(near):
                _put(scores, pair, _score(small, rows, stride * j))
            _softmaxes(graph, i, len(near), scores, shares)
            sums, each = _zeros(rows), 1 / (graph.first_seats[i + 1] - graph.first_seats[i])
            for pair, j in enumerate(near):
                share = _get(shares, pair) * each
                sums = _add_eight(sums, share, rows, stride * j + LOCAL)
                _put(received, j, _get(received, j) + share)
            _put_eight(hidden, HIDDEN * i, sums)
        if last < span:
            break

        # The mean embedding is linear in the memories, each weighed by the attention it received.
        for half in range(0, LOCAL, 8):
            sums = _zeros(rows)
            for j in range(size):
                sums = _add_eight(sums, _get(received, j) * (1 / size), rows, stride * j + half)
            _put_eight(scores, half, sums)
        _put(scores, LOCAL, _get(batch.overall[block], 0))
        _put(scores, LOCAL + 1, _get(batch.overall[block], 1))
        _linear(net.pooled, scores, 0, LOCAL + 2, small, 0)
        for at in range(GLOBAL):
            _put(memory, at, _get(memory, at) * kept)
        _linear(net.overall_memory, memory, 0, GLOBAL, small, 3 * GLOBAL)
        _gru(small, GLOBAL, memory, 0)

        _linear(net.context, memory, 0, GLOBAL, small, 0)
        for i in range(size):
            logit = _all(net.heads[HIDDEN], rows)
            for nth in range(HIDDEN):
                unit = _get(hidden, HIDDEN * i + nth) + _get(small, nth)
                logit = logit + simd.maximum(unit, _all(0, rows)) * net.heads[nth]
            _put(batch.logits[block], i, logit)
        value = _all(net.heads[-1], rows)
        for nth in range(GLOBAL):
            value = value + _get(memory, nth) * net.heads[HIDDEN + 1 + nth]
        _put(batch.values[block], 0, value)
