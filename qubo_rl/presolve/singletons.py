"""Substituting a variable that only one row holds, an equality.

A total cost or a slack is often stated so. A search would have to move it with every other.
"""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.models.extension import Extension
from qubo_rl.models.statement import Kind
from qubo_rl.problems import Array, View


def view(model: Model) -> View[Model] | None:
    """Each stays, fixed at 0. Its bounds become its row's sides, and its cost goes to the rest."""
    if model.products.size or (model.kinds < Kind.INTEGER).all():
        return None
    entries, pairs = sparse.coo_array(model.rows), sparse.coo_array(model.quadratic)
    fits = (model.kinds >= Kind.INTEGER) & (
        np.bincount(entries.col, minlength=model.num_variables) == 1
    )
    fits[pairs.row] = fits[pairs.col] = False
    stays_whole = (abs(entries.data) == 1) & model.has_whole_excess[entries.row]
    is_equal = (model.hard & (model.low == model.high))[entries.row]
    found = np.flatnonzero(
        fits[entries.col] & is_equal & (stays_whole | model.is_continuous[entries.col])
    )
    found = found[np.unique(entries.row[found], return_index=True)[1]]
    if not len(found):
        return None
    rows, own, scale = entries.row[found], entries.col[found], entries.data[found]
    other, sides, prices = Extension(model), model.low[rows], model.linear[own] / scale
    equalities = model.rows[rows]
    other.linear = model.linear - prices @ equalities
    other.offset, other.linear[own] = model.offset + prices @ sides, 0
    ends = sides - scale * [model.lower[own], model.upper[own]]
    other.low[rows], other.high[rows] = np.sort(ends, axis=0)
    other.lower[own] = other.upper[own] = 0
    inner = other.view()

    def lift(x: Array) -> Array:
        full = x.astype(np.float64)
        full[own] = (sides - equalities @ x) / scale
        return model.answer(full)

    return inner._replace(lift=lift)
