"""The N-queens puzzle."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.base import Decoded, Number, Problem
from qubo_rl.problems.qubo import Qubo
from qubo_rl.system import limits


class NQueens(Problem):
    """Place `size` queens so that none attacks another. Bit `row * size + column` is a queen.

    Each queen earns -1 and each attacking pair costs `penalty`. With any penalty above 1,
    removing an attacked queen lowers the energy. A solution has objective and energy -size,
    and its `permutation` gives each row's column.
    """

    kind = "queens"

    def __init__(self, size: int, penalty: Number = 2) -> None:
        self.size = size
        self.penalty = arrays.scalar(penalty, "the penalty")
        if size < 1 or self.penalty <= 0:
            raise InputError("the size and the penalty must be positive")

    @property
    def num_variables(self) -> int:
        return self.size**2

    @cached_property
    def qubo(self) -> Qubo:
        limits.require_entries(2 * self.size**3, f"the QUBO of {self.size} queens")
        squares = np.arange(self.num_variables)
        matrix: arrays.Matrix = -sparse.eye_array(self.num_variables, dtype=np.int64, format="csr")
        for line in self._lines(squares):
            member: arrays.Matrix = sparse.csr_array((np.ones_like(squares), (squares, line)))
            matrix = matrix + sparse.triu(member @ member.T * self.penalty, k=1)
        return Qubo(matrix)

    @property
    def floor(self) -> Number | None:
        return -self.size if self.penalty > 1 else None

    def decode(self, x: ArrayLike) -> Decoded:
        queens = np.flatnonzero(arrays.bits(x, self.num_variables))
        lines = self._lines(queens)
        if len(queens) != self.size or any(len(set(line)) != self.size for line in lines):
            return Decoded(None)
        return Decoded(-self.size, permutation=(lines[1] + 1).tolist())

    def _lines(self, squares: arrays.Array) -> list[arrays.Array]:
        """The row, column and both diagonals of each square."""
        rows, columns = np.divmod(squares, self.size)
        return [rows, columns, rows + columns, rows - columns + self.size]
