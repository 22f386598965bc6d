"""Another form of a problem, with the way there and back."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number, Problem

Kind = TypeVar("Kind", bound=Problem, covariant=True)
Other = TypeVar("Other", bound=Problem)


class View(NamedTuple, Generic[Kind]):
    """Where there is a `unit`, the original energy of lift(x) is unit * energy(x) + offset."""

    problem: Kind
    lift: Callable[[Array], Array]  # from a state of `problem` to one of the original
    project: Callable[[Array], Array]  # the other way, for a warm start
    unit: Number | None = None
    offset: Number = 0

    @staticmethod
    def of(problem: Other) -> "View[Other]":
        """The problem as it is."""
        return View(problem, lambda x: x, lambda x: x, 1)

    def then(self, inner: "View[Other]") -> "View[Other]":
        """`inner` is a view of this one's problem."""
        return View(
            inner.problem,
            lambda x: self.lift(inner.lift(x)),
            lambda x: inner.project(self.project(x)),
            self.unit and inner.unit and self.unit * inner.unit,
            (self.unit or 0) * inner.offset + self.offset,
        )
