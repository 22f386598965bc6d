"""A greedy cover of a graph by disjoint cliques, which survives some stray edges."""

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems.arrays import Array

_CAREFUL = 3  # members after which the candidates are ranked afresh


@inline
def _rank(starts: Array, ends: Array, links: Array, members: int, open_: Array, out: Array) -> None:
    """How many other candidates each candidate is linked to."""
    for index in range(len(open_)):
        node, degree = open_[index], 0
        if links[node] == members:
            for entry in range(starts[node], starts[node + 1]):
                degree += links[ends[entry]] == members
        out[index] = degree


@kernel
def cover(starts: Array, ends: Array, order: Array, labels: Array) -> None:
    """Label each node with its clique's first node, trying first nodes in this order."""
    links = np.zeros(len(labels), np.int64)  # to members, for a candidate
    labels[:] = -1
    degrees = np.zeros(len(labels), np.int64)
    for first in order:
        if labels[first] >= 0:
            continue
        open_ = ends[starts[first] : starts[first + 1]]
        labels[first], members = first, 1
        for node in open_:
            links[node] = labels[node] < 0
        while True:
            if members <= _CAREFUL:
                _rank(starts, ends, links, members, open_, degrees)
            best = -1
            for index in range(len(open_)):
                if links[open_[index]] == members and (best < 0 or degrees[index] > degrees[best]):
                    best = index
            if best < 0:
                break
            node = open_[best]
            labels[node], links[node] = first, 0
            for entry in range(starts[node], starts[node + 1]):
                links[ends[entry]] += links[ends[entry]] == members
            members += 1
        for node in open_:
            links[node] = 0
