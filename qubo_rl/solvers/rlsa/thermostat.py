"""An RLSA policy in NumPy, and its JSON file. It is the actor of `mlp.ActorCritic`."""

from typing import Any

import numpy as np

from qubo_rl.episodes.anneal import FEATURES
from qubo_rl.policies.actor import Actor, Weights
from qubo_rl.policies.weights_file import WeightsFile
from qubo_rl.problems.arrays import Array

HIDDEN = 32, 32
_SHAPES = {
    "trunk.0": (HIDDEN[0], len(FEATURES)),
    "trunk.1": HIDDEN[::-1],
    "actor": (1, HIDDEN[1]),
    "critic": (1, HIDDEN[1]),
}
FILE = WeightsFile(
    "rlsa",
    {f"{layer}.weight": shape for layer, shape in _SHAPES.items()}
    | {f"{layer}.bias": shape[:1] for layer, shape in _SHAPES.items()},
)


class Thermostat(Actor):
    def __init__(self, weights: Weights) -> None:
        self.load(weights)

    def load(self, weights: Weights) -> None:
        self._weights = weights

    def evaluate(self, observations: Array, fresh: Array) -> tuple[Array, Array]:
        def linear(layer: str, inputs: Array) -> Any:
            return inputs @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]

        # Pooled rows must give the very same action, and a matrix product may round them apart.
        pooled = (observations == observations[0]).all()
        features = observations[: 1 if pooled else None].astype(np.float64)
        features = np.tanh(linear("trunk.1", np.tanh(linear("trunk.0", features))))
        copies = len(observations) // len(features)
        outputs, values = (linear(head, features).repeat(copies, 0) for head in ("actor", "critic"))
        return outputs, values[:, 0]
