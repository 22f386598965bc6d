"""What a monitor asks of any engine."""

from typing import Protocol

import numpy as np

from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number


class Replicas(Protocol):
    replicas: int
    size: int

    def bits(self) -> Array: ...

    def best_bits(self, replica: int) -> Array: ...

    def best_energies(self) -> list[Number]: ...


def best_states(engine: Replicas) -> Array:
    return np.stack([engine.best_bits(each) for each in range(engine.replicas)])
