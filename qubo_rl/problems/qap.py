"""The quadratic assignment problem."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.assignment import Assignment, dense_square, kron, off_diagonal
from qubo_rl.problems.base import Decoded, Number


class Qap(Assignment):
    """Minimise the sum over all i, j of flows[i, j] * distances[p(i), p(j)]."""

    kind = "qap"

    def __init__(
        self, flows: ArrayLike, distances: ArrayLike, penalty: Number | None = None
    ) -> None:
        self.flows = dense_square(flows, "the flows")
        self.distances = dense_square(distances, "the distances")
        if self.flows.shape != self.distances.shape:
            raise InputError(
                f"flows and distances differ in shape: {self.flows.shape}, {self.distances.shape}"
            )
        # Shifting either matrix changes the cost of every permutation alike.
        self._shifted = [m - m.min(initial=0) for m in (self.flows, self.distances)]
        if self.flows.dtype.kind == self.distances.dtype.kind == "i":
            for first, second in (self._shifted, (self.flows, self.distances)):
                total = arrays.magnitude(first) * arrays.magnitude(second)
                arrays.require_exact(total, "the products of flows and distances")
        offset = (self.flows * self.distances).sum() - np.multiply(*self._shifted).sum()
        self._offset: Number = offset.item()
        super().__init__(len(self.flows), penalty)

    def smaller(self, share: float, rng: np.random.Generator) -> "Qap":
        items, places = (
            rng.permutation(self.size)[: int(np.ceil(share * self.size))] for _ in "ab"
        )
        return Qap(self.flows[np.ix_(items, items)], self.distances[np.ix_(places, places)])

    def _insertion_bound(self) -> Number:
        flows, distances = self._shifted
        bounds = np.outer(flows.diagonal(), distances.diagonal())
        for a, b in ((flows, distances), (flows.T, distances.T)):
            # No pairing of two rows has a larger dot product than the sorted one.
            bounds = bounds + np.sort(off_diagonal(a)) @ np.sort(off_diagonal(b)).T
        bound: Number = bounds.max(initial=0).item()
        return bound

    def _costs(self) -> tuple[Matrix, Number]:
        flows, distances = self._shifted
        own = np.outer(flows.diagonal(), distances.diagonal()).reshape(-1)
        pairs = kron(off_diagonal(flows), off_diagonal(distances))
        return pairs + sparse.diags_array(own, dtype=own.dtype), self._offset

    def _cost(self, grid: Matrix) -> Number:
        flows, distances = self._shifted
        pairs = (grid.T @ off_diagonal(flows)).T * (grid @ off_diagonal(distances).T)
        cost: Number = (pairs.sum() + flows.diagonal() @ (grid @ distances.diagonal())).item()
        return cost + self._offset

    def _decode(self, places: Array) -> Decoded:
        cost = (self.flows * self.distances[np.ix_(places, places)]).sum()
        return Decoded(cost.item(), permutation=(places + 1).tolist())
