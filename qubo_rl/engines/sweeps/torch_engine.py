"""The sweeps engine in plain torch operations, for any device: one colour class at a time."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.sweeps.base import IDLE, UNSEEN, Rules, Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.torch_terms import terms_of
from qubo_rl.engines.tensors import download, seeded, signs_of, upload
from qubo_rl.problems import Array, Function

_CPU_ELEMENTS_PER_CALL = 10_000_000
_WORTH_THREADS = 200_000  # elements in a class
_MOST_CLASSES_PER_CALL = 400  # launching a class's operations takes about 0.05 ms on any device


class _Read(NamedTuple):
    """What the host knows of the replicas."""

    energy: Array
    lowest: Array
    best: Array


class TorchSweeps(SweepsEngine):
    """Tensors are [variables, replicas], in the order of the classes.

    Its packed layout is a tensor of [replicas, variables], so a jump's masks stay on the device.
    """

    _rules: Any = None

    def __init__(self, function: Function, replicas: int, device: str, threads: int = 1) -> None:
        super().__init__(function, replicas)
        self._device, self._threads = torch.device(device), threads
        self._terms = terms = terms_of(function, replicas, self._device)
        classes = max(len(terms.spans), 1)
        if terms.elements * replicas < _WORTH_THREADS * classes:
            self._threads = 1
        most = _MOST_CLASSES_PER_CALL // classes
        if device == "cpu":
            most = min(most, _CPU_ELEMENTS_PER_CALL // max(terms.elements * replicas, 1))
        self.sweeps_per_call = max(1, most)
        self._order, self._places = self._tensor(terms.order), self._tensor(np.argsort(terms.order))
        self._signs = signs_of(self._tensor(np.zeros((self.size, replicas), bool)), terms.sign_type)
        self._energy = self._tensor(np.zeros(replicas, dtype=self._energy_type))
        self._lowest_signs = self._best_signs = self._signs.clone()
        self._lowest_energy = self._best_energy = self._tensor(self._best)
        self._flips = self._tensor(np.zeros(replicas, dtype=np.int64))
        self._accepted: Array | None = np.zeros(replicas, dtype=np.int64)
        self._changed()
        self.seed(0)

    def _changed(self) -> None:
        """Drop what the host has read."""
        self._read: _Read | None = None
        self._best_rows: dict[int, Array] = {}

    def _tensor(self, array: Any) -> Tensor:
        return upload(array, self._device)

    def _numbers(self, values: Any) -> Any:
        return values if isinstance(values, Tensor) else super()._numbers(values)

    def _in_classes(self, marked: Any) -> Tensor:
        return self._tensor(marked).bool().expand(self.replicas, self.size).T[self._order]

    def _by_replica(self, values: Tensor) -> Tensor:
        return values[self._places].T

    def seed(self, seed: int) -> None:
        self._orders, self._random = np.random.default_rng(seed), seeded(self._device, seed)

    def guide(self, rules: Rules | None, rng: np.random.Generator) -> None:
        self._rules = None
        if rules is not None:
            own = np.stack([rules.heat, rules.shift])[:, self._terms.order, None]
            self._rules = *upload(own, self._device, torch.float32), float(rules.power)

    def pack(self, bits: Any) -> Any:
        return self._tensor(bits).bool()

    def unpack(self, packed: Any) -> Array:
        return np.asarray(download(packed)[0].view(np.int8))

    def packed_bits(self, *, lowest: bool = False) -> Any:
        return self._by_replica(self._lowest_signs if lowest else self._signs) < 0

    def scrambled(self, packed: Any, marked: Any, rng: np.random.Generator) -> Any:
        coins = torch.rand(packed.shape, generator=self._random, device=self._device) < 0.5
        return packed ^ (coins & marked)

    def copy_states(self, sources: Array) -> None:
        self.move_to(self.packed_bits()[self._tensor(sources)])

    def move_to(self, bits: Any, *, lowest: bool = False) -> None:
        flipped = self._in_classes(bits) != (self._signs[:-1] < 0)
        with torch_threads(self._threads):
            change = self._terms.move(self._signs, flipped).sum(dim=0)
        self._energy = self._energy + change.to(self._energy)
        if lowest:
            self._lowest_signs, self._lowest_energy = self._signs.clone(), self._energy
        self._changed()

    def _run(self, temperatures: Any, sweep: Sweep) -> None:
        terms, signs = self._terms, self._signs
        frozen = None if sweep.frozen is None else self._in_classes(sweep.frozen)
        deltas = torch.empty_like(signs[:-1], dtype=terms.dtype)
        accepted = torch.empty_like(deltas, dtype=torch.bool)
        real = torch.float32 if terms.dtype == torch.float32 else torch.float64
        heats, count = self._tensor(temperatures).to(real), len(terms.spans)
        with torch_threads(self._threads):
            for nth, temperature in enumerate(heats):
                draws = torch.rand(deltas.shape, generator=self._random, device=self._device)
                draws = torch.rsub(draws.log_().clamp_(min=-80), -IDLE)
                skipped = draws < 0 if frozen is None else (draws < 0) | frozen
                if self._rules is not None:
                    heat, shift, power = self._rules
                    draws = heat * (shift + draws.abs() ** power)
                limits = (draws * temperature).masked_fill_(skipped, -torch.inf)
                order = self._orders.permutation(count).tolist() if sweep.shuffle else range(count)
                for index in order:
                    span = terms.spans[index]
                    terms.deltas(index, signs, deltas[span])
                    terms.flip(
                        index, signs, torch.le(deltas[span], limits[span], out=accepted[span])
                    )
                    if sweep.watch == Watch.UPDATES:
                        self._add(deltas[span], accepted[span], watched=True)
                if sweep.watch != Watch.UPDATES:
                    is_last = sweep.watch == Watch.LAST and nth == len(heats) - 1
                    self._add(deltas, accepted, watched=is_last or sweep.watch == Watch.SWEEPS)
                self._flips = self._flips + accepted.sum(dim=0)
        self._accepted = None
        self._changed()

    def _add(self, deltas: Tensor, accepted: Tensor, watched: bool) -> None:
        self._energy = self._energy + (deltas * accepted).sum(dim=0, dtype=self._energy.dtype)
        if watched:
            is_lower = self._energy < self._lowest_energy
            self._lowest_signs = torch.where(is_lower, self._signs, self._lowest_signs)
            self._lowest_energy = torch.minimum(self._energy, self._lowest_energy)

    def _keep_best(self) -> None:
        is_lower = self._lowest_energy < self._best_energy
        self._best_signs = torch.where(is_lower, self._lowest_signs, self._best_signs)
        self._best_energy = torch.minimum(self._lowest_energy, self._best_energy)

    def forget(self) -> None:
        self._keep_best()
        self._forget()

    def _on_host(self) -> _Read:
        """The leader's bits come with it, as a search asks for those next."""
        if self._read is None:
            self._keep_best()
            leader = self._best_energy.argmin(dim=0, keepdim=True)
            energies = self._energy, self._lowest_energy, self._best_energy
            bits = self._by_replica(self._best_signs[:, leader]) < 0
            *read, self._accepted, (index,), (row,) = download(*energies, self._flips, leader, bits)
            self._read, self._best_rows[int(index)] = _Read(*read), row
        return self._read

    def best_bits(self, replica: int) -> Array:
        self._on_host()
        if replica not in self._best_rows:
            self._best_rows = dict(enumerate(download(self._by_replica(self._best_signs) < 0)[0]))
        return self._best_rows[replica].astype(np.int8)

    def bits(self) -> Array:
        return self.unpack(self.packed_bits())

    def lowest_bits(self) -> Array:
        return self.unpack(self.packed_bits(lowest=True))

    def deltas(self, first: int | None = None) -> Array:
        return download(self.deltas_on_device()[:first])[0]

    def deltas_on_device(self) -> Tensor:
        with torch_threads(self._threads):
            return self._by_replica(self._terms.all_deltas(self._signs)).double()

    def accepted(self) -> Array:
        if self._accepted is None:
            self._on_host()
        return np.array(self._accepted)

    def _clear(self) -> None:
        self._terms.clear()
        self._signs[:], self._energy = 1, torch.zeros_like(self._energy)

    def _forget(self) -> None:
        self._lowest_energy = torch.full_like(self._energy, UNSEEN[self._energy_type.kind])
        self._changed()

    def _energies(self) -> Array:
        return self._on_host().energy

    def _lowest(self) -> Array:
        return self._on_host().lowest

    def _bests(self) -> Array:
        return self._on_host().best

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.asarray(self.lowest_bits()[replica])
