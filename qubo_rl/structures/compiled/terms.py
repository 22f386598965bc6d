"""A QUBO's terms, from which the finders take away the penalties that they recognise."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.problems import Array, Qubo, arrays

CLOSE = 1e-9  # the share by which two real weights may differ and count as one
_ROUNDING = 1e-12  # of what was subtracted, below which a remainder is 0


class Terms(NamedTuple):
    """linear·x + x'·pairs·x / 2 in float64, with sparse, symmetric `pairs`."""

    pairs: Any
    linear: Array

    @classmethod
    def of(cls, qubo: Qubo) -> "Terms":
        pairs = sparse.csr_array(qubo.couplings).astype(np.float64)
        pairs.sort_indices()
        return cls(pairs, qubo.linear.astype(np.float64))

    @property
    def csr(self) -> tuple[Array, Array, Array]:
        """In the types that the kernels are compiled for."""
        pairs = self.pairs
        return pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64), pairs.data

    def less(self, rows: Any, prices: Array, sums: Array) -> "Terms":
        """Without the penalties price·load·(load - sum), where the loads are rows·x."""
        squares = (rows.T @ (rows * prices[:, None])).tocsr()
        own = squares.diagonal() - rows.T @ (prices * sums)
        linear = self.linear - own
        linear[abs(linear) <= _ROUNDING * abs(own)] = 0
        squares = 2 * (squares - sparse.diags_array(squares.diagonal()))
        pairs = self.pairs - squares
        pairs = sparse.csr_array(pairs.multiply(abs(pairs) > _ROUNDING * abs(squares)))
        pairs.eliminate_zeros()
        pairs.sort_indices()
        return Terms(pairs, linear)

    def among(self, kept: Array) -> "Terms":
        return Terms(self.pairs[kept][:, kept], self.linear[kept])

    def reach(self) -> Array:
        """The most that flipping each variable can change."""
        total, absolute = arrays.row_sums(self.pairs), arrays.row_sums(abs(self.pairs))
        return np.asarray(abs(self.linear + total / 2) + absolute / 2)
