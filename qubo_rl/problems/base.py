"""What every problem offers to a solver."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

Number = int | float
# These are subclasses of Problem, so this module cannot import them.
_Qubo: TypeAlias = Any
_QuboOrFactorGraph: TypeAlias = Any


@dataclass(frozen=True)
class Decoded:
    """Bits in a problem's own terms. `objective` is None where they break a constraint."""

    objective: Number | None
    tour: list[int] | None = None
    permutation: list[int] | None = None

    @property
    def feasible(self) -> bool:
        return self.objective is not None


class Violation(TypedDict):
    """A broken row, and by how much."""

    name: str
    amount: Number


class Parts(NamedTuple):
    """A constrained problem's two functions. Among feasible states, `cost` ranks as the energy."""

    cost: _QuboOrFactorGraph
    violation: _QuboOrFactorGraph  # 0 where the bits are feasible, and otherwise a whole number
    scale: float  # the largest coefficient of the cost


class Problem(ABC):
    """An objective over bits, and the function whose minimum is its optimum."""

    kind: str
    sense: Literal["min", "max"] = "min"
    spins: Any = False  # whether its variables are s = 2x - 1; for a mix, a mask of those that are
    labels: list[Hashable] | None = None  # the variables' names, in their order
    read_as: str | None = None  # the format of its file, and any choice made in reading it
    is_ranked_by_objective = True  # among feasible states, so that a bound holds for it
    path: Path | None = None  # of that file

    @property
    @abstractmethod
    def num_variables(self) -> int:
        """The length of a state."""

    @property
    @abstractmethod
    def qubo(self) -> _Qubo:
        """The minimised function as a QUBO, penalties included."""

    @property
    def function(self) -> _QuboOrFactorGraph:
        """The minimised function, of whatever order."""
        return self.qubo

    @property
    def floor(self) -> Number | None:
        """An energy that no state is below and a good one may have, where one is known."""
        return None

    @property
    def is_rounded(self) -> bool:
        """Whether float64 may give the same objective to a better state and a worse."""
        return False

    @property
    def start(self) -> NDArray[Any]:
        """The state that a search knows before it begins."""
        return np.zeros(self.num_variables, dtype=np.int8)

    @property
    def fingerprint(self) -> str:
        """A hash of what is minimised."""
        return str(self.function.fingerprint)

    def energy(self, x: ArrayLike) -> Number:
        energy: Number = self.function.energy(x)
        return energy

    def decode(self, x: ArrayLike) -> Decoded:
        """Check the bits and compute their objective from the problem's own data."""
        energy = self.function.energy(x)
        return Decoded(energy if self.sense == "min" else 0 - energy)

    def violation(self, x: ArrayLike) -> Number:
        """What a search ranks states by before their energy."""
        return 0

    def violations(self, x: ArrayLike) -> list[Violation]:
        """The rows that a state breaks, where the problem has rows."""
        return []

    def energy_at(self, objective: Number) -> Number:
        """The energy of a feasible solution with this objective."""
        return objective if self.sense == "min" else -objective

    def parts(self, remove_bias: bool) -> Parts | None:
        """Cost and constraints apart, where there are constraints."""
        return None

    def smaller(self, share: float, rng: np.random.Generator) -> "Problem | None":
        """An instance made of a random share of this one's items, where that has a meaning."""
        return None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.num_variables} variables>"
