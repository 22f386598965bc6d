"""The travelling salesman problem."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array, Matrix, from_tensor
from qubo_rl.problems.assignment import Assignment, dense_square, from_one, kron, off_diagonal
from qubo_rl.problems.base import Decoded, Number, Parts


def _without_diagonal(distances: Any) -> Any:
    """No tour uses it, so people fill it with infinity or with their largest number."""
    with contextlib.suppress(ValueError):  # rows of unequal length get their own message
        square = np.asarray(from_tensor(distances))
        if square.ndim == 2:
            return off_diagonal(square)
    return distances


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
        self.distances = off_diagonal(dense_square(_without_diagonal(distances), "the distances"))
        if len(self.distances) == 0:
            raise InputError("a tour needs at least one city")
        self.coordinates = None if coordinates is None else np.asarray(coordinates, dtype=float)
        # Every tour has n legs, so one shift makes all distances non-negative.
        self._shift: Number = self.distances.min().item()
        self._legs = off_diagonal(self.distances - self._shift)
        super().__init__(len(self.distances) - 1, penalty)

    def length(self, tour: ArrayLike) -> Number:
        """The length of a closed tour of cities numbered from 1."""
        cities = from_one(tour, len(self.distances), "a tour")
        length: Number = self.distances[cities, np.roll(cities, -1)].sum().item()
        return length

    def bits_of(self, solution: Array) -> Array:
        cities = from_one(solution, len(self.distances), "a tour")
        return self._bits(np.roll(cities, -cities.argmin())[1:].argsort())

    def reduced(self) -> tuple[Array, Number]:
        """The distances less each row's least and then each column's, and the sum of those.

        Every tour leaves and enters each city once, so it is shorter by that bias.
        """
        legs, bias = self.distances, 0
        others = ~np.eye(len(legs), dtype=bool)
        for axis in (1, 0) if self.size else ():
            least = legs.min(axis=axis, keepdims=True, where=others, initial=legs.max())
            legs, bias = off_diagonal(legs - least), bias + least.sum().item()
        return legs, bias

    def parts(self, remove_bias: bool) -> Parts | None:
        return Tsp(self.reduced()[0]).parts(False) if remove_bias else super().parts(False)

    def smaller(self, share: float, rng: np.random.Generator) -> "Tsp":
        kept = rng.permutation(self.size + 1)[: 1 + int(np.ceil(share * self.size))]
        return Tsp(self.distances[np.ix_(kept, kept)])

    def _insertion_bound(self) -> Number:
        legs = self._legs
        bound: Number = (legs.max(axis=0) + legs.max(axis=1)).max().item()
        return bound

    def _costs(self) -> tuple[Matrix, Number]:
        legs = self._legs
        ends = np.zeros((self.size, self.size), dtype=legs.dtype)
        ends[:, 0] += legs[0, 1:]
        ends[:, -1] += legs[1:, 0]
        inner = kron(legs[1:, 1:], np.eye(self.size, k=1, dtype=legs.dtype))
        costs = inner + sparse.diags_array(ends.reshape(-1), dtype=legs.dtype)
        return costs, self._shift * len(legs)

    def _cost(self, grid: Matrix) -> Number:
        items, places = grid.nonzero()
        legs = self._legs
        onward = (grid.T @ legs[1:, 1:])[places[places > 0] - 1, items[places > 0]].sum()
        ends = (
            legs[0, 1 + items[places == 0]].sum()
            + legs[1 + items[places == self.size - 1], 0].sum()
        )
        cost: Number = (onward + ends).item() + self._shift * len(legs)
        return cost

    def _decode(self, places: Array) -> Decoded:
        tour = [1, *(np.argsort(places) + 2).tolist()]
        return Decoded(self.length(tour), tour=tour)
