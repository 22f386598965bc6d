"""Each rule of the flips engine, for one call of the torch back end.

A chooser gets the call's random numbers and lays out its levels beforehand, so that a step is a
few operations. torch_rules.py has the picks themselves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.flips import torch_rules as rules
from qubo_rl.engines.flips.base import Move, Rule
from qubo_rl.engines.flips.torch_terms import Terms
from qubo_rl.engines.tensors import upload


@dataclass
class Kept:
    """What rules keep from call to call. A column is [replicas, 1]."""

    parts: list[Terms]  # the cost, and any penalty
    spare: Tensor  # a column of the spare's number
    cursor: Tensor
    last: Tensor  # the bit that was flipped
    free: Tensor | None = None
    tabu: Tensor | None = None  # the step up to which each bit is
    clock: int = 0


class Chooser:
    """It picks nothing, as a straight search does at its target."""

    def __init__(
        self, kept: Kept, move: Move, uniform: Tensor, level: Any, to_lowest: Tensor
    ) -> None:
        """`uniform` is [steps, 2 or more, replicas, 1]."""
        self.kept, self.move, self.draws, self.others = kept, move, uniform[:, 0], uniform[:, 1]
        self.delta, self.device = kept.parts[0].delta, kept.spare.device
        self.size, self.to_lowest = self.delta.shape[1], to_lowest
        self.prepare(len(uniform), level)

    def prepare(self, steps: int, level: Any) -> None: ...

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        """The bit, and Δmin if the rule may rest at a local optimum."""
        return self.kept.spare, None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        """`is_ruled` marks the replicas that followed the rule, unless all did."""

    def _levels(self, steps: int, level: Any) -> Tensor:
        levels = upload(level, self.device).expand(len(self.delta), steps).T[..., None]
        spread = self.move.spread
        if isinstance(spread, Tensor) or np.any(spread):
            return levels * (1 - upload(spread, self.device)[:, None] * self.others)
        return levels


class _Greedy(Chooser):
    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        return rules.least(rules.visible(self.delta, self.kept.free), self.draws[step])


class _Threshold(Chooser):
    def prepare(self, steps: int, level: Any) -> None:
        levels = self._levels(steps, level)
        self.is_greedy, self.levels = levels < 0, levels.clamp(0, 1)

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        own = self.levels[step], self.is_greedy[step], self.draws[step]
        return rules.within_threshold(self.move.rule, self.delta, self.kept.free, *own)


class _Cyclic(Chooser):
    def prepare(self, steps: int, level: Any) -> None:
        self.windows = self._levels(steps, level).clamp(1, self.size).long()
        widest = np.abs(level).max(initial=1) * np.abs(1 - np.asarray(self.move.spread)).max(
            initial=1
        )
        self.slots = torch.arange(int(min(widest, self.size)), device=self.device)
        self.lasts = self.windows - 1

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, slots = self.kept, torch.minimum(self.slots, self.lasts[step])
        bit, low = rules.first_in_window(rules.visible(self.delta, kept.free), kept.cursor, slots)
        return bit if kept.free is None else bit.where(low < rules.padding(low), kept.spare), None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        cursor, window = self.kept.cursor, self.windows[step]
        self.kept.cursor = cursor + window if is_ruled is None else cursor.addcmul(window, is_ruled)


class _Tabu(Chooser):
    def prepare(self, steps: int, level: Any) -> None:
        kept, (least, most) = self.kept, self.move.tenure
        if kept.tabu is None:
            kept.tabu = torch.zeros_like(kept.parts[0].padded, dtype=torch.int64)
        clocks = kept.clock + torch.arange(steps, device=self.device)[:, None, None]
        self.tabu = kept.tabu
        self.expiries = (least + 1 + self.others * (most - least + 1)).long() + clocks

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        free = self.kept.free
        allowed = (self.tabu[:, :-1] <= self.kept.clock) | (self.delta < self.to_lowest)
        if free is not None or self.move.tenure[1] >= self.size:  # where none is allowed, all are
            allowed = allowed if free is None else allowed & free
            allowed = allowed >= allowed.any(dim=1, keepdim=True)
            allowed = allowed if free is None else allowed & free
        bit = rules.least(rules.visible(self.delta, allowed), self.draws[step])[0]
        may_rest = self.move.until_optimum
        return bit, rules.visible(self.delta, free).amin(dim=1, keepdim=True) if may_rest else None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        own = bit if is_ruled is None else bit.where(is_ruled, self.kept.spare)
        running = self.tabu.gather(1, own)
        self.tabu.scatter_(1, own, self.expiries[step].where(running <= self.kept.clock, running))
        self.kept.clock += 1
        self.to_lowest = (self.to_lowest - change).clamp_(max=0)


class _RejectionFree(Chooser):
    def prepare(self, steps: int, level: Any) -> None:
        betas = self.move.beta_cost, self.move.beta_penalty
        self.betas = [-upload(each, self.device)[:, None] for each in betas]

    def _logs(self, deltas: list[Tensor]) -> Tensor:
        first = self.betas[0] * deltas[0]
        return first if len(deltas) == 1 else first.addcmul_(self.betas[1], deltas[1])

    def pick(self, step: int) -> tuple[Tensor, Tensor | None]:
        kept, logs = self.kept, self._logs([part.padded for part in self.kept.parts])
        last = kept.last if self.move.memory else None
        return rules.rejection_free(logs, kept.free, last, self.draws[step]), None

    def after(self, step: int, bit: Tensor, change: Tensor, is_ruled: Tensor | None) -> None:
        self.kept.last = self.kept.last.where(bit == self.size, bit)


class _Metropolis(_RejectionFree):
    def prepare(self, steps: int, level: Any) -> None:
        super().prepare(steps, level)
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
