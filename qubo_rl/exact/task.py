"""What an exact solver is asked, in plain arrays, and what it answers.

It sends ("found", x), ("bound", cost), ("branched", None), ("relaxed", (x, reduced costs)) or
("certificate", rows), and at the end of each task ("done", status).
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Send = Callable[[str, object], None]
Solver = Literal["highs", "scip"]
Status = Literal["optimal", "infeasible", "unbounded", "unsettled"]

TITLES = {"highs": "HiGHS", "scip": "SCIP"}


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


class Offer(NamedTuple):
    """A state for the task that is running, which may be better than its own."""

    x: Array
