"""Swaps in a QAP, straight from its two matrices.

A replica keeps `near`, the distances between the places of items. Swapping r and s changes the
cost by Σk (F_rk - F_sk)(near_sk - near_rk) + (F_rs + F_sr)(near_rs + near_sr). A row holds one
*layer* where either matrix is symmetric, and otherwise a second one for the transposes.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.swaps.state import Pass, State
from qubo_rl.engines.sweeps.base import IDLE
from qubo_rl.engines.vectors import copy
from qubo_rl.problems import Array


@inline
def _delta(flows: Array, near: Array, layer: int, r: Any, s: Any) -> Any:
    total = simd.splat(flows, 0)
    for at in range(0, flows.shape[1], simd.lanes_of(flows)):
        flow = simd.load(flows[r], at) - simd.load(flows[s], at)
        total = total + flow * (simd.load(near[s], at) - simd.load(near[r], at))
    both = flows[r, s] + flows[s, r] if layer < flows.shape[1] else flows[r, s]
    return simd.sum_of_lanes(total) + both * (near[r, s] + near[s, r])


@inline
def _swap(near: Array, layer: int, r: Any, s: Any) -> None:
    for at in range(0, near.shape[1], simd.lanes_of(near)):
        first, second = simd.load(near[r], at), simd.load(near[s], at)
        simd.store(near[r], at, second)
        simd.store(near[s], at, first)
    for offset in range(0, near.shape[1], layer):
        left, right = np.uint64(offset) + r, np.uint64(offset) + s
        for row in range(len(near)):
            near[row, left], near[row, right] = near[row, right], near[row, left]


@inline
def _sweep(
    choices: Array,
    near: Array,
    flows: Array,
    own: Array,
    layer: int,
    temperature: float,
    draws: Array,
    out: Array,
    books: Any,
    kept: Array,
) -> Any:
    energy, lowest, moves = books
    size, attempt = len(choices), -1
    for gap in range(1, size // 2 + 1):
        for first in range(size):
            attempt += 1
            r, s = np.uint64(first), np.uint64(first + gap - (size if first + gap >= size else 0))
            p, q = np.uint32(choices[r]), np.uint32(choices[s])
            delta = type(energy)(_delta(flows, near, layer, r, s))
            delta += own[r, q] + own[s, p] - own[r, p] - own[s, q]
            draw = draws[np.uint64(attempt)] - IDLE
            if len(out):
                out[attempt] = delta
            elif (delta <= temperature * draw) & (draw >= 0):
                if energy < lowest and delta >= 0:
                    lowest = energy
                    copy(kept, choices)
                _swap(near, layer, r, s)
                choices[r], choices[s] = q, p
                energy += delta
                moves += 1
    return energy, lowest, moves


@kernel
def run(state: State, costs: Any, job: Pass, start: int, stop: int) -> None:
    all_near, flows, own, layer = costs
    draws = np.empty(noise.length(job.attempts), np.float32)
    for replica in range(start, stop):
        choices, kept = state.choices[replica], state.lowest_choices[replica]
        books = state.energy[replica], state.lowest[replica], state.moves[replica]
        near, out = all_near[replica], job.deltas[replica]
        for heat in job.temperatures:
            noise.exponentials(state.generator[replica], draws)
            temperature = heat[min(replica, len(heat) - 1)]
            books = _sweep(choices, near, flows, own, layer, temperature, draws, out, books, kept)
        state.energy[replica], state.lowest[replica], state.moves[replica] = books
