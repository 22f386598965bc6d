"""Exploration that an episode's outcome can speak about.

Independent Bernoulli draws differ between episodes in thousands of small ways that cancel. So
each episode also tilts its logits along a few fixed directions, such as "more of the stiff
variables", and keeps that tilt to its end. The policy gradient then points along the tilts that
did well. The policy never sees these features, and they play no part in a solve.
"""

from typing import Any

import numpy as np

from qubo_rl.engines.sweeps.jumps import Observation
from qubo_rl.problems.arrays import Array

_DIRECTIONS = 6
_DECAY = 0.8


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean()) / (values.std() + 1e-6), dtype=np.float32)


class Tilts:
    def __init__(self, degrees: Array, replicas: int, jumps: int) -> None:
        self._degree, self._jumps = _standardised(np.log(degrees)), jumps
        self._tilt = np.zeros((_DIRECTIONS, replicas, 1), dtype=np.float32)
        self._elapsed: Array = np.zeros((replicas, 1), dtype=np.float32)
        self._bits, self._stiffness, self._restlessness = np.zeros(
            (3, replicas, len(degrees)), dtype=np.float32
        )

    def offsets(self, observation: Observation, fresh: Array, rng: np.random.Generator) -> Array:
        """[replicas, variables], with a unit normal weight on each direction."""
        bits, going = observation.variables[..., 0], ~fresh[:, None]
        self._tilt[:, fresh, 0] = rng.standard_normal((_DIRECTIONS, fresh.sum()))
        field = _standardised(np.log1p(observation.variables[..., 1]))
        self._stiffness = _DECAY * going * self._stiffness + field
        self._restlessness = going * (_DECAY * self._restlessness + (bits != self._bits))
        self._bits, self._elapsed = bits, going * (self._elapsed + 1)
        progress = 12**0.5 * (self._elapsed / self._jumps - 0.5)
        history = map(_standardised, (self._stiffness, self._restlessness))
        directions: list[Any] = [1, progress, self._degree, field, *history]
        return np.asarray(sum(z * each for z, each in zip(self._tilt, directions, strict=True)))
