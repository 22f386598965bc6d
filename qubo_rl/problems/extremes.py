"""Problems beyond the guide's first mix: with triangles, many neighbours or very uneven weights."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qubo_rl.problems import graphs, irregular, mix
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.problems.graphs import Rng
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.maxsat import MaxSat

Families = Mapping[str, Callable[..., Any]]
_SHARES = {"triangles": 5, "hubs": 1, "sparse": 4, "dense": 1, "formula": 4, "compiled": 2}
_COMPILED = "knapsack", "quadratic-knapsack", "portfolio", "assignment", "facilities", "set-cover"
_MOST_DENSE = 150  # variables


def draw(size: int, rng: Rng, families: Families) -> Problem:
    """Sparse graphs have about `size` variables. Others are smaller, to cost about as much."""
    shares, size = np.array(list(_SHARES.values())), size + 30
    few = min(size, _MOST_DENSE)
    match rng.choice(list(_SHARES), p=shares / shares.sum()):
        case "triangles":
            links, closure = int(rng.integers(3, 10)), rng.uniform(0.4, 1)
            return mix.weighted(graphs.clustered(size, links, closure, rng), rng)
        case "hubs":
            return mix.weighted(graphs.preferential(size, int(rng.integers(9, 25)), rng), rng)
        case "sparse":
            return _uneven_cut(
                size, irregular.any_graph(size, mix.log_uniform(3, 20, rng), rng), rng
            )
        case "dense":
            return _uneven_cut(few, graphs.uniform(few, rng.uniform(0.3, 1), rng), rng)
        case "formula":
            return _overconstrained(size // 3, rng, families)
    model = families[str(rng.choice(_COMPILED))](int(few * rng.uniform(0.5, 1)), rng)
    compiled: Problem = model.qubo
    return compiled


def _uneven(count: int, rng: Rng) -> Array:
    """Whole weights: log-normal, with a power law's tail, or uniform."""
    kind = rng.random()
    if kind < 0.4:
        return irregular.log_normal(count, rng.uniform(1, 2.2), rng)
    if kind < 0.7:
        return np.rint(10 + 10 * rng.pareto(rng.uniform(1.2, 3), count)).astype(np.int64)
    return rng.integers(1, int(mix.log_uniform(3, 1000, rng)), count, endpoint=True)


def _uneven_cut(size: int, edges: Array, rng: Rng) -> Problem:
    signs = rng.choice([-1, 1] if rng.random() < 0.7 else [1], len(edges))
    return MaxCut(size, edges, signs * _uneven(len(edges), rng))


def _overconstrained(size: int, rng: Rng, families: Families) -> Problem:
    """A formula beyond the threshold of satisfiability, one time in five with equal weights."""
    order, threshold = ((3, 4.27), (3, 4.27), (4, 9.9))[rng.integers(3)]
    family = families["sat" if rng.random() < 0.75 else "scale-free-sat"]
    clauses = family(size, rng, order, threshold * rng.uniform(1.1, 2)).clauses
    weights = _uneven(len(clauses.lengths), rng) if rng.random() < 0.8 else None
    return MaxSat(clauses, weights, size=size)
