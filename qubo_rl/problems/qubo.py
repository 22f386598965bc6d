"""Quadratic unconstrained binary optimisation."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Number, Problem

# Above this share of non-zero couplings, one vectorised row beats a scatter over neighbours.
_DENSE_SHARE = 0.04


class Qubo(Problem):
    """Minimise x'Qx + offset. Q is an array, a SciPy sparse matrix or {(i, j): weight}.

    Q is taken as given, symmetric or not. It is held as `linear` (the diagonal) and
    `couplings` (Q + Q' with a zero diagonal), so that integer weights stay integers:
    energy = offset + linear·x + x'·couplings·x / 2.
    """

    kind = "qubo"

    def __init__(self, matrix: Any, offset: Number = 0) -> None:
        if isinstance(matrix, Mapping):
            matrix = _from_mapping(matrix)
        matrix = arrays.square(matrix, "the matrix")
        self.linear: Array = matrix.diagonal().copy()
        self.couplings: Matrix = _compact(arrays.symmetrised(matrix))
        self.offset = arrays.scalar(offset, "the offset")

    @property
    def num_variables(self) -> int:
        return len(self.linear)

    @property
    def qubo(self) -> Qubo:
        return self

    @property
    def is_sparse(self) -> bool:
        return arrays.is_sparse(self.couplings)

    @property
    def is_integer(self) -> bool:
        return self.linear.dtype.kind == "i"

    @property
    def order(self) -> int:
        return 2

    def energy(self, x: ArrayLike) -> Number:
        """The energy of the bits, exact for integer weights."""
        bits = arrays.bits(x, self.num_variables).astype(self.linear.dtype)
        if self.is_sparse:
            fields = self.couplings @ bits
        else:  # unlike a product, einsum widens narrow integers without copying the matrix
            fields = np.einsum("ij,j->i", self.couplings, bits)
        twice = (fields @ bits).item()
        pairs = twice // 2 if self.is_integer else twice / 2
        energy: Number = (self.linear @ bits).item() + pairs + self.offset
        return energy

    def upper_triangle(self) -> Matrix:
        """The same function, less its offset, as a sparse upper-triangular Q."""
        pairs = sparse.triu(sparse.csr_array(self.couplings), k=1).astype(self.linear.dtype)
        return (pairs + sparse.diags_array(self.linear, dtype=self.linear.dtype)).tocsr()

    @cached_property
    def delta_bound(self) -> Number:
        """The largest |Δ| of any flip in any state."""
        total, absolute = arrays.row_sums(self.couplings), arrays.row_sums(abs(self.couplings))
        twice = np.abs(2 * self.linear + total) + absolute
        bound: Number = twice.max(initial=0).item()
        return bound // 2 if self.is_integer else bound / 2

    @cached_property
    def absmax(self) -> float:
        """The largest |entry| of the symmetric Q, or 1 where all are zero."""
        largest_pair = float(np.abs(arrays.stored(self.couplings)).max(initial=0))
        return max(float(np.abs(self.linear).max(initial=0)), largest_pair / 2) or 1.0

    @cached_property
    def typical_field(self) -> float:
        """The root mean square of the change in Δ that random neighbours cause, or `absmax`."""
        values = arrays.stored(self.couplings).reshape(-1)
        squares = float(np.einsum("i,i", values, values, dtype=np.float64))
        return (squares / max(self.num_variables, 1)) ** 0.5 / 2 or self.absmax

    @cached_property
    def bias(self) -> float:
        """How hard a random state pushes the median bit one way, in typical fields."""
        pushes = np.abs(self.linear + arrays.row_sums(self.couplings) / 2)
        return float(np.median(pushes)) / self.typical_field if len(pushes) else 0.0

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the function, whatever its storage."""
        entries = self.upper_triangle()
        entries.sort_indices()
        digest = hashlib.sha256(repr(self.offset).encode())
        for part in (entries.indptr, entries.indices, entries.data):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()


class Maximized(Problem):
    """Maximise a QUBO. The energy is the negated objective."""

    kind = "qubo"
    sense = "max"

    def __init__(self, objective: Qubo) -> None:
        self._negated = Qubo(-objective.upper_triangle(), -objective.offset)

    @property
    def num_variables(self) -> int:
        return self._negated.num_variables

    @property
    def qubo(self) -> Qubo:
        return self._negated


def as_problem(problem: Any) -> Problem:
    """A problem as it is, and a matrix or a dict as a Qubo."""
    return problem if isinstance(problem, Problem) else Qubo(problem)


def _from_mapping(terms: Mapping[Any, Number]) -> Matrix:
    for key in terms:
        is_pair = isinstance(key, tuple) and len(key) == 2
        if not (is_pair and all(isinstance(i, int | np.integer) and i >= 0 for i in key)):
            raise InputError(f"a key must be a pair of indices counted from 0, not {key!r}")
    ends = np.array(list(terms), dtype=np.int64).reshape(-1, 2)
    size = int(ends.max(initial=-1)) + 1
    return arrays.from_triples(size, ends[:, 0], ends[:, 1], list(terms.values()))


def _compact(couplings: Matrix) -> Matrix:
    """The faster of dense and sparse storage, in the narrowest exact type."""
    values = arrays.stored(couplings)
    dense = np.count_nonzero(values) >= _DENSE_SHARE * couplings.shape[0] ** 2
    if values.dtype.kind == "i":
        couplings = couplings.astype(arrays.narrowest(np.abs(values).max(initial=0)))
    if not dense:
        return sparse.csr_array(couplings)
    return couplings.toarray() if arrays.is_sparse(couplings) else np.ascontiguousarray(couplings)
