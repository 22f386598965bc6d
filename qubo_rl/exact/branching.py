"""Branch and bound with no cuts, on HiGHS's simplex.

On a small part, HiGHS's own tree spends most of its time on cuts at the root, which no option ends.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import highspy
import numpy as np

from qubo_rl.exact import highs
from qubo_rl.exact.task import Array, Status

_WHOLE, _GAIN = 1e-6, 1e-7  # by which an integer may be off; the least relative gain
_UP = 0.3  # a fraction from which a dive rounds up, as that mends rows more often
_PRIOR = 0.1  # the weight of the mean pseudo-cost in each variable's own, in branchings


class _Node(NamedTuple):
    bound: float
    order: int
    lower: Array
    upper: Array
    branching: tuple[int, int, float] | None = None  # down or up, the variable, and how far


class Branching(highs.Solving):
    """It improves on a feasible start. Each dive is from the open node with the lowest bound."""

    def _solved(self) -> Status:
        task, is_over = self._task, self._task.timer()
        self._presolved = self._loaded(self._program)
        self._presolved.presolve()
        if self._presolved.getModelPresolveStatus().name not in ("kReduced", "kNotReduced"):
            return super()._solved()
        assert task.start is not None
        self._cost, nodes = float(self._program.cost @ task.start), 0
        self._open: list[_Node] = []
        node: _Node | None = self._root()
        while node is not None or (self._open and self._is_below(self._open[0].bound)):
            node, nodes = node or heapq.heappop(self._open), nodes + 1
            self._lp.changeColsBounds(len(self._whole), self._whole, node.lower, node.upper)
            self._lp.setOptionValue("objective_bound", self._cost)
            self._lp.run()
            status = self._lp.getModelStatus().name
            node = self._next(node) if status == "kOptimal" else None
            if status not in ("kOptimal", "kInfeasible", "kObjectiveBound") or is_over(nodes):
                return "unsettled"
        return "optimal"

    def _root(self) -> _Node:
        lp = self._presolved.getPresolvedLp()
        is_whole = [each == highspy.HighsVarType.kInteger for each in lp.integrality_]
        self._whole, lp.integrality_ = np.flatnonzero(is_whole).astype(np.int32), []
        self._lp = highspy.Highs()
        self._lp.passOptions(self._presolved.getOptions())
        self._lp.setOptionValue("presolve", "off")
        self._lp.passModel(lp)
        self._order = itertools.count()
        self._rises, self._counts = np.zeros((2, 2, len(self._whole)))
        lower, upper = np.array([lp.col_lower_, lp.col_upper_])[:, self._whole]
        return _Node(-math.inf, next(self._order), lower, upper)

    def _is_below(self, bound: float) -> bool:
        return bound + _GAIN * abs(bound) < self._cost

    def _next(self, node: _Node) -> _Node | None:
        """After a node's LP, the child on which the dive goes on."""
        cost = self._lp.getObjectiveValue()
        if node.branching is not None:
            way, at, distance = node.branching
            self._rises[way, at] += max(cost - node.bound, 0) / distance
            self._counts[way, at] += 1
        if not self._is_below(cost):
            return None
        solution = self._lp.getSolution()
        x = np.array(solution.col_value)[self._whole]
        split = np.flatnonzero(abs(x - np.rint(x)) > _WHOLE)
        if not len(split):
            self._cost, solution.dual_valid = cost, False
            self._presolved.postsolve(solution)
            self._found(self._presolved.getSolution().col_value)
            return None
        at = self._chosen(split, x[split] % 1)
        lower, upper, part = node.lower.copy(), node.upper.copy(), x[at] % 1
        lower[at], upper[at] = math.ceil(x[at]), math.floor(x[at])
        down = _Node(cost, next(self._order), node.lower, upper, (0, at, part))
        up = _Node(cost, next(self._order), lower, node.upper, (1, at, 1 - part))
        heapq.heappush(self._open, down if part > _UP else up)
        return up if part > _UP else down

    def _chosen(self, split: Array, parts: Array) -> int:
        """The variable with the largest product of the rises that its two ways promise."""
        mean = (self._rises.sum(axis=1) + _WHOLE) / (self._counts.sum(axis=1) + _WHOLE)
        each = (self._rises[:, split] + _PRIOR * mean[:, None]) / (self._counts[:, split] + _PRIOR)
        return int(split[np.argmax((each * [parts, 1 - parts] + _WHOLE).prod(axis=0))])
