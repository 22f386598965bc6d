"""Families whose variables differ from each other, and the mix that the guide trains on."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from qubo_rl.generators import graphs, mix
from qubo_rl.generators.graphs import Rng
from qubo_rl.models.node_sets import NodeSet
from qubo_rl.problems import arrays
from qubo_rl.problems.base import Problem
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.qubo import Qubo

_SHARES = {"hubs": 4, "heavy": 4, "sparse": 5, "torus": 3, "set": 4, "dense": 2}
_SHARES |= {"sat": 6, "weighted-sat": 2}
_CLIQUE_SIZES, _TIGHTNESS = (20, 24), (0.3, 1.0)  # of an RB graph


def ba_maxcut(size: int, rng: Rng, order: int = 4) -> Problem:
    """Max-Cut on a Barabási-Albert graph of `size` to 1.5 times as many nodes."""
    nodes = int(rng.integers(size, size * 3 // 2, endpoint=True))
    return MaxCut(nodes, graphs.preferential(nodes, order, rng))


def er_set(size: int, rng: Rng, density: float = 0.15) -> Problem:
    """An independent set of a random graph of `size` to 8/7 times as many nodes."""
    nodes = int(rng.integers(size, size * 8 // 7, endpoint=True))
    return NodeSet("independent-set", np.ones(nodes), graphs.uniform(nodes, density, rng))


def rb_set(size: int, rng: Rng) -> Problem:
    """An independent set of Xu and Li's RB graph, of about `size` to 1.5 times as many nodes."""
    least = max(size // _CLIQUE_SIZES[0], 2)
    while True:
        cliques = int(rng.integers(least, math.ceil(least * 11 / 8)))
        side = int(rng.integers(*_CLIQUE_SIZES, endpoint=True))
        if cliques * side <= max(1.5 * size, least * _CLIQUE_SIZES[1]):
            break
    tightness, firsts = rng.uniform(*_TIGHTNESS), side * np.arange(cliques)
    joined = np.kron(np.eye(cliques, dtype=bool), np.ones((side, side), dtype=bool))
    for _ in range(int(-cliques * math.log(side) / math.log1p(-tightness) - 1)):
        one, other = np.sort(rng.choice(firsts, 2, replace=False))
        block = joined[one : one + side, other : other + side]
        block.flat[rng.permutation(np.flatnonzero(~block))[: int(tightness * side**2)]] = True
    return NodeSet("independent-set", np.ones(len(joined)), np.argwhere(np.triu(joined, 1)))


def heavy_weights(size: int, rng: Rng, density: float | None = None) -> Problem:
    """Max-Cut with signed, log-normal whole weights, of mean degree 10."""
    edges = graphs.uniform(size, min(1.0, 10 / size) if density is None else density, rng)
    return MaxCut(size, edges, _heavy(len(edges), 1.0, rng) * rng.choice([-1, 1], len(edges)))


def _heavy(count: int, deviation: float, rng: Rng) -> arrays.Array:
    return np.ceil(rng.lognormal(math.log(20), deviation, count)).astype(np.int64)


def draw(size: int, rng: Rng, families: Mapping[str, Callable[..., Problem]]) -> Problem:
    """Graphs have about `size` variables. Others are smaller, to cost about as much."""
    shares, size = np.array(list(_SHARES.values())), size + 10
    match rng.choice(list(_SHARES), p=shares / shares.sum()):
        case "hubs":
            return mix.weighted(_with_hubs(size, rng), rng)
        case "heavy":
            edges = _any_graph(size, mix.log_uniform(3, 20, rng), rng)
            signs = rng.choice([-1, 1] if rng.random() < 0.7 else [1], len(edges))
            return MaxCut(size, edges, signs * _heavy(len(edges), rng.uniform(0.5, 1.5), rng))
        case "sparse":
            degree = mix.log_uniform(3, 50, rng)
            return mix.weighted(graphs.uniform(size, min(1, degree / size), rng), rng)
        case "torus":
            return mix.weighted(graphs.torus(size, rng.choice([2, 3])), rng, signed=True)
        case "set":
            return _packing(size, _any_graph(size, mix.log_uniform(4, 60, rng), rng), rng)
        case "dense":
            return families[str(rng.choice(["qubo", "spin-glass"]))](min(size, 150), rng)
        case "weighted-sat":
            return families["weighted-sat"](size // 3 + 10, rng)
    family = str(rng.choice(["sat", "scale-free-sat", "scale-free-sat"]))
    return families[family](size // 3 + 10, rng, int(rng.choice([3, 4, 4])))


def _with_hubs(size: int, rng: Rng) -> arrays.Array:
    if rng.random() < 0.5:
        return graphs.preferential(size, int(rng.integers(2, 9)), rng)
    return graphs.heavy_tailed(size, mix.log_uniform(4, 20, rng), rng.uniform(2.3, 3.5), rng)


def _any_graph(size: int, degree: float, rng: Rng) -> arrays.Array:
    if rng.random() < 0.25:
        return _with_hubs(size, rng)
    return graphs.uniform(size, min(1, degree / size), rng)


def _packing(size: int, edges: arrays.Array, rng: Rng) -> Problem:
    """An independent set whose conflicts cost once or twice what the lesser node earns."""
    gains = rng.integers(1, 20, size) if rng.random() < 0.3 else np.ones(size, dtype=np.int64)
    costs = rng.integers(1, 3) * gains[edges].min(axis=1)
    rewards = arrays.from_triples(size, range(size), range(size), gains)
    return Qubo(arrays.from_triples(size, edges[:, 0], edges[:, 1], costs) - rewards)
