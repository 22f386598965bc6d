"""The arguments of `Model`, checked and in one form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models import feasibility
from qubo_rl.models.logic import Semi
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix

KINDS = "integer", "binary", "continuous", "semi-continuous", "semi-integer"


def _tidy(matrix: Any, what: str) -> Matrix:
    """As CSR of float64, with repeated entries added and no zeros."""
    entries = sparse.coo_array(matrix)
    data: Array = arrays.weights(entries.data, what).astype(np.float64)
    tidy: Matrix = sparse.csr_array((data, entries.coords), shape=entries.shape)
    tidy.eliminate_zeros()
    return tidy


def objective(given: Any, linear: ArrayLike | None) -> tuple[Array, Matrix]:
    """The linear terms, and the quadratic ones as an upper triangle."""
    objective = arrays.from_tensor(given)
    if not arrays.is_sparse(objective):
        objective = arrays.weights(objective, "the objective")
    if objective.ndim == 1:
        if linear is not None:
            raise InputError("the objective is a vector of linear terms, so give no `linear`")
        linear = objective.toarray() if arrays.is_sparse(objective) else objective
        objective = sparse.csr_array(2 * objective.shape)
    matrix = _tidy(arrays.square(objective, "the objective"), "the objective")
    triangle = _tidy(sparse.triu(matrix) + sparse.tril(matrix, -1).T, "the objective")
    terms = arrays.weights(0 if linear is None else linear, "the linear terms")
    return each(terms, matrix.shape[0], "linear", 0), triangle


def rows(given: Any, size: int) -> Matrix:
    rows = arrays.from_tensor([] if given is None else given)
    if not arrays.is_sparse(rows):
        rows = arrays.weights(rows, "the rows")
    if rows.ndim == 1:
        rows = rows.reshape((1, -1) if rows.shape[0] else (0, size))
    if rows.ndim != 2 or rows.shape[1] != size:
        raise InputError(f"the rows must have {size} columns, but have shape {rows.shape}")
    return _tidy(rows, "the rows")


def each(given: Any, count: int, what: str, missing: float) -> Array:
    """So many numbers, from one or from all. None stands for `missing`."""
    try:
        values = np.asarray(arrays.from_tensor(given))
        if values.dtype == object:
            values = np.array([missing if item is None else item for item in values.flat])
        numbers = np.array(np.broadcast_to(values, count), dtype=np.float64)
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"{what} must be one real number or {count} of them") from None
    if np.isnan(numbers).any():
        raise InputError(f"{what} must not hold NaN")
    return numbers


def names(given: Sequence[Any] | None, count: int, what: str) -> list[Any] | None:
    if given is not None and len(given) != count:
        raise InputError(f"expected {count} {what}, but got {len(given)}")
    return None if given is None else list(given)


def _kinds(kinds: Any, size: int) -> Array:
    named = np.asarray(kinds, dtype=str)
    if named.shape not in ((), (size,)):
        raise InputError(f"expected one kind or {size}, but got shape {named.shape}")
    unknown = set(np.unique(named).tolist()) - {*KINDS}
    if unknown:
        raise InputError(
            f"a variable's kind is one of {', '.join(KINDS)}, not {min(unknown)[:40]!r}"
        )
    return np.broadcast_to(named, size)


def usual_upper(kinds: Any, size: int) -> Array:
    """A plain integer is a bit unless it is given a bound. No other kind could mean that."""
    return np.where(np.isin(_kinds(kinds, size), KINDS[:2]), 1, np.inf)


def variables(kinds: Any, lower: Array, upper: Array) -> tuple[Array, Array, Array, Semi]:
    """Their bounds, which take in a semi-continuous one's 0; which are continuous; and those."""
    if isinstance(kinds, tuple) and len(kinds) == 2 and isinstance(kinds[1], Semi):  # a model's own
        return *feasibility.rounded_bounds(lower, upper, kinds[0]), *kinds
    named = _kinds(kinds, len(lower))
    is_bit, is_continuous, is_semi = (
        np.isin(named, each) for each in (KINDS[1], KINDS[2:4], KINDS[3:])
    )
    lower, upper = (
        np.where(is_bit, lower.clip(0), lower),
        np.where(is_bit, upper.clip(max=1), upper),
    )
    lower, upper = feasibility.rounded_bounds(lower, upper, is_continuous)
    own = np.flatnonzero(is_semi & (lower <= upper) & ((lower > 0) | (upper < 0)))
    semi = Semi(own, lower[own], upper[own])
    lower[own], upper[own] = lower[own].clip(max=0), upper[own].clip(0)
    return lower, upper, is_continuous, semi
