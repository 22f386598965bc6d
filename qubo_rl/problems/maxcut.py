"""Maximum cut."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.base import Decoded, Problem
from qubo_rl.problems.qubo import Qubo


class MaxCut(Problem):
    """Maximise the weight of the edges whose ends differ. The energy is minus the cut.

    `edges` is pairs of nodes counted from 0. Repeated edges add, and a loop is never cut.
    """

    kind = "maxcut"
    sense = "max"

    def __init__(self, nodes: int, edges: ArrayLike, weights: ArrayLike | None = None) -> None:
        ends = arrays.weights(edges, "the edges")
        if ends.size == 0:
            ends = ends.reshape(0, 2)
        if ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind != "i":
            raise InputError("edges must be pairs of whole numbers")
        if nodes < 0 or ((ends < 0) | (ends >= nodes)).any():
            raise InputError(f"the ends of an edge must be from 0 to {nodes - 1}")
        self.nodes = nodes
        self.edges = ends
        self.weights = arrays.weights(
            np.ones(len(ends)) if weights is None else weights, "the weights"
        )
        if self.weights.shape != (len(ends),):
            raise InputError(f"expected {len(ends)} weights, but got shape {self.weights.shape}")

    @property
    def num_variables(self) -> int:
        return self.nodes

    @cached_property
    def qubo(self) -> Qubo:
        rows, columns = self.edges.T
        matrix = arrays.from_triples(self.nodes, rows, columns, self.weights * (rows != columns))
        degrees = arrays.row_sums(matrix) + arrays.row_sums(matrix.T)
        matrix = 2 * matrix - sparse.diags_array(degrees, dtype=degrees.dtype)
        return Qubo(matrix)

    def decode(self, x: ArrayLike) -> Decoded:
        sides = arrays.bits(x, self.nodes)[self.edges]
        return Decoded(self.weights[sides[:, 0] != sides[:, 1]].sum().item())
