"""The interface that both back ends of the sweeps engine share."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines import draws
from qubo_rl.problems import Array, Number, Qubo
from qubo_rl.system import limits

# Above every energy that a sum of weights can reach.
UNSEEN = {"i": 2**62, "f": np.inf}
# An update whose exponential draw is below this is skipped, and the others count the draw from
# there. Otherwise flips with Δ = 0 are certain, and a replica on a ring can cycle for ever.
IDLE = 1 / 64
WATCH_PERIOD = 8  # sweeps
# With more neighbours than this, updating fields at each flip beats summing them at each attempt.
_DENSE_DEGREE = 150


def is_dense(function: object) -> bool:
    if not isinstance(function, Qubo) or function.is_sparse:
        return False
    return bool(np.count_nonzero(function.storage.values) > _DENSE_DEGREE * function.num_variables)


class Objective(Protocol):
    """What an engine needs of its function, beyond what its own moves read."""

    @property
    def num_variables(self) -> int: ...

    @property
    def is_integer(self) -> bool: ...

    @property
    def order(self) -> int: ...

    def energy(self, x: ArrayLike) -> Number: ...


class Watch(IntEnum):
    """Which of the states that a replica passes through may become its lowest."""

    NONE = 0
    SWEEPS = 1  # at least the end of every eighth sweep, and of the last
    UPDATES = 2  # every one; on torch, that after each colour class
    LAST = 3  # at least the end of the last sweep


class Sweep(NamedTuple):
    """How to sweep. `frozen` is [replicas, variables]; `shuffle` draws each sweep's order.

    With `may_round`, a Δ may be off by a few parts in 30,000 of the largest. Energies never are.
    """

    watch: Watch = Watch.UPDATES
    shuffle: bool = False
    frozen: Array | None = None
    may_round: bool = False


class Rules(NamedTuple):
    """Variable i flips where Δ <= T·heat[i]·(shift[i] + e^power), with e exponential.

    That samples no Boltzmann distribution. A kernel may round heats and shifts by some percent.
    """

    heat: Array
    shift: Array
    power: Any


class SweepsEngine(ABC):
    """A batch of replicas of one function. Bits and masks are [replicas, variables].

    Each replica has a state, which starts at all zeros; the *lowest* state that it was seen in
    since `forget`; and the *best* ever. Back ends hold energies as multiples of `unit` above the
    energy of all zeros.
    """

    # Sweeps in one call that takes some milliseconds, so that a search can stop promptly.
    sweeps_per_call: int
    # The shares of the moves out of a local minimum that go uphill and are accepted, at the start
    # and at the end of the default schedule. None lets `schedule.measure` choose.
    thaw: tuple[float, float] | None = None
    # Under a time limit, a thread that is done may repeat its last sweeps, so many at a time.
    filling = 0
    has_lanes = False  # its packed layout is that of packing.py

    def __init__(self, function: Objective, replicas: int, unit: Number = 1) -> None:
        self.function, self.replicas, self.unit = function, replicas, unit
        self.size = self.attempts = function.num_variables  # moves that a sweep attempts
        limits.require_replicas(replicas, self.size)
        self.filled = 0  # the sweeps of single replicas that `filling` has added
        self._origin = function.energy(np.zeros(self.size))
        self._energy_type = np.dtype(np.int64 if function.is_integer else np.float64)
        self._best = np.full(replicas, UNSEEN[self._energy_type.kind], dtype=self._energy_type)
        self._best_bits = np.zeros((replicas, self.size), dtype=np.int8)

    @abstractmethod
    def seed(self, seed: int) -> None:
        """Restart the random streams."""

    def random_bits(self, count: int, rng: np.random.Generator) -> Array:
        """States to start from."""
        return rng.integers(0, 2, (count, self.size), dtype=np.bool_).view(np.int8)

    def admits(self, bits: Array) -> Array:
        """Which of these states a replica can be in."""
        return np.ones(len(bits), dtype=bool)

    def reset(self, bits: Array, which: Array | None = None) -> None:
        """Start from these bits, which become the lowest: in all replicas, or those of `which`."""
        if which is not None and not which.all():
            current = np.where(which[:, None], bits, self.bits())
            self.reset(np.where(which[:, None], bits, self.lowest_bits()))
            self.move_to(current)
            return
        self.forget()
        self._clear()  # which also drops the rounding errors of real weights
        self.move_to(bits, lowest=True)

    def forget(self) -> None:
        """Let the next state that is watched become the lowest, however high it is."""
        lowest = self._lowest()
        better = lowest < self._best
        if better.any():
            self._best[better], self._best_bits[better] = lowest[better], self.lowest_bits()[better]
        self._forget()

    def run(self, temperatures: ArrayLike, sweep: Sweep = Sweep()) -> None:  # noqa: B008
        """One sweep for each row of `temperatures`: [sweeps] or [sweeps, replicas]."""
        table = self._numbers(temperatures)
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or table.shape[1] not in (1, self.replicas):
            raise ValueError(f"temperatures of shape {table.shape} do not fit this run")
        if self.size:
            self._run(table / self.unit, sweep)

    def guide(self, rules: Rules | None, rng: np.random.Generator) -> None:
        """Sweep by these rules from now on, at one temperature for all and with nothing frozen."""
        raise NotImplementedError

    def _numbers(self, values: Any) -> Any:
        """A back end may also take its own kind of array."""
        return np.asarray(values, dtype=np.float64)

    def _bests(self) -> Array:
        return np.minimum(self._best, self._lowest())

    def energies(self) -> Array:
        """Of the current states. With real weights these are running sums, which round."""
        return self._energies() * self.unit + self._origin

    def lowest_energies(self) -> Array:
        return self._lowest() * self.unit + self._origin

    def leader(self) -> tuple[int, Number]:
        """The replica with the best energy, and that energy."""
        best = self._bests()
        return int(best.argmin()), best.min().item() * self.unit + self._origin

    def best_bits(self, replica: int) -> Array:
        if self._lowest()[replica] < self._best[replica]:
            return self._lowest_bits_of(replica)
        return np.array(self._best_bits[replica])

    def best_energies(self) -> list[Number]:
        """Real weights are summed afresh."""
        if not self.function.is_integer:
            return self._summed_afresh()
        best = self._bests().tolist()
        return [energy * self.unit + self._origin for energy in best]

    def _summed_afresh(self) -> list[Number]:
        return [self.function.energy(self.best_bits(each)) for each in range(self.replicas)]

    def pack(self, bits: Array) -> Array:
        """In a layout that takes ^ and &, and that `move_to` and `Sweep.frozen` take fastest."""
        return bits

    def unpack(self, packed: Array) -> Array:
        return packed

    def packed_bits(self, *, lowest: bool = False) -> Array:
        return self.lowest_bits() if lowest else self.bits()

    def scrambled(self, packed: Array, marked: Array, rng: np.random.Generator) -> Array:
        """With random bits where they are marked, all in the packed layout."""
        return np.asarray(packed ^ (draws.raw(packed.shape, np.int8, rng) & marked))

    def copy_states(self, sources: Array) -> None:
        """Each replica takes the current state of its source, unwatched."""
        self.move_to(self.bits()[sources])

    @abstractmethod
    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        """Set the states, unwatched. With `lowest` they also replace the lowest."""

    @abstractmethod
    def bits(self) -> Array:
        """The current states."""

    @abstractmethod
    def lowest_bits(self) -> Array:
        """The lowest states since `forget`."""

    @abstractmethod
    def deltas(self, first: int | None = None) -> Array:
        """The change in energy of each flip, as float64, in all replicas or the first few."""

    @abstractmethod
    def accepted(self) -> Array:
        """The moves that sweeps have accepted in each replica."""

    def flips(self) -> int:
        return int(self.accepted().sum())

    @abstractmethod
    def _run(self, temperatures: Array, sweep: Sweep) -> None: ...

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def _forget(self) -> None: ...

    @abstractmethod
    def _energies(self) -> Array: ...

    @abstractmethod
    def _lowest(self) -> Array: ...

    @abstractmethod
    def _lowest_bits_of(self, replica: int) -> Array: ...
