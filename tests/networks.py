"""A user's networks and wrappers, importable by name as a config needs."""

import torch
from gymnasium.vector import VectorRewardWrapper
from torch import nn


class Dial(nn.Module):
    """For RLA and RLSA."""

    def __init__(self, inputs=10, actions=1):
        super().__init__()
        self.layer, self.unused = nn.Linear(inputs, actions + 1), nn.Linear(1, 1)

    def forward(self, observations):
        out = self.layer(observations)
        return out[:, 1:], out[:, 0]


class Marker(nn.Module):
    """For RLNMC. It reads the graph, and remembers each variable's fields."""

    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(3, 2)

    def forward(self, observations, graph, memory):
        fields = observations["variables"][..., 1].clamp(max=2)
        factor, variable = graph["factor", "has", "variable"].edge_index
        violated = observations["factors"][:, factor].float()
        broken = torch.zeros_like(fields).index_add(1, variable, violated).clamp(max=1)
        past = torch.zeros_like(fields) if memory is None else memory[0]
        out = self.layer(torch.stack([fields, broken, past], dim=-1))
        return out[..., 0], out[..., 1].mean(dim=1), ((past + fields) / 2,)


class Negated(VectorRewardWrapper):
    def rewards(self, rewards):
        return -rewards
