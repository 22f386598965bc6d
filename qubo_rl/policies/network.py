"""Running a learner's torch module."""

import inspect
from typing import Any

import torch
from torch import Tensor, nn

from qubo_rl.engines.hardware import torch_threads
from qubo_rl.episodes.base import Episodes, each_part
from qubo_rl.policies.actor import Actor, Memory, Weights
from qubo_rl.problems.arrays import Array

State = tuple[Tensor, ...]


def load_weights(network: nn.Module, weights: Weights) -> None:
    """A JSON file leaves out the parts of a learner's network that never change."""
    tensors = {name: torch.tensor(part) for name, part in weights.items()}
    network.load_state_dict(network.state_dict() | tensors)


class TorchActor(Actor):
    def __init__(self, network: nn.Module, env: Episodes) -> None:
        self._device = torch.device(env.hardware.device)
        self._network = network.to(self._device)
        wanted = inspect.signature(network.forward).parameters
        self._inputs = {"graph": env.graph_on(self._device)} if "graph" in wanted else {}
        self._remembers = "memory" in wanted
        # Threads help only a network with an output for each variable.
        self._threads = env.hardware.thread_count if env.binary else 1
        self._memory: State = ()

    def tensors(self, parts: Any) -> Any:
        return each_part(lambda part: torch.as_tensor(part, device=self._device), parts)

    def evaluate(self, observations: Any, fresh: Array) -> tuple[Array, Array]:
        if self._network.training:
            self._network.eval()
        with torch.no_grad(), torch_threads(self._threads):
            outputs, values, self._memory = self.forward(
                self.tensors(observations), self.tensors(fresh), self._memory
            )
        return outputs.float().cpu().numpy(), values.float().cpu().numpy()

    def forward(self, observations: Any, fresh: Tensor, memory: State) -> Any:
        """One step of any batch of this instance: outputs, values and the next memory."""
        if not self._remembers:
            return *self._network(observations, **self._inputs), ()
        kept = tuple(part * ~fresh.view(-1, *[1] * (part.ndim - 1)) for part in memory)
        return self._network(observations, memory=kept or None, **self._inputs)

    def memory(self) -> Memory:
        return tuple(part.cpu().numpy().copy() for part in self._memory)

    def restore(self, memory: Memory) -> None:
        self._memory = tuple(map(self.tensors, memory))
