"""Fields and energies of many states at once, on any device. Nothing is kept between calls.

States are *signs*, 1 - 2x, as [variables + 1 or more, replicas]. The row after the variables is all
ones. A field is E(x = 1) - E(x = 0), so a flip's Δ is its sign times its field. Energies are
relative to all zeros, and exact for whole weights.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import embedding_bag

from qubo_rl.engines.tensors import download, signs_of, upload
from qubo_rl.problems import Array, FactorGraph, Function, Number, Qubo, arrays, as_graph
from qubo_rl.system import limits

_EXACT_SINGLE, _EXACT_DOUBLE = 2**22, 2**51  # each type holds every half of a whole number below
_DENSE_SHARE = 0.1  # of the couplings, from which a matrix product beats summing neighbours


def exact_type(function: Function) -> torch.dtype | None:
    """The narrowest real type that holds its fields; None if whole ones would round."""
    if not function.is_integer:
        return torch.float64
    if function.delta_bound < _EXACT_SINGLE:
        return torch.float32
    return torch.float64 if function.delta_bound * function.num_variables < _EXACT_DOUBLE else None


def fields_of(
    function: Function, device: torch.device, order: Array | None = None
) -> "PairFields | FactorFields":
    """The variables are taken in this `order`."""
    real = exact_type(function)
    if isinstance(function, Qubo) and real is not None:
        return PairFields(function, device, real, order)
    return FactorFields(as_graph(function), device, real, order)


def scores(function: Function, bits: Tensor, fields: Any = None) -> list[Number]:
    """The whole energies of [variables, replicas] bits, which are in the order of any `fields`."""
    fields = fields or fields_of(function, bits.device)
    (energies,) = download(fields.energies(signs_of(bits, fields.dtype)))
    origin = function.energy(np.zeros(function.num_variables))
    return [each + origin for each in energies.tolist()]


class _Rows:
    """A sparse matrix, any span of whose rows is multiplied in one operation."""

    def __init__(self, matrix: Any, device: torch.device, dtype: torch.dtype) -> None:
        matrix = sparse.csr_array(matrix).sorted_indices()
        self._starts, self._columns = matrix.indptr, upload(matrix.indices, device, torch.int64)
        self._weights = upload(matrix.data, device, dtype)
        self._offsets: dict[tuple[int, int], Tensor] = {}

    def times(self, values: Tensor, start: int = 0, stop: int | None = None) -> Tensor:
        stop = len(self._starts) - 1 if stop is None else stop
        first, last = self._starts[[start, stop]].tolist()
        if first == last:
            return values.new_zeros(stop - start, values.shape[1])
        if (start, stop) not in self._offsets:
            own = self._starts[start:stop] - first
            self._offsets[start, stop] = upload(own, values.device, torch.int64)
        columns, weights = self._columns[first:last], self._weights[first:last]
        offsets = self._offsets[start, stop]
        return embedding_bag(columns, values, offsets, mode="sum", per_sample_weights=weights)


class PairFields:
    """Of a QUBO, in multiples of any `unit`. With one, they need not be exact."""

    def __init__(
        self,
        qubo: Qubo,
        device: torch.device,
        dtype: torch.dtype,
        order: Array | None = None,
        unit: float | None = None,
    ) -> None:
        self.dtype, self._size, self._is_exact = dtype, qubo.num_variables, unit is None
        pairs, size, unit = qubo.couplings, self._size, unit or 1
        order = np.arange(size) if order is None else order
        mean = (qubo.linear + qubo.storage.times(np.ones_like(qubo.linear)) / 2)[order, None] / unit
        self._linear = upload(qubo.linear[order, None] / unit, device, dtype)
        self._sum_type = torch.int64 if qubo.is_integer else torch.float64
        self._dense = None
        if np.count_nonzero(arrays.stored(pairs)) >= _DENSE_SHARE * size**2:
            rows = (pairs.toarray() if qubo.is_sparse else pairs)[order][:, order]
            real = np.float32 if dtype == torch.float32 and qubo.is_integer else np.float64
            matrix = np.hstack([rows.astype(real) / real(-2 * unit), mean.astype(real)])
            self._dense = upload(matrix, device, dtype)
            return
        halves = sparse.csr_array(pairs).astype(np.float64)[order][:, order] / (-2 * unit)
        parts = [halves, sparse.csr_array(mean)]
        self._rows = _Rows(sparse.hstack(parts), device, dtype)
        # A limit is added last, so that its rounding never changes the sum's sign.
        self._limited = _Rows(sparse.hstack([*parts, -sparse.eye_array(size)]), device, dtype)

    def __call__(self, signs: Tensor, span: slice = slice(0, None)) -> Tensor:
        if self._dense is None:
            return self._rows.times(signs, span.start, span.stop)
        matrix, signs = self._dense[span], signs[: self._size + 1]
        if self._is_exact and self.dtype == torch.float32 and _products_round(matrix.device):
            return (matrix.double() @ signs.double()).float()
        return (matrix @ signs).to(self.dtype)

    def less_limits(self, state: Tensor, span: slice) -> Tensor:
        """The limits are the rows of `state` after its signs."""
        if self._dense is None:
            return self._limited.times(state, span.start, span.stop)
        return self(state, span).sub_(state[self._size + 1 :][span])

    def energies(self, signs: Tensor) -> Tensor:
        twice = self(signs).add_(self._linear).mul_(signs[: self._size] < 0)
        return (twice.sum(dim=0, dtype=torch.float64) / 2).to(self._sum_type)


def _products_round(device: torch.device) -> bool:
    """The user's program may have let those of float32 do so, as TF32 does."""
    backend: Any = torch.backends.mkldnn if device.type == "cpu" else torch.backends.cuda
    if hasattr(getattr(backend, "matmul", None), "fp32_precision"):
        rounds = backend.matmul.fp32_precision not in ("none", "ieee")
    else:  # before torch 2.9
        rounds = torch.get_float32_matmul_precision() != "highest"
    return bool(rounds or torch.is_autocast_enabled("cpu" if device.type == "cpu" else "cuda"))


class FactorFields:
    """A *slot* is a variable's place in a factor. It counts where the other literals allow.

    With no `real` type, fields are summed as int64.
    """

    def __init__(
        self,
        graph: FactorGraph,
        device: torch.device,
        real: torch.dtype | None,
        order: Array | None,
    ) -> None:
        self.dtype, self._size, self._spins = real or torch.float64, graph.size, graph.spins
        (lengths, members), owners, size = graph.factors, graph.factors.owners, graph.size
        limits.require_entries(int(np.square(lengths, dtype=np.int64).sum()), "a formula on torch")
        places = members if order is None else np.argsort(order)[members]
        turns = 1 - 2 * graph.negated.astype(np.int64)  # 1 where a sign of 1 makes it false
        # Each row is 1 less the false literals: of a slot's own, and of a factor.
        slots = np.arange(len(places))
        ends = np.tile(slots, 2), np.append(places, np.full(len(places), size))
        halves = np.append(turns, np.ones_like(turns)) / -2
        own = sparse.csr_array((halves, ends), (len(slots), size + 1))
        holds = sparse.csr_array((np.ones(len(slots)), (owners, slots)), (len(lengths), len(slots)))
        one = np.ones(len(lengths)), (np.arange(len(lengths)), np.full(len(lengths), size))
        whole = sparse.csr_array(holds @ own + sparse.csr_array(one, (len(lengths), size + 1)))
        by_variable = np.argsort(places, kind="stable")
        self._whole = _Rows(whole, device, self.dtype)
        self._others = _Rows((whole[owners] - own)[by_variable], device, self.dtype)
        self._starts = np.searchsorted(places[by_variable], np.arange(size + 1))
        gains = ((1 + graph.spins) * turns * graph.weights[owners])[by_variable]
        self._places = upload(places[by_variable], device, torch.int64)
        self._gains = upload(gains, device, real)
        self._sums: dict[tuple[int, int], tuple[Tensor, Tensor]] = {}
        self._weights = upload(graph.weights[:, None], device)
        at_zero = graph.factors.tally(~graph.negated)
        self._origin = (
            graph.weights @ (1 - 2 * (at_zero % 2) if graph.spins else at_zero == 0)
        ).item()

    def _values(self, rooms: Tensor) -> Tensor:
        """Of products, from 1 less their false literals."""
        return rooms.remainder_(2).mul_(2).sub_(1) if self._spins else rooms.relu_()

    def __call__(self, signs: Tensor, span: slice = slice(0, None)) -> Tensor:
        start, stop, _ = span.indices(self._size)
        first, last = self._starts[[start, stop]].tolist()
        values, gains = (
            self._values(self._others.times(signs, first, last)),
            self._gains[first:last],
        )
        if first == last or not gains.is_floating_point():
            fields = gains.new_zeros(stop - start, signs.shape[1])
            terms = values.to(gains.dtype) * gains[:, None]
            return fields.index_add_(0, self._places[first:last] - start, terms)
        if (start, stop) not in self._sums:
            parts = np.arange(last - first), self._starts[start:stop] - first
            self._sums[start, stop] = upload(parts[0], signs.device), upload(parts[1], signs.device)
        slots, offsets = self._sums[start, stop]
        return embedding_bag(slots, values, offsets, mode="sum", per_sample_weights=gains)

    def less_limits(self, state: Tensor, span: slice) -> Tensor:
        return self(state, span) - state[self._size + 1 :][span]

    def energies(self, signs: Tensor) -> Tensor:
        values = self._values(self._whole.times(signs)).to(self._weights.dtype)
        return values.mul_(self._weights).sum(dim=0).sub_(self._origin)
