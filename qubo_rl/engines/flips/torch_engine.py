"""The flips engine in plain torch operations, for any device.

A step never reads a value on the host, so a GPU's queue stays full.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.flips import torch_rules as rules
from qubo_rl.engines.flips.base import STATISTICS, WEIGHTED, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.torch_terms import Terms
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import Function

_CPU_ELEMENTS_PER_CALL = 4_000_000
_MOST_STEPS_PER_CALL = 64  # launching a step's operations takes about 0.3 ms on any device


class _Point(NamedTuple):
    """A state of each replica."""

    violation: Tensor
    energy: Tensor
    spins: Tensor

    def beats(self, other: "_Point") -> Tensor:
        tied = self.violation == other.violation
        return torch.where(tied, self.energy < other.energy, self.violation < other.violation)

    def where(self, marked: Tensor, other: "_Point") -> "_Point":
        return _Point(
            torch.where(marked, self.violation, other.violation),
            torch.where(marked, self.energy, other.energy),
            torch.where(marked[:, None], self.spins, other.spins),
        )

    def better(self, other: "_Point") -> "_Point":
        return self.where(self.beats(other), other)


class TorchFlips(FlipsEngine):
    """Tensors are [replicas, variables]. Masks that no move has needed yet are None."""

    def __init__(
        self,
        function: Function,
        replicas: int,
        device: str,
        threads: int = 1,
        penalty: Function | None = None,
    ) -> None:
        super().__init__(function, replicas, penalty)
        self._device, self._threads = torch.device(device), threads
        self.steps_per_call = _MOST_STEPS_PER_CALL
        if device == "cpu":
            fitting = _CPU_ELEMENTS_PER_CALL // max(replicas * self.size, 1)
            self.steps_per_call = max(1, min(fitting, _MOST_STEPS_PER_CALL))
        self._random = None if device == "meta" else torch.Generator(self._device)
        self._parts = [Terms(each, replicas, self._device) for each in (function, penalty) if each]
        self._cost = self._parts[0]
        self._spins = torch.full_like(self._cost.delta, -1, dtype=torch.int8)
        self._free: Tensor | None = None
        self._away: Tensor | None = None  # the bits that differ from the target
        self._tabu: Tensor | None = None  # the steps for which each bit still is
        self._zeros = torch.zeros(replicas, dtype=torch.int64, device=self._device)
        self._flips = self._updates = self._cursor = self._zeros
        self._last, self._moved = self._zeros - 1, self._zeros > 0
        self._lowest = self._best = _Point(*(each.clone() for each in self._now()))
        self.seed(0)

    def _tensor(self, array: Any) -> Tensor:
        return torch.tensor(array, device=self._device)

    def _now(self) -> _Point:
        violation = self._zeros if self.penalty is None else self._parts[1].energy
        return _Point(violation + self._first_violation, self._cost.energy, self._spins)

    def seed(self, seed: int) -> None:
        if self._random is not None:
            self._random.manual_seed(int(np.random.SeedSequence(seed).generate_state(1)[0]))

    def _reset(self, which: Array, bits: Array | None) -> None:
        for part in self._parts:
            part.reset(which, bits)
        marked = self._tensor(which)
        spins = -1 if bits is None else self._tensor(2 * bits.astype(np.int8) - 1)
        self._spins = torch.where(marked[:, None], spins, self._spins)
        self._moved, self._last = self._moved & ~marked, torch.where(marked, -1, self._last)
        if self._away is not None:
            self._away &= ~marked[:, None]
        if self._tabu is not None:
            self._tabu *= ~marked[:, None]
        self._forget(which)
        self._best = self._lowest.better(self._best)

    def _forget(self, which: Array) -> None:
        self._lowest = self._now().where(self._tensor(which), self._lowest)

    def _freeze(self, mask: Array) -> None:
        self._free, self._tabu = self._tensor(~mask), None
        if self._away is not None:
            self._away &= self._free

    def _aim(self, which: Array, targets: Array) -> None:
        away = self._and_free((self._spins > 0) != self._tensor(targets))
        others = False if self._away is None else self._away
        self._away = torch.where(self._tensor(which)[:, None], away, others)

    def _and_free(self, mask: Tensor) -> Tensor:
        return mask if self._free is None else mask & self._free

    def _run(self, move: Move, steps: int, level: Array) -> None:
        table = self._tensor(level).expand(self.replicas, steps)
        spread = self._tensor(move.spread) if np.any(move.spread) else None
        betas = self._tensor(move.beta_cost)[:, None], self._tensor(move.beta_penalty)[:, None]
        with torch_threads(self._threads):
            self._watch(move)
            for step in range(steps):
                scale = 1 if spread is None else 1 - spread * self._uniform()[:, 0]
                self._step(move, table[:, step] * scale, betas)
                self._watch(move)
            self._best = self._lowest.better(self._best)

    def _uniform(self) -> Tensor:
        shape = self.replicas, 1
        return torch.rand(shape, generator=self._random, dtype=torch.float64, device=self._device)

    def _step(self, move: Move, level: Tensor, betas: tuple[Tensor, Tensor]) -> None:
        ruled = torch.full_like(self._moved, move.rule != Rule.STRAIGHT)
        if move.until_optimum and move.rule < Rule.STRAIGHT:
            ruled &= ~(self._moved & self._at_optimum())
        travelling = None if self._away is None else self._away.any(dim=1)
        if travelling is not None:
            ruled &= ~travelling
        bit, flipping = self._choose(move, level, betas, ruled)
        stepping, flipping = ruled, ruled & flipping
        if self._away is not None and travelling is not None:
            delta, draw = self._cost.delta, self._uniform()
            straight = rules.within_threshold(Rule.GREEDY, delta, self._away, level, draw)
            bit = torch.where(travelling[:, None], straight, bit)
            self._away.scatter_(1, bit, False)
            stepping, flipping = stepping | travelling, flipping | travelling

        spin = self._spins.gather(1, bit)
        sign = spin * flipping[:, None]
        for part in self._parts:
            part.flip(self._spins, bit, sign)
        self._spins.scatter_(1, bit, spin - 2 * sign)
        self._flips, self._updates = self._flips + flipping, self._updates + stepping
        self._moved = self._moved | flipping

    def _choose(
        self, move: Move, level: Tensor, betas: tuple[Tensor, Tensor], ruled: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The rule's bit, and whether it flips. Only `ruled` replicas advance the rule's state."""
        delta, free = self._cost.delta, self._free
        if move.rule == Rule.CYCLIC_MIN:
            window = level.clamp(1, self.size).long()
            chosen = rules.first_in_window(delta, free, self._cursor, window)
            self._cursor = (self._cursor + window * ruled) % self.size
            return chosen
        possible = ruled if free is None else free.any(dim=1)
        if move.rule in WEIGHTED:
            bit, accepted = self._weighted(move, betas, possible)
            self._last = torch.where(ruled & accepted, bit[:, 0], self._last)
            return bit, accepted
        if move.rule == Rule.TABU:
            return self._tabu_bit(move, level, ruled & possible), possible
        return rules.within_threshold(move.rule, delta, free, level, self._uniform()), possible

    def _tabu_bit(self, move: Move, level: Tensor, ruled: Tensor) -> Tensor:
        delta = self._cost.delta
        tabu = torch.zeros_like(delta, dtype=torch.int32) if self._tabu is None else self._tabu
        aspiring = delta < (self._lowest.energy - self._cost.energy)[:, None]
        allowed = self._or_any_free(self._and_free((tabu == 0) | aspiring))
        bit = rules.within_threshold(Rule.GREEDY, delta, allowed, level, self._uniform())
        least, most = move.tenure
        tenure = (least + 1 + self._uniform() * (most - least + 1)).int()
        running = tabu.gather(1, bit)
        tabu = tabu.scatter(1, bit, torch.where((running == 0) & ruled[:, None], tenure, running))
        self._tabu = (tabu - ruled[:, None].int()).clamp(min=0)
        return bit

    def _or_any_free(self, allowed: Tensor) -> Tensor:
        return self._and_free(allowed | ~allowed.any(dim=1, keepdim=True))

    def _weighted(
        self, move: Move, betas: tuple[Tensor, Tensor], possible: Tensor
    ) -> tuple[Tensor, Tensor]:
        weighed = list(zip(betas, self._parts, strict=False))
        if move.rule == Rule.METROPOLIS:
            bit = (self._uniform() * self.size).long()
            exponent = sum(beta * part.delta.gather(1, bit) for beta, part in weighed)
            accepted = self._uniform().log() < -exponent
            return bit, (accepted if self._free is None else accepted & self._free.gather(1, bit))[
                :, 0
            ]
        allowed = self._free
        if move.memory:
            others = torch.arange(self.size, device=self._device) != self._last[:, None]
            allowed = self._or_any_free(self._and_free(others))
        exponents: Any = sum(beta * part.delta for beta, part in weighed)
        return rules.rejection_free(exponents, allowed, self._uniform()), possible

    def _watch(self, move: Move) -> None:
        now = self._now()
        self._lowest = now.better(self._lowest)
        if move.neighbours and move.rule not in WEIGHTED:
            low, bit = rules.visible(self._cost.delta, self._free).min(dim=1, keepdim=True)
            energy = now.energy + torch.where(low == rules.padding(low), 0, low)[:, 0]
            spins = now.spins.scatter(1, bit, -now.spins.gather(1, bit))
            self._lowest = _Point(now.violation, energy, spins).better(self._lowest)

    def _at_optimum(self) -> Tensor:
        return (rules.visible(self._cost.delta, self._free) >= 0).all(dim=1)

    def status(self) -> Status:
        points = self._now(), self._lowest, self._best
        distance = self._zeros if self._away is None else self._away.sum(dim=1)
        fields = [point.energy for point in points] + [point.violation for point in points]
        fields += [self._flips, self._updates, distance, self._at_optimum()]
        return Status(*map(_host, fields))

    def statistics(self) -> Array:
        if not self.size:
            return np.zeros((self.replicas, len(STATISTICS)))
        return _host(self.statistics_on_device())

    def statistics_on_device(self) -> Tensor:
        delta = self._cost.delta.double()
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
        return _bits(self._spins)

    def deltas(self) -> Array:
        return _host(self._cost.delta)

    def lowest_bits(self, replica: int) -> Array:
        return _bits(self._lowest.spins[replica])

    def best_bits(self, replica: int) -> Array:
        return _bits(self._best.spins[replica])


def _bits(spins: Tensor) -> Array:
    return _host((spins > 0).to(torch.int8))


def _host(tensor: Tensor) -> Array:
    return tensor.to("cpu", copy=True).numpy()
