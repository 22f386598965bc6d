"""What a search asks of any engine."""

from typing import Protocol

import numpy as np

from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.reduction import Reduced


class Replicas(Protocol):
    replicas: int
    size: int

    def bits(self) -> Array: ...

    def best_bits(self, replica: int) -> Array: ...

    def best_energies(self) -> list[Number]: ...


def best_states(engine: Replicas) -> Array:
    return np.stack([engine.best_bits(each) for each in range(engine.replicas)])


class Lifted:
    """An engine's replicas, in the variables of the original problem."""

    def __init__(self, engine: Replicas, problem: Problem, reduced: Reduced) -> None:
        self._engine, self._problem, self._reduced = engine, problem, reduced
        self.replicas, self.size = engine.replicas, problem.num_variables

    def bits(self) -> Array:
        return np.array([self._reduced.lift(x) for x in self._engine.bits()])

    def best_bits(self, replica: int) -> Array:
        return self._reduced.lift(self._engine.best_bits(replica))

    def best_energies(self) -> list[Number]:
        if isinstance(self._problem.energy(self.best_bits(0)), int):  # then nothing rounds
            unit, offset = self._reduced.unit, self._reduced.offset
            return [unit * energy + offset for energy in self._engine.best_energies()]
        return [self._problem.energy(self.best_bits(each)) for each in range(self.replicas)]
