"""The best mixture of several states of a sparse QUBO.

Neighbours that are alike in every parent, or unlike in every parent, belong to one *block*.
Choosing which blocks of the first parent to flip is a much smaller QUBO, which holds every parent
(Houdayer and Martin's renormalisation). Where the graph is close to planar, elimination solves it.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines import elimination
from qubo_rl.engines.elimination import Space
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array, Qubo

_WIDTH = 10  # of a table; each more doubles the work on the hardest part
_ENTRY_COST = 1000  # in elements


@inline
def _find_blocks(graph: Any, marks: Array, blocks: Array, members: Array) -> int:
    """Number the blocks, and list the variables block by block."""
    starts, neighbours = graph[0], graph[1]
    for i in range(len(blocks)):
        blocks[i] = -1
    count = done = listed = 0
    for first in range(len(blocks)):
        if blocks[first] < 0:
            blocks[first], members[listed] = count, first
            listed += 1
            while done < listed:
                i = members[np.uint64(done)]
                done += 1
                for entry in range(starts[i], starts[i + np.uint32(1)]):
                    j = neighbours[entry]
                    joins = (blocks[j] < 0) & (marks[j] == marks[i])
                    members[np.uint64(listed)], blocks[j] = j, blocks[j] + joins * (count + 1)
                    listed += joins
            count += 1
    return count


@inline
def _contract(
    graph: Any, x: Array, blocks: Array, members: Array, space: Space, sums: Array, met: Array
) -> None:
    """The change in energy, as a function of which blocks of x are flipped. `sums` is zeros."""
    starts, neighbours, values, linear = graph
    count = 0
    for nth in range(len(x)):
        i = members[nth]
        own, field, sign = blocks[i], linear[i], 1 - 2 * x[i]
        for entry in range(starts[i], starts[i + np.uint32(1)]):
            j = neighbours[entry]
            other = blocks[j]
            # Averaged over both states of the block, a neighbour inside it is half set.
            field += values[entry] * (0.5 if other == own else x[j])
            if other > own:
                met[count] = other
                sums[other] += values[entry] * (sign * (1 - 2 * x[j]))
                count += 1
        space.linear[own] += field * sign
        if nth + 1 == len(x) or blocks[members[nth + 1]] != own:
            for other in met[:count]:
                if sums[other]:
                    elimination.couple(space, own, other, sums[other])
                    sums[other] = 0
            count = 0


@kernel
def _mix(
    graph: Any,
    space: Space,
    states: Array,
    families: Array,
    streams: Array,
    children: Array,
    changes: Array,
    first: int,
    last: int,
) -> None:
    size = states.shape[1]
    marks, blocks = np.empty(size, np.int64), np.empty(size, np.int32)
    members, met = np.empty(size + 1, np.uint32), np.empty(len(graph[1]), np.uint32)
    sums, flipped = np.zeros(size), np.empty(size, np.int8)
    for family in range(first, last):
        x, stream = states[families[family, 0]], streams[family : family + 1].copy()
        marks[:] = 0
        for parent in families[family, 1:]:
            mate = states[parent]
            for i in range(size):
                marks[i] = 2 * marks[i] + (x[i] ^ mate[i])
        count = _find_blocks(graph, marks, blocks, members)
        elimination.clear(space, count)
        _contract(graph, x, blocks, members, space, sums, met)
        changes[family] = elimination.minimise(space, count, flipped, stream)
        for i in range(size):
            children[family, i] = x[i] ^ flipped[blocks[i]]


class Recombiner:
    def __init__(self, qubo: Qubo, threads: int) -> None:
        pairs, size = sparse.csr_array(qubo.couplings), qubo.num_variables
        indices = pairs.indptr.astype(np.uint64), pairs.indices.astype(np.uint32)
        self._graph = *indices, pairs.data.astype(np.float64), qubo.linear.astype(np.float64)
        self._new_space = partial(elimination.space_for, size, pairs.nnz // 2, _WIDTH)
        self._threads, self._spaces = threads, [self._new_space()]
        none = np.zeros((0, 1), dtype=np.int64)
        self.mix(np.zeros((0, size), dtype=np.int8), none, np.random.default_rng(0))  # compile now

    def mix(self, states: Array, families: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A child for each row of indices into `states`, and its energy less its first parent's."""
        count = len(families)
        streams = rng.integers(2**64, size=count, dtype=np.uint64)
        children, changes = np.empty((count, states.shape[1]), dtype=np.int8), np.zeros(count)
        arguments = states, np.ascontiguousarray(families), streams, children, changes

        def task(first: int, last: int) -> None:
            try:
                space = self._spaces.pop()
            except IndexError:  # each thread needs its own
                space = self._new_space()
            _mix(self._graph, space, *arguments, first, last)
            self._spaces.append(space)

        share(task, count, self._threads, _ENTRY_COST * count * len(self._graph[1]))
        return children, changes
