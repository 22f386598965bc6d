"""What the torch engines share.

On a GPU, every operation that is not a view costs a launch, and every read by the host waits for
all launches so far. So the engines use few operations a step, and read many values at once.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from qubo_rl.problems import Array, FactorGraph


def upload(values: Any, device: torch.device | str, dtype: torch.dtype | None = None) -> Tensor:
    """A tensor that is already there is not copied."""
    if isinstance(values, Tensor):
        return values.to(device, dtype)
    return torch.tensor(np.asarray(values, order="C"), device=device, dtype=dtype)


def download(*tensors: Tensor) -> list[Array]:
    """Copies on the host, in one read."""
    flat = (each.detach().flatten() for each in tensors)
    # Even a single value must have a stride of 1 to be seen as bytes.
    parts = [torch.cat([each]) if each.stride(0) != 1 else each for each in flat]
    parts = [each.view(torch.uint8) for each in parts]
    raw = np.split(torch.cat(parts).cpu().numpy(), np.cumsum([len(each) for each in parts])[:-1])
    return [
        part.copy().view(str(each.dtype).removeprefix("torch.")).reshape(each.shape)
        for part, each in zip(raw, tensors, strict=True)
    ]


def seeded(device: torch.device | str, seed: int) -> torch.Generator:
    number = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> 1)
    return torch.Generator(device).manual_seed(number)


def signs_of(bits: Tensor, dtype: torch.dtype) -> Tensor:
    """From [variables, replicas] bits."""
    return torch.nn.functional.pad(1 - 2 * bits.to(dtype), (0, 0, 0, 1), value=1).contiguous()


class Violated:
    """`Violations.factors`, for a tensor of [replicas, variables] bits."""

    def __init__(self, graph: FactorGraph, device: str) -> None:
        parts = graph.factors.values, graph.factors.owners, graph.negated, graph.weights > 0
        self._members, self._owners, self._negated, self._costly = (
            upload(each, device) for each in parts
        )
        self._spins = graph.spins

    def __call__(self, bits: Tensor) -> Tensor:
        false = (bits[:, self._members] == self._negated).int()
        counts = false.new_zeros(len(bits), len(self._costly)).index_add_(1, self._owners, false)
        return (((counts % 2 if self._spins else counts) == 0) == self._costly).to(torch.int8)
