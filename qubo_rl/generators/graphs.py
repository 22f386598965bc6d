"""Random graphs, as pairs of nodes i < j."""

import math

import numpy as np

from qubo_rl.problems.arrays import Array
from qubo_rl.system import limits

Rng = np.random.Generator


def uniform(size: int, density: float, rng: Rng) -> Array:
    """Distinct pairs i < j, each present with probability `density`, in memory linear in them."""
    possible = size * (size - 1) // 2
    limits.require_entries(int(possible * density) + size, f"an instance of size {size}")
    index = np.sort(rng.choice(possible, rng.binomial(possible, density), replace=False))
    nodes = np.arange(size)
    starts = nodes * (2 * size - nodes - 1) // 2
    rows = np.searchsorted(starts, index, side="right") - 1
    return np.column_stack([rows, index - starts[rows] + rows + 1])


def torus(size: int, dimensions: int) -> Array:
    """A periodic lattice of about `size` nodes, with sides of at least 3."""
    side = max(3, round(size ** (1 / dimensions)))
    limits.require_entries(dimensions * side**dimensions, f"an instance of size {size}")
    nodes = np.arange(side**dimensions).reshape((side,) * dimensions)
    ends = [np.stack([nodes, np.roll(nodes, 1, axis)], axis=-1) for axis in range(dimensions)]
    return np.sort(np.reshape(ends, (-1, 2)), axis=1)


def heavy_tailed(size: int, degree: float, exponent: float, rng: Rng) -> Array:
    """Chung and Lu's graph, whose degrees follow a power law."""
    count = math.ceil(degree * size / 2)
    limits.require_entries(count, f"an instance of size {size}")
    chances = np.arange(1, size + 1) ** (-1 / (exponent - 1))
    ends = np.sort(rng.choice(size, (count, 2), p=chances / chances.sum()), axis=1)
    return np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)


def preferential(size: int, links: int, rng: Rng) -> Array:
    """Barabási and Albert's: from a star, each new node links to others in proportion to degree."""
    limits.require_entries(size * links, f"an instance of size {size}")
    ends = [each for leaf in range(1, min(links + 1, size)) for each in (0, leaf)]
    for node in range(links + 1, size):
        chosen: dict[int, None] = {}
        while len(chosen) < links:
            chosen |= {ends[at]: None for at in rng.integers(len(ends), size=links - len(chosen))}
        ends += [each for other in chosen for each in (other, node)]
    return np.array(ends, dtype=np.int64).reshape(-1, 2)
