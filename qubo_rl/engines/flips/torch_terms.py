"""One function's Δ in each replica, as torch tensors. `spins` is σ = 2x - 1.

A last variable, the *spare*, has a spin of 0, a Δ of 0 and no neighbour. A replica that is not to
flip anything flips the spare, so no operation needs a mask.
"""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.fields import FactorFields, PairFields, fields_of
from qubo_rl.engines.tensors import signs_of, upload
from qubo_rl.problems import Array, FactorGraph, Function, arrays
from qubo_rl.problems.factors import delta_type, ramps

_MOST_PADDING = 8  # times the entries, up to which ragged rows are stored as a table


class _Lists:
    """Ragged rows of some columns, read at the width of the longest.

    Padding is zeros. With a `spare`, that of the first column counts up from there, as CUDA is slow
    to add many times at one address.
    """

    def __init__(
        self, lengths: Array, columns: list[Array], device: torch.device, spare: int | None = None
    ) -> None:
        self.width = width = int(lengths.max(initial=0))
        is_table = width * len(lengths) <= _MOST_PADDING * (lengths.sum() + len(lengths))
        room = np.full(len(lengths), width) if is_table else lengths + 1
        starts, self._bounds, self._spare = np.cumsum(room) - room, None, spare
        padded = [np.zeros(room.sum(), dtype=each.dtype) for each in columns]
        if is_table and spare is not None:
            padded[0] += spare + ramps(room)
        for target, each in zip(padded, columns, strict=True):
            target[starts.repeat(lengths) + ramps(lengths)] = each
        self._types = [torch.from_numpy(each[:0]).dtype for each in padded]
        if is_table:  # the columns lie side by side, as words, so that one operation reads them
            parts = [each.reshape(len(lengths), width).view(np.uint8) for each in padded]
            parts = [np.pad(each, ((0, 0), (0, -each.shape[1] % 8))) for each in parts]
            self._words = [each.shape[1] // 8 for each in parts]
            self._table = upload(np.hstack(parts).view(np.int64), device)
        else:
            self._columns = [upload(each, device) for each in padded]
            self._bounds = upload(np.column_stack([starts, starts + lengths]), device)
            self._slots = torch.arange(width, device=device)

    def __getitem__(self, rows: Tensor) -> list[Tensor]:
        if self._bounds is None:
            parts = zip(self._table[rows].split(self._words, dim=-1), self._types, strict=True)
            return [each.view(kind)[..., : self.width] for each, kind in parts]
        bounds = self._bounds[rows]
        places = torch.minimum(bounds[..., :1] + self._slots, bounds[..., 1:])
        first, *others = (each[places] for each in self._columns)
        if self._spare is not None:
            first = first.where(places < bounds[..., 1:], self._slots + self._spare)
        return [first, *others]


class Terms:
    """`planes` are Δ, and room for a rule to work in. `padded` is Δ with the spare's."""

    def __init__(self, function: Function, replicas: int, device: torch.device) -> None:
        self.function, self._device, size = function, device, function.num_variables
        self._size, dtype, width = size, delta_type(function), size + 1
        if function.is_integer:  # rules take the difference of two Δs
            dtype = np.promote_types(dtype, arrays.narrowest(2 * function.delta_bound + 1))
        self._is_sparse = not isinstance(function, FactorGraph) and function.is_sparse
        if isinstance(function, FactorGraph):
            if device.type != "cpu":  # where many terms meet, CUDA adds narrower ones in a loop
                dtype = np.promote_types(dtype, np.int32)
            first_slots, slots = function.incidence()
            # Factors count from 1, so that padding is one with no member.
            columns = [slots + 1, function.weights[slots]]
            self._slots = _Lists(np.append(np.diff(first_slots), 0), columns, device)
            columns = [function.factors.values, 2 * function.negated.astype(np.int8) - 1]
            self._members = _Lists(np.append(0, function.factors.lengths), columns, device)
        elif self._is_sparse:
            # A variable is its own first neighbour, so one gather gives its spin and its Δ too.
            csr = function.couplings
            others = np.insert(csr.indices.astype(np.int32), csr.indptr, np.arange(size + 1))
            columns = [others, np.insert(csr.data.astype(dtype), csr.indptr, 0)]
            self._slots = _Lists(np.append(np.diff(csr.indptr), 0) + 1, columns, device, size)
            width = size + self._slots.width
        else:  # shared with the problem on a CPU
            self._values = torch.as_tensor(function.storage.values, device=device)
        linear = upload(function.linear.astype(dtype), device)
        # Where one operation serves both, the spins are a plane too.
        self._all = linear.new_zeros(2 + self._is_sparse, replicas, width)
        self.planes, self.padded = self._all[-2:, :, :size], self._all[-2, :, : size + 1]
        self.delta, self._linear = self.planes[0], linear
        own = self._all[0] if self._is_sparse else torch.zeros_like(self.padded, dtype=torch.int8)
        self.spins = own[:, : size + 1]
        self.energy = upload(np.zeros(replicas, dtype=function.linear.dtype), device)
        self.delta[:], self.spins[:, :-1] = linear, -1

    @cached_property
    def fields(self) -> PairFields | FactorFields:
        return fields_of(self.function, self._device)

    def reset(self, marked: Tensor, bits: Tensor | None) -> None:
        """`marked` has the replicas' numbers, and `bits` a row for each of them."""
        if bits is None:
            self.delta[marked], self.energy[marked] = self._linear, self.energy.new_zeros(())
            self.spins[marked, :-1] = self.spins.new_full((), -1)
            return
        signs = signs_of(bits.T, self.fields.dtype)
        fields = self.fields(signs)
        self.delta[marked] = torch.where(bits, -fields.T, fields.T).to(self.delta.dtype)
        self.energy[marked] = self.fields.energies(signs).to(self.energy.dtype)
        self.spins[marked, :-1] = -signs[:-1].T.to(self.spins.dtype)

    def flip(self, bit: Tensor) -> Tensor:
        """Δi += Jik·σi·σk. Returns the change in energy."""
        function, spins = self.function, self.spins
        if self._is_sparse:
            both, (others, values) = self._all[:2], self._slots[bit[:, 0]]
            near, deltas = both.gather(2, others.expand(2, -1, -1))
            both[1].scatter_add_(1, others, (values * near).mul_(near[:, :1]))
            turn(both, bit.expand(2, -1, -1))
            return torch.narrow(deltas, 1, 0, 1)
        change = self.padded.gather(1, bit)
        if isinstance(function, FactorGraph):
            self._refactor(spins, bit, function.spins)
        else:
            rows = self._values[bit[:, 0].clamp(max=self._size - 1)]
            signs = spins[:, :-1] * spins.gather(1, bit)
            self.delta.addcmul_(rows, signs, value=function.storage.unit)
        turn(self.padded, bit)
        turn(spins, bit)
        return change

    def _refactor(self, spins: Tensor, bit: Tensor, are_spins: bool) -> None:
        """Tensors are [replicas, factors of the bit, members]."""
        factors, weights = self._slots[bit[:, 0]]
        others, false_spins = self._members[factors]
        real = false_spins != 0
        own = real & (others == bit[..., None])
        false = spins.gather(1, others.flatten(1)).view_as(others) == false_spins
        # The weight times the change in the flipped bit's literal.
        change = torch.where((false & own).any(dim=2), weights, -weights)[..., None]
        false = false > own
        count = false.sum(dim=2, keepdim=True)
        shares = 8 * (count % 2) - 4 if are_spins else (count == false) * torch.where(false, 1, -1)
        terms = (change * shares * (real > own)).to(self.delta.dtype)
        self.padded.scatter_add_(1, others.flatten(1), terms.flatten(1))


def turn(values: Tensor, bit: Tensor) -> None:
    """Negate one value in each row."""
    values.scatter_(-1, bit, -1, reduce="multiply")
