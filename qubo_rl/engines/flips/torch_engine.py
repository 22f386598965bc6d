"""The flips engine in plain torch operations, for any device.

A step only picks a bit and flips it. Random numbers are drawn for a whole call beforehand, and the
energies, the counts and the lowest states are worked out from the call's history afterwards.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.flips import torch_rules as rules
from qubo_rl.engines.flips.base import STATISTICS, WEIGHTED, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.torch_choosers import CHOOSERS, Kept
from qubo_rl.engines.flips.torch_terms import Terms, spins_of, turn
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.tensors import download, seeded, upload
from qubo_rl.problems import Array, Function

_CPU_ELEMENTS_PER_CALL = 4_000_000
_MOST_STEPS_PER_CALL = 128  # launching a step's operations takes about 0.1 ms on any device


class _Point(NamedTuple):
    """A state of each replica."""

    violation: Tensor
    energy: Tensor
    spins: Tensor

    def where(self, marked: Tensor, other: "_Point") -> "_Point":
        return _Point(
            torch.where(marked, self.violation, other.violation),
            torch.where(marked, self.energy, other.energy),
            torch.where(marked[:, None], self.spins, other.spins),
        )

    def better(self, other: "_Point") -> "_Point":
        tied = self.violation == other.violation
        beats = torch.where(tied, self.energy < other.energy, self.violation < other.violation)
        return self.where(beats, other)


def _first_best(violations: Tensor, energies: Tensor) -> Tensor:
    """Along the last axis, which is kept."""
    fewest = violations == violations.amin(dim=-1, keepdim=True)
    return rules.visible(energies, fewest).argmin(dim=-1, keepdim=True)


class TorchFlips(FlipsEngine):
    """Tensors are [replicas, variables], some with the spare. Masks not yet needed are None."""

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
        self._parts = [Terms(each, replicas, self._device) for each in (function, penalty) if each]
        self._cost = self._parts[0]
        self._spins = spins_of(np.zeros((replicas, self.size)), self._device)
        self._away: Tensor | None = None  # the bits that differ from the target
        self._zeros = torch.zeros(replicas, dtype=torch.int64, device=self._device)
        self._spare = self._zeros[:, None] + self.size
        self._flips = self._updates = self._zeros
        self._moved = self._zeros > 0
        self._kept = Kept(self._parts, self._spare, self._zeros[:, None], self._spare)
        self._lowest = self._best = _Point(*(each.clone() for each in self._now()))
        self._changed()
        self.seed(0)

    def _changed(self) -> None:
        """Drop what the host has read."""
        self._status: Status | None = None
        self._best_rows: dict[int, Array] = {}

    def _tensor(self, array: Any) -> Tensor:
        return upload(array, self._device)

    def _numbers(self, values: Any) -> Any:
        return values.double() if isinstance(values, Tensor) else super()._numbers(values)

    def _now(self) -> _Point:
        violation = self._zeros if self.penalty is None else self._parts[1].energy
        return _Point(violation + self._first_violation, self._cost.energy, self._spins)

    def seed(self, seed: int) -> None:
        self._random = seeded(self._device, seed)

    def _reset(self, which: Array, bits: Array | None) -> None:
        for part in self._parts:
            part.reset(which, bits)
        marked = self._tensor(which)[:, None]
        spins = spins_of(np.zeros((1, self.size)) if bits is None else bits, self._device)
        self._spins = torch.where(marked, spins, self._spins)
        self._moved, self._kept.last = (
            self._moved > marked[:, 0],
            self._spare.where(marked, self._kept.last),
        )
        if self._away is not None:
            self._away &= ~marked
        if self._kept.tabu is not None:
            self._kept.tabu *= ~marked
        self._forget(which)
        self._best = self._lowest.better(self._best)

    def _forget(self, which: Array) -> None:
        self._lowest = self._now().where(self._tensor(which), self._lowest)
        self._changed()

    def _freeze(self, mask: Array) -> None:
        self._kept.free, self._kept.tabu = self._tensor(~mask), None
        if self._away is not None:
            self._away[:, :-1] &= self._kept.free
        self._changed()

    def _aim(self, which: Array, targets: Array) -> None:
        away = self._spins != spins_of(targets, self._device)
        if self._kept.free is not None:
            away[:, :-1] &= self._kept.free
        others = False if self._away is None else self._away
        self._away = torch.where(self._tensor(which)[:, None], away, others)
        self._changed()

    def _run(self, move: Move, steps: int, level: Any) -> None:
        with torch_threads(self._threads):
            shape = steps, 3, self.replicas, 1  # by step, so that how calls are cut changes nothing
            uniform = torch.rand(
                shape, generator=self._random, dtype=torch.float64, device=self._device
            )
            to_lowest = (self._lowest.energy - self._cost.energy)[:, None]
            chooser = CHOOSERS[move.rule](self._kept, move, uniform, level, to_lowest)
            is_ruled = None
            rests = move.until_optimum and move.rule < Rule.STRAIGHT
            sees = move.neighbours and move.rule not in WEIGHTED
            # A replica rests where Δmin is at least this.
            resting = self._zeros[:, None].where(self._moved[:, None], torch.inf) if rests else None
            stuck = None if self._kept.free is None else ~self._kept.free.any(dim=1, keepdim=True)
            draws = None if self._away is None else uniform[:, 2]
            bits, changes, neighbours = [], [], [self._best_neighbour()] * sees
            for step in range(steps):
                bit, low = chooser.pick(step)
                if resting is not None and low is not None:
                    bit, resting = self._spare.where(low >= resting, bit), self._zeros[:, None]
                if stuck is not None:
                    bit = self._spare.where(stuck, bit)
                if draws is not None:
                    bit, is_ruled = self._straight(bit, draws[step])
                changes.append([part.flip(self._spins, bit) for part in self._parts])
                turn(self._spins, bit)
                bits.append(bit)
                chooser.after(step, bit, changes[-1][0], is_ruled)
                if sees:
                    neighbours.append(self._best_neighbour())
            self._review(move, bits, changes, neighbours)
        self._changed()

    def _straight(self, bit: Tensor, draw: Tensor) -> tuple[Tensor, Tensor]:
        """The step towards the target, or the rule's bit for those that are there; and which."""
        assert self._away is not None
        straight, low = rules.least(rules.visible(self._cost.delta, self._away[:, :-1]), draw)
        is_ruled = low == rules.padding(low)
        bit = bit.where(is_ruled, straight)
        self._away.scatter_(1, bit, False)
        return bit, is_ruled

    def _best_neighbour(self) -> tuple[Tensor, Tensor]:
        low, bit = rules.visible(self._cost.delta, self._kept.free).min(dim=1, keepdim=True)
        return low, bit

    def _review(
        self, move: Move, bits: list[Tensor], changes: list[list[Tensor]], neighbours: list[Any]
    ) -> None:
        """Columns are the state before the first step, and those after each."""
        sums = []
        for nth, part in enumerate(self._parts):
            terms = torch.cat([part.energy[:, None], *(each[nth] for each in changes)], dim=1)
            sums.append(terms.cumsum(dim=1))
            part.energy = sums[-1][:, -1].clone()
        path, energies, extra = torch.cat([self._spare, *bits], dim=1), sums[0], None
        if neighbours:
            lows, extra = (torch.cat(each, dim=1) for each in zip(*neighbours, strict=True))
            energies, extra = energies + lows.clamp(max=0), extra.where(lows < 0, self._spare)
        if self.penalty is None:
            at, violation = energies.argmin(dim=1, keepdim=True), self._zeros
        else:
            at = _first_best(sums[1], energies)
            violation = sums[1].gather(1, at)[:, 0] + self._first_violation
        # The lowest state is the current one, with the later flips undone.
        undone = path.where(torch.arange(path.shape[1], device=self._device) > at, self._spare)
        spins = self._spins.int()
        turn(spins, undone if extra is None else torch.cat([undone, extra.gather(1, at)], dim=1))
        found = _Point(violation, energies.gather(1, at)[:, 0], spins.to(torch.int8))
        self._lowest = found.better(self._lowest)
        self._best = self._lowest.better(self._best)

        flips = (path < self.size).sum(dim=1)
        may_rest = move.rule == Rule.STRAIGHT or (move.until_optimum and move.rule < Rule.STRAIGHT)
        self._flips, self._moved = self._flips + flips, self._moved | (flips > 0)
        self._updates = self._updates + (flips if may_rest else len(bits))

    def status(self) -> Status:
        """The leader's bits come with it, as a search asks for those next."""
        if self._status is None:
            points = self._now(), self._lowest, self._best
            distance = self._zeros if self._away is None else self._away.sum(dim=1)
            at_optimum = (rules.visible(self._cost.delta, self._kept.free) >= 0).all(dim=1)
            fields = [point.energy for point in points] + [point.violation for point in points]
            fields += [self._flips, self._updates, distance, at_optimum]
            leader = _first_best(self._best.violation, self._best.energy)
            *read, (index,), (spins,) = download(*fields, leader, self._best.spins[leader])
            self._status = Status(*read)
            self._best_rows[int(index)] = spins
        return Status(*(each.copy() for each in self._status))

    def statistics(self) -> Array:
        return download(self.statistics_on_device())[0]

    def statistics_on_device(self) -> Tensor:
        if not self.size:
            return self._tensor(np.zeros((self.replicas, len(STATISTICS))))
        delta = self._cost.delta.double()
        ordered = delta.sort(dim=1).values

        def quantile(share: float) -> Tensor:  # torch.quantile refuses large inputs
            rank, fraction = divmod(share * (self.size - 1), 1)
            following = min(int(rank) + 1, self.size - 1)
            return torch.lerp(ordered[:, int(rank)], ordered[:, following], fraction)

        columns = [
            (delta > 0).mean(dim=1, dtype=torch.float64),
            (self._spins[:, :-1] > 0).mean(dim=1, dtype=torch.float64),
            delta.std(dim=1, correction=0),
            delta.mean(dim=1),
            quantile(0.75) - quantile(0.25),
        ]
        return torch.stack(columns, dim=1)

    def bits(self) -> Array:
        return _bits(*download(self._spins))

    def deltas(self) -> Array:
        return download(self._cost.delta)[0]

    def lowest_bits(self, replica: int) -> Array:
        return _bits(*download(self._lowest.spins[replica]))

    def best_bits(self, replica: int) -> Array:
        if replica not in self._best_rows:
            self._best_rows = dict(enumerate(download(self._best.spins)[0]))
        return _bits(self._best_rows[replica])


def _bits(spins: Array) -> Array:
    return (spins[..., :-1] > 0).astype(np.int8)
