"""Running any torch module that follows the protocol of docs/policies.md."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.tensors import download
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes, each_part
from qubo_rl.learning.policies.actor import Actor, Memory, Weights
from qubo_rl.problems import Array

State = tuple[Tensor, ...]


def load_weights(network: nn.Module, weights: Weights) -> None:
    """A JSON file leaves out the parts of a learner's network that never change."""
    tensors = {name: torch.tensor(part) for name, part in weights.items()}
    network.load_state_dict(network.state_dict() | tensors)


def seeded_layers(
    shapes: Mapping[str, tuple[int, int]], gains: Mapping[str, float], usual: float, seed: int
) -> dict[str, nn.Linear]:
    """A shape is the outputs and the inputs. A gain is the weights' deviation over their root."""
    rng, layers = np.random.default_rng(seed), {}
    for name, (outputs, inputs) in shapes.items():
        layers[name] = layer = nn.Linear(inputs, outputs, device="meta")  # spares the global stream
        drawn = rng.normal(0, gains.get(name, usual) / inputs**0.5, (outputs, inputs))
        layer.weight = nn.Parameter(torch.tensor(drawn, dtype=torch.float32))
        layer.bias = nn.Parameter(torch.zeros(outputs))
    return layers


def takes(network: nn.Module, name: str) -> bool:
    return name in inspect.signature(network.forward).parameters


def graph_on_device(env: Episodes) -> Any:
    """HeteroData moves in place, and the user's stays on the host."""
    device = env.hardware.device
    return env.graph if device == "cpu" else copy.copy(env.graph).to(device)


class TorchActor(Actor):
    def __init__(self, network: nn.Module, env: Episodes) -> None:
        self._env, self._device = env, torch.device(env.hardware.device)
        self._network = network.to(self._device)
        self._inputs, self._remembers = {}, takes(network, "memory")
        if takes(network, "graph"):
            self._inputs["graph"] = graph_on_device(env)
        # Threads help only a network with an output for each variable.
        self._threads = env.hardware.thread_count if env.actions.per_variable else 1
        self._memory: State = ()

    def tensors(self, parts: Any) -> Any:
        return each_part(lambda part: torch.as_tensor(part, device=self._device), parts)

    def evaluate(self, observations: Any, fresh: Array) -> Any:
        if self._network.training:
            self._network.eval()
        with torch.no_grad(), torch_threads(self._threads):
            outputs, values, self._memory = self.forward(
                self.tensors(observations), self.tensors(fresh), self._memory
            )
        # A view of a parameter would still want its gradient.
        return self._handed(outputs.detach().float(), values.detach().float())

    def _handed(self, *tensors: Tensor) -> Any:
        """Where the observations are."""
        return tensors if self._env.on_device or not tensors else tuple(download(*tensors))

    def forward(self, observations: Any, fresh: Tensor, memory: State) -> Any:
        """One step of any batch of this instance: outputs, values and the next memory."""
        if not self._remembers:
            return *self._checked(self._network(observations, **self._inputs), 2, len(fresh)), ()
        kept = tuple(part * ~fresh.view(-1, *[1] * (part.ndim - 1)) for part in memory)
        found = self._network(observations, memory=kept or None, **self._inputs)
        return self._checked(found, 3, len(fresh))

    def _checked(self, found: Any, count: int, batch: int) -> Any:
        shapes = [(batch, self._env.action_size), (batch,)]
        name = f"{type(self._network).__name__}.forward"
        if not (isinstance(found, tuple) and len(found) == count):
            parts = ", ".join(("outputs", "values", "memory")[:count])
            raise InputError(f"{name} must return ({parts}), not a {type(found).__name__}")
        given = [tuple(getattr(part, "shape", ())) for part in found[:2]]
        if given != shapes:
            raise InputError(
                f"{name} must return outputs and values of shapes {shapes}, not {given}"
            )
        if count == 3 and not (
            isinstance(found[2], tuple) and all(len(part) == batch for part in found[2])
        ):
            raise InputError(f"{name} must return its memory as a tuple of [{batch}, ...] tensors")
        return found

    def memory(self) -> Memory:
        return tuple(self._handed(*(part.clone() for part in self._memory)))

    def restore(self, memory: Memory) -> None:
        self._memory = tuple(map(self.tensors, memory))
