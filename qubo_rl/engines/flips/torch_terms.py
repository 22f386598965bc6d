"""One function's Δ and energy in each replica, as torch tensors. `spins` is σ = 2x - 1."""

import numpy as np
import torch
from torch import Tensor

from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import FactorGraph, Function, delta_type


class _Lists:
    """Ragged rows, read at the width of the longest. A spare last entry fills the shorter ones."""

    def __init__(self, starts: Array, device: torch.device) -> None:
        self._starts = torch.tensor(starts, device=device).long()
        self._slots = torch.arange(int(np.diff(starts).max(initial=0)), device=device)

    def entries(self, rows: Tensor) -> Tensor:
        """For `rows` with a last axis of 1; -1 is the spare."""
        entries = self._starts[rows] + self._slots
        return torch.where(entries < self._starts[rows + 1], entries, -1)


class Terms:
    def __init__(self, function: Function, replicas: int, device: torch.device) -> None:
        self._function, self._device, self._dtype = function, device, delta_type(function)
        self._linear = self._tensor(function.linear.astype(self._dtype))
        self.delta = self._linear.repeat(replicas, 1)
        self.energy = self._tensor(np.zeros(replicas, dtype=function.linear.dtype))
        if isinstance(function, FactorGraph):
            first_slots, slots = function.incidence()
            # The spare factor has no members.
            first_members = np.cumsum([0, *function.factors.lengths, 0])
            self._slots, self._members = _Lists(first_slots, device), _Lists(first_members, device)
            self._factors = self._tensor(np.append(slots, len(function.weights)))
            self._others = self._tensor(np.append(function.factors.values, 0))
            self._false_spins = self._tensor(np.append(2 * function.negated - 1, 0))
            self._values = self._tensor(np.append(function.weights, 0))
        elif function.is_sparse:
            csr = function.couplings
            self._slots = _Lists(csr.indptr, device)
            self._others = self._tensor(np.append(csr.indices, 0)).long()
            self._values = self._tensor(np.append(csr.data, 0).astype(self._dtype))
        else:  # shared with the problem on a CPU
            self._values = torch.as_tensor(function.storage.values, device=device)

    def _tensor(self, array: Array) -> Tensor:
        return torch.tensor(array, device=self._device)

    def reset(self, which: Array, bits: Array | None) -> None:
        """Sums are made on the host: CUDA has no integer matrix product."""
        marked = self._tensor(np.flatnonzero(which))
        if bits is None or not which.any():
            self.delta[marked], self.energy[marked] = self._linear, self.energy.new_zeros(())
            return
        function, rows = self._function, bits[which].astype(np.int8)
        origin = function.energy(np.zeros(function.num_variables))
        deltas = np.array([function.deltas(x) for x in rows]).astype(self._dtype)
        energies = np.array([function.energy(x) - origin for x in rows])
        self.delta[marked] = self._tensor(deltas)
        self.energy[marked] = self._tensor(energies).to(self.energy.dtype)

    def flip(self, spins: Tensor, bit: Tensor, sign: Tensor) -> None:
        """Δi += Jik·σi·σk. `sign` is σk before the flip, or 0 in a replica that does not flip."""
        function, change = self._function, self.delta.gather(1, bit)
        if isinstance(function, FactorGraph):
            self._refactor(spins, bit, sign, function.spins)
        elif function.is_sparse:
            entries = self._slots.entries(bit)
            others = self._others[entries]
            self.delta.scatter_add_(
                1, others, self._values[entries] * spins.gather(1, others) * sign
            )
        else:
            rows = self._values.index_select(0, bit[:, 0]).to(self.delta.dtype)
            self.delta += rows * (spins * (sign * function.storage.unit))
        self.delta.scatter_(1, bit, torch.where(sign != 0, -change, change))
        self.energy += (change * sign.abs())[:, 0]

    def _refactor(self, spins: Tensor, bit: Tensor, sign: Tensor, are_spins: bool) -> None:
        """Tensors are [replicas, factors of the bit, members]."""
        factors = self._factors[self._slots.entries(bit)][..., None]
        entries = self._members.entries(factors)
        others, real = self._others[entries], entries >= 0
        own = real & (others == bit[..., None])
        false = spins.gather(1, others.flatten(1)).view_as(others) == self._false_spins[entries]
        # The weight times the change in the flipped bit's literal.
        rise = torch.where((false & own).any(dim=2, keepdim=True), 1, -1) * sign.abs()[..., None]
        change, false = self._values[factors] * rise, false & ~own
        count = false.sum(dim=2, keepdim=True)
        if are_spins:
            shares = 8 * (count % 2) - 4
        else:
            shares = (false & (count == 1)).long() - (count == 0).long()
        terms = (change * shares * (real & ~own)).to(self.delta.dtype)
        self.delta.scatter_add_(1, others.flatten(1), terms.flatten(1))
