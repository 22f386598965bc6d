"""What a search asks of any engine."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qubo_rl.problems import Array, Number, Problem, View

_MOST_SCORED = 256  # replicas with real weights; more keep the rounding of their own form


class Replicas(Protocol):
    replicas: int
    size: int

    def bits(self) -> Array: ...

    def best_bits(self, replica: int) -> Array: ...

    def best_energies(self) -> list[Number]: ...


def best_states(engine: Replicas) -> Array:
    """An engine on a device has too many to ask for in turn."""
    if hasattr(engine, "best_states"):
        return np.asarray(engine.best_states())
    return np.stack([engine.best_bits(each) for each in range(engine.replicas)])


class Lifted:
    """An engine's replicas, in the variables of the original problem."""

    def __init__(self, engine: Replicas, problem: Problem, view: View[Problem]) -> None:
        self._engine, self._problem, self._view = engine, problem, view
        self.replicas, self.size = engine.replicas, problem.num_variables

    def bits(self) -> Array:
        return np.array([self._view.lift(x) for x in self._engine.bits()])

    def best_bits(self, replica: int) -> Array:
        return self._view.lift(self._engine.best_bits(replica))

    def best_energies(self) -> list[Number]:
        unit, offset = self._view.unit, self._view.offset
        is_exact = isinstance(self._problem.energy(self.best_bits(0)), int)
        if unit is not None and (is_exact or self.replicas > _MOST_SCORED):
            return [unit * energy + offset for energy in self._engine.best_energies()]
        return [self._problem.energy(self.best_bits(each)) for each in range(self.replicas)]


class Answers:
    """States that came from elsewhere, as a search's replicas."""

    def __init__(self, problem: Problem, bits: Array) -> None:
        self._bits, (self.replicas, self.size) = bits.astype(problem.start.dtype), bits.shape
        self._energies = [problem.energy(x) for x in self._bits]

    def bits(self) -> Array:
        return self._bits

    def best_bits(self, replica: int) -> Array:
        return np.array(self._bits[replica])

    def best_energies(self) -> list[Number]:
        return self._energies


class Joined:
    """The replicas of several engines."""

    def __init__(self, engines: Sequence[Replicas]) -> None:
        self._engines = engines
        self._places = [(each, row) for each in self._engines for row in range(each.replicas)]
        self.replicas, self.size = len(self._places), engines[0].size

    def bits(self) -> Array:
        return np.concatenate([engine.bits() for engine in self._engines])

    def best_bits(self, replica: int) -> Array:
        engine, row = self._places[replica]
        return engine.best_bits(row)

    def best_energies(self) -> list[Number]:
        return [energy for engine in self._engines for energy in engine.best_energies()]
