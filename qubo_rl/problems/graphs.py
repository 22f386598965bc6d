"""Random graphs, as pairs of nodes i < j."""

import math

import numpy as np

from qubo_rl import limits
from qubo_rl.problems.arrays import Array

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
