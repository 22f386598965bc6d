"""The interface that both back ends of the flips engine share."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.problems import Array, Function, Number
from qubo_rl.system import limits

STATISTICS = ("positive_delta", "positive_x", "std", "mean", "iqr")


class Rule(IntEnum):
    """How the next bit is picked. A rule sees only the bits that are not frozen.

    The first five flip a uniform bit among those with Δ at most a threshold. For the first two
    it is floor + level * (Δmax - floor), or Δmin at a negative level.
    """

    MAX_MIN = 0  # the floor is Δmin
    POSITIVE_MIN = 1  # the floor is the least positive Δ; with none, every bit is admitted
    GREEDY = 2  # Δmin
    TABU = 3  # Δmin of the bits that are not tabu, unless a tabu one gives a new lowest energy
    STRAIGHT = 4  # Δmin of the bits that differ from the target; at the target, rest
    CYCLIC_MIN = 5  # the first Δmin in a window of `level` bits, which then moves on
    REJECTION_FREE = 6  # bit i in proportion to w_i = min(1, exp(-βc·Δc_i - βp·Δp_i))
    METROPOLIS = 7  # a uniform bit i, accepted with probability w_i


WEIGHTED = (Rule.REJECTION_FREE, Rule.METROPOLIS)


class Move(NamedTuple):
    """How to flip. `spread` and the βs are one for all, or one a replica.

    A `spread` s multiplies the level of each flip by 1 - s·u, with u uniform. Above 1, kicks
    alternate with greedy repairs.
    """

    rule: Rule
    spread: ArrayLike = 0.0
    until_optimum: bool = False  # a threshold rule that has moved rests at a local optimum
    neighbours: bool = False  # each state's best neighbour may become the lowest; unweighted rules
    tenure: tuple[int, int] = (0, 0)  # a flipped bit is tabu for so many steps, uniform in this
    beta_cost: ArrayLike = 1.0
    beta_penalty: ArrayLike = 0.0
    memory: bool = False  # rejection-free selection does not undo its last flip


class Status(NamedTuple):
    """One entry a replica. Energies are relative to all zeros."""

    energy: Array
    lowest: Array  # since the last `reset` or `forget`
    best: Array  # ever
    violation: Array  # the penalty function at these three states
    lowest_violation: Array
    best_violation: Array
    flips: Array  # ever
    updates: Array  # steps ever, with those that flipped nothing
    distance: Array  # flips to the target
    at_optimum: Array  # no flip lowers the energy

    def leader(self) -> int:
        return int(np.lexsort((self.best, self.best_violation))[0])


class FlipsEngine(ABC):
    """A batch of replicas of one function. Each keeps Δ, the change in energy of every flip.

    Replicas start at all zeros. A `penalty` function of whole numbers is tracked apart; only the
    weighted rules know it. States then rank by their violation first, and their energy second.
    Bits and masks are [replicas, variables], and `which` marks replicas (all).
    """

    # Steps in one call that takes some milliseconds, so that a search can stop promptly.
    steps_per_call: int

    def __init__(self, function: Function, replicas: int, penalty: Function | None) -> None:
        self.function, self.penalty, self.replicas = function, penalty, replicas
        self.size = function.num_variables
        limits.require_replicas(replicas, self.size)
        self.offset = function.energy(np.zeros(self.size))
        self._first_violation = 0 if penalty is None else penalty.energy(np.zeros(self.size))

    @abstractmethod
    def seed(self, seed: int) -> None:
        """Restart the random streams."""

    def random_bits(self, rng: np.random.Generator) -> Array:
        """A state for each replica to start from."""
        return rng.integers(0, 2, (self.replicas, self.size), dtype=np.int8)

    def reset(self, which: Array | None = None, bits: Array | None = None) -> None:
        """Start afresh from `bits` (zeros), with no target and no tabu. Frozen bits are set too."""
        self._reset(self._marked(which), None if bits is None else self._rows(bits))

    def forget(self, which: Array | None = None) -> None:
        """Make the current states the lowest."""
        self._forget(self._marked(which))

    def freeze(self, mask: ArrayLike) -> None:
        """No rule flips these bits until the next call. It clears the tabu lists."""
        self._freeze(self._rows(mask))

    def aim(self, targets: Array, which: Array | None = None) -> None:
        """Whatever its rule, a replica first goes straight to its target, frozen bits aside."""
        if self.penalty is not None:
            raise ValueError("straight search does not track a penalty")
        self._aim(self._marked(which), self._rows(targets))

    def run(self, move: Move, steps: int, level: ArrayLike = 0.0) -> None:
        """Make `steps` steps in each replica. `level` broadcasts to [replicas, steps]."""
        table = self._numbers(level)
        table = table.reshape(1, -1) if table.ndim < 2 else table
        if table.shape[0] not in (1, self.replicas) or table.shape[1:] not in ((1,), (steps,)):
            raise ValueError(f"levels of shape {table.shape} do not fit this run")
        if self.penalty is not None and move.rule not in WEIGHTED:
            raise ValueError(f"the rule {move.rule.name} does not track a penalty")
        if self.size:
            spread, cost, penalty = (
                self._numbers(each if getattr(each, "ndim", 0) else np.full(self.replicas, each))
                for each in (move.spread, move.beta_cost, move.beta_penalty)
            )
            tenure = min(move.tenure[0], self.size), min(move.tenure[1], self.size)
            move = move._replace(spread=spread, beta_cost=cost, beta_penalty=penalty, tenure=tenure)
            self._run(move, steps, table)

    def _numbers(self, values: Any) -> Any:
        """A back end may also take its own kind of array."""
        return np.array(values, dtype=np.float64, order="C")

    def call_length(self, rule: Rule) -> int:
        """`steps_per_call`, for a rule whose steps may be dearer or cheaper."""
        return self.steps_per_call

    def prepare(self, *moves: Move) -> None:
        """Compile what these moves and `reset` need, so that no search's clock pays for it."""
        self.reset(np.zeros(self.replicas), np.zeros(self.size))
        for move in moves:
            self.run(move, 0)

    def _marked(self, which: Array | None) -> Array:
        return np.ones(self.replicas, dtype=np.bool_) if which is None else which.astype(np.bool_)

    def _rows(self, bits: ArrayLike) -> Array:
        return np.broadcast_to(bits, (self.replicas, self.size)).astype(np.bool_, order="C")

    @abstractmethod
    def _reset(self, which: Array, bits: Array | None) -> None: ...

    @abstractmethod
    def _forget(self, which: Array) -> None: ...

    @abstractmethod
    def _freeze(self, mask: Array) -> None: ...

    @abstractmethod
    def _aim(self, which: Array, targets: Array) -> None: ...

    @abstractmethod
    def _run(self, move: Move, steps: int, level: Array) -> None: ...

    @abstractmethod
    def status(self) -> Status:
        """A copy, on the host."""

    @abstractmethod
    def statistics(self) -> Array:
        """[replicas, 5]: the RLA paper's CALCULATE_STAT, unscaled, in the order of STATISTICS."""

    @abstractmethod
    def bits(self) -> Array:
        """The current states."""

    @abstractmethod
    def deltas(self) -> Array:
        """The current Δ."""

    @abstractmethod
    def lowest_bits(self, replica: int) -> Array:
        """The state in which a replica had its lowest energy."""

    @abstractmethod
    def best_bits(self, replica: int) -> Array:
        """The state in which a replica had its best energy."""

    def best_energies(self) -> list[Number]:
        """With the offset. Real weights are summed afresh, as a running sum of them drifts."""
        if self.function.is_integer:
            return [energy + self.offset for energy in self.status().best.tolist()]
        return self._summed_afresh()

    def _summed_afresh(self) -> list[Number]:
        return [self.function.energy(self.best_bits(replica)) for replica in range(self.replicas)]
