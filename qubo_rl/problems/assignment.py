"""Problems whose solutions are permutations, encoded as a one-hot square of bits."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Decoded, Number, Parts, Problem
from qubo_rl.problems.qubo import Qubo
from qubo_rl.system import limits


class Assignment(Problem):
    """Bit `item * size + place` puts an item in a place.

    Each set bit earns -penalty, and each pair in one row or column costs +penalty, so a
    feasible solution has energy = objective - size * penalty.

    The default penalty exceeds the cost of any one insertion. Costs are never negative, so
    removing a bit in conflict never raises the energy, and filling a gap always lowers it:
    every minimum is feasible.
    """

    def __init__(self, size: int, penalty: Number | None) -> None:
        self.size = size
        if penalty is None:
            cost = self._insertion_bound()
            penalty = cost + 1 if isinstance(cost, int) else cost * 1.01 or 1
        self.penalty = arrays.scalar(penalty, "the penalty")
        if self.penalty <= 0:
            raise InputError(f"the penalty must be positive, not {penalty}")

    @abstractmethod
    def _insertion_bound(self) -> Number:
        """The most that adding one bit to a partial permutation can cost."""

    @abstractmethod
    def _costs(self) -> tuple[Matrix, Number]:
        """A sparse Q with no negative entry and none between bits in conflict, and its offset."""

    @abstractmethod
    def _cost(self, grid: Matrix) -> Number:
        """The value of `_costs` at a sparse square of bits, offset included."""

    @abstractmethod
    def _decode(self, places: Array) -> Decoded:
        """Score the permutation that puts item i in places[i]."""

    @property
    def num_variables(self) -> int:
        return self.size**2

    @property
    def order(self) -> int:
        return 2

    @cached_property
    def is_integer(self) -> bool:
        return isinstance(self.energy(np.zeros(self.num_variables)), int)

    def identity(self) -> Array:
        """The bits that put item i in place i."""
        return self._bits(np.arange(self.size))

    def _bits(self, places: Array) -> Array:
        return np.asarray(np.eye(self.size, dtype=np.int8)[places].reshape(-1))

    def bits_of(self, solution: Array) -> Array:
        """The bits of a permutation, or for a TSP of a tour, numbered from 1."""
        return self._bits(from_one(solution, self.size, "a permutation"))

    def energy(self, x: ArrayLike) -> Number:
        """The QUBO's, without building it."""
        if self.size == 0:
            return self.qubo.energy(x)
        grid = arrays.bits(x, self.num_variables).reshape(self.size, self.size)
        lines = np.concatenate([grid.sum(axis=0), grid.sum(axis=1)])
        units = int((lines * (lines - 2)).sum()) // 2
        return self._cost(sparse.csr_array(grid)) + self.penalty * units

    @cached_property
    def qubo(self) -> Qubo:
        if self.size == 0:
            return Qubo([], self._decode(np.zeros(0, dtype=np.int64)).objective or 0)
        costs, offset = self._costs()
        unit = self._one_hot()
        if isinstance(self.penalty, int):
            arrays.require_exact(self.penalty * unit.nnz, "the penalties")
        return Qubo(costs + self.penalty * unit, offset)

    def _one_hot(self) -> Matrix:
        """-1 for each set bit, and 1 for each pair in conflict."""
        same = np.eye(self.size, dtype=np.int64)
        later = np.triu(1 - same)
        return kron(same, later) + kron(later, same) - kron(same, same)

    def parts(self, remove_bias: bool) -> Parts | None:
        """The violation is the sum of (bits set - 1)² over the rows and the columns."""
        if self.size == 0:
            return None
        costs, offset = self._costs()
        violation = Qubo(2 * self._one_hot(), 2 * self.size)
        return Parts(Qubo(costs, offset), violation, float(costs.max()) or 1.0)

    def decode(self, x: ArrayLike) -> Decoded:
        grid = arrays.bits(x, self.num_variables).reshape(self.size, self.size)
        if (grid.sum(axis=0) != 1).any() or (grid.sum(axis=1) != 1).any():
            return Decoded(None)
        return self._decode(np.nonzero(grid)[1])

    def energy_at(self, objective: Number) -> Number:
        return objective - self.size * self.penalty


def from_one(numbers: ArrayLike, count: int, what: str) -> Array:
    """A checked order of 1 to `count`, counted from 0."""
    order = np.asarray(numbers)
    if order.shape != (count,) or sorted(order.tolist()) != list(range(1, count + 1)):
        raise InputError(f"{what} has each of the numbers 1 to {count} once")
    return order.astype(np.int64) - 1


def kron(items: Array, places: Array) -> Matrix:
    """The sparse Q whose entry for bits (i, k) and (j, l) is items[i, j] * places[k, l]."""
    entries = int(np.count_nonzero(items)) * int(np.count_nonzero(places))
    limits.require_entries(3 * entries, f"the QUBO of {len(items) ** 2} bits")
    product = sparse.kron(sparse.csr_array(items), sparse.csr_array(places), format="csr")
    return product.astype(np.result_type(items, places))


def dense_square(matrix: ArrayLike, what: str) -> Array:
    checked = arrays.square(matrix, what)
    return np.array(checked.toarray() if arrays.is_sparse(checked) else checked)


def off_diagonal(matrix: Array) -> Array:
    result = matrix.copy()
    np.fill_diagonal(result, 0)
    return result
