"""The sweeps engine in plain torch operations, for any device: one colour class at a time.

No factor holds two variables of one class, so a class is updated at once. A variable flips where
its Δ is within a limit L. Its sign does not change before its own turn, so sign·L is known for
the whole sweep, and its new sign is that of field - sign·L.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.fields import fields_of, scores
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.replay import Replays
from qubo_rl.engines.sweeps.base import (
    IDLE,
    UNSEEN,
    WATCH_PERIOD,
    Rules,
    Sweep,
    SweepsEngine,
    Watch,
    is_dense,
)
from qubo_rl.engines.sweeps.colouring import colours
from qubo_rl.engines.tensors import download, seeded, upload
from qubo_rl.problems import Array, Function, Number, Qubo, arrays, as_graph

_ELEMENTS_PER_CALL = {"cpu": 100_000_000, "gpu": 20_000_000_000}
_WORTH_THREADS = 200_000  # elements in a class
_MOST_CLASSES_PER_CALL = 400  # launching a class's operations takes about 0.02 ms on any device
_LEAST = {torch.float32: 1e-30, torch.float64: 1e-290}  # temperature: a Δ of 0 must still pass
# A CPU would spend most of a sweep on random numbers. So from this many, every sixteenth replica
# has its own, and the others read them at an offset, as Numba's lanes do. Each is an exact chain.
_MANY_DRAWS, _SHARING = 2**18, 16


class _Read(NamedTuple):
    """What the host knows of the replicas."""

    energy: Array
    lowest: Array
    best: Array


class TorchSweeps(SweepsEngine):
    """Tensors are [variables, replicas], in the order of the classes.

    Its packed layout is a tensor of [replicas, variables], so a jump's masks stay on the device.
    """

    def __init__(self, function: Function, replicas: int, device: str, threads: int = 1) -> None:
        super().__init__(function, replicas)
        self._device, size = torch.device(device), self.size
        colour = np.arange(size) if is_dense(function) else colours(as_graph(function))
        order, ends = np.argsort(colour, kind="stable"), np.cumsum(np.bincount(colour)).tolist()
        self._spans = [slice(*each) for each in zip([0, *ends], ends, strict=False)]
        self._host_order, self._fields = order, fields_of(function, self._device, order)
        self._order, self._places = self._tensor(order), self._tensor(np.argsort(order))
        self._classes = self._tensor(colour[order])
        self._size_calls(function, threads)
        dtype = self._fields.dtype
        self._state = torch.ones(2 * size + 1, replicas, dtype=dtype, device=self._device)
        self._signs, self._limits = self._state[:size], self._state[size + 1 :]
        self._before, self._lowest_signs, self._best_signs = (self._signs.clone() for _ in range(3))
        self._agreement = torch.zeros_like(self._signs)  # the sum of sign before · sign after
        self._energy = self._tensor(np.zeros(replicas, dtype=self._energy_type))
        self._lowest_energy, self._best_energy = self._tensor(self._best), self._tensor(self._best)
        self._flips = self._tensor(np.zeros(replicas, dtype=np.int64))
        # A sweep's inputs.
        shares = device == "cpu" and size * replicas >= _MANY_DRAWS
        self._stride = max(replicas // _SHARING, 1) if shares else replicas
        self._draws = self._state.new_ones(max(size - 1, 0) * self._stride + replicas).float()
        self._cold = self._state.new_zeros(replicas)  # minus the temperatures
        self._frozen = torch.zeros_like(self._signs, dtype=torch.bool)
        self._rules: Tensor | None = None
        self._is_guided, self._is_summed = False, True  # the second is said of `_energy`
        self._replays = Replays(self._device, self._changing)
        self._accepted: Array | None = np.zeros(replicas, dtype=np.int64)
        self._changed()
        self.seed(0)

    def _size_calls(self, function: Function, threads: int) -> None:
        if isinstance(function, Qubo):
            entries = int(np.count_nonzero(arrays.stored(function.storage.values)))
        else:
            entries = int(np.square(function.factors.lengths, dtype=np.int64).sum())
        elements, classes = max((entries + 8 * self.size) * self.replicas, 1), len(self._spans) or 1
        self._threads = 1 if elements < _WORTH_THREADS * classes else threads
        most = _ELEMENTS_PER_CALL["cpu" if self._device.type == "cpu" else "gpu"] // elements
        self.sweeps_per_call = max(1, min(most, _MOST_CLASSES_PER_CALL // classes))

    def _changing(self) -> list[Tensor]:
        own = self._signs, self._lowest_signs, self._agreement
        return [*own, self._energy, self._lowest_energy]

    def _changed(self) -> None:
        """Drop what the host has read."""
        self._read: _Read | None = None
        self._leader: tuple[int, Array] | None = None
        self._tables: dict[str, Array] = {}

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
        """Their parts may have a row for each of several equal groups of the replicas."""
        self._is_guided = rules is not None
        if rules is None:
            return
        heat, shift = np.atleast_2d(rules.heat, rules.shift)
        own = np.broadcast_arrays(heat, shift, np.reshape(rules.power, (-1, 1)))
        table = upload(np.stack(own).mT[:, self._host_order, :, None], self._device, torch.float32)
        if self._rules is None or self._rules.shape != table.shape:
            self._rules = table
            self._replays.forget()
        self._rules.copy_(table)

    def pack(self, bits: Any) -> Any:
        return self._tensor(bits).bool()

    def unpack(self, packed: Any) -> Array:
        return np.asarray(download(packed)[0].view(np.int8))

    def packed_bits(self, *, lowest: bool = False) -> Any:
        return self._by_replica((self._lowest_signs if lowest else self._signs) < 0)

    def scrambled(self, packed: Any, marked: Any, rng: np.random.Generator) -> Any:
        coins = torch.rand(packed.shape, generator=self._random, device=self._device) < 0.5
        return packed ^ (coins & marked)

    def copy_states(self, sources: Array) -> None:
        self._signs.copy_(self._signs[:, self._tensor(sources)])
        self._is_summed = False
        self._changed()

    def move_to(self, bits: Any, *, lowest: bool = False) -> None:
        self._signs.fill_(1).masked_fill_(self._in_classes(bits), -1)
        self._is_summed = False
        if lowest:
            self._sum()
            self._lowest_signs.copy_(self._signs)
            self._lowest_energy.copy_(self._energy)
        self._changed()

    def _sum(self) -> None:
        if not self._is_summed:
            with torch_threads(self._threads):
                self._energy.copy_(self._fields.energies(self._state))
            self._is_summed, self._read = True, None

    def _run(self, temperatures: Any, sweep: Sweep) -> None:
        dtype, count = self._state.dtype, len(temperatures)
        colds = self._tensor(temperatures).to(dtype).clamp(min=_LEAST[dtype]).neg_()
        if sweep.frozen is not None:
            self._frozen.copy_(self._in_classes(sweep.frozen))
        how = colds.shape[1], sweep.frozen is not None, sweep.watch == Watch.UPDATES
        if sweep.watch == Watch.UPDATES:
            self._sum()
        with torch_threads(self._threads):
            for nth in range(1, count + 1):
                # So that minus its logarithm is exponential, less IDLE.
                self._draws.uniform_(_LEAST[torch.float32], math.exp(IDLE), generator=self._random)
                self._cold.copy_(colds[nth - 1])
                if sweep.shuffle:
                    self._sweep(*how, self._orders.permutation(len(self._spans)))
                else:
                    self._replays.run((how, self._is_guided), lambda: self._sweep(*how))
                self._is_summed = sweep.watch == Watch.UPDATES
                is_due = nth == count or (sweep.watch == Watch.SWEEPS and nth % WATCH_PERIOD == 0)
                if is_due and sweep.watch in (Watch.SWEEPS, Watch.LAST):
                    self._sum()
                    self._watch(self._energy, self._signs)
            agreed = self._agreement.sum(dim=0, dtype=torch.float64).long()
            self._flips += (count * self.size - agreed) // 2
            self._agreement.zero_()
        self._accepted = None
        self._changed()

    def _drawn_limits(self, temperatures: int) -> Tensor:
        """They are -∞ for the variables that are skipped."""
        logs, shape = self._draws.log(), (self._signs.shape, (self._stride, 1))
        if self._is_guided:
            assert self._rules is not None
            heat, shift, power = self._rules
            own = logs.as_strided(*shape).unflatten(1, (heat.shape[1], -1))
            limits = (heat * (shift + own.abs() ** power)).masked_fill_(own > 0, -math.inf)
            return torch.mul(limits.flatten(1), -self._cold)
        if temperatures == 1:
            return torch.threshold_(logs * self._cold[:1], 0, -math.inf).as_strided(*shape)
        return torch.threshold_(logs.as_strided(*shape) * self._cold, 0, -math.inf)

    def _sweep(self, temperatures: int, freezes: bool, watches: bool, order: Any = None) -> None:
        state, signs, ones = self._state, self._signs, self._state[self.size]
        limits = self._drawn_limits(temperatures)
        limits = limits.masked_fill(self._frozen, -math.inf) if freezes else limits
        torch.mul(limits, signs, out=self._limits)
        self._before.copy_(signs)
        fields = {}
        for at in range(len(self._spans)) if order is None else order.tolist():
            span = self._spans[at]
            if watches:
                fields[at] = self._fields(state, span)
                pulls = fields[at] - self._limits[span]
            else:
                pulls = self._fields.less_limits(state, span)
            torch.copysign(ones, pulls, out=signs[span])
        self._agreement.addcmul_(self._before, signs)
        if watches:
            turns = (
                self._classes if order is None else self._tensor(np.argsort(order))[self._classes]
            )
            self._watch_classes(torch.cat([fields[at] for at in sorted(fields)]), turns)

    def _watch_classes(self, fields: Tensor, turns: Tensor) -> None:
        """A variable changes once at most, so each state on the way mixes the two ends."""
        kind = self._energy.dtype
        changes = (fields * self._before.sub(self._signs).div_(2).to(fields.dtype)).to(kind)
        path = changes.new_zeros(len(self._spans), self.replicas).index_add_(0, turns, changes)
        path = path.cumsum(dim=0).add_(self._energy)
        low, at = path.min(dim=0)
        self._energy.copy_(path[-1])
        self._watch(low, torch.where(turns[:, None] <= at, self._signs, self._before))

    def _watch(self, energy: Tensor, signs: Tensor) -> None:
        _keep_lower(self._lowest_energy, self._lowest_signs, energy, signs)

    def _keep_best(self) -> None:
        _keep_lower(self._best_energy, self._best_signs, self._lowest_energy, self._lowest_signs)

    def forget(self) -> None:
        self._keep_best()
        self._forget()

    def _on_host(self) -> _Read:
        """The leader's bits come with it, as a search asks for those next."""
        if self._device.type != "cpu":  # where a sum costs less than a second read
            self._sum()
        if self._read is None:
            self._keep_best()
            leader = self._best_energy.argmin(dim=0, keepdim=True)
            energies = self._energy, self._lowest_energy, self._best_energy
            bits = self._by_replica(self._best_signs[:, leader]) < 0
            *read, self._accepted, (index,), (row,) = download(*energies, self._flips, leader, bits)
            self._read, self._leader = _Read(*read), (int(index), row.view(np.int8))
        return self._read

    def _table(self, name: str, signs: Tensor) -> Array:
        """Their bits, read once."""
        if name not in self._tables:
            self._tables[name] = self.unpack(self._by_replica(signs < 0))
        return self._tables[name]

    def best_bits(self, replica: int) -> Array:
        self._on_host()
        if self._leader is not None and replica == self._leader[0]:
            return self._leader[1].copy()
        return np.array(self._table("best", self._best_signs)[replica])

    def best_states(self) -> Array:
        self._on_host()
        return self._table("best", self._best_signs).copy()

    def _summed_afresh(self) -> list[Number]:
        self._on_host()
        return scores(self.function, self._best_signs < 0, self._fields)  # type: ignore[arg-type]

    def bits(self) -> Array:
        return self._table("now", self._signs).copy()

    def lowest_bits(self) -> Array:
        return self._table("lowest", self._lowest_signs).copy()

    def deltas(self, first: int | None = None) -> Array:
        return download(self.deltas_on_device(first))[0]

    def deltas_on_device(self, first: int | None = None) -> Tensor:
        state = self._state[: self.size + 1, :first].contiguous()
        with torch_threads(self._threads):
            return self._by_replica(self._fields(state) * state[:-1]).double()

    def accepted(self) -> Array:
        if self._accepted is None:
            self._on_host()
        return np.array(self._accepted)

    def _clear(self) -> None:
        """`move_to` sums everything afresh."""

    def _forget(self) -> None:
        self._lowest_energy.fill_(UNSEEN[self._energy_type.kind])
        self._changed()

    def _energies(self) -> Array:
        self._sum()
        return self._on_host().energy

    def _lowest(self) -> Array:
        return self._on_host().lowest

    def _bests(self) -> Array:
        return self._on_host().best

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.asarray(self.lowest_bits()[replica])


def _keep_lower(energy: Tensor, signs: Tensor, other_energy: Tensor, other_signs: Tensor) -> None:
    torch.where(other_energy < energy, other_signs, signs, out=signs)
    torch.minimum(other_energy, energy, out=energy)
