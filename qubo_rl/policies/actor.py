"""An RLNMC policy at work on one problem, with a memory for each replica."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.jumps import Observation
from qubo_rl.policies.neighbourhoods import Neighbourhoods
from qubo_rl.policies.weights import Weights
from qubo_rl.problems.arrays import Array


class Memory(NamedTuple):
    local: Array  # [replicas, variables, LOCAL]
    overall: Array  # [replicas, GLOBAL]


class Actor(ABC):
    @abstractmethod
    def load(self, weights: Weights) -> None:
        """Change the weights, and keep the memory."""

    @abstractmethod
    def act(self, observation: Observation, fresh: Array) -> tuple[Array, Array]:
        """The backbone's logits and the values. Replicas marked `fresh` start with no memory."""

    @abstractmethod
    def memory(self) -> Memory:
        """A copy."""

    @abstractmethod
    def restore(self, memory: Memory) -> None:
        """Go back to a memory."""


def make_actor(
    weights: Weights,
    graph: Neighbourhoods,
    replicas: int,
    hardware: Hardware,
    should_stop: Callable[[], bool] = lambda: False,
) -> Actor:
    """Imports only the back end that it uses.

    On a large graph a call takes seconds, so Numba's leaves it undone once `should_stop`.
    """
    if hardware.backend == "torch":
        from qubo_rl.policies.recurrent import TorchActor

        return TorchActor(weights, graph, replicas, hardware)
    from qubo_rl.policies.fused import FusedActor

    return FusedActor(weights, graph, replicas, hardware.thread_count, should_stop)


def sample(logits: Array, rng: np.random.Generator) -> Array:
    """Bernoulli draws: u < sigmoid(logit), written so that nothing overflows."""
    return np.asarray(2 * rng.random(logits.shape, dtype=np.float32) - 1 < np.tanh(logits / 2))
