"""A small policy in NumPy, and its JSON file. It is the actor of `mlp.ActorCritic`."""

from typing import Any

import numpy as np

from qubo_rl.policies.actor import Actor, Weights
from qubo_rl.policies.weights_file import WeightsFile
from qubo_rl.problems.arrays import Array

_HIDDEN = 32, 32


def file_of(learner: str, inputs: int, actions: int) -> WeightsFile:
    shapes = {
        "trunk.0": (_HIDDEN[0], inputs),
        "trunk.1": _HIDDEN[::-1],
        "actor": (actions, _HIDDEN[1]),
        "critic": (1, _HIDDEN[1]),
    }
    biases = {f"{layer}.bias": shape[:1] for layer, shape in shapes.items()}
    return WeightsFile(
        learner, {f"{layer}.weight": shape for layer, shape in shapes.items()} | biases
    )


def network(inputs: int, actions: int, seed: int, log_std: Any) -> Any:
    """Untrained, all its actions are about ½."""
    import torch

    from qubo_rl.policies.mlp import ActorCritic

    module = ActorCritic(inputs, actions, _HIDDEN, seed)
    # Any noise costs energy, so a deviation that is trained would shrink to nothing.
    module.log_std.requires_grad_(False).copy_(torch.tensor(log_std))
    return module


class SmallActor(Actor):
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
