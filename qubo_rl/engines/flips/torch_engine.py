"""The flips engine in plain torch operations, for any device.

A step only picks a bit and flips it. Random numbers are drawn for a whole call beforehand, and the
energies, the counts and the lowest states are worked out from the call's history afterwards.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.fields import scores
from qubo_rl.engines.flips import torch_rules as rules
from qubo_rl.engines.flips.base import STATISTICS, WEIGHTED, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.torch_choosers import CHOOSERS, Call, Kept, TabuList, lots_of
from qubo_rl.engines.flips.torch_terms import Terms, turn
from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.replay import Replays
from qubo_rl.engines.tensors import download, seeded, upload
from qubo_rl.problems import Array, Function, Number

_CPU_ELEMENTS_PER_CALL = 16_000_000
_MOST_STEPS_PER_CALL = 256  # launching a step's operations takes about 0.1 ms on any device


class _Point(NamedTuple):
    """A state of each replica."""

    violation: Tensor
    energy: Tensor
    spins: Tensor

    def take(self, marked: Tensor, other: "_Point") -> None:
        for own, new, mask in zip(self, other, (marked, marked, marked[:, None]), strict=True):
            torch.where(mask, new, own, out=own)

    def take_better(self, other: "_Point") -> None:
        tied = other.violation == self.violation
        self.take(
            torch.where(tied, other.energy < self.energy, other.violation < self.violation), other
        )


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
        self._spins = self._cost.spins
        self._away: Tensor | None = None  # the bits that differ from the target
        self._zeros = torch.zeros(replicas, dtype=torch.int64, device=self._device)
        self._spare = self._zeros[:, None] + self.size
        self._flips, self._updates, self._moved = self._zeros + 0, self._zeros + 0, self._zeros > 0
        kind = torch.int16 if self.size < 2**15 else torch.int32
        counts = torch.empty(replicas, self.size, dtype=kind, device=self._device)
        columns = self._spare, self._spare * 0, self._spare + 0
        settings = self._spare.new_zeros(5, replicas, 1, dtype=torch.float64)
        self._kept = Kept(
            self._parts, *columns, counts, settings, *self._inputs(self.steps_per_call)
        )
        self._loaded: dict[Any, Array] = {}  # what the host last put into each input
        self._lowest, self._best = (
            _Point(*(each.clone() for each in self._now())) for _ in range(2)
        )
        self._replays = Replays(self._device, self._changing)
        self._changed()
        self.seed(0)

    def _inputs(self, steps: int) -> tuple[Tensor, Tensor]:
        """Room for the draws and the levels of so many steps."""
        room = self._spare.new_zeros(steps, 3, self.replicas, 1, dtype=torch.float64)
        return room, room[:, 0].clone()

    def _changing(self) -> list[Tensor]:
        kept, own = (
            self._kept,
            [self._flips, self._updates, self._moved, *self._lowest, *self._best],
        )
        own += [each for part in self._parts for each in (part.padded, part.spins, part.energy)]
        own += [] if kept.tabu is None else [kept.tabu.bits, kept.tabu.ends]
        return [*own, kept.cursor, kept.last] + ([] if self._away is None else [self._away])

    def _changed(self) -> None:
        """Drop what the host has read."""
        self._status: Status | None = None
        self._leader: tuple[int, Array] | None = None
        self._tables: dict[str, Array] = {}

    def _tensor(self, array: Any) -> Tensor:
        return upload(array, self._device)

    def _numbers(self, values: Any) -> Any:
        return values.double() if isinstance(values, Tensor) else super()._numbers(values)

    def _now(self) -> _Point:
        violation = self._zeros if self.penalty is None else self._parts[1].energy
        spins = self._spins.to(torch.int8)
        return _Point(violation + self._first_violation, self._cost.energy, spins)

    def seed(self, seed: int) -> None:
        self._random = seeded(self._device, seed)
        if self._kept.tabu is not None:
            self._kept.tabu.shuffle(self._random)

    def _reset(self, which: Array, bits: Array | None) -> None:
        if not which.any():
            return
        kept, numbers = self._kept, self._tensor(np.flatnonzero(which))
        rows = None if bits is None else self._tensor(bits[which])
        with torch_threads(self._threads):
            for part in self._parts:
                part.reset(numbers, rows)
        marked = torch.zeros_like(self._moved).index_fill_(0, numbers, True)
        self._moved &= ~marked
        kept.last.masked_fill_(marked[:, None], self.size)
        if self._away is not None:
            self._away.masked_fill_(marked[:, None], False)
        if kept.tabu is not None:
            kept.tabu.ends.masked_fill_(marked[:, None], 0)
        self._lowest.take(marked, self._now())
        self._best.take_better(self._lowest)
        self._changed()

    def _forget(self, which: Array) -> None:
        self._lowest.take(self._tensor(which), self._now())
        self._changed()

    def _freeze(self, mask: Array) -> None:
        kept, free = self._kept, self._tensor(~mask)
        kept.free = free if kept.free is None else kept.free.copy_(free)
        if kept.tabu is not None:
            kept.tabu.ends.zero_()
        if self._away is not None:
            self._away[:, :-1] &= free
        self._changed()

    def _aim(self, which: Array, targets: Array) -> None:
        if self._away is None:
            self._away = torch.zeros_like(self._spins, dtype=torch.bool)
        away, own = (self._spins[:, :-1] > 0) != self._tensor(targets), self._away[:, :-1]
        away = away if self._kept.free is None else away & self._kept.free
        torch.where(self._tensor(which)[:, None], away, own, out=own)
        self._changed()

    def _run(self, move: Move, steps: int, level: Any) -> None:
        with torch_threads(self._threads):
            call = self._prepared(move, steps, level)
            self._replays.run(call, lambda: self._steps(call))
        self._changed()

    def _prepared(self, move: Move, steps: int, level: Any) -> Call:
        """Fill the inputs. What the host gave last time too is not uploaded again."""
        kept, widest = self._kept, 0
        if steps > len(kept.levels):
            kept.uniform, kept.levels = self._inputs(steps)
            self._loaded.pop("levels", None)
            self._replays.forget()
        if move.rule == Rule.TABU:
            self._make_list(max(move.tenure[1], 1))
        if move.rule == Rule.CYCLIC_MIN:
            most = np.abs(level).max(initial=1) * np.abs(1 - np.asarray(move.spread)).max(initial=1)
            widest = min(2 ** int(most).bit_length(), self.size)  # so that few calls differ
        own = move.beta_cost, move.beta_penalty, *move.tenure
        self._load("spread", kept.settings[0], move.spread)
        self._load("settings", kept.settings[1:], np.stack(np.broadcast_arrays(*own)))
        self._load("levels", kept.levels[: None if level.shape[1] == 1 else steps], level.T)
        # By step, so that how calls are cut changes nothing.
        kept.uniform[:steps].uniform_(generator=self._random)
        flags = move.until_optimum, move.neighbours, move.memory
        return Call(move.rule, steps, *flags, widest, kept.free is not None, self._away is not None)

    def _load(self, name: str, target: Tensor, values: Any) -> None:
        known = self._loaded.pop(name, None)
        if isinstance(values, Tensor) or not np.array_equal(known, values):  # type: ignore[arg-type]
            target.copy_(self._tensor(values)[..., None])
        if not isinstance(values, Tensor):
            self._loaded[name] = np.array(values)  # the caller may change its own in place

    def _make_list(self, length: int) -> None:
        """It only grows, so that a new tenure needs no new graph."""
        old = self._kept.tabu
        if old is None or old.bits.shape[1] < length:
            self._kept.tabu = new = TabuList(self._cost, self._spare, length)
            new.shuffle(self._random)
            if old is not None:
                new.bits[:, -old.bits.shape[1] :], new.ends[:, -old.bits.shape[1] :] = (
                    old.bits,
                    old.ends,
                )
            self._replays.forget()

    def _steps(self, call: Call) -> None:
        kept, is_ruled = self._kept, None
        chooser = CHOOSERS[call.rule](
            kept, call, (self._lowest.energy - self._cost.energy)[:, None]
        )
        rests = call.until_optimum and call.rule < Rule.STRAIGHT
        sees = call.neighbours and call.rule not in WEIGHTED
        # A replica rests where Δmin is at least this.
        resting = self._zeros[:, None].where(self._moved[:, None], torch.inf) if rests else None
        stuck = None if kept.free is None else ~kept.free.any(dim=1, keepdim=True)
        lots = lots_of(kept.uniform[: call.steps, 2]) if call.is_aimed else None
        bits, changes, neighbours = [], [], [self._best_neighbour()] if sees else []
        for step in range(call.steps):
            bit, low = chooser.pick(step)
            if resting is not None and low is not None:
                bit, resting = self._spare.where(low >= resting, bit), self._zeros[:, None]
            if stuck is not None:
                bit = self._spare.where(stuck, bit)
            if lots is not None:
                bit, is_ruled = self._straight(bit, lots[step])
            changes.append([part.flip(bit) for part in self._parts])
            bits.append(bit)
            chooser.after(step, bit, changes[-1][0], is_ruled)
            if sees:
                neighbours.append(self._best_neighbour())
        chooser.finish()
        self._review(call, bits, changes, neighbours)

    def _straight(self, bit: Tensor, lot: Tensor) -> tuple[Tensor, Tensor]:
        """The step towards the target, or the rule's bit for those that are there; and which."""
        assert self._away is not None
        seen = rules.visible(self._cost.delta, self._away[:, :-1])
        straight, low = rules.least(seen, self._kept.counts, lot)
        is_ruled = low == rules.padding(low)
        bit = bit.where(is_ruled, straight)
        self._away.scatter_(1, bit, False)
        return bit, is_ruled

    def _best_neighbour(self) -> tuple[Tensor, Tensor]:
        low, bit = rules.visible(self._cost.delta, self._kept.free).min(dim=1, keepdim=True)
        return low, bit

    def _review(
        self, call: Call, bits: list[Tensor], changes: list[list[Tensor]], neighbours: list[Any]
    ) -> None:
        """Columns are the state before the first step, and those after each."""
        sums = []
        for nth, part in enumerate(self._parts):
            terms = torch.cat([part.energy[:, None], *(each[nth] for each in changes)], dim=1)
            sums.append(terms.cumsum(dim=1))
            part.energy.copy_(sums[-1][:, -1])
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
        spins = self._spins.to(torch.int8, copy=True)
        turn(spins, undone if extra is None else torch.cat([undone, extra.gather(1, at)], dim=1))
        found = _Point(violation, energies.gather(1, at)[:, 0], spins)
        self._lowest.take_better(found)
        self._best.take_better(self._lowest)

        flips = (path < self.size).sum(dim=1)
        may_rest = call.rule == Rule.STRAIGHT or (call.until_optimum and call.rule < Rule.STRAIGHT)
        self._flips += flips
        self._moved |= flips > 0
        self._updates += flips if may_rest else len(bits)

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
            self._leader = int(index), _bits(spins)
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

    def _table(self, name: str, point: _Point) -> Array:
        """Its bits, read once."""
        if name not in self._tables:
            self._tables[name] = _bits(*download(point.spins))
        return self._tables[name]

    def lowest_bits(self, replica: int) -> Array:
        return np.array(self._table("lowest", self._lowest)[replica])

    def best_bits(self, replica: int) -> Array:
        if self._leader is not None and replica == self._leader[0]:
            return self._leader[1].copy()
        return np.array(self._table("best", self._best)[replica])

    def best_states(self) -> Array:
        return self._table("best", self._best).copy()

    def _summed_afresh(self) -> list[Number]:
        with torch_threads(self._threads):
            return scores(self.function, self._best.spins[:, :-1].T > 0, self._cost.fields)


def _bits(spins: Array) -> Array:
    return (spins[..., :-1] > 0).astype(np.int8)
