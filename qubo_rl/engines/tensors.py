"""What the torch engines share.

On a GPU, every operation that is not a view costs a launch, and every read by the host waits for
all launches so far. So the engines use few operations a step, and read many values at once.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import embedding_bag

from qubo_rl.problems import Array, FactorGraph, Qubo, arrays

_EXACT_SINGLE, _EXACT_DOUBLE = 2**22, 2**51  # each type holds every half of a whole number below
_DENSE_SHARE = 0.1  # of the couplings, from which a matrix product beats summing neighbours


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


def exact_type(qubo: Qubo) -> torch.dtype | None:
    """The narrowest real type that holds the QUBO's fields; None if whole ones would round."""
    if not qubo.is_integer:
        return torch.float64
    if qubo.delta_bound < _EXACT_SINGLE:
        return torch.float32
    return torch.float64 if qubo.delta_bound * qubo.num_variables < _EXACT_DOUBLE else None


class Fields:
    """E(x = 1) - E(x = 0) for a span of variables, in one operation.

    States are *signs*, 1 - 2x, as [variables + 1, replicas]. The last row is all ones, and carries
    the linear terms. A flip's Δ is its sign times its field.
    """

    def __init__(
        self,
        qubo: Qubo,
        device: torch.device,
        dtype: torch.dtype,
        order: Array | None = None,
        unit: float = 1,
    ) -> None:
        """The variables are taken in this `order`, and fields are multiples of `unit`."""
        pairs, size = qubo.couplings, qubo.num_variables
        order = np.arange(size) if order is None else order
        mean = (qubo.linear + qubo.storage.times(np.ones_like(qubo.linear)) / 2)[order, None] / unit
        self._dense = None
        if np.count_nonzero(arrays.stored(pairs)) >= _DENSE_SHARE * size**2:
            rows = (pairs.toarray() if qubo.is_sparse else pairs)[order][:, order]
            real = np.float32 if dtype == torch.float32 and qubo.is_integer else np.float64
            matrix = np.hstack([rows.astype(real) / real(-2 * unit), mean.astype(real)])
            self._dense = upload(matrix, device, dtype)
            return
        halves = sparse.csr_array(pairs).astype(np.float64)[order][:, order] / (-2 * unit)
        rows = sparse.hstack([halves, sparse.csr_array(mean)], format="csr")
        self._starts, self._neighbours = rows.indptr, upload(rows.indices, device, torch.int64)
        self._weights = upload(rows.data, device, dtype)
        self._offsets: dict[tuple[int, int], Tensor] = {}

    def __call__(self, signs: Tensor, start: int = 0, stop: int | None = None) -> Tensor:
        stop = len(signs) - 1 if stop is None else stop
        if self._dense is not None:
            return _product(self._dense[start:stop], signs)
        first, last = self._starts[[start, stop]].tolist()
        offsets = self._offsets.get((start, stop))
        if offsets is None:
            offsets = upload(self._starts[start:stop] - first, signs.device, torch.int64)
            self._offsets[start, stop] = offsets
        neighbours, weights = self._neighbours[first:last], self._weights[first:last]
        return embedding_bag(neighbours, signs, offsets, mode="sum", per_sample_weights=weights)


def _product(matrix: Tensor, signs: Tensor) -> Tensor:
    """Exact even where the user's program has let float32 products round, as TF32 does."""
    kind = matrix.device.type
    backend: Any = torch.backends.mkldnn if kind == "cpu" else torch.backends.cuda
    if hasattr(getattr(backend, "matmul", None), "fp32_precision"):
        rounds = backend.matmul.fp32_precision not in ("none", "ieee")
    else:  # before torch 2.9
        rounds = torch.get_float32_matmul_precision() != "highest"
    if rounds or torch.is_autocast_enabled("cpu" if kind == "cpu" else "cuda"):
        return (matrix.double() @ signs.double()).to(signs.dtype)
    return matrix @ signs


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
