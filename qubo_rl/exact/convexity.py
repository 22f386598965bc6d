"""Whether SCIP can bound a model's products. It takes 10²⁰ for infinity, and may stop short."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model, bounds
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.problems import Array, Matrix

_LARGEST = 1e12  # value of a product that SCIP still resolves
_MOST_BLOCKS, _MOST_VARIABLES = 1000, 1000  # that get their eigenvalues; and in each
_NOTHING = 1e-12  # an eigenvalue that is only rounding, where the diagonal is 1


def are_products_tame(model: Model) -> bool:
    """In the cost and in each row, they are bounded or else convex."""
    pairs, cost = sparse.coo_array(model.sign * model.quadratic), len(model.low)
    own = np.full(pairs.nnz, cost), pairs.row, pairs.col, pairs.data
    terms = Products(*map(np.append, model.products, own))
    ranges = terms._replace(value=np.sign(terms.value)).ranges(*bounds.plain(model))
    terms = terms.among(np.isin(terms.row, terms.row[np.abs(ranges).max(axis=0) > _LARGEST]))
    has_high, has_low = np.append(np.isfinite(model.high), True), np.isfinite(model.low)
    has_low = np.append(has_low, False)
    return all(
        _is_convex(terms._replace(value=way * terms.value).among(binds[terms.row]))
        for way, binds in ((1, has_high), (-1, has_low))
    )


def _is_convex(terms: Products) -> bool:
    """Whether each row's products are shown to be. They form one matrix, with a block a row."""
    if not terms.size:
        return True
    ends = np.array([terms.one, terms.other], dtype=np.int64)
    keys, places = np.unique(terms.row * (ends.max() + 1) + ends, return_inverse=True)
    half: Matrix = sparse.csr_array((terms.value, tuple(places.reshape(2, -1))), 2 * keys.shape)
    if (half.diagonal() <= 0).any():
        return False
    scale = sparse.diags_array((2 * half.diagonal()) ** -0.5)
    matrix = sparse.csr_array(scale @ (half + half.T) @ scale)
    block = sparse.csgraph.connected_components(matrix, directed=False)[1]
    doubtful = np.unique(block[abs(matrix).sum(axis=1) > 2 + _NOTHING])  # by Gershgorin's discs
    if len(doubtful) > _MOST_BLOCKS:
        return False
    return all(_is_semidefinite(matrix, np.flatnonzero(block == each)) for each in doubtful)


def _is_semidefinite(matrix: Matrix, members: Array) -> bool:
    if len(members) > _MOST_VARIABLES:
        return False
    return bool(np.linalg.eigvalsh(matrix[members][:, members].toarray())[0] >= -_NOTHING)
