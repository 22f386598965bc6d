"""What every problem offers to a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from qubo_rl.problems.factors import FactorGraph
    from qubo_rl.problems.qubo import Qubo

Number = int | float


@dataclass(frozen=True)
class Decoded:
    """Bits in a problem's own terms. `objective` is None where they break a constraint."""

    objective: Number | None
    tour: list[int] | None = None
    permutation: list[int] | None = None

    @property
    def feasible(self) -> bool:
        return self.objective is not None


class Parts(NamedTuple):
    """A constrained problem's two functions. Among feasible states, `cost` ranks as the energy."""

    cost: Qubo | FactorGraph
    violation: Qubo | FactorGraph  # 0 where the bits are feasible, and otherwise a whole number
    scale: float  # the largest coefficient of the cost


class Problem(ABC):
    """An objective over bits, and the function whose minimum is its optimum."""

    kind: str
    sense: Literal["min", "max"] = "min"
    spins = False  # whether its variables are s = 2x - 1
    labels: list[Hashable] | None = None  # the variables' names, in their order
    read_as: str | None = None  # the format of its file, and any choice made in reading it

    @property
    @abstractmethod
    def num_variables(self) -> int:
        """The number of bits."""

    @property
    @abstractmethod
    def qubo(self) -> Qubo:
        """The minimised function as a QUBO, penalties included."""

    @property
    def function(self) -> Qubo | FactorGraph:
        """The minimised function, of whatever order."""
        return self.qubo

    @property
    def floor(self) -> Number | None:
        """An energy that no state is below and a good one may have, where one is known."""
        return None

    def energy(self, x: ArrayLike) -> Number:
        return self.function.energy(x)

    def decode(self, x: ArrayLike) -> Decoded:
        """Check the bits and compute their objective from the problem's own data."""
        energy = self.function.energy(x)
        return Decoded(energy if self.sense == "min" else 0 - energy)

    def energy_at(self, objective: Number) -> Number:
        """The energy of a feasible solution with this objective."""
        return objective if self.sense == "min" else -objective

    def parts(self, remove_bias: bool) -> Parts | None:
        """Cost and constraints apart, where there are constraints."""
        return None

    def smaller(self, share: float, rng: np.random.Generator) -> Problem | None:
        """An instance made of a random share of this one's items, where that has a meaning."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.num_variables} variables>"
