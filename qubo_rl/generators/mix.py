"""A wide mix of random problems, for training a policy that must suit them all."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from qubo_rl.generators import graphs
from qubo_rl.generators.graphs import Rng
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.qap import Qap
from qubo_rl.problems.qubo import Qubo

_SHARES = {
    "sparse": 9,
    "torus": 2,
    "heavy-tailed": 4,
    "dense": 2,
    "qubo": 1,
    "independent-set": 1,
    "colouring": 1,
    "tsp": 1,
    "qap": 2,
    "sat": 3,
}


def draw(size: int, rng: Rng, families: Mapping[str, Callable[..., Problem]]) -> Problem:
    """Sparse problems have about `size` variables. Others are smaller, to cost about as much."""
    shares = np.array(list(_SHARES.values()))
    kind, side = rng.choice(list(_SHARES), p=shares / shares.sum()), 3 + math.isqrt(size // 2)
    match kind:
        case "sparse":
            degree = log_uniform(1.6, 50, rng)
            return weighted(graphs.uniform(size + 1, min(1, degree / size), rng), rng)
        case "torus":
            return weighted(graphs.torus(size, rng.choice([2, 2, 3])), rng, signed=True)
        case "heavy-tailed":
            degree, exponent = log_uniform(4, 20, rng), rng.uniform(2.3, 3.5)
            return weighted(graphs.heavy_tailed(size + 1, degree, exponent, rng), rng)
        case "dense":
            return weighted(graphs.uniform(12 * side, rng.uniform(0.6, 1), rng), rng)
        case "qubo":
            return families[kind](10 * side, rng, log_uniform(0.1, 1, rng))
        case "independent-set":
            return families[kind](size, rng, min(1, log_uniform(4, 30, rng) / size))
        case "colouring":
            return families[kind](size // 8 + 2, rng, order=int(rng.integers(3, 6)))
        case "tsp":
            return families[kind](2 * side, rng)
        case "qap":
            return _qap(side * 2 // 3 + 1, rng, families)
    family, order = str(rng.choice(["sat", "scale-free-sat"])), int(rng.choice([3, 4, 4]))
    return families[family](size // 5 + 10, rng, order)


def log_uniform(low: float, high: float, rng: Rng) -> float:
    return float(low * (high / low) ** rng.random())


def weighted(edges: Array, rng: Rng, signed: bool = False) -> Problem:
    """Unit, ±1, whole or real weights, and one time in four linear fields."""
    size, count = int(edges.max(initial=0)) + 1, len(edges)
    kinds: list[Callable[[int], Array]] = [
        lambda n: rng.choice([-1, 1], n),
        lambda n: rng.choice([-1, 1], n) if signed else np.ones(n, dtype=np.int64),
        lambda n: rng.integers(-100, 101, n),
        lambda n: rng.standard_normal(n),
    ]
    weights = kinds[rng.choice(4, p=[0.3, 0.35, 0.1, 0.25])]
    if rng.random() < 0.75:
        return MaxCut(size, edges, weights(count))
    ising = Ising(weights(size), sparse.csr_array((weights(count), tuple(edges.T)), (size, size)))
    return Qubo(ising.qubo.upper_triangle())  # without the offset, which qbsolv's format lacks


def _qap(size: int, rng: Rng, families: Mapping[str, Callable[..., Problem]]) -> Problem:
    """On a grid, uniform, or with a few heavy flows."""
    kind = rng.integers(3)
    if kind == 0:
        return families["qap"](size, rng, rng.uniform(0.3, 1))
    flows, distances = rng.integers(0, 100, (2, size, size))
    if kind == 2:
        flows = (10 ** rng.uniform(-2, 3, (size, size))).astype(np.int64)
    return Qap(*(np.triu(each, 1) + np.triu(each, 1).T for each in (flows, distances)))
