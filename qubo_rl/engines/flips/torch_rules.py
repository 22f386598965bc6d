"""The flips engine's rules on torch tensors of [replicas, variables].

Each gives a bit as [replicas, 1]. `allowed` is None where all bits are; where none is, the bit
is arbitrary. `draw` is [replicas, 1] and uniform.
"""

import torch
from torch import Tensor

from qubo_rl.engines.flips.base import Rule


def padding(delta: Tensor) -> float:
    """No Δ reaches this."""
    return torch.inf if delta.is_floating_point() else torch.iinfo(delta.dtype).max


def visible(delta: Tensor, allowed: Tensor | None) -> Tensor:
    return delta if allowed is None else torch.where(allowed, delta, padding(delta))


def roulette(weights: Tensor, draw: Tensor) -> Tensor:
    """Bit i with probability w_i / ΣW."""
    sums = weights.cumsum(dim=1, dtype=torch.int32 if weights.dtype == torch.bool else None)
    bit = torch.searchsorted(sums, (draw * sums[:, -1:]).to(sums.dtype), right=True)
    return bit.clamp(max=weights.shape[1] - 1)


def within_threshold(
    rule: Rule, delta: Tensor, allowed: Tensor | None, level: Tensor, draw: Tensor
) -> Tensor:
    seen = visible(delta, allowed)
    threshold = low = seen.amin(dim=1)
    if rule < Rule.GREEDY:
        high = (delta if allowed is None else torch.where(allowed, delta, -padding(delta))).amax(1)
        floor, wide = low, torch.float64 if delta.is_floating_point() else torch.int64
        if rule == Rule.POSITIVE_MIN:
            floor = torch.minimum(torch.where(seen > 0, seen, high[:, None]).amin(dim=1), high)
        rise = (level.clamp(0, 1) * (high.to(wide) - floor)).to(wide)
        threshold = torch.minimum(floor + rise, high).to(low.dtype)
        threshold = torch.where(level < 0, low, torch.where(level >= 1, high, threshold))
    return roulette(seen <= threshold[:, None], draw)


def first_in_window(
    delta: Tensor, allowed: Tensor | None, cursor: Tensor, window: Tensor
) -> tuple[Tensor, Tensor]:
    """Also says whether the window holds an allowed bit."""
    size = delta.shape[1]
    offsets = (torch.arange(size, device=delta.device) - cursor[:, None]) % size
    inside = offsets < window[:, None]
    inside = inside if allowed is None else inside & allowed
    seen = visible(delta, inside)
    least = seen == seen.amin(dim=1, keepdim=True)
    return torch.where(least, offsets, size).argmin(dim=1, keepdim=True), inside.any(dim=1)


def rejection_free(exponents: Tensor, allowed: Tensor | None, draw: Tensor) -> Tensor:
    """Weights are relative to the largest, so none overflows."""
    seen = visible(exponents.clamp(min=0), allowed)
    return roulette((seen.amin(dim=1, keepdim=True) - seen).exp().nan_to_num(), draw)
