"""Quadratic unconstrained binary optimisation."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays, labels
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.storage import Storage

# Max-Cut has a bias of 0 and a random QUBO about 0.7; a one-hot square of side n about √(2n).
_PENALTY_BIAS = 2


class Qubo(Problem):
    """Minimise x'Qx + offset. Q is an array or a tensor, dense or sparse, or {(a, b): weight}.

    Q is taken as given, symmetric or not. It is held as `linear` (the diagonal) and
    `couplings` (Q + Q' with a zero diagonal), so that integer weights stay integers:
    energy = offset + linear·x + x'·couplings·x / 2.
    """

    kind = "qubo"

    def __init__(self, matrix: Any, offset: Number = 0) -> None:
        if isinstance(matrix, Mapping) and not arrays.is_sparse(matrix):  # SciPy's DOK is a dict
            pairs, size, self.labels = labels.numbered(pairs_of(matrix))
            matrix = from_pairs(size, pairs, matrix)
        matrix = arrays.square(matrix, "the matrix", widen=False)
        self.linear: Array = matrix.diagonal().astype(np.promote_types(matrix.dtype, np.int64))
        self.storage = Storage.of(matrix)
        self.offset = arrays.scalar(offset, "the offset")

    @property
    def num_variables(self) -> int:
        return len(self.linear)

    @property
    def qubo(self) -> Qubo:
        return self

    @property
    def couplings(self) -> Matrix:
        """A dense result may be a fresh copy."""
        values, unit, _ = self.storage
        if values.dtype.kind == "f":
            return values if unit == 1 else values * unit
        dtype = arrays.narrowest(self.largest_coupling)
        return values if unit == 1 and dtype == values.dtype else values.astype(dtype) * unit

    @property
    def is_sparse(self) -> bool:
        return self.storage.rows is None

    @property
    def is_integer(self) -> bool:
        return self.linear.dtype.kind == "i"

    @property
    def order(self) -> int:
        return 2

    def energy(self, x: ArrayLike) -> Number:
        """The energy of the bits, exact for integer weights."""
        bits = arrays.bits(x, self.num_variables).astype(self.linear.dtype)
        twice = (self.storage.times(bits) @ bits).item()
        pairs = twice // 2 if self.is_integer else twice / 2
        energy: Number = (self.linear @ bits).item() + pairs + self.offset
        return energy

    def deltas(self, x: Array) -> Array:
        """The change in energy of each flip from these bits."""
        bits = x.astype(self.linear.dtype)
        return np.asarray((self.linear + self.storage.times(bits)) * (1 - 2 * bits))

    def negated(self) -> Qubo:
        other = copy.copy(self)  # what is cached holds for both, but for the fingerprint
        vars(other).pop("fingerprint", None)
        other.linear, other.offset = 0 - self.linear, 0 - self.offset
        other.storage = self.storage.negated()
        return other

    def upper_triangle(self) -> Matrix:
        """The same function, less its offset, as a sparse upper-triangular Q."""
        pairs = sparse.triu(sparse.csr_array(self.couplings), k=1).astype(self.linear.dtype)
        return (pairs + sparse.diags_array(self.linear, dtype=self.linear.dtype)).tocsr()

    @cached_property
    def delta_bound(self) -> Number:
        """The largest |Δ| of any flip in any state."""
        absolute = [arrays.row_sums(abs(block)) for block in self.storage.blocks()]
        twice = np.abs(self._twice_mean_fields()) + np.concatenate([self.linear[:0], *absolute])
        bound: Number = twice.max(initial=0).item()
        return bound // 2 if self.is_integer else bound / 2

    def _twice_mean_fields(self) -> Array:
        return np.asarray(2 * self.linear + self.storage.times(np.ones_like(self.linear)))

    @cached_property
    def largest_coupling(self) -> Number:
        values = arrays.stored(self.storage.values)
        largest: Number = max(values.max(initial=0).item(), -values.min(initial=0).item())
        return largest * abs(self.storage.unit)

    @cached_property
    def absmax(self) -> float:
        """The largest |entry| of the symmetric Q, or 1 where all are zero."""
        return max(float(np.abs(self.linear).max(initial=0)), self.largest_coupling / 2) or 1.0

    @cached_property
    def typical_field(self) -> float:
        """The root mean square of the change in Δ that random neighbours cause, or `absmax`."""
        values = np.atleast_2d(arrays.stored(self.storage.values))
        squares = float(np.einsum("ij,ij", values, values, dtype=np.float64)) * self.storage.unit**2
        return (squares / max(self.num_variables, 1)) ** 0.5 / 2 or self.absmax

    @cached_property
    def bias(self) -> float:
        """How hard a random state pushes the median bit one way, in typical fields."""
        pushes = np.abs(self._twice_mean_fields()) / 2
        return float(np.median(pushes)) / self.typical_field if len(pushes) else 0.0

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether flipping every bit keeps the energy, as in Max-Cut."""
        slack = 0 if self.is_integer else 1e-9 * self.typical_field
        return bool(np.abs(self._twice_mean_fields()).max(initial=0) <= slack)

    @property
    def is_penalised(self) -> bool:
        """Whether penalties seem to dominate, as in an encoding of constraints."""
        return self.bias > _PENALTY_BIAS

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
    """Maximise a quadratic problem. The energy is the negated objective."""

    sense = "max"

    def __init__(self, objective: Problem) -> None:
        self.kind, self.spins = objective.kind, objective.spins
        self.labels, self.read_as = objective.labels, objective.read_as
        self._negated: Qubo = objective.qubo.negated()

    @property
    def num_variables(self) -> int:
        return self._negated.num_variables

    @property
    def qubo(self) -> Qubo:
        return self._negated


def pairs_of(terms: Mapping[Any, Number]) -> list[tuple[Hashable, ...]]:
    """The two variables of each key. A single one is paired with itself."""
    keys = [labels.members(key) for key in terms]
    for key in keys:
        if len(key) not in (1, 2):
            raise InputError(f"a key must name one or two variables, not {key!r}; Pubo takes more")
    return [(key[0], key[-1]) for key in keys]


def from_pairs(size: int, pairs: list[tuple[int, ...]], terms: Mapping[Any, Number]) -> Matrix:
    values = arrays.weights(list(terms.values()), "the weights")
    if values.ndim != 1:
        raise InputError("each weight must be one number")
    rows, columns = np.reshape(pairs, (-1, 2)).T
    return arrays.from_triples(size, rows, columns, values)
