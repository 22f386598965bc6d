"""The guide: two rounds of messages on the factor graph, and a small head for each variable."""

from typing import Any

import torch
from torch import Tensor, nn

from qubo_rl.learning.episodes.statistics import FIXED
from qubo_rl.learning.policies.network import seeded_layers
from qubo_rl.solvers.guided.actor import LAYERS, LINEAR_GAIN, OUTPUTS
from qubo_rl.system.geometric import scatter

_GAIN = 0.8  # of the first weights, over the root of a layer's inputs
_GAINS = {"rule": 0, "linear": 0, "context": 1.5}


def around(values: Tensor, graph: Any) -> Tensor:
    """The mean over the others in each of a variable's factors, and then over those by weight."""
    (members, owners), weights = (
        graph["variable", "in", "factor"].edge_index,
        graph["factor"].weight,
    )
    others = (scatter(torch.ones_like(owners), owners, dim_size=len(weights)) - 1)[owners, None]
    sums = scatter(values[members], owners, dim_size=len(weights))
    weight = weights[owners, None].abs() * (others > 0)
    messages = weight * (sums[owners] - values[members]) / others.clamp(min=1)
    total = scatter(weight, members, dim_size=len(values))
    return torch.as_tensor(
        scatter(messages, members, dim_size=len(values)) / total.clamp(min=1e-30)
    )


class Guide(nn.ModuleDict):
    """Untrained, its outputs are 0, which is plain annealing. It has no critic: twins need none."""

    def __init__(self, seed: int) -> None:
        super().__init__(seeded_layers(LAYERS, _GAINS, _GAIN, seed))

    def forward(self, observations: dict[str, Tensor], graph: Any) -> tuple[Tensor, Tensor]:
        variables = observations["variables"]
        fixed = variables[0, :, :FIXED]
        near = around(fixed, graph)
        far = around(self["message"](torch.cat([fixed, near], dim=1)).tanh(), graph)
        shared = self["graph"](torch.cat([near, far], dim=1))
        hidden = self["own"](variables) + shared + self["overall"](observations["overall"])[:, None]
        context = self["context"](observations["overall"]).tanh()
        linear = LINEAR_GAIN * self["linear"](context).unflatten(1, (-1, OUTPUTS))
        rules = self["rule"](hidden.tanh()) + variables @ linear[:, :-1] + linear[:, -1:]
        parts = rules[..., 0], rules[..., 1], rules[..., 2].mean(dim=1, keepdim=True)
        return torch.cat(parts, dim=1), variables.new_zeros(len(variables))
