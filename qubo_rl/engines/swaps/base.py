"""The swaps engine's interface, and the structures that it keeps."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.engines.sweeps.base import SweepsEngine
from qubo_rl.problems import Array, Assignment, Problem, Qubo


class Placement(NamedTuple):
    """The sum of own[i, p(i)] and of flows[i, j]·distances[p(i), p(j)], for i ≠ j."""

    flows: Array
    distances: Array
    own: Array


class Tour(NamedTuple):
    """City 0 comes first, and city i + 1 is in place p(i)."""

    distances: Array

    @property
    def is_symmetric(self) -> bool:
        legs = self.distances
        return bool(abs(legs - legs.T).max() <= (legs.dtype.kind == "f") * 1e-12 * abs(legs).max())


class Structure(NamedTuple):
    """Among feasible states, `costs` differs from the energy by a constant.

    As a QUBO it has no conflicts, and one more variable, the dummy. `firm` says that the
    constraints seem to be meant, and strong enough to hold.
    """

    layout: Layout
    costs: Qubo | Placement | Tour
    firm: bool


_THAWS = {Qubo: (0.03, 4e-4), Placement: (0.03, 4e-4), Tour: (0.06, 2e-3)}


class SwapsEngine(SweepsEngine):
    """A sweeps engine whose states are all feasible, so that the same annealers drive it.

    A sweep attempts about as many moves as a state has. `deltas` gives those of one such sweep.
    Every move is watched, and no variable can be frozen.
    """

    def __init__(self, problem: Problem, structure: Structure, replicas: int) -> None:
        super().__init__(problem if isinstance(problem, Assignment) else problem.qubo, replicas)
        self.layout = structure.layout
        self.thaw = _THAWS[type(structure.costs)]
        self.attempts = int(self.layout.tries().sum())

    def random_bits(self, count: int, rng: np.random.Generator) -> Array:
        return self.layout.bits(self.layout.random(count, rng))

    def admits(self, bits: Array) -> Array:
        layout = self.layout
        choices = np.minimum(layout.choices(bits), layout.counts - 1)
        distinct = (layout.owners(choices) >= 0).sum(axis=1) == (layout.first_places >= 0).sum()
        return np.asarray(distinct & (layout.bits(choices) == bits).all(axis=1))

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        energies = [self.function.energy(x) - self._origin for x in bits]
        self._place(self.layout.choices(bits), np.array(energies, self._energy_type), lowest)

    def bits(self) -> Array:
        return self.layout.bits(self._choices(lowest=False))

    def lowest_bits(self) -> Array:
        return self.layout.bits(self._choices(lowest=True))

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.array(self.layout.bits(self._choices(lowest=True)[replica, None])[0])

    def _clear(self) -> None:
        """`move_to` sums everything afresh."""

    @abstractmethod
    def _place(self, choices: Array, energies: Array, lowest: bool) -> None: ...

    @abstractmethod
    def _choices(self, lowest: bool) -> Array: ...
