"""Any problem as variables and rows. The rows of a QUBO or a formula are its terms."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.problems import Array, Problem, as_graph

COST, WEIGHT = 0, 3  # in a variable's data; the second sums its coefficients
_DEEPEST = 8  # of a chain of totals
_FAR = 1e9  # stands for an infinite bound or side


class Sketch:
    """A *choice* is a variable that a policy may fix. Others are continuous, fixed or totals."""

    lower: Array  # as the rows imply them
    upper: Array

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size, self.start = problem, problem.num_variables, problem.start
        if isinstance(problem, Model):
            self.rows: Any = problem.rows
            self.costs, pairs = problem.sign * problem.linear, abs(problem.quadratic)
            self._stated = problem.lower, problem.upper
            tight = problem.tight_bounds
            self.lower, self.upper = self._stated if tight is None else tight
            self.low, self.high, self.is_continuous = (
                problem.low,
                problem.high,
                problem.is_continuous,
            )
            self._weights = abs(self.rows).sum(axis=0) + pairs.sum(axis=0) + pairs.sum(axis=1)
        else:
            graph = as_graph(problem.function)
            owners, members = graph.factors.owners, graph.factors.values
            signs = np.where(graph.negated | graph.spins, 1.0, -1.0)
            self.rows = sparse.csr_array(
                (signs, (owners, members)), (len(graph.weights), self.size)
            )
            self.costs, self.low, self.high = graph.linear, graph.weights, graph.weights
            self._stated = self.lower, self.upper = np.zeros(self.size), np.ones(self.size)
            self.is_continuous = np.zeros(self.size, dtype=bool)
            self._weights = abs(self.rows).T @ abs(graph.weights)
        is_integer = ~self.is_continuous & (self.lower < self.upper)
        self.follows = self._following(is_integer & (self.upper - self.lower > 1))
        self.is_choice = is_integer & ~self.follows
        self.is_wide = self.is_choice & (self.upper - self.lower > 1)

    def _following(self, is_wide: Array) -> Array:
        """The wide integers that need no search once the bits are set, such as totals.

        An equation settles such a one, or it is the last unknown of all its rows. To fix it would
        only tie the bits that are free.
        """
        follows = np.zeros(self.size, dtype=bool)
        if not is_wide.any():
            return follows
        holds, is_equation = (self.rows != 0).astype(np.int32), self.low == self.high
        for _ in range(_DEEPEST):
            is_open = is_wide & ~follows
            is_last = holds @ (is_open | self.is_continuous).astype(np.int32) == 1
            is_settled = holds.T @ (is_last & is_equation).astype(np.int32) > 0
            is_alone = holds.T @ (~is_last).astype(np.int32) == 0
            if not (found := is_open & (is_settled | is_alone)).any():
                break
            follows |= found
        return follows

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.problem)

    @cached_property
    def row_names(self) -> list[str]:
        """Terms have none."""
        problem = self.problem
        return (
            list(map(problem.row_name, range(len(self.low)))) if isinstance(problem, Model) else []
        )

    @property
    def data(self) -> Array:
        """[4, variables]: what may differ from one day to the next."""
        return np.stack([self.costs, *self._stated, self._weights]).clip(-_FAR, _FAR)

    @property
    def row_data(self) -> Array:
        """[2, named rows]."""
        return np.stack([self.low, self.high])[:, : len(self.row_names)].clip(-_FAR, _FAR)

    def away(self, values: Array) -> Array:
        """From 0 for a variable at its start, to 1 for one that is a whole step from there."""
        return np.asarray(np.minimum(abs(values - self.start), 1))

    @cached_property
    def holds(self) -> Any:
        """Which variables each row links. A model's products count as rows."""
        marks = self.rows != 0
        if isinstance(self.problem, Model) and self.problem.quadratic.nnz:
            pairs = sparse.coo_array(self.problem.quadratic)
            ends = np.tile(np.arange(pairs.nnz), 2), np.concatenate(pairs.coords)
            more = sparse.csr_array((np.ones(2 * pairs.nnz, bool), ends), (pairs.nnz, self.size))
            marks = sparse.vstack([marks, more])
        return sparse.csr_array(marks, dtype=np.float32)


def names_of(problem: Problem) -> list[str]:
    return list(map(str, problem.labels or range(problem.num_variables)))


def averages(rows: Any) -> tuple[Any, Any]:
    """Matrices that take a signed mean over each row's variables, and over each variable's rows."""
    entries = sparse.coo_array(rows)
    (row, column), largest = entries.coords, np.full(entries.shape[0], 1e-30)
    np.maximum.at(largest, row, abs(entries.data))
    values = entries.data / largest[row]

    def over(own: Array, other: Array, shape: Any) -> Any:
        totals = np.bincount(own, abs(values), shape[0]) + 1e-30
        return sparse.csr_array(((values / totals[own]).astype(np.float32), (own, other)), shape)

    return over(row, column, entries.shape), over(column, row, entries.shape[::-1])
