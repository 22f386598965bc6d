"""The flips engine's rules on torch tensors of [replicas, variables].

Each gives a bit as [replicas, 1]. `allowed` is None where all bits are; where none is, the bit
is arbitrary, and at most the spare. `level` and `draw` are [replicas, 1], and `draw` is uniform.
`counts` is room for a whole number for each variable.
"""

import torch
from torch import Tensor

from qubo_rl.engines.flips.base import Rule

_LAST_RESORT = -1e300  # a log-weight that counts only where no other bit is allowed


def padding(delta: Tensor) -> float:
    """No Δ reaches this."""
    return torch.inf if delta.is_floating_point() else torch.iinfo(delta.dtype).max


def visible(delta: Tensor, allowed: Tensor | None) -> Tensor:
    return delta if allowed is None else torch.where(allowed, delta, padding(delta))


def among(counts: Tensor, lot: Tensor, may_be_none: bool = False) -> Tensor:
    """One of the places where `counts` is 1, by a `lot`: a large random whole number."""
    total = counts.cumsum_(dim=1)[:, -1:]
    total = total.clamp(min=1) if may_be_none else total
    rank = torch.remainder(lot, total, out=counts.new_empty(total.shape))
    return torch.searchsorted(counts, rank, right=True)


def least(seen: Tensor, counts: Tensor, lot: Tensor) -> tuple[Tensor, Tensor]:
    """One of the lowest, and its value."""
    low = seen.amin(dim=1, keepdim=True)
    return among(torch.eq(seen, low, out=counts), lot), low


def within_threshold(
    rule: Rule,
    delta: Tensor,
    allowed: Tensor | None,
    level: Tensor,
    is_greedy: Tensor,
) -> tuple[Tensor, Tensor]:
    """Which bits are, and Δmin. `level` is within [0, 1], and `is_greedy` where it was negative."""
    if allowed is None:
        seen, (low, high) = delta, delta.aminmax(dim=1, keepdim=True)
    else:
        seen = visible(delta, allowed)
        low = seen.amin(dim=1, keepdim=True)
        high = torch.where(allowed, delta, -padding(delta)).amax(dim=1, keepdim=True)
    floor = low
    if rule == Rule.POSITIVE_MIN:
        floor = torch.where(delta > 0, seen, high).amin(dim=1, keepdim=True)
        floor = torch.where(is_greedy, low, floor if allowed is None else floor.minimum(high))
    admitted = delta - floor <= level * (high - floor)
    return admitted if allowed is None else admitted & allowed, low


def first_in_window(seen: Tensor, cursor: Tensor, slots: Tensor) -> tuple[Tensor, Tensor]:
    """The first of the lowest, and its value. `slots` are the window's places after the cursor."""
    places = (cursor + slots) % seen.shape[1]
    low, at = seen.gather(1, places).min(dim=1, keepdim=True)
    return places.gather(1, at), low


def rejection_free(
    logs: Tensor, allowed: Tensor | None, last: Tensor | None, draw: Tensor
) -> Tensor:
    """`logs` are the log-weights before they are capped at 0, with the spare's."""
    logs = logs.clamp(max=0)
    if last is not None:
        logs.scatter_(1, last, _LAST_RESORT)
    seen = logs[:, :-1] if allowed is None else torch.where(allowed, logs[:, :-1], -torch.inf)
    sums = seen.softmax(dim=1).cumsum_(dim=1)
    return torch.searchsorted(sums, draw * sums[:, -1:], right=True)
