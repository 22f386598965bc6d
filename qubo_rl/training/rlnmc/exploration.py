"""Exploration that an episode's outcome can speak about.

Independent Bernoulli draws differ between episodes in thousands of small ways that cancel. So
each episode also tilts its logits along a few fixed directions, such as "more of the stiff
variables", and keeps that tilt to its end. The policy gradient then points along the tilts that
did well. The policy never sees these features, and they play no part in a solve.
"""

import numpy as np
from scipy.special import expit

from qubo_rl.engines.sweeps.jumps import Observation
from qubo_rl.problems.arrays import Array

_DIRECTIONS = 6
_SIZE_SHARE = 0.6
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

    def tilted(
        self,
        logits: Array,
        spread: float,
        observation: Observation,
        fresh: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Two directions change the backbone's size, and four only who is in it.

        Were those to change the size too, its spread would push the policy to a timid one.
        """
        bits, going = observation.variables[..., 0], ~fresh[:, None]
        self._tilt[:, fresh, 0] = rng.standard_normal((_DIRECTIONS, fresh.sum()))
        field = _standardised(np.log1p(observation.variables[..., 1]))
        self._stiffness = _DECAY * going * self._stiffness + field
        self._restlessness = going * (_DECAY * self._restlessness + (bits != self._bits))
        self._bits, self._elapsed = bits, going * (self._elapsed + 1)
        progress = 12**0.5 * (self._elapsed / self._jumps - 0.5)
        history = map(_standardised, (self._stiffness, self._restlessness))
        tilt = spread * self._tilt
        logits = logits + _SIZE_SHARE * (tilt[0] + tilt[1] * progress)
        size = expit(logits).sum(axis=1, keepdims=True)
        for weight, direction in zip(tilt[2:], (self._degree, field, *history), strict=True):
            logits = logits + weight * direction
        for _ in range(2):  # Newton's method, on the logarithm of the size
            chances = expit(logits)
            total = chances.sum(axis=1, keepdims=True) + 1e-6
            slope = (chances * (1 - chances)).sum(axis=1, keepdims=True) / total
            logits = logits + np.log((size + 1e-6) / total) / np.maximum(slope, 0.1)
        return logits
