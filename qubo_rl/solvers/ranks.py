"""How the ranks of a torchrun job share their best solutions, and agree to stop."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number
from qubo_rl.search.stop import REASONS
from qubo_rl.solvers import team
from qubo_rl.solvers.job import Job

_PAUSE = 0.05  # seconds between exchanges


def under_torchrun() -> bool:
    return team.has_others() and "TORCHELASTIC_RUN_ID" in os.environ


class Ranks:
    """Every rank sees the same sequence of exchanges, so all learn of a stop in the same one."""

    def __init__(self, job: Job, distributed: Any, group: Any) -> None:
        self._distributed, self._group, self._search = distributed, group, job.search
        self.rank, self.count = distributed.get_rank(), distributed.get_world_size()
        function = job.function
        probe = np.random.default_rng(0).integers(0, 2, function.num_variables)
        digest = hashlib.sha256(function.deltas(probe).tobytes()).hexdigest()
        digests, seeds = zip(*self._gather((digest, job.seed)), strict=True)
        if len(set(digests)) > 1:
            raise InputError("the ranks hold different problems; set exchange=false")
        self.job = replace(job, seed=seeds[0] + (self.rank << 64))
        self._energy_type = function.linear.dtype
        self._pending: Any = None
        self._due, self._ended = 0.0, False

    def _gather(self, value: Any) -> list[Any]:
        values = [None] * self.count
        self._distributed.all_gather_object(values, value, group=self._group)
        return values

    def start(self) -> None:
        self._distributed.barrier(self._group)

    def exchange(self, x: Array, energy: Number, wait: bool) -> list[tuple[Array, Number]]:
        """Send this solution, and return those that have arrived. A stop reaches the search."""
        import torch

        search = self._search
        if self._pending is None:
            if self._ended or (search.stop.seconds < self._due and not wait):
                return []
            reason = REASONS.index(search.stop.reason) if search.stop.reason else len(REASONS)
            message = np.array(energy, self._energy_type).tobytes() + bytes([reason]) + x.tobytes()
            own = torch.frombuffer(bytearray(message), dtype=torch.uint8)
            rows = [torch.empty_like(own) for _ in range(self.count)]
            self._pending = self._distributed.all_gather(rows, own, self._group, True), rows
        work, rows = self._pending
        if not (wait or work.is_completed()):
            return []
        work.wait()
        self._pending, self._due = None, search.stop.seconds + _PAUSE
        table = torch.stack(rows).numpy()
        if (reason := table[:, 8].min()) < len(REASONS):
            search.stop.request(REASONS[reason], overrule=True)
            self._ended = True
        return [
            (row[9:].view(np.int8), row[:8].copy().view(self._energy_type).item()) for row in table
        ]

    def finish(self, x: Array, energy: Number) -> None:
        """Leave the best solution and the work of all ranks with each one's search."""
        search = self._search
        while not self._ended:
            self.exchange(x, energy, wait=True)
        ranks = self._gather((search.best.x, search.best.energy, search.work.counts()))
        for rank, (bits, value, work) in enumerate(ranks):
            search.best.offer(bits, value)
            if rank != self.rank:
                search.work.add(flips=work["flips"], updates=work["updates"])
        search.details.update(rank=self.rank, ranks=self.count)


@contextlib.contextmanager
def joined(job: Job) -> Iterator[Ranks]:
    """Solutions travel on the CPU by gloo, whatever device searches."""
    from torch import distributed

    # torchrun's store cannot serve a second default group, so the first is kept for later solves.
    if not distributed.is_initialized():
        distributed.init_process_group("gloo")
    group = distributed.new_group(backend="gloo")
    try:
        yield Ranks(job, distributed, group)
    finally:
        distributed.destroy_process_group(group)
