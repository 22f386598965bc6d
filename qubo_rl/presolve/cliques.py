"""Greedy covers of a graph by cliques, which survive some stray edges."""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems import Array

_CAREFUL = 3  # members after which the candidates are ranked afresh
_WORK, _LEAST_WORK = 40, 1_000_000  # for each edge and beyond that; then `peel` makes only pairs
_DOUBLED = 1.5  # times a clique's least weight, above which an edge is in another clique too


def prepare() -> None:
    none = np.zeros(0, dtype=np.int64)
    cover(none, none, none, none)
    _peel(np.zeros(1, dtype=np.int64), none, np.zeros(0), 1.0)


@inline
def _rank(starts: Array, ends: Array, links: Array, members: int, open_: Array, out: Array) -> int:
    """How many other candidates each candidate is linked to. Returns the work."""
    work = 0
    for index in range(len(open_)):
        node, degree = open_[index], 0
        if links[node] == members:
            work += starts[node + 1] - starts[node]
            for entry in range(starts[node], starts[node + 1]):
                degree += links[ends[entry]] == members
        out[index] = degree
    return work


@inline
def _grow(
    starts: Array,
    ends: Array,
    links: Array,
    open_: Array,
    second: int,
    degrees: Array,
    clique: Array,
) -> tuple[int, int]:
    """Fill `clique`, which holds its first node. Returns its size, and the work.

    `open_` lists that node's neighbours, and `links` is 1 for those that may join. `second` is the
    place there of the next member, or -1 for the best.
    """
    members, work, best = 1, 0, second
    while True:
        if best < 0:
            if members <= _CAREFUL:
                work += _rank(starts, ends, links, members, open_, degrees)
            for index in range(len(open_)):
                if links[open_[index]] == members and (best < 0 or degrees[index] > degrees[best]):
                    best = index
        if best < 0:
            break
        node, best = open_[best], -1
        clique[members], links[node] = node, 0
        for entry in range(starts[node], starts[node + 1]):
            links[ends[entry]] += links[ends[entry]] == members
        members, work = members + 1, work + starts[node + 1] - starts[node] + len(open_)
    for node in open_:
        links[node] = 0
    return members, work


@kernel
def cover(starts: Array, ends: Array, order: Array, labels: Array) -> None:
    """Disjoint cliques: label each node with its clique's first, trying firsts in this order."""
    links, degrees, clique = np.zeros((3, len(labels)), np.int64)
    labels[:] = -1
    for first in order:
        if labels[first] < 0:
            open_, clique[0] = ends[starts[first] : starts[first + 1]], first
            for node in open_:
                links[node] = labels[node] < 0
            for node in clique[: _grow(starts, ends, links, open_, -1, degrees, clique)[0]]:
                labels[node] = first


def peel(pairs: Any, least: float) -> tuple[Any, Array]:
    """Cliques that may overlap, as rows of ones, and a weight for each.

    Together they explain the edges that weigh at least so much.
    """
    heavy = sparse.csr_array(pairs.multiply(pairs >= least))
    heavy.eliminate_zeros()
    size, others = pairs.shape[0], heavy.indices.astype(np.int64)
    members, ends, weights = _peel(heavy.indptr.astype(np.int64), others, heavy.data, least)
    owners = np.arange(size).repeat(np.diff(heavy.indptr))
    left = (owners < others) & (others < size)
    ends = np.concatenate([[0], ends, len(members) + 2 * np.arange(1, left.sum() + 1)])
    members = np.append(members, np.column_stack([owners, others])[left])
    rows = sparse.csr_array((np.ones(len(members)), members, ends), shape=(len(ends) - 1, size))
    return rows, np.append(weights, heavy.data[left])


@kernel
def _peel(starts: Array, ends: Array, weights: Array, least: float) -> Any:
    """An edge that is used up is bent to a spare node, which joins nothing."""
    spare, work = len(starts) - 1, 0
    links, degrees, clique, inside = np.zeros((4, spare + 1), np.int64)
    entries = np.empty(len(ends), np.int64)
    members, closings, found = [spare][:0], [spare][:0], [least][:0]
    for first in range(spare):
        open_, own = ends[starts[first] : starts[first + 1]], weights[starts[first] :]
        while work < _WORK * len(ends) + _LEAST_WORK:
            second = -1  # by the lightest edge, which is the likeliest to be in only one clique
            for index, node in enumerate(open_):
                links[node] = node != spare
                if node != spare and (second < 0 or own[index] < own[second]):
                    second = index
            if second < 0:
                break
            clique[0] = first
            size, cost = _grow(starts, ends, links, open_, second, degrees, clique)
            count, lightest, work = 0, np.inf, work + cost
            for node in clique[:size]:
                inside[node] = 1
            for node in clique[:size]:
                for entry in range(starts[node], starts[node + 1]):
                    if inside[ends[entry]]:
                        entries[count], lightest = entry, min(lightest, weights[entry])
                        count += 1
            weight = _commonest(weights, entries[:count], _DOUBLED * lightest)
            for entry in entries[:count]:
                weights[entry] -= weight
                ends[entry] = ends[entry] if weights[entry] >= least else spare
            for node in clique[:size]:
                inside[node] = 0
                members.append(node)
            closings.append(len(members))
            found.append(weight)
    return np.array(members), np.array(closings), np.array(found)


@inline
def _commonest(weights: Array, entries: Array, most: float) -> float:
    """Of those up to `most`: the weight that over half have, if any does (Boyer and Moore)."""
    leader, lead = 0.0, 0
    for entry in entries:
        if weights[entry] <= most:
            leader = leader if lead else weights[entry]
            lead += 1 if weights[entry] == leader else -1
    return leader
