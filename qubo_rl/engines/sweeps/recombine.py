"""Recombining two states of a sparse QUBO.

Where they differ, the variables fall into clusters that share no coupling. So a child can take
each cluster from whichever parent has it lower, and is at least as good as both.
"""

from functools import partial
from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Links
from qubo_rl.engines.noise import random_word
from qubo_rl.engines.threads import share
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.qubo import Qubo

_OUTSIDE, _WAITING, _REACHED = 0, 1, 2
_ENTRY_COST = 100  # in elements


@inline
def _adopt(x: Array, marks: Array, graph: Any, queue: Array, stream: Array) -> float:
    """Flip each cluster of waiting variables that lowers the energy, and half of the neutral."""
    starts, neighbours, values, linear = graph
    change = 0.0
    for first in range(len(x)):
        if marks[first] != _WAITING:
            continue
        queue[0], marks[first], done, count, twice = first, _REACHED, 0, 1, 0.0
        while done < count:
            i = queue[done]
            done += 1
            # Averaged over both states, a neighbour inside the cluster is half set.
            field = 2.0 * linear[i]
            for entry in range(starts[i], starts[i + np.uint32(1)]):
                j = neighbours[entry]
                mark = marks[j]
                field += values[entry] * (2 * x[j] if mark == _OUTSIDE else 1)
                queue[np.uint64(count)] = j
                count += mark == _WAITING
                marks[j] = mark + (mark == _WAITING)
            twice += field * (1 - 2 * x[i])
        if twice < 0 or (twice == 0 and random_word(stream) & np.uint64(1)):
            for at in range(count):
                x[queue[at]] ^= 1
            change += twice / 2
    return change


@kernel
def _cross(
    children: Array,
    mates: Array,
    graph: Any,
    symmetric: bool,
    streams: Array,
    changes: Array,
    first: int,
    last: int,
) -> None:
    size = children.shape[1]
    marks, queue = np.empty(size, np.int8), np.empty(size + 1, np.uint32)
    for replica in range(first, last):
        x, mate, stream = children[replica], mates[replica], streams[replica : replica + 1].copy()
        for opposite in range(1 + symmetric):  # without fields, a mate's complement is one too
            for i in range(size):
                marks[i] = x[i] ^ mate[i] ^ opposite
            changes[replica] += _adopt(x, marks, graph, queue, stream)


class Recombiner:
    def __init__(self, qubo: Qubo, threads: int) -> None:
        csr = Links.of(qubo).csr
        assert csr is not None
        self._graph = *csr[:2], csr[2].astype(np.float64), qubo.linear.astype(np.float64)
        self._symmetric, self._threads = qubo.is_symmetric, threads
        none = np.zeros((0, qubo.num_variables), dtype=np.int8)
        self.cross(none, none, np.random.default_rng(0))  # compile now

    def cross(self, states: Array, mates: Array, rng: np.random.Generator) -> Array:
        """Turn the states into their children. Returns the changes in energy."""
        streams, changes = (
            rng.integers(2**64, size=len(states), dtype=np.uint64),
            np.zeros(len(states)),
        )
        task = partial(_cross, states, mates, self._graph, self._symmetric, streams, changes)
        share(task, len(states), self._threads, _ENTRY_COST * len(states) * len(self._graph[1]))
        return changes
