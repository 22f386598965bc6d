"""The network of focus.py in torch, which training and the torch back end run."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from qubo_rl.learning.policies.network import load_weights
from qubo_rl.solvers.rlnmc import focus


class Focus(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        with torch.random.fork_rng([]):  # the caller's random state stays as it was
            self.coefficients = nn.Linear(focus.WIDTH, len(focus.FEATURES), bias=False)
            self.critic = nn.Linear(focus.WIDTH + 1, 1, bias=False)
        load_weights(self, focus.untrained())

    def forward(self, observations: dict[str, Tensor], graph: Any) -> tuple[Tensor, Tensor]:
        features, context = self.inputs(observations, graph)
        logits = (features @ self.coefficients(context)[..., None])[..., 0]
        values = self.critic(torch.cat([context, observations["overall"][:, 1:]], dim=1))
        return logits, values[:, 0]

    def inputs(self, observations: dict[str, Tensor], graph: Any) -> tuple[Tensor, Tensor]:
        """[batch, variables, FEATURES] and [batch, WIDTH]."""
        fields, heat = observations["variables"][..., 1], observations["overall"][:, 0]
        factor, variable = graph["factor", "has", "variable"].edge_index
        size = fields.shape[1]
        # One message from each factor to its variables. With the batch last, whole rows move.
        violated = observations["factors"].T.contiguous().bool()
        marks = violated.new_zeros(size, len(fields)).index_add(0, variable, violated[factor])
        marked = marks.T.to(fields)
        rarity = (focus.RARE / marked.mean(dim=1, keepdim=True)).clamp(max=1)
        degrees = fields.new_zeros(size).index_add(0, variable, fields.new_ones(len(variable)))
        degrees = degrees.log1p() - degrees.log1p().mean()
        features = (
            fields.new_ones(()),
            focus.VIOLATED * rarity * marked,
            (fields < focus.FREE).to(fields),
            (fields - focus.HALF_STIFF) / (fields + focus.HALF_STIFF),
            degrees,
        )
        cycles, sweeps = observations["cycles"].T
        cycle, spread = sweeps.log(), degrees.std(correction=0)
        measures = torch.broadcast_tensors(heat.new_tensor(math.log(size)), cycle, heat, spread)
        centres, units = heat.new_tensor(focus.CENTRES), heat.new_tensor(focus.UNITS)
        context = (torch.stack(measures, dim=1) - centres) / units
        context = context.clamp(-focus.MOST_CONTEXT, focus.MOST_CONTEXT)
        stacked = torch.stack(torch.broadcast_tensors(*features), dim=-1)
        context, is_single = nn.functional.pad(context, (1, 0), value=1), cycles[:, None] == 1
        return stacked, torch.cat([context * ~is_single, context * is_single], dim=1)
