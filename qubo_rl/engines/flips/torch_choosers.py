"""Each rule of the flips engine, for one call of the torch back end.

A chooser gets the call's random numbers and lays out its levels beforehand, so that a step is a
few operations. torch_rules.py has the picks themselves.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from qubo_rl.engines.flips import torch_rules as rules
from qubo_rl.engines.flips.base import Rule
from qubo_rl.engines.flips.torch_terms import Terms

TIE_ROWS = 128  # steps, after which a replica meets its ties' order again
_LOTS = 2**53
_LEAST_TIES = 128  # values, below the unit of a key
_LEAN_BOUND = 2**40  # of Δ, up to which a threshold in float64 is as good as a whole one
_BANS_AT_ONCE = 16  # steps


class Call(NamedTuple):
    """All that the operations of a call depend on, but for the values in its tensors."""

    rule: Rule
    steps: int
    until_optimum: bool
    neighbours: bool
    memory: bool
    widest: int  # of cyclic-min's windows
    is_masked: bool
    is_aimed: bool


class TabuList:
    """The latest flips, and for how many more steps each is tabu.

    A key is `unit`·Δ and a random tie. At each step a replica reads the next row of `ties`.
    """

    def __init__(self, cost: Terms, spare: Tensor, length: int) -> None:
        self.bits, self.ends = spare.repeat(1, length), spare.new_zeros(len(spare), length).int()
        function, (replicas, width) = cost.function, cost.padded.shape
        dtype, self.unit, self._tie = torch.float64, 1, 1e-12 * function.typical_field
        for kind in (torch.int64, torch.int32, torch.int16) if function.is_integer else ():
            unit = (torch.iinfo(kind).max - 1) // (int(function.delta_bound) + 1)
            if unit >= _LEAST_TIES or kind == torch.int64:
                dtype, self.unit = kind, min(max(unit, 1), 2**20)
        self.keys = torch.empty(replicas, width, dtype=dtype, device=spare.device)
        self.ties = self.keys.new_empty(replicas + TIE_ROWS, width)
        top = rules.padding(self.keys)
        self.barred, self.open = self.keys.new_full((), top), self.keys.new_full((), -top)

    def shuffle(self, generator: torch.Generator) -> None:
        if self.ties.is_floating_point():
            self.ties.uniform_(0, self._tie, generator=generator)
        else:
            self.ties.random_(0, self.unit, generator=generator)


@dataclass
class Kept:
    """What rules keep from call to call, and their inputs. A column is [replicas, 1]."""

    parts: list[Terms]  # the cost, and any penalty
    spare: Tensor  # a column of the spare's number
    cursor: Tensor
    last: Tensor  # the bit that was flipped
    counts: Tensor  # as torch_rules.py takes them
    settings: Tensor  # columns of the spread, the two βs, and the least and the most tenure
    uniform: Tensor  # [steps, 3, replicas, 1]
    levels: Tensor  # [steps, replicas, 1]
    free: Tensor | None = None
    tabu: TabuList | None = None


def lots_of(uniform: Tensor) -> Tensor:
    return (uniform * _LOTS).long()


class Chooser:
    """It picks nothing, as a straight search does at its target."""

    def __init__(self, kept: Kept, call: Call, to_lowest: Tensor) -> None:
        self.kept, self.call, self.to_lowest = kept, call, to_lowest
        self.draws, self.others, _ = kept.uniform[: call.steps].unbind(dim=1)
        self.delta, self.device = kept.parts[0].delta, kept.spare.device
        self.size = self.delta.shape[1]
        self.prepare()

    def prepare(self) -> None: ...

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        """The bit, and Δmin if the rule may rest at a local optimum."""
        return self.kept.spare, None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        """`is_ruled` marks the replicas that followed the rule, unless all did."""

    def finish(self) -> None: ...

    def _levels(self) -> Tensor:
        return self.kept.levels[: self.call.steps] * (1 - self.kept.settings[0] * self.others)


class _Greedy(Chooser):
    def prepare(self) -> None:
        self.lots = lots_of(self.draws)

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept = self.kept
        return rules.least(rules.visible(self.delta, kept.free), kept.counts, self.lots[step])


class _Threshold(Chooser):
    def prepare(self) -> None:
        levels, function = self._levels(), self.kept.parts[0].function
        is_narrow = self.delta.element_size() <= 2
        self.is_lean = function.is_integer and function.delta_bound < _LEAN_BOUND
        levels = levels.float() if is_narrow else levels
        self.is_greedy, self.levels, self.lots = levels < 0, levels.clamp(0, 1), lots_of(self.draws)
        if self.is_lean and self.call.rule == Rule.POSITIVE_MIN:
            self.above, self.rests = int(function.delta_bound) + 1, 1 - self.levels
            # A sum that should be whole may come out just below.
            self.lifts = torch.full_like(levels, 4 * torch.finfo(levels.dtype).eps * self.above)
            self.lifts.masked_fill_(self.is_greedy, -math.inf)

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept = self.kept
        if self.is_lean and kept.free is None:
            limit, low = self._limit(step)
            return rules.among(torch.le(self.delta, limit, out=kept.counts), self.lots[step]), low
        own = self.levels[step], self.is_greedy[step]
        admitted, low = rules.within_threshold(self.call.rule, self.delta, kept.free, *own)
        return rules.among(kept.counts.copy_(admitted), self.lots[step], may_be_none=True), low

    def _limit(self, step: int) -> tuple[Tensor, Tensor]:
        if self.call.rule == Rule.MAX_MIN:
            low, high = self.delta.aminmax(dim=1, keepdim=True)
            return torch.addcmul(low, self.levels[step], high - low), low
        planes = self.kept.parts[0].planes
        torch.threshold(self.delta, 0, self.above, out=planes[1])
        (low, floor), (high, _) = planes.aminmax(dim=2, keepdim=True)
        limit = self.lifts[step].addcmul(self.rests[step], floor).addcmul_(self.levels[step], high)
        return limit.clamp_(min=low), low


class _Cyclic(Chooser):
    def prepare(self) -> None:
        self.windows = self._levels().clamp(1, self.size).long()
        self.slots, self.lasts = (
            torch.arange(self.call.widest, device=self.device),
            self.windows - 1,
        )

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, slots = self.kept, torch.minimum(self.slots, self.lasts[step])
        bit, low = rules.first_in_window(rules.visible(self.delta, kept.free), kept.cursor, slots)
        return bit if kept.free is None else bit.where(low < rules.padding(low), kept.spare), None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        window = self.windows[step]
        self.kept.cursor += window if is_ruled is None else window * is_ruled


class _Tabu(Chooser):
    """A bit that flips while it is tabu begins a new tenure."""

    def prepare(self) -> None:
        kept, steps, (least, most) = self.kept, self.call.steps, self.kept.settings[3:]
        assert kept.tabu is not None
        self.list, self.length = kept.tabu, kept.tabu.bits.shape[1]
        self.clock = torch.arange(steps, dtype=torch.int32, device=self.device)[:, None, None]
        ends = (least + 1 + self.others * (most - least + 1)).int() + self.clock
        self.bits = torch.cat([self.list.bits, kept.spare.expand(-1, steps)], dim=1)
        self.ends = torch.cat([self.list.ends, ends[..., 0].T], dim=1)

    def _bans(self, step: int) -> Tensor:
        """For each flip on the list, a key that none is above, or else one that none is below."""
        if step % _BANS_AT_ONCE == 0:
            times = slice(step, step + _BANS_AT_ONCE)
            clock = self.clock[times]
            ends = self.ends.unfold(1, self.length, 1)[:, times][:, : len(clock)].transpose(0, 1)
            self.bans = torch.where(ends > clock, self.list.barred, self.list.open)
        return self.bans[step % _BANS_AT_ONCE]

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, own, row = self.kept, self.list, step % TIE_ROWS
        ties = own.ties[row : row + len(own.keys)]
        torch.add(ties, kept.parts[0].padded, alpha=own.unit, out=own.keys)
        own.keys.scatter_reduce_(
            1, self.bits[:, step : step + self.length], self._bans(step), "amax"
        )
        key, allowed = rules.visible(own.keys[:, :-1], kept.free).min(dim=1, keepdim=True)
        low, lowest = rules.visible(self.delta, kept.free).min(dim=1, keepdim=True)
        aspires = low < self.to_lowest
        if kept.free is not None or self.length >= self.size:  # where none is allowed, all are
            aspires |= key == own.barred
        self.picked = self.bits[:, self.length + step, None]
        return torch.where(aspires, lowest, allowed, out=self.picked), low

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        if bit is not self.picked:
            self.picked.copy_(bit if is_ruled is None else bit.where(is_ruled, self.kept.spare))
        self.to_lowest.sub_(change).clamp_(max=0)

    def finish(self) -> None:
        steps = self.call.steps
        self.list.bits.copy_(self.bits[:, steps:])
        torch.sub(self.ends[:, steps:], steps, out=self.list.ends)


class _RejectionFree(Chooser):
    def prepare(self) -> None:
        self.betas = -self.kept.settings[1:3]

    def _logs(self, deltas: list[Tensor]) -> Tensor:
        first = self.betas[0] * deltas[0]
        return first if len(deltas) == 1 else first.addcmul_(self.betas[1], deltas[1])

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, logs = self.kept, self._logs([part.padded for part in self.kept.parts])
        last = kept.last if self.call.memory else None
        return rules.rejection_free(logs, kept.free, last, self.draws[step]), None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        torch.where(bit == self.size, self.kept.last, bit, out=self.kept.last)


class _Metropolis(_RejectionFree):
    def prepare(self) -> None:
        super().prepare()
        self.bits, self.limits = (self.draws * self.size).long(), self.others.log()

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, bit = self.kept, self.bits[step]
        accepted = self.limits[step] < self._logs(
            [part.padded.gather(1, bit) for part in kept.parts]
        )
        if kept.free is not None:
            accepted &= kept.free.gather(1, bit)
        return bit.where(accepted, kept.spare), None


CHOOSERS: dict[Rule, type[Chooser]] = {
    Rule.MAX_MIN: _Threshold,
    Rule.POSITIVE_MIN: _Threshold,
    Rule.GREEDY: _Greedy,
    Rule.TABU: _Tabu,
    Rule.STRAIGHT: Chooser,
    Rule.CYCLIC_MIN: _Cyclic,
    Rule.REJECTION_FREE: _RejectionFree,
    Rule.METROPOLIS: _Metropolis,
}
