"""A model's quadratic terms as weighted squares of linear ones, each of them convex or concave."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.problems import Array, Matrix, Model

# A block of coupled variables gets its eigenvectors if it is small, or dense and not too large.
_SMALL, _LARGEST, _DENSE = 300, 3000, 10  # variables; and couplings for each
_NOTHING = 1e-12  # of the largest: an eigenvalue, or a part of a vector, that is only rounding


class Squares(NamedTuple):
    """Form 0 is the minimised objective, and the others are sides of rows, each at most its limit.

    The forms' values are linear·x + weights·(vectors·x)².
    """

    vectors: Matrix
    weights: Matrix
    linear: Matrix
    limits: Array

    @property
    def is_convex(self) -> bool:
        return bool((self.weights.data >= 0).all())


def squares_of(model: Model) -> Squares:
    pairs, rows = sparse.coo_array(model.sign * model.quadratic), np.unique(model.products.row)
    terms = [(pairs.row, pairs.col, pairs.data), *(model.products.of_row(at)[1:] for at in rows)]
    weights, vectors = zip(*(_of_form(*each, model.num_variables) for each in terms), strict=True)
    sides = np.stack([model.high[rows], -model.low[rows]])
    side, row = np.nonzero(np.isfinite(sides))
    ways = sparse.diags_array(np.append(1, 1.0 - 2 * side))
    every = sparse.block_diag([sparse.csr_array(each[None]) for each in weights], format="csr")
    linear = sparse.vstack(
        [sparse.csr_array(model.sign * model.linear[None]), model.rows[rows[row]]]
    )
    return Squares(
        sparse.vstack(vectors, format="csr"),
        sparse.csr_array(ways @ every[np.append(0, 1 + row)]),
        sparse.csr_array(ways @ linear),
        sides[side, row],
    )


def _of_form(one: Array, other: Array, value: Array, size: int) -> tuple[Array, Any]:
    variables, ends = np.unique([one, other], return_inverse=True)
    half: Matrix = sparse.csr_array((value / 2, tuple(ends.reshape(2, -1))), 2 * variables.shape)
    matrix = half + half.T
    block = sparse.csgraph.connected_components(matrix, directed=False)[1]
    counts = np.bincount(block)
    is_dense = np.bincount(block, np.diff(matrix.indptr)) > _DENSE * counts
    has_vectors = (counts > 1) & ((counts <= _SMALL) | (is_dense & (counts <= _LARGEST)))
    unit = sparse.eye_array(size, format="csr")[variables]
    rest = np.flatnonzero(~has_vectors[block])
    parts = [_by_pairs(matrix[rest][:, rest], unit[rest])]
    for members in (np.flatnonzero(block == each) for each in np.flatnonzero(has_vectors)):
        weights, vectors = np.linalg.eigh(matrix[members][:, members].toarray())
        parts.append(
            (weights, sparse.csr_array(vectors.T * (abs(vectors.T) > _NOTHING)) @ unit[members])
        )
    weights = np.concatenate([each for each, _ in parts])
    kept = abs(weights) > _NOTHING * abs(weights).max(initial=0)
    return weights[kept], sparse.vstack([each for _, each in parts], format="csr")[kept]


def _by_pairs(matrix: Matrix, unit: Matrix) -> tuple[Array, Any]:
    """2q·x·y is |q|·(x ± y)², less |q|·x² and |q|·y²."""
    pairs = sparse.coo_array(sparse.triu(matrix, 1))
    sums = unit[pairs.row] + sparse.diags_array(np.sign(pairs.data)) @ unit[pairs.col]
    taken = np.bincount(np.append(pairs.row, pairs.col), np.tile(abs(pairs.data), 2), unit.shape[0])
    return np.append(abs(pairs.data), matrix.diagonal() - taken), sparse.vstack([sums, unit])
