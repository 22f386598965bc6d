"""A running mean and variance that ranks can pool."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class Moments(nn.Module):
    count: Tensor
    mean: Tensor
    variance: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("count", torch.zeros((), dtype=torch.float64))
        self.register_buffer("mean", torch.zeros(size, dtype=torch.float64))
        self.register_buffer("variance", torch.ones(size, dtype=torch.float64))

    @property
    def std(self) -> Tensor:
        return (self.variance + 1e-8).sqrt()

    def update(self, samples: Tensor, pool: Callable[[Tensor], Tensor] = torch.clone) -> None:
        """Add [samples, size] from every rank, which `pool` sums over. DDP leaves buffers be."""
        centred = samples.to(self.mean) - self.mean
        local = [torch.full_like(self.mean, len(centred)), centred.sum(0), centred.square().sum(0)]
        counts, sums, squares = pool(torch.stack(local))
        total = self.count + counts[0]
        shift = sums / total
        self.variance = ((self.count * self.variance + squares) / total - shift**2).clamp(min=0)
        self.mean, self.count = self.mean + shift, total

    def forward(self, values: Tensor) -> Tensor:
        return ((values - self.mean) / self.std).clamp(-10, 10).float()
