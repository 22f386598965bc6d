"""One function's Δ in each replica, as torch tensors. `spins` is σ = 2x - 1.

A last variable, the *spare*, has a spin of 0, a Δ of 0 and no neighbour. A replica that is not to
flip anything flips the spare, so no operation needs a mask.
"""

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.tensors import Fields, exact_type, signs_of, upload
from qubo_rl.problems import Array, FactorGraph, Function, arrays
from qubo_rl.problems.factors import delta_type, ramps

_MOST_PADDING = 8  # times the entries, up to which ragged rows are stored as a table


class _Lists:
    """Ragged rows of some columns, read at the width of the longest. Padding is zeros."""

    def __init__(self, lengths: Array, columns: list[Array], device: torch.device) -> None:
        width, self._bounds = int(lengths.max(initial=0)), None
        is_table = width * len(lengths) <= _MOST_PADDING * (lengths.sum() + len(lengths))
        room = np.full(len(lengths), width) if is_table else lengths + 1
        starts = np.cumsum(room) - room
        padded = [np.zeros(room.sum(), dtype=each.dtype) for each in columns]
        for target, each in zip(padded, columns, strict=True):
            target[starts.repeat(lengths) + ramps(lengths)] = each
        shape = (len(lengths), width) if is_table else (-1,)
        self._columns = [upload(each.reshape(shape), device) for each in padded]
        if not is_table:
            self._bounds = upload(np.column_stack([starts, starts + lengths]), device)
            self._slots = torch.arange(width, device=device)

    def __getitem__(self, rows: Tensor) -> list[Tensor]:
        if self._bounds is not None:
            bounds = self._bounds[rows]
            rows = torch.minimum(bounds[..., :1] + self._slots, bounds[..., 1:])
        return [each[rows] for each in self._columns]


class Terms:
    def __init__(self, function: Function, replicas: int, device: torch.device) -> None:
        self._function, self._device, self._size = function, device, function.num_variables
        self._dtype = delta_type(function)
        if function.is_integer:  # rules take the difference of two Δs
            self._dtype = np.promote_types(
                self._dtype, arrays.narrowest(2 * function.delta_bound + 1)
            )
        self._linear = upload(np.append(function.linear, 0).astype(self._dtype), device)
        self.padded = self._linear.repeat(replicas, 1)
        self.delta = self.padded[:, :-1]
        self.energy = upload(np.zeros(replicas, dtype=function.linear.dtype), device)
        self._fields: Fields | None = None
        if isinstance(function, FactorGraph):
            first_slots, slots = function.incidence()
            # Factors count from 1, so that padding is one with no member.
            columns = [slots + 1, function.weights[slots]]
            self._slots = _Lists(np.append(np.diff(first_slots), 0), columns, device)
            columns = [function.factors.values, 2 * function.negated.astype(np.int8) - 1]
            self._members = _Lists(np.append(0, function.factors.lengths), columns, device)
        elif function.is_sparse:
            # A variable is its own first neighbour, so one gather gives its spin too.
            csr, own = function.couplings, np.arange(self._size + 1)
            others = np.insert(csr.indices.astype(np.int64), csr.indptr, own)
            values = np.insert(csr.data.astype(self._dtype), csr.indptr, 0)
            self._slots = _Lists(np.append(np.diff(csr.indptr), 0) + 1, [others, values], device)
        else:  # shared with the problem on a CPU
            self._values = torch.as_tensor(function.storage.values, device=device)

    def reset(self, which: Array, bits: Array | None) -> None:
        marked = upload(np.flatnonzero(which), self._device)
        if bits is None or not which.any():
            self.padded[marked], self.energy[marked] = self._linear, self.energy.new_zeros(())
            return
        deltas, energies = self._sums(bits[which].astype(np.int8))
        self.delta[marked], self.energy[marked] = deltas.to(self.delta), energies.to(self.energy)

    def _sums(self, rows: Array) -> tuple[Tensor, Tensor]:
        """On a GPU as one product, where that is exact: CUDA has no product of integers."""
        function, device = self._function, self._device
        if (
            device.type != "cpu"
            and not isinstance(function, FactorGraph)
            and (real := exact_type(function))
        ):
            self._fields = self._fields or Fields(function, device, real)
            bits = upload(rows.T, device)
            signs = signs_of(bits, real)
            fields = self._fields(signs)
            twice = ((fields.double() + self._linear[:-1, None]) * bits).sum(dim=0)
            return (fields * signs[:-1]).T, twice / 2
        origin = function.energy(np.zeros(self._size))
        deltas = np.array([function.deltas(x) for x in rows])
        return upload(deltas, device), upload([function.energy(x) - origin for x in rows], device)

    def flip(self, spins: Tensor, bit: Tensor) -> Tensor:
        """Δi += Jik·σi·σk. Returns the change in energy. The caller then turns the spin."""
        function, change = self._function, self.padded.gather(1, bit)
        if isinstance(function, FactorGraph):
            self._refactor(spins, bit, function.spins)
        elif function.is_sparse:
            others, values = self._slots[bit[:, 0]]
            near = spins.gather(1, others)
            self.padded.scatter_add_(1, others, values * near * near[:, :1])
        else:
            rows = self._values[bit[:, 0].clamp(max=self._size - 1)]
            signs = spins[:, :-1] * spins.gather(1, bit)
            self.delta.addcmul_(rows, signs, value=function.storage.unit)
        turn(self.padded, bit)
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
    values.scatter_(1, bit, -1, reduce="multiply")


def spins_of(bits: Array, device: torch.device) -> Tensor:
    """With the spare's."""
    return upload(np.pad(2 * bits.astype(np.int8) - 1, ((0, 0), (0, 1))), device)
