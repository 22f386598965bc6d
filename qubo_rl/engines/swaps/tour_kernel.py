"""Moves on a tour, each of which makes a city `c` follow a city `a` that is near it.

Swapping two cities changes four legs, and anneals badly. So a move reverses the stretch between
them (2-opt; symmetric distances only), or brings forward a stretch that starts at `c` (Or-opt).
Proposals favour near cities, so this searches, and does not sample a Boltzmann distribution.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.swaps.state import Pass, State
from qubo_rl.problems import Array


@inline
def _wrap(position: Any, size: int) -> Any:
    """For a position from -size to 2 * size - 1."""
    return np.uint64(position + (size if position < 0 else 0) - (size if position >= size else 0))


@inline
def _reverse(order: Array, positions: Array, start: Any, count: Any, way: Any) -> None:
    size = len(order)
    left, right = _wrap(start, size), _wrap(np.int64(_wrap(start, size)) + way * (count - 1), size)
    for _ in range(count // 2):
        order[left], order[right] = order[right], order[left]
        positions[order[left]], positions[order[right]] = left, right
        left, right = _wrap(np.int64(left) + way, size), _wrap(np.int64(right) - way, size)


@inline
def _save(choices: Array, positions: Array) -> None:
    for city in range(1, len(positions)):
        choices[city - 1] = _wrap(positions[city] - positions[0] - 1, len(positions))


@inline
def _sweep(
    order: Array,
    positions: Array,
    legs: Array,
    nearest: Array,
    symmetric: bool,
    temperature: float,
    draws: Array,
    stream: Array,
    out: Array,
    books: Any,
    kept: Array,
) -> Any:
    energy, lowest, moves = books
    size, attempt = len(order), -1
    for nth in range(nearest.shape[1] + 1):
        for city in range(size):
            attempt += 1
            word, a = np.int64(noise.random_word(stream) >> np.uint64(1)), np.uint32(city)
            c = nearest[a, nth] if nth < nearest.shape[1] else np.uint32((word >> 31) * size >> 32)
            way = 1 - 2 * (word & symmetric)
            i, j = np.int64(positions[a]), np.int64(positions[c])
            gap = np.int64(_wrap((j - i) * way, size))
            if gap < 2:
                continue
            after = order[_wrap(i + way, size)]
            delta = legs[a, c] - legs[a, after]
            if symmetric and nth & 1 == (word >> 8) & 1:
                length, beyond = np.int64(0), order[_wrap(j + way, size)]
                delta += legs[after, beyond] - legs[c, beyond]
            else:
                most = min(size - gap, 3 if word & 6 else 50)
                length = 1 + (((word >> 10) & 0xFFFF) * most >> 16)
                before, last = (
                    order[_wrap(j - way, size)],
                    order[_wrap(j + way * (length - 1), size)],
                )
                beyond = order[_wrap(j + way * length, size)]
                delta += (
                    legs[last, after] + legs[before, beyond] - legs[before, c] - legs[last, beyond]
                )
            if len(out):
                out[attempt] = delta
            elif delta <= temperature * draws[np.uint64(attempt)]:
                if energy < lowest and delta >= 0:
                    lowest = energy
                    _save(kept, positions)
                if length:
                    _reverse(order, positions, i + way, gap - 1, way)
                    _reverse(order, positions, j, length, way)
                    _reverse(order, positions, i + way, gap - 1 + length, way)
                elif 2 * gap <= size:
                    _reverse(order, positions, i + way, gap, way)
                else:  # the rest of the ring is shorter, and gives the same tour
                    _reverse(order, positions, j + way, size - gap, way)
                energy += delta
                moves += 1
    return energy, lowest, moves


@kernel
def run(state: State, costs: Any, job: Pass, start: int, stop: int) -> None:
    orders, all_positions, legs, nearest, symmetric = costs
    draws = np.empty(noise.length(job.attempts), np.float32)
    for replica in range(start, stop):
        own, kept = (orders[replica], all_positions[replica]), state.lowest_choices[replica]
        books = state.energy[replica], state.lowest[replica], state.moves[replica]
        random, out = (draws, state.stream[replica]), job.deltas[replica]
        for heat in job.temperatures:
            noise.exponentials(state.generator[replica], draws)
            temperature = heat[min(replica, len(heat) - 1)]
            books = _sweep(*own, legs, nearest, symmetric, temperature, *random, out, books, kept)
        state.energy[replica], state.lowest[replica], state.moves[replica] = books
        _save(state.choices[replica], own[1])
