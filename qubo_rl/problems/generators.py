"""Seeded random instances."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from qubo_rl.errors import InputError
from qubo_rl.options import unknown
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.qap import Qap
from qubo_rl.problems.qubo import Qubo
from qubo_rl.problems.queens import NQueens
from qubo_rl.problems.tsp import Tsp

Rng = np.random.Generator


def _pairs(size: int, density: float, rng: Rng) -> Array:
    """Distinct pairs i < j, each present with probability `density`, in memory linear in them."""
    possible = size * (size - 1) // 2
    arrays.require_entries(int(possible * density) + size, f"an instance of size {size}")
    index = np.sort(rng.choice(possible, rng.binomial(possible, density), replace=False))
    nodes = np.arange(size)
    starts = nodes * (2 * size - nodes - 1) // 2
    rows = np.searchsorted(starts, index, side="right") - 1
    return np.column_stack([rows, index - starts[rows] + rows + 1])


def _qubo(size: int, rng: Rng, density: float = 1.0) -> Problem:
    """A symmetric Q with integers from -1000 to 1000."""
    ends = np.concatenate([_pairs(size, density, rng), np.arange(size).repeat(2).reshape(-1, 2)])
    values = rng.integers(-1000, 1001, len(ends)) * np.where(ends[:, 0] == ends[:, 1], 1, 2)
    return Qubo(arrays.from_triples(size, ends[:, 0], ends[:, 1], values))


def _maxcut(size: int, rng: Rng, density: float | None = None) -> Problem:
    """A random graph with unit weights, of mean degree 20 unless a density is given."""
    share = min(1.0, 20 / max(size - 1, 1)) if density is None else density
    return MaxCut(size, _pairs(size, share, rng))


def _spin_glass(size: int, rng: Rng, density: float = 1.0) -> Problem:
    """Max-Cut with weights of -1 and 1."""
    edges = _pairs(size, density, rng)
    return MaxCut(size, edges, rng.choice([-1, 1], len(edges)))


def _tsp(size: int, rng: Rng) -> Problem:
    """Cities uniform in a square of side 1000, with TSPLIB's rounding."""
    arrays.require_entries(size**2, f"an instance of size {size}")
    points = rng.integers(0, 1001, (size, 2))
    return Tsp(np.floor(cdist(points, points) + 0.5), coordinates=points)


def _qap(size: int, rng: Rng, density: float = 0.7) -> Problem:
    """Symmetric flows from 1 to 9 between places on a grid, at Manhattan distances."""
    flows = np.zeros((size, size), dtype=np.int64)
    pairs = _pairs(size, density, rng)
    flows[pairs[:, 0], pairs[:, 1]] = rng.integers(1, 10, len(pairs))
    places = np.column_stack(np.divmod(np.arange(size), math.isqrt(size)))
    return Qap(flows + flows.T, cdist(places, places, "cityblock"))


def _queens(size: int, _: Rng) -> Problem:
    """The N-queens puzzle, which has no random part."""
    return NQueens(size)


FAMILIES: dict[str, Callable[..., Problem]] = {
    "qubo": _qubo,
    "maxcut": _maxcut,
    "spin-glass": _spin_glass,
    "tsp": _tsp,
    "qap": _qap,
    "queens": _queens,
}


def generate(family: str, size: int, seed: int = 0, density: float | None = None) -> Problem:
    """One instance. `size` counts variables, nodes, cities, facilities or queens."""
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if size < 1 or seed < 0:
        raise InputError("the size must be at least 1, and the seed at least 0")
    extra: dict[str, Any] = {}
    if density is not None:
        if family in ("tsp", "queens"):
            raise InputError(f"the family {family} has no density")
        if not 0 <= density <= 1:
            raise InputError(f"the density must be from 0 to 1, not {density}")
        extra["density"] = density
    return FAMILIES[family](size, np.random.default_rng(seed), **extra)
