"""The travelling salesman problem."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.assignment import Assignment, dense_square, kron, off_diagonal
from qubo_rl.problems.base import Decoded, Number


class Tsp(Assignment):
    """The shortest tour, given distances that may be asymmetric.

    City 1 starts the tour, so n cities take (n - 1)² bits: items are the other cities, and
    places their positions. The QUBO is built only when a solver asks for it.
    """

    kind = "tsp"

    def __init__(
        self,
        distances: ArrayLike,
        penalty: Number | None = None,
        coordinates: ArrayLike | None = None,
    ) -> None:
        self.distances = off_diagonal(dense_square(distances, "the distances"))
        if len(self.distances) == 0:
            raise InputError("a tour needs at least one city")
        self.coordinates = None if coordinates is None else np.asarray(coordinates, dtype=float)
        # Every tour has n legs, so one shift makes all distances non-negative.
        self._shift: Number = self.distances.min().item()
        super().__init__(len(self.distances) - 1, penalty)

    def length(self, tour: ArrayLike) -> Number:
        """The length of a closed tour of cities numbered from 1."""
        cities = np.asarray(tour) - 1
        if sorted(cities.tolist()) != list(range(len(self.distances))):
            raise InputError(f"a tour visits each of cities 1 to {len(self.distances)} once")
        length: Number = self.distances[cities, np.roll(cities, -1)].sum().item()
        return length

    def _insertion_bound(self) -> Number:
        legs = off_diagonal(self.distances - self._shift)
        bound: Number = (legs.max(axis=0) + legs.max(axis=1)).max().item()
        return bound

    def _costs(self) -> tuple[Matrix, Number]:
        legs = off_diagonal(self.distances - self._shift)
        ends = np.zeros((self.size, self.size), dtype=legs.dtype)
        ends[:, 0] += legs[0, 1:]
        ends[:, -1] += legs[1:, 0]
        inner = kron(legs[1:, 1:], np.eye(self.size, k=1, dtype=legs.dtype))
        costs = inner + sparse.diags_array(ends.reshape(-1), dtype=legs.dtype)
        return costs, self._shift * len(legs)

    def _decode(self, places: Array) -> Decoded:
        tour = [1, *(np.argsort(places) + 2).tolist()]
        return Decoded(self.length(tour), tour=tour)
