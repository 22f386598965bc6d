"""The interface that both back ends of the flips engine share."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.problems.arrays import Array, narrowest
from qubo_rl.problems.base import Number
from qubo_rl.problems.qubo import Qubo

STATISTICS = ("positive_delta", "positive_x", "std", "mean", "iqr")


class Rule(IntEnum):
    """A rule sets a threshold. The flipped bit is uniform among those with Δ at most that.

    The threshold is floor + temperature * (Δmax - floor), or Δmin at a negative temperature.
    """

    MAX_MIN = 0  # the floor is Δmin
    POSITIVE_MIN = 1  # the floor is the least positive Δ; with none, every bit is admitted
    GREEDY = 2  # Δmin


class Move(NamedTuple):
    """How to flip.

    A `spread` s, one for all or one a replica, multiplies the temperature of each flip by
    1 - s·u, with u uniform. Above 1, kicks alternate with greedy repairs. With `until_optimum`,
    a replica that has moved since its reset rests at the first local optimum.
    """

    rule: Rule
    spread: ArrayLike = 0.0
    until_optimum: bool = False


class Status(NamedTuple):
    """One entry a replica. Energies leave out the problem's offset."""

    energy: Array
    lowest: Array  # since the last reset
    best: Array  # ever
    flips: Array  # ever
    at_optimum: Array  # no flip lowers the energy


class FlipsEngine(ABC):
    """A batch of replicas of one QUBO. Each keeps Δ, the change in energy of every flip.

    Replicas start at all zeros.
    """

    # Steps in one call that takes some milliseconds, so that a search can stop promptly.
    steps_per_call: int

    def __init__(self, qubo: Qubo, replicas: int) -> None:
        self.qubo = qubo
        self.replicas = replicas
        self.size = qubo.num_variables
        self.delta_type: np.dtype[Any] = np.dtype(np.float64)
        if qubo.is_integer:
            # One value is kept spare, to stand for "never chosen".
            needed = narrowest(qubo.delta_bound + 1)
            self.delta_type = np.promote_types(needed, qubo.couplings.dtype)

    @abstractmethod
    def seed(self, seed: int) -> None:
        """Restart the random streams."""

    @abstractmethod
    def reset(self, which: Array | None = None, bits: Array | None = None) -> None:
        """Move the replicas marked in `which` (all) to their row of `bits` (zeros)."""

    def run(self, move: Move, steps: int, temperature: ArrayLike = 0.0) -> None:
        """Flip `steps` bits in each replica. `temperature` broadcasts to [replicas, steps]."""
        table = np.array(temperature, dtype=np.float64, ndmin=2, order="C")
        if table.shape[0] not in (1, self.replicas) or table.shape[1:] not in ((1,), (steps,)):
            raise ValueError(f"temperatures of shape {table.shape} do not fit this run")
        if self.size:
            spreads = np.full(self.replicas, move.spread, dtype=np.float64)
            self._run(move._replace(spread=spreads), steps, table)

    @abstractmethod
    def _run(self, move: Move, steps: int, temperature: Array) -> None: ...

    @abstractmethod
    def status(self) -> Status:
        """A copy, on the host."""

    @abstractmethod
    def statistics(self) -> Array:
        """[replicas, 5]: the RLA paper's CALCULATE_STAT, unscaled, in the order of STATISTICS."""

    @abstractmethod
    def bits(self) -> Array:
        """[replicas, variables]: the current states."""

    @abstractmethod
    def deltas(self) -> Array:
        """[replicas, variables]: the current Δ."""

    @abstractmethod
    def best_bits(self, replica: int) -> Array:
        """The state in which a replica had its best energy."""

    def best_energies(self) -> list[Number]:
        """With the offset. Real weights are summed afresh, as a running sum of them drifts."""
        if self.qubo.is_integer:
            return [energy + self.qubo.offset for energy in self.status().best.tolist()]
        return [self.qubo.energy(self.best_bits(replica)) for replica in range(self.replicas)]
