"""The RLA paper's actor-critic."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from qubo_rl.learning.policies.moments import Moments


class ActorCritic(nn.Module):
    """A shared tanh trunk, a Gaussian over raw actions, and a value."""

    def __init__(self, inputs: int, actions: int, hidden: Sequence[int], seed: int) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(int(np.random.default_rng(seed).integers(2**63)))
        self.normalise = Moments(inputs)
        widths = [inputs, *hidden]
        self.trunk = nn.ModuleList(
            _layer(*shape, math.sqrt(2), generator) for shape in pairwise(widths)
        )
        self.actor = _layer(widths[-1], actions, 0.01, generator)
        self.critic = _layer(widths[-1], 1, 1.0, generator)
        self.log_std = nn.Parameter(torch.zeros(actions))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The mean raw action and the value."""
        features = self.normalise(observations)
        for layer in self.trunk:
            features = layer(features).tanh()
        return self.actor(features), self.critic(features).squeeze(-1)


def _layer(inputs: int, outputs: int, gain: float, generator: torch.Generator) -> nn.Module:
    # Built on `meta`, so that the default initialisation takes nothing from the global stream.
    layer = nn.Linear(inputs, outputs, device="meta")
    weight = nn.init.orthogonal_(torch.empty(outputs, inputs), gain, generator)
    layer.weight, layer.bias = nn.Parameter(weight), nn.Parameter(torch.zeros(outputs))
    return layer
