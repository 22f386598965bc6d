"""The flips engine in plain torch operations, for any device.

A step never reads a value on the host, so a GPU's queue stays full.
"""

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.flips.base import STATISTICS, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.qubo import Qubo

_CPU_ELEMENTS_PER_CALL = 4_000_000
_MOST_STEPS_PER_CALL = 64  # launching a step's operations takes about 0.3 ms on any device
_RESET_BLOCK = 1 << 24  # couplings that a reset widens at once


class TorchFlips(FlipsEngine):
    """Tensors are [replicas, variables]. `_spins` is σ = 2x - 1."""

    def __init__(self, qubo: Qubo, replicas: int, device: str, threads: int = 1) -> None:
        super().__init__(qubo, replicas)
        self._device, self._threads = torch.device(device), threads
        self.steps_per_call = _MOST_STEPS_PER_CALL
        if device == "cpu":
            fitting = _CPU_ELEMENTS_PER_CALL // max(replicas * self.size, 1)
            self.steps_per_call = max(1, min(fitting, _MOST_STEPS_PER_CALL))
        self._random = None if device == "meta" else torch.Generator(self._device)
        if qubo.is_sparse:
            self._starts = self._tensor(qubo.couplings.indptr).long()
            # One spare entry of weight zero fills the rows that are shorter than the longest.
            self._neighbours = self._tensor(np.append(qubo.couplings.indices, 0)).long()
            self._values = self._tensor(np.append(qubo.couplings.data, 0).astype(self.delta_type))
            self._slots = self._tensor(np.arange(np.diff(qubo.couplings.indptr).max(initial=0)))
        else:
            self._rows = self._tensor(qubo.couplings)
        self._linear = self._tensor(qubo.linear.astype(self.delta_type))
        self._delta = self._linear.repeat(replicas, 1)
        self._spins = torch.full_like(self._delta, -1, dtype=torch.int8)
        self._best_spins = self._spins.clone()
        self._energy = self._tensor(np.zeros(replicas, dtype=qubo.linear.dtype))
        self._lowest, self._best = self._energy.clone(), self._energy.clone()
        self._flips = torch.zeros_like(self._energy, dtype=torch.int64)
        self._moved = torch.zeros_like(self._energy, dtype=torch.bool)
        self.seed(0)

    def _tensor(self, array: Array) -> Tensor:
        return torch.tensor(array, device=self._device)

    def seed(self, seed: int) -> None:
        if self._random is not None:
            self._random.manual_seed(int(np.random.SeedSequence(seed).generate_state(1)[0]))

    def reset(self, which: Array | None = None, bits: Array | None = None) -> None:
        marked = self._tensor(np.ones(self.replicas, dtype=bool) if which is None else which).bool()
        delta, spins, energy = self._linear, self._spins.new_full((), -1), self._energy * 0
        if bits is not None:
            x = np.broadcast_to(bits, (self.replicas, self.size)).astype(self.qubo.linear.dtype)
            fields = self._fields(x)
            delta = self._tensor((fields * (1 - 2 * x)).astype(self.delta_type))
            spins = self._tensor(2 * x.astype(np.int8) - 1)
            twice = ((fields + self.qubo.linear) * x).sum(axis=1)
            energy = self._tensor(twice // 2 if self.qubo.is_integer else twice / 2)
        self._delta = torch.where(marked[:, None], delta, self._delta)
        self._spins = torch.where(marked[:, None], spins, self._spins)
        self._energy = torch.where(marked, energy, self._energy)
        self._lowest = torch.where(marked, energy, self._lowest)
        self._moved &= ~marked
        self._keep_best()

    def _fields(self, x: Array) -> Array:
        """linear + couplings·x, on the host: CUDA has no integer matrix product."""
        fields = np.tile(self.qubo.linear, (self.replicas, 1))
        block = self.size if self.qubo.is_sparse else _RESET_BLOCK // max(self.size, 1)
        for start in range(0, self.size, max(block, 1)):
            fields[:, start : start + block] += (self.qubo.couplings[start : start + block] @ x.T).T
        return fields

    def _run(self, move: Move, steps: int, temperature: Array) -> None:
        table = self._tensor(temperature).expand(self.replicas, steps)
        spread = self._tensor(np.asarray(move.spread)) if np.any(move.spread) else None
        with torch_threads(self._threads):
            for step in range(steps):
                scale = 1 if spread is None else 1 - spread * self._uniform()
                self._step(move.rule, table[:, step] * scale, move.until_optimum)

    def _uniform(self) -> Tensor:
        return torch.rand(
            self.replicas, generator=self._random, dtype=torch.float64, device=self._device
        )

    def _step(self, rule: Rule, temperature: Tensor, until_optimum: bool) -> None:
        low, high = self._delta.amin(dim=1), self._delta.amax(dim=1)
        active = ~(self._moved & (low >= 0)) if until_optimum else torch.ones_like(self._moved)
        self._flip(self._choose(self._threshold(rule, temperature, low, high)), active)
        self._lowest = torch.minimum(self._lowest, self._energy)
        self._keep_best()

    def _threshold(self, rule: Rule, temperature: Tensor, low: Tensor, high: Tensor) -> Tensor:
        if rule == Rule.GREEDY:
            return low
        floor, wide = low, self._energy.dtype
        if rule == Rule.POSITIVE_MIN:
            floor = torch.where(self._delta > 0, self._delta, high[:, None]).amin(dim=1)
        rise = (temperature.clamp(0, 1) * (high.to(wide) - floor)).to(wide)
        threshold = torch.minimum(floor + rise, high).to(low.dtype)
        return torch.where(temperature < 0, low, torch.where(temperature >= 1, high, threshold))

    def _choose(self, threshold: Tensor) -> Tensor:
        """[replicas, 1]: a uniform bit with Δ at most the threshold."""
        counts = (self._delta <= threshold[:, None]).cumsum(dim=1, dtype=torch.int32)
        draw = self._uniform()[:, None]
        return torch.searchsorted(counts, (draw * counts[:, -1:]).int(), right=True)

    def _flip(self, bit: Tensor, active: Tensor) -> None:
        """The paper's CALCULATE_DELTA. A replica at rest gets σk = 0, which changes nothing."""
        change, spin = self._delta.gather(1, bit), self._spins.gather(1, bit)
        moving = active[:, None]
        sign = spin * moving
        if self.qubo.is_sparse:
            entries = self._starts[bit] + self._slots
            entries = torch.where(entries < self._starts[bit + 1], entries, -1)
            others = self._neighbours[entries]
            terms = self._values[entries] * self._spins.gather(1, others) * sign
            self._delta.scatter_add_(1, others, terms)
        else:
            self._delta += self._rows.index_select(0, bit[:, 0]) * (self._spins * sign)
        self._delta.scatter_(1, bit, torch.where(moving, -change, change))
        self._spins.scatter_(1, bit, torch.where(moving, -spin, spin))
        self._energy += change[:, 0] * active
        self._flips += active
        self._moved |= active

    def _keep_best(self) -> None:
        better = self._energy < self._best
        self._best = torch.minimum(self._best, self._energy)
        self._best_spins = torch.where(better[:, None], self._spins, self._best_spins)

    def status(self) -> Status:
        at_optimum = (self._delta >= 0).all(dim=1)
        fields = self._energy, self._lowest, self._best, self._flips, at_optimum
        return Status(*(_host(field) for field in fields))

    def statistics(self) -> Array:
        if not self.size:
            return np.zeros((self.replicas, len(STATISTICS)))
        return _host(self.statistics_on_device())

    def statistics_on_device(self) -> Tensor:
        delta = self._delta.double()
        ordered = delta.sort(dim=1).values

        def quantile(share: float) -> Tensor:  # torch.quantile refuses large inputs
            rank, fraction = divmod(share * (self.size - 1), 1)
            following = min(int(rank) + 1, self.size - 1)
            return torch.lerp(ordered[:, int(rank)], ordered[:, following], fraction)

        columns = [
            (delta > 0).double().mean(dim=1),
            (self._spins > 0).double().mean(dim=1),
            delta.std(dim=1, correction=0),
            delta.mean(dim=1),
            quantile(0.75) - quantile(0.25),
        ]
        return torch.stack(columns, dim=1)

    def bits(self) -> Array:
        return _host((self._spins > 0).to(torch.int8))

    def deltas(self) -> Array:
        return _host(self._delta)

    def best_bits(self, replica: int) -> Array:
        return _host((self._best_spins[replica] > 0).to(torch.int8))


def _host(tensor: Tensor) -> Array:
    return tensor.to("cpu", copy=True).numpy()
