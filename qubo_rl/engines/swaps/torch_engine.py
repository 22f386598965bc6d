"""The swaps engine in plain torch operations, for any device. A step is one move in each replica.

A step never reads a value on the host. A tour is a placement here, so its moves are swaps.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from qubo_rl.engines.flips.torch_terms import Terms, spins_of, turn
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.swaps.base import Placement, Structure, SwapsEngine, Tour
from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.engines.sweeps.base import IDLE, UNSEEN, Sweep
from qubo_rl.engines.tensors import download, seeded, upload
from qubo_rl.problems import Array, Problem, Qubo

_STEPS_PER_CALL = 100
# Each is [replicas, 1]: a slot, its old and its new choice, and the slot in that place or -1.
Proposal = tuple[Tensor, Tensor, Tensor, Tensor]


class _Placements:
    def __init__(self, costs: Placement, device: torch.device) -> None:
        self._flows, self._distances, self._own = (
            torch.tensor(each.astype(costs.own.dtype), device=device) for each in costs
        )

    def load(self, choices: Array) -> None:
        """The choices are all the state there is."""

    def delta(self, choices: Tensor, proposal: Proposal) -> Tensor:
        r, p, q, s = (each[:, 0] for each in proposal)
        flows, distances, own = self._flows, self._distances, self._own
        s = s.clamp(min=0)
        change = own[r, q] + own[s, p] - own[r, p] - own[s, q]
        change += (flows[r, s] + flows[s, r]) * (distances[p, q] + distances[q, p])
        for f, d in ((flows, distances), (flows.T, distances.T)):
            change += ((f[r] - f[s]) * (d[q] - d[p]).gather(1, choices)).sum(dim=1)
        return change

    def apply(self, proposal: Proposal, accepted: Tensor) -> None:
        """Likewise."""


class _Groups:
    """Δ is read from the fields, as in the Numba kernel. The flips engine's terms keep them."""

    def __init__(self, qubo: Qubo, layout: Layout, replicas: int, device: torch.device) -> None:
        self._terms, self._layout, self._device = Terms(qubo, replicas, device), layout, device
        self._starts = torch.tensor(layout.starts, device=device)
        self._members = torch.tensor(layout.members, device=device)
        pairs = sparse.coo_array(qubo.couplings)
        keys = np.append(pairs.row.astype(np.int64) * qubo.num_variables + pairs.col, 2**62)
        order = np.argsort(keys)
        self._keys = torch.tensor(keys[order], device=device)
        values = np.append(pairs.data, 0).astype(qubo.linear.dtype)
        self._values = torch.tensor(values[order], device=device)

    def load(self, choices: Array) -> None:
        bits = np.pad(self._layout.bits(choices), ((0, 0), (0, 1)))
        self._terms.reset(np.ones(len(bits), dtype=bool), bits)
        self._spins = spins_of(bits, self._device)

    def _variables(self, proposal: Proposal) -> Tensor:
        """[replicas, 4]: a and b, which are cleared, then c and d."""
        slot, old, new, other = proposal
        own, theirs = self._starts[slot], self._starts[other.clamp(min=0)]
        at = torch.cat([own + old, theirs + new, own + new, theirs + old], dim=1)
        alone = torch.cat([slot, other, slot, other], dim=1) < 0
        return torch.where(alone, self._layout.size, self._members[at * ~alone])

    def delta(self, choices: Tensor, proposal: Proposal) -> Tensor:
        variables = self._variables(proposal)
        keys = variables[:, ::2] * (self._layout.size + 1) + variables[:, 1::2]
        at = torch.searchsorted(self._keys, keys)
        pairs = torch.where(self._keys[at] == keys, self._values[at], 0)
        return self._terms.delta.gather(1, variables).sum(dim=1) + pairs.sum(dim=1)

    def apply(self, proposal: Proposal, accepted: Tensor) -> None:
        spare = self._terms.delta.shape[1]
        for bit in torch.where(accepted, self._variables(proposal), spare).split(1, dim=1):
            self._terms.flip(self._spins, bit)
            turn(self._spins, bit)


class TorchSwaps(SwapsEngine):
    def __init__(self, problem: Problem, structure: Structure, replicas: int, device: str) -> None:
        super().__init__(problem, structure, replicas)
        self._device, layout, costs = torch.device(device), self.layout, structure.costs
        self._costs: _Groups | _Placements
        if isinstance(costs, Qubo):
            self._costs, self._slots = _Groups(costs, layout, replicas, self._device), None
        else:
            placement = costs.as_placement() if isinstance(costs, Tour) else costs
            self._costs, self._slots = _Placements(placement, self._device), len(placement.own)
        self.sweeps_per_call = max(1, _STEPS_PER_CALL // max(self.attempts, 1))
        first = layout.random(replicas, np.random.default_rng(0))
        self._moves = self._tensor(np.zeros(replicas, dtype=np.int64))
        self._place(first, np.zeros(replicas, dtype=self._energy_type), True)
        self.seed(0)
        self._forget()

    def _tensor(self, array: Any) -> Tensor:
        return upload(array, self._device)

    def _numbers(self, values: Any) -> Any:
        return values if isinstance(values, Tensor) else super()._numbers(values)

    def seed(self, seed: int) -> None:
        self._random = seeded(self._device, seed)

    def _place(self, choices: Array, energies: Array, lowest: bool) -> None:
        self._now, self._energy = self._tensor(choices).long(), self._tensor(energies)
        self._owners = self._tensor(self.layout.owners(choices)).long()
        self._costs.load(choices)
        self._read: list[Array] | None = None
        if lowest:
            self._kept, self._lowest_energy = self._now.clone(), self._energy.clone()

    def _uniform(self) -> Tensor:
        shape = self.replicas, 1
        return torch.rand(shape, generator=self._random, dtype=torch.float64, device=self._device)

    def _propose(self, slot: int) -> tuple[Proposal, Tensor]:
        count = int(self.layout.starts[slot + 1] - self.layout.starts[slot])
        old, first = self._now[:, slot, None].clone(), int(self.layout.first_places[slot])
        new = (self._uniform() * (count - 1)).long()
        new += new >= old
        other = self._owners.gather(1, first + new) if first >= 0 else torch.full_like(old, -1)
        proposal = torch.full_like(old, slot), old, new, other
        return proposal, self._costs.delta(self._now[:, : self._slots], proposal)

    def _attempted(self) -> list[int]:
        tries = self.layout.tries()
        slots: list[int] = np.arange(len(tries)).repeat(tries).tolist()
        return slots

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        with torch_threads(1):
            for temperature in self._tensor(temperatures):
                for slot in self._attempted():
                    self._step(slot, temperature)
        self._read = None

    def _step(self, slot: int, temperature: Tensor) -> None:
        proposal, delta = self._propose(slot)
        draw = -self._uniform()[:, 0].log() - IDLE
        accepted = (delta <= temperature * draw) & (draw >= 0)
        own, old, new, other = proposal
        moving = accepted[:, None]
        self._costs.apply(proposal, moving)
        first = int(self.layout.first_places[slot])
        if first >= 0:
            self._owners.scatter_(1, first + new, torch.where(moving, own, other))
            self._owners.scatter_(1, first + old, torch.where(moving, other, own))
            self._now.scatter_(1, torch.where(moving & (other >= 0), other, own), old)
        self._now.scatter_(1, own, torch.where(moving, new, old))
        self._energy, self._moves = self._energy + delta * accepted, self._moves + accepted
        lower = self._energy < self._lowest_energy
        self._kept = torch.where(lower[:, None], self._now, self._kept)
        self._lowest_energy = torch.minimum(self._energy, self._lowest_energy)

    def deltas(self, first: int | None = None) -> Array:
        columns = [self._propose(slot)[1] for slot in self._attempted()]
        return torch.stack(columns, dim=1)[:first].double().cpu().numpy()

    def _on_host(self) -> list[Array]:
        if self._read is None:
            self._read = download(
                self._now, self._kept, self._moves, self._energy, self._lowest_energy
            )
        return self._read

    def _choices(self, lowest: bool) -> Array:
        return self._on_host()[lowest]

    def accepted(self) -> Array:
        return self._on_host()[2].copy()

    def _forget(self) -> None:
        self._lowest_energy = torch.full_like(self._energy, UNSEEN[self._energy_type.kind])
        self._read = None

    def _energies(self) -> Array:
        return self._on_host()[3]

    def _lowest(self) -> Array:
        return self._on_host()[4]
