"""Diversity of solutions: the RLNMC paper's equation 7."""

import numpy as np
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from qubo_rl.problems import Array


def diversity(solutions: Array, radii: Array, time_limit: float) -> tuple[float, int]:
    """The mean over the radii of the most solutions that are all further apart than that.

    Also the number of radii at which the time ran out, which makes the first a lower bound.
    """
    if len(solutions) == 0 or solutions.shape[1] == 0:
        return float(min(len(solutions), 1)), 0
    distinct = np.unique(solutions, axis=0)
    distances = cdist(distinct, distinct, "hamming")
    found = [independent_set(distances <= radius + 1e-12, time_limit) for radius in radii]
    return float(np.mean([size for size, _ in found])), sum(not exact for _, exact in found)


def independent_set(near: Array, time_limit: float) -> tuple[int, bool]:
    """The size of a largest one, and whether HiGHS proved it. `near` has a true diagonal."""
    near = _without_dominating(near)
    linked = near.sum(axis=1) > 1
    alone, near = int((~linked).sum()), near[np.ix_(linked, linked)]
    if not len(near):
        return alone, True
    ones = np.ones(len(near), dtype=np.int64)
    result = optimize.milp(
        -ones,
        integrality=ones,
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(sparse.csr_array(_cliques(near)), ub=1),
        options={"time_limit": time_limit},
    )
    return alone + (1 if result.x is None else max(1, round(result.x.sum()))), result.status == 0


def _without_dominating(near: Array) -> Array:
    """A node can go if it is next to all that a neighbour is: that neighbour serves as well."""
    while True:
        rows = near.astype(np.float32)
        within = rows @ (1 - rows).T == 0  # [u, v]: whatever is next to u is next to v
        spare = (within & (~within.T | ~np.tri(len(near), dtype=bool))).any(axis=0)
        if not spare.any():
            return near
        near = near[np.ix_(~spare, ~spare)]


def _cliques(near: Array) -> Array:
    """Greedy cliques that cover every edge. They bound far more tightly than the edges do."""
    uncovered, cliques = ~np.eye(len(near), dtype=bool) & near, []
    for node in range(len(near)):
        while uncovered[node].any():
            clique, candidates = np.zeros(len(near)), near[node].copy()
            member = node
            while candidates.any():
                clique[member], candidates[member] = 1, False
                candidates &= near[member]
                member = int(np.argmax(candidates * (1 + uncovered[node])))
            uncovered[np.ix_(clique > 0, clique > 0)] = False
            cliques.append(clique)
    return np.array(cliques)
