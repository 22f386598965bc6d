"""The tours engine: a population of symmetric tours, which breed."""

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.structures.tour import kernel

_NEAREST = 10
_ROUNDING = 1e-10  # of the longest leg
_IDLE = 12  # generations without a gain, after which a population has converged


def map_of(distances: Array) -> kernel.Map:
    legs = np.ascontiguousarray(distances, dtype=np.float64)
    away = np.where(np.eye(len(legs), dtype=bool), np.inf, legs)
    count = min(_NEAREST, len(legs) - 1)
    near = np.argpartition(away, count, axis=1)[:, :count]
    nearest = np.take_along_axis(near, np.take_along_axis(away, near, 1).argsort(axis=1), 1)
    return kernel.Map(legs, nearest, _ROUNDING * abs(legs).max())


class Tours:
    """Members are added first, and then generations follow. Either is done a piece at a time."""

    def __init__(self, own: kernel.Map, count: int, rng: np.random.Generator) -> None:
        self._map, self._rng, size = own, rng, len(own.legs)
        self._population = kernel.Population(
            links=np.zeros((count, 2 * size), dtype=np.int32),
            lengths=np.full(count, np.inf),
            uses=np.zeros((size, size), dtype=np.int16),
            random=rng.integers(2**64, size=1, dtype=np.uint64),
        )
        self.count, self._added, self._idle = count, 0, 0
        self._pairs = np.zeros((0, 2), dtype=np.int64)

    @property
    def has_converged(self) -> bool:
        return self._idle > _IDLE

    @property
    def shortest(self) -> float:
        return float(self._population.lengths.min())

    def add(self, order: Array) -> None:
        kernel.add(self._map, self._population, self._added, order.astype(np.int64))
        self._added += 1

    def advance(self, members: int) -> int:
        """So many members at most are added, or get a child. Returns how many were changed."""
        missing = min(self.count - self._added, members)
        if missing:
            order = np.empty(len(self._map.legs), dtype=np.int64)
            for _ in range(missing):
                kernel.wander(self._map, self._population, order)
                self.add(order)
            return missing
        if not len(self._pairs):
            ring = self._rng.permutation(self.count)
            self._pairs, self._idle = np.c_[ring, np.roll(ring, 1)], self._idle + 1
        pairs, self._pairs = self._pairs[:members], self._pairs[members:]
        gains = kernel.breed(self._map, self._population, pairs)
        self._idle *= not gains
        return gains

    def best_order(self) -> Array:
        """From city 0."""
        order, population = np.empty(len(self._map.legs), dtype=np.int64), self._population
        kernel.order_of(population.links[population.lengths.argmin()], order)
        return order


def prepare(rng: np.random.Generator) -> None:
    """Compile the kernels, or load them."""
    tours = Tours(map_of(np.ones((5, 5))), 2, rng)
    tours.advance(2)
    tours.advance(2)
    tours.best_order()
