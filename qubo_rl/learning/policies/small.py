"""A small policy for a staged run: how it learns, its pass in NumPy, and its JSON file."""

from typing import Any

import numpy as np

from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.staged import StagedEpisodes
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.distributions import Gaussian
from qubo_rl.learning.policies.learner import (
    Exploration,
    Learner,
    Recipe,
    RunLengths,
    correlated_noise,
    opposite_twins,
)
from qubo_rl.learning.policies.weights_file import WeightsFile
from qubo_rl.problems import Array

_HIDDEN = 32, 32


def file_of(learner: str, env: type[StagedEpisodes]) -> WeightsFile:
    shapes = {
        "trunk.0": (_HIDDEN[0], len(env.FEATURES)),
        "trunk.1": _HIDDEN[::-1],
        "actor": (env.actions.size, _HIDDEN[1]),
        "critic": (1, _HIDDEN[1]),
    }
    biases = {f"{layer}.bias": shape[:1] for layer, shape in shapes.items()}
    return WeightsFile(
        learner, {f"{layer}.weight": shape for layer, shape in shapes.items()} | biases
    )


class SmallLearner(Learner):
    """Its observations are pooled, as a solver's are.

    An episode's own would betray its noise, which is correlated in time, and bias the gradient.
    """

    options: RunLengths
    log_stds: tuple[float, ...]  # of each action
    correlation: float | Array  # between the noise of consecutive actions

    def recipe(self) -> Recipe:
        return Recipe("ranks", self.options.final_learning_rate)

    def distribution(self, env: Episodes) -> Gaussian:
        return Gaussian(self.log_stds[0])

    def exploration(self, env: Episodes) -> Exploration:
        return opposite_twins(correlated_noise(env, self.correlation))

    def network(self, seed: int) -> Any:
        """Untrained, all its actions are about ½."""
        from qubo_rl.learning.policies.mlp import ActorCritic

        inputs = self.json.shapes["trunk.0.weight"][1]
        module = ActorCritic(inputs, len(self.log_stds), _HIDDEN, seed)
        # Any noise costs energy, so a deviation that is trained would shrink to nothing.
        module.log_std.requires_grad_(False).copy_(module.log_std.new_tensor(self.log_stds))
        return module

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor:
        return SmallActor(weights)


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
