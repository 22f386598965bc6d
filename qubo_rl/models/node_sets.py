"""Independent sets, cliques and vertex covers, as models with a row for each pair."""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.models.model import Model
from qubo_rl.problems.arrays import Array
from qubo_rl.system import limits

KINDS = "independent-set", "clique", "vertex-cover"


class NodeSet(Model):
    """`edges` are pairs of nodes counted from 0; the labels count from 1.

    A loop bars its node from an independent set, and puts it in every cover.
    """

    def __init__(self, kind: str, weights: Array, edges: Array) -> None:
        size = len(weights)
        if kind == "clique":
            limits.require_entries(size**2, "the pairs that a clique may not hold")
            joined = np.zeros((size, size), dtype=bool)
            joined[tuple(edges.T)] = True
            edges = np.argwhere(np.triu(~(joined | joined.T), 1))
        self.kind, self.pairs = kind, edges
        ends = np.arange(len(edges)).repeat(2), edges.reshape(-1)
        rows = sparse.csr_array((np.ones(edges.size), ends), shape=(len(edges), size))
        if kind == "vertex-cover":
            super().__init__(weights, rows, low=1, labels=range(1, size + 1))
        else:
            super().__init__(weights, rows, high=1, sense="max", labels=range(1, size + 1))

    def row_name(self, row: Any) -> str:
        one, other = self.pairs[row] + 1
        return f"{'no_edge' if self.kind == 'clique' else 'edge'}_{one}_{other}"
