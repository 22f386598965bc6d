"""A network at work in one batch of episodes, with a memory for each where it has one."""

from abc import ABC, abstractmethod
from typing import Any

from qubo_rl.problems import Array

Weights = dict[str, Array]  # a torch module's state, under its names and in its shapes
Memory = tuple[Array, ...]  # each with a row for each episode


def weights_of(network: Any) -> Weights:
    return {name: part.cpu().numpy().copy() for name, part in network.state_dict().items()}


class Actor(ABC):
    def load(self, weights: Weights) -> None:  # noqa: B027
        """Change the weights, and keep the memory. An actor that runs a live module needs none."""

    @abstractmethod
    def evaluate(self, observations: Any, fresh: Array) -> tuple[Array, Array]:
        """The outputs and the values. Episodes that are marked `fresh` start with no memory."""

    def memory(self) -> Memory:
        """A copy."""
        return ()

    def restore(self, memory: Memory) -> None:  # noqa: B027
        """Go back to a memory."""
