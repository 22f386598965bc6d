"""Finding one-hot groups and permutation grids in a bare QUBO, in any order of its variables.

A one-hot constraint rewards each of its variables, and penalises each pair of them. So it is a
clique of *conflicts*. A grid is two covers by such cliques that cross once everywhere.
"""

from collections.abc import Iterator
from importlib import import_module

import numpy as np
from scipy import sparse

from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.presolve import cliques
from qubo_rl.problems import Array, Matrix, Qubo

_MOST_COUPLINGS = 50_000_000  # stored; the search makes several copies of them
_LEAST_SIDE = 3  # of a grid; any ring of four conflicts would make one of 2


def prepare() -> None:
    """Import and compile what `find_layout` needs."""
    import_module("scipy.sparse.csgraph")
    cliques.prepare()


def may_be_one_hot(qubo: Qubo) -> bool:
    """A quick look: most variables have a reward that outweighs their negative couplings."""
    values = qubo.storage.values
    if not 0 < values.size <= _MOST_COUPLINGS or qubo.is_symmetric:
        return False
    least = values.min(axis=1).toarray() if qubo.is_sparse else qubo.couplings.min(axis=1)
    return bool(np.mean(qubo.linear < 1.5 * np.minimum(least.reshape(-1), 0)) >= 0.5)


def find_layout(qubo: Qubo) -> Layout | None:
    """The layout that binds the most variables, grids first; None where it is under half."""
    if not may_be_one_hot(qubo):
        return None
    pairs, size = sparse.coo_array(qubo.couplings), qubo.num_variables
    kept = pairs.data > 0
    rows, columns, values = pairs.row[kept], pairs.col[kept], pairs.data[kept].astype(np.float64)
    best, most = None, (0, 0, 0)
    tried: list[Array] = []
    for conflicts in _candidates(rows, columns, values, -qubo.linear):
        if any((conflicts == each).all() for each in tried):
            continue
        tried.append(conflicts)
        grids, lengths, members = _grids_and_groups(size, rows[conflicts], columns[conflicts])
        in_grids = sum(grid.size for grid in grids)
        bound, slots = in_grids + len(members), len(lengths) + sum(map(len, grids))
        # A few grids may be chance, as where a graph to be coloured has triangles.
        score = in_grids * (in_grids >= 0.9 * bound), bound, -slots
        if score > most and 2 * bound >= size:
            best, most = Layout.of(size, grids, lengths, members), score
        if in_grids == size:
            break
    return best


def _candidates(rows: Array, columns: Array, values: Array, rewards: Array) -> Iterator[Array]:
    """Guesses at which couplings are conflicts. Strong ones are large; weak ones are alike."""
    if not len(values):
        return
    largest = np.zeros(len(rewards))
    np.maximum.at(largest, rows, values)
    least_reward = np.minimum(rewards[rows], rewards[columns])
    yield (values >= 0.8 * np.minimum(largest[rows], largest[columns])) & (least_reward > 0)
    distinct, counts = np.unique(values.astype(np.float32), return_counts=True)
    usual = distinct[np.argsort(-counts)[:2]]
    reward = np.quantile(rewards[rewards > 0], 0.5, method="higher")
    for value in dict.fromkeys([np.float32(reward), *usual]):
        yield np.abs(values - value) <= 1e-6 * value
    yield np.isin(values.astype(np.float32), usual)  # rows and columns may have a penalty each
    yield (values >= 0.45 * least_reward) & (least_reward > 0)


def _cover(size: int, rows: Array, columns: Array) -> Array:
    """Each variable's clique, numbered from 0."""
    graph: Matrix = sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), (size, size))
    starts, labels = graph.indptr.astype(np.int64), np.empty(size, np.int64)
    # Variables with stray conflicts, such as a queen's on a long diagonal, come last.
    order = np.argsort(np.abs(np.diff(starts) - np.median(np.diff(starts))), kind="stable")
    cliques.cover(starts, graph.indices.astype(np.int64), order, labels)
    return np.unique(labels, return_inverse=True)[1]


def _grids_and_groups(size: int, rows: Array, columns: Array) -> tuple[list[Array], Array, Array]:
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    across = _cover(size, rows, columns)
    others = across[rows] != across[columns]
    down = _cover(size, rows[others], columns[others])
    lines = across.max() + 1
    shape = (lines + down.max() + 1,) * 2
    crossings: Matrix = sparse.csr_array((np.ones(size), (across, lines + down)), shape)
    count, blocks = connected_components(crossings, directed=False)
    heights = np.bincount(blocks[:lines], minlength=count)
    widths, block = np.bincount(blocks[lines:], minlength=count), blocks[across]
    # No two variables share both their lines, so a block with this many has every crossing.
    whole = np.bincount(block, minlength=count) == heights * widths
    whole &= np.minimum(heights, widths) >= _LEAST_SIDE
    order = np.lexsort((down, across, block))
    ends = np.cumsum(np.bincount(block, minlength=count))
    grids = []
    for each in np.flatnonzero(whole):
        grid = order[ends[each] - heights[each] * widths[each] : ends[each]].reshape(
            -1, widths[each]
        )
        grids.append(grid if heights[each] <= widths[each] else grid.T)
    members = order[~whole[block[order]] & (np.bincount(across) > 1)[across[order]]]
    members = members[np.argsort(across[members], kind="stable")]
    return grids, np.unique(across[members], return_counts=True)[1], members
