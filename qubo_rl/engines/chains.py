"""Independent Markov chains on a quadratic function, sixteen to a block, with nothing to lay out.

The sweeps engines share random draws between replicas, and take milliseconds to set up. That suits
a search. A sampler's reads must be independent, and it may be called thousands of times.

A variable is 1 or `low`, which is 0 for bits and -1 for spins. Each chain keeps every field, the
slope of the energy in that variable. Arrays are [block, variable * lane], in float64.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.sweeps.base import IDLE
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array

LANES = noise.BATCH
_WIDTH = v.width(LANES)
_BATCH = 64  # variables whose draws are made at once
_COLDEST = 1e300  # β; an infinite one would make NaN of Δ = 0
_ATTEMPT_COST, _ENTRY_COST = 400, 40  # in elements, for a block


class Graph(NamedTuple):
    starts: Array
    neighbours: Array
    weights: Array
    linear: Array
    low: float

    @classmethod
    def of(cls, linear: Array, rows: Array, columns: Array, weights: Array, low: float) -> "Graph":
        """Each coupling is given once."""
        owners = np.concatenate([rows, columns])
        order = np.argsort(owners, kind="stable")
        starts = np.searchsorted(owners[order], np.arange(len(linear) + 1)).astype(np.uint64)
        neighbours = (LANES * np.concatenate([columns, rows])[order]).astype(np.int64)
        return cls(starts, neighbours, np.concatenate([weights, weights])[order], linear, low)

    @property
    def sweep_cost(self) -> int:
        return _ATTEMPT_COST * len(self.linear) + _ENTRY_COST * len(self.weights) + 1


class Rules(NamedTuple):
    is_gibbs: bool = False  # or else Metropolis's acceptance
    shuffles: bool = False


class _State(NamedTuple):
    values: Array
    fields: Array
    lowest_values: Array
    above_lowest: Array  # [block, lane]: the energy, less the lowest that was watched
    is_used: Array  # [block, lane]
    generator: Array
    stream: Array


class Chains:
    """A chain's random numbers depend only on the seed and its number, which begins at `first`."""

    def __init__(
        self, graph: Graph, count: int, seed: int, first: int = 0, starts: Array | None = None
    ) -> None:
        self._graph, self._count, self._blocks = graph, count, -(-count // LANES)
        blocks, size = self._blocks, len(graph.linear)
        values, fields, lowest = np.zeros((3, blocks, size * LANES))
        if starts is not None:
            padded = np.resize(starts, (blocks * LANES, size)).reshape(blocks, LANES, size)
            values[:] = padded.transpose(0, 2, 1).reshape(blocks, -1)
        self._state = _State(
            values,
            fields,
            lowest,
            np.zeros((blocks, LANES)),
            -(np.arange(blocks * LANES) < count).astype(np.int8).reshape(blocks, LANES),
            np.empty((blocks, noise.GENERATOR_WORDS), dtype=np.int32),
            np.empty((blocks, 1), dtype=np.uint64),
        )
        _begin(self._state, graph, np.uint64(seed), first // LANES, starts is None)

    def run(self, betas: Array, rules: Rules, watched: bool, threads: int) -> None:
        """A sweep at each β. If `watched`, the end of each may become a chain's lowest state."""
        task = partial(_run, self._state, self._graph, np.minimum(betas, _COLDEST), *rules, watched)
        share(task, self._blocks, threads, self._blocks * len(betas) * self._graph.sweep_cost)

    def states(self, lowest: bool = False) -> Array:
        """[chains, variables]. The lowest is never above the first."""
        return self._by_chain(
            (self._state.lowest_values if lowest else self._state.values).astype(np.int8)
        )

    def deltas(self) -> Array:
        state = self._state
        return self._by_chain((1 + self._graph.low - 2 * state.values) * state.fields)

    def _by_chain(self, table: Array) -> Array:
        size = len(self._graph.linear)
        by_lane = table.reshape(self._blocks, size, LANES).transpose(0, 2, 1)
        return by_lane.reshape(self._blocks * LANES, size)[: self._count]


@inline
def _spread(fields: Array, graph: Graph, i: Any, change: Any) -> None:
    for entry in range(graph.starts[i], graph.starts[i + np.uint64(1)]):
        at = graph.neighbours[entry]
        simd.store(fields, at, v.load(fields, at, change) + change * graph.weights[entry])


@kernel
def _begin(state: _State, graph: Graph, seed: Any, first: int, is_random: bool) -> None:
    none = v.no_lanes(_WIDTH)
    for block in range(len(state.values)):
        values, fields, stream = state.values[block], state.fields[block], state.stream[block]
        stream[0] = seed
        stream[0] = noise.random_word(stream) ^ np.uint64(first + block)
        stream[0] = noise.random_word(stream)  # so that no two blocks' streams overlap soon
        for word in range(noise.GENERATOR_WORDS):
            state.generator[block, word] = noise.random_word(stream) >> np.uint64(32)
        for i in range(len(graph.linear)):
            simd.store(fields, i * LANES, v.spread(graph.linear[i], fields, none))
            coins = noise.random_word(stream)
            for lane in range(LANES * is_random):
                values[i * LANES + lane] = (
                    1 if coins >> np.uint64(lane) & np.uint64(1) else graph.low
                )
        for i in range(len(graph.linear)):
            _spread(fields, graph, np.uint64(i), v.load(values, i * LANES, none))
        v.copy(state.lowest_values[block], values)


@kernel
def _run(
    state: _State,
    graph: Graph,
    betas: Array,
    is_gibbs: bool,
    shuffles: bool,
    watched: bool,
    start: int,
    stop: int,
) -> None:
    """With exponential draws e and f, Metropolis accepts βΔ <= e, and Gibbs f·exp(βΔ) < e."""
    none, size = v.no_lanes(_WIDTH), len(graph.linear)
    order, batch = np.empty(size, np.uint64), min(size, _BATCH) * LANES
    draws, others = np.empty(batch, np.float32), np.empty(batch, np.float32)
    for block in range(start, stop):
        values, fields, lowest = (
            state.values[block],
            state.fields[block],
            state.lowest_values[block],
        )
        above, is_used = (
            v.load(state.above_lowest[block], 0, none),
            v.load(state.is_used[block], 0, none),
        )
        for beta in betas:
            for i in range(size):
                order[i] = i
            if shuffles:
                noise.shuffle(order, state.stream[block])
            for position in range(size):
                drawn, i = position % _BATCH * LANES, order[position]
                if drawn == 0:
                    noise.exponentials(state.generator[block], draws)
                    if is_gibbs:
                        noise.exponentials(state.generator[block], others)
                at, draw = np.int64(i) * LANES, v.load(draws, drawn, none)
                change = v.load(values, at, none) * -2 + (1 + graph.low)
                delta = change * v.load(fields, at, none)
                if is_gibbs:
                    odds = v.exp(v.convert(delta * beta, draws))
                    accepted = (v.load(others, drawn, none) * odds < draw) & is_used
                else:
                    # If flips with Δ = 0 were certain, a chain on a ring could cycle for ever.
                    moves = (delta < 0) | (delta > 0) | (draw > IDLE)
                    accepted = (delta * beta <= v.convert(draw, fields)) & moves & is_used
                if v.any_lane(accepted):
                    change = v.masked(accepted, change)
                    simd.store(values, at, v.load(values, at, none) + change)
                    above = above + v.masked(accepted, delta)
                    _spread(fields, graph, i, change)
            is_lower = above < 0
            if watched and v.any_lane(is_lower):
                above = v.masked(is_lower ^ -1, above)
                for cell in range(0, len(values), LANES):
                    now, kept = v.load(values, cell, none), v.load(lowest, cell, none)
                    simd.store(lowest, cell, v.where(is_lower, now, kept))
        simd.store(state.above_lowest[block], 0, above)
