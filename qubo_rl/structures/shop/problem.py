"""A schedule: times that precede one another, and machines on which their order is free."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Problem

SLIGHT = 1e-9  # by which a time may be late, as decimals are rounded


class Arcs(NamedTuple):
    """The time of each `head` is at least that of its `tail` plus its `lag`."""

    tail: Array
    head: Array
    lag: Array

    def among(self, kept: Array) -> "Arcs":
        return Arcs._make(part[kept] for part in self)

    def joined(self, other: "Arcs") -> "Arcs":
        return Arcs._make(map(np.append, self, other))

    def earliest(self, times: Array) -> Array | None:
        """The least times from these on that keep to the arcs, or None if they form a cycle."""
        for _ in range(len(times) + 1):
            reached = times[self.tail] + self.lag
            late = reached > times[self.head] + SLIGHT
            if not late.any():
                return times
            times = times.copy()
            np.maximum.at(times, self.head[late], reached[late])
        return None


class Machine(NamedTuple):
    """One order of some items. In a permutation flow shop it has a lane for each real machine."""

    nodes: Array  # [lanes, items]
    lags: Array  # [lanes, items, items]: from the first item to the second, if it comes first


@dataclass(repr=False, eq=False)
class Shop(Problem):
    """Minimise costs·times, which are never negative. A state is times that keep to the arcs."""

    kind = "shop"

    release: Array
    deadline: Array
    costs: Array
    fixed: Arcs
    machines: list[Machine]
    first: Array  # a state

    @property
    def num_variables(self) -> int:
        return len(self.costs)

    @property
    def qubo(self) -> Any:
        raise InputError("a shop has no penalty form")

    @property
    def start(self) -> Array:
        return self.first

    def energy(self, x: ArrayLike) -> Number:
        return float(self.costs @ np.asarray(x))

    def violation(self, x: ArrayLike) -> Number:
        lateness = float((np.asarray(x) - self.deadline).max())
        return lateness if lateness > SLIGHT else 0

    def decode(self, x: ArrayLike) -> Decoded:
        return Decoded(None if self.violation(x) else self.energy(x))
