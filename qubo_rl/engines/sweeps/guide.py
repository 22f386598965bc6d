"""A rule of its own for each variable, laid out so that a sweep costs no more.

Scaling 64 draws for each variable would cost a third of a sparse sweep. So variables with nearly
the same rule form a *class*, which has one row of limits, made from a small *pool* of draws. A
variable reads its row at an offset of its own plus a *turn*, which is new in each sweep.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.engines.sweeps.base import IDLE, Rules
from qubo_rl.problems import Array

POOL, _OFFSETS, _LANES = 512, 256, 64
ROW = POOL + _OFFSETS + _LANES  # the pool, and as much of it again as a read can reach
_MOST_CLASSES = 96
_GRID = 0.05, 0.12  # the finest steps between classes, in log heat and in shift
_COARSER = 1.3
_FILL_COST = 15  # times a row's length: the elements of sweeping that hide the cost of filling it


class Guide(NamedTuple):
    """Variables are in the kernel's own order."""

    heat: Array
    shift: Array
    offsets: Array
    starts: Array  # among the rows of all classes, with the offset
    class_heat: Array
    class_shift: Array
    period: int  # sweeps, after which the rows follow the temperature
    pool: Array  # e to the rules' power, or -1 for an update that is skipped


def guide_of(rules: Rules, order: Array, elements: int, rng: np.random.Generator) -> Guide:
    """`elements` is the cost of a sweep. The pool is left for `with_pool`."""
    heat, shift = rules.heat[order].astype(np.float32), rules.shift[order].astype(np.float32)
    classes, offsets = _classes(np.log(heat), shift), rng.integers(_OFFSETS, size=len(order))
    counts = np.bincount(classes)
    return Guide(
        heat,
        shift,
        offsets.astype(np.uint32),
        (classes * ROW + offsets).astype(np.uint32),
        (np.bincount(classes, heat) / counts).astype(np.float32),
        (np.bincount(classes, shift) / counts).astype(np.float32),
        period=1 + _FILL_COST * len(counts) * ROW // elements,
        pool=np.empty(0, dtype=np.float32),
    )


def with_pool(guide: Guide, power: float, rng: np.random.Generator) -> Guide:
    """One draw from each quantile, so that so few have no luck of their own."""
    draws = -np.log((rng.permutation(POOL) + 1 - rng.random(POOL)) / POOL) - IDLE
    pool = np.where(draws < 0, -1, abs(draws) ** power).astype(np.float32)
    return guide._replace(pool=np.append(pool, pool[: ROW - POOL]))


def _classes(*values: Array) -> Array:
    """The occupied cells of the finest grid that has few enough, numbered from 0."""
    one, other = ((each - each.min()) / step for each, step in zip(values, _GRID, strict=True))
    while True:
        cells = one.astype(np.int32) * (int(other.max()) + 1) + other.astype(np.int32)
        occupied = np.cumsum(np.bincount(cells) > 0)
        if occupied[-1] <= _MOST_CLASSES:
            return np.asarray(occupied[cells] - 1)
        factor = max(_COARSER, (occupied[-1] / _MOST_CLASSES) ** 0.5)
        one, other = one / np.float32(factor), other / np.float32(factor)


@inline
def fill(limits: Array, guide: Guide, temperature: Any, ceiling: float) -> None:
    """Each class's row: the largest Δ that each draw accepts, in the type of `limits`."""
    for nth in range(len(guide.class_heat)):
        heat, shift = guide.class_heat[nth] * temperature, guide.class_shift[nth]
        for at in range(0, ROW, noise.BATCH):
            draws = simd.load(guide.pool, at)
            top = v.spread(ceiling, draws, draws)
            held = simd.maximum(simd.minimum((draws + shift) * heat, top), top * -1)
            limit = v.where(draws < 0, top * -1, held)
            simd.store(limits, nth * ROW + at, v.convert(v.floor_for(limit, limits), limits))
