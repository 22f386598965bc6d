"""What an exact solver is asked, in plain arrays, and what it answers.

It sends ("found", x), ("bound", cost), ("relaxed", Relaxation) or
("certificate", rows), and at the end of each task ("done", status).
"""

import math
import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Send = Callable[[str, object], None]
Solver = Literal["highs", "scip", "cadical"]
Status = Literal["optimal", "infeasible", "unbounded", "unsettled"]

TITLES = {"highs": "HiGHS", "scip": "SCIP", "cadical": "CaDiCaL"}
TREES = "highs", "scip"


class Nonlinear(NamedTuple):
    """What only SCIP takes. The fields are laid out as those of a `Model`."""

    pairs: tuple[Array, ...]  # the cost's products: one, other, value
    products: tuple[Array, ...]  # the rows': row, one, other, value
    indicators: tuple[Array, ...]  # row, bit, value
    sets: list[tuple[int, Array]]  # order, members
    semi: tuple[Array, ...]  # variable, least, most

    @property
    def has_logic(self) -> bool:
        return bool(len(self.indicators[0]) or self.sets or len(self.semi[0]))


class Program(NamedTuple):
    """Minimise cost·x, with low ≤ rows·x ≤ high. The rows are compressed."""

    starts: Array
    columns: Array
    values: Array
    low: Array
    high: Array
    cost: Array
    is_continuous: Array
    nonlinear: Nonlinear | None = None
    pairs: tuple[Array, ...] = ()  # of a cost that HiGHS takes as convex, with no integer free

    @property
    def solver(self) -> Solver:
        return "highs" if self.nonlinear is None else "scip"

    @property
    def owners(self) -> Array:
        """The row of each entry."""
        return np.arange(len(self.low)).repeat(np.diff(self.starts))

    def loads(self, x: Array) -> Array:
        loads = np.bincount(self.owners, self.values * x[self.columns], len(self.low))
        if self.nonlinear is None:
            return loads
        row, one, other, value = self.nonlinear.products
        return loads + np.bincount(row, value * x[one] * x[other], len(self.low))

    def slopes(self, x: Array) -> tuple[Array, Array, Array]:
        """The rows' derivatives at x, compressed."""
        assert self.nonlinear is not None
        row, one, other, value = self.nonlinear.products
        rows = np.concatenate([self.owners, row, row])
        columns = np.concatenate([self.columns, one, other])
        slopes = np.concatenate([self.values, value * x[other], value * x[one]])
        keys, which = np.unique(rows * len(x) + columns, return_inverse=True)
        starts = np.searchsorted(keys // len(x), np.arange(len(self.low) + 1))
        return starts.astype(np.int32), (keys % len(x)).astype(np.int32), np.bincount(which, slopes)

    def simplest(self, task: "Task") -> "Program":
        """For HiGHS, if the task fixes enough. Its cost lacks a constant, so it proves nothing."""
        if self.nonlinear is None or task.start is None:
            return self
        is_free, x = task.lower < task.upper, task.start
        (one, other, value), (_, *factors, _) = self.nonlinear.pairs, self.nonlinear.products
        stays = is_free[one] & is_free[other]
        slopes = np.append(x[other], x[one]) * np.tile(value * ~stays, 2)
        cost = self.cost + np.bincount(np.append(one, other), slopes, len(x))
        pairs = one[stays], other[stays], value[stays]
        is_miqp = stays.any() and (is_free & ~self.is_continuous).any()
        if is_miqp or self.nonlinear.has_logic or is_free[factors].all(axis=0).any():
            return self._replace(cost=cost, nonlinear=self.nonlinear._replace(pairs=pairs))
        linear = Program(*self.slopes(x), self.low, self.high, cost, self.is_continuous)
        shift = linear.loads(x) - self.loads(x)
        linear = linear._replace(low=self.low + shift, high=self.high + shift)
        if stays.any():
            return linear._replace(is_continuous=np.ones_like(is_free), pairs=pairs)
        return linear


class Formula(NamedTuple):
    """Minimise the weight of the falsified soft clauses. The hard ones come after those."""

    lengths: Array
    literals: Array  # as in DIMACS
    weights: Array  # all above 0

    @property
    def solver(self) -> Solver:
        return "cadical"

    def simplest(self, task: "Task") -> "Formula":
        """Its solver takes out what a task fixes."""
        return self


class Relaxation(NamedTuple):
    """The optimum without integrality."""

    x: Array
    reduced: Array  # costs
    duals: Array
    basis: Array  # HiGHS's status of each variable, and then of each row


class Room(NamedTuple):
    bounds: Array  # the model's own
    firmness: Array  # how sure each variable's value is, in log-odds


class Task(NamedTuple):
    """To solve the latest program within these bounds."""

    lower: Array
    upper: Array
    start: Array | None = None
    seed: int = 0
    seconds: float | None = None
    nodes: int | None = None
    is_relaxed: bool = False  # without integrality; for HiGHS only
    is_brisk: bool = False  # it is one of many small ones
    basis: Array | None = None  # from which a relaxation starts
    is_guess: bool = False  # its start breaks rows
    room: Room | None = None  # into which a dive may widen it
    dives: bool = False  # though its start is feasible
    cuts: bool = True

    def timer(self, share: float = 1) -> Callable[[int], bool]:
        """Whether, after so many nodes, this share of its effort is spent. It counts from now."""
        end = time.monotonic() + share * (self.seconds or math.inf)
        return lambda nodes: nodes >= share * (self.nodes or math.inf) or time.monotonic() > end


class Offer(NamedTuple):
    """A state for the task that is running, which may be better than its own."""

    x: Array
