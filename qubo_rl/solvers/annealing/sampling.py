"""Annealing as a sampler does it: many independent reads, on a schedule that a caller may state."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.chains import LANES, Chains, Graph, Rules
from qubo_rl.problems import Array

_QUENCH = np.full(5, np.inf)  # βs, for sweeps that only go down
# The first temperature over the mean uphill Δ of a local minimum. The last is the lower of a share
# of the first and a share of a small uphill Δ. Tuned on generated graphs.
_HOT, _COLD_OF_HOT, _COLD_OF_SMALL, _SMALL = 0.4, 0.1, 0.25, 0.1
_LEAST_BETA = 1e-30  # stands for 0, in a geometric schedule
_ALWAYS_WATCHED, _LATE = 500, 0.9  # variables; with more, only the end of a run is watched
_CELLS = 1 << 13  # variables of the blocks that run together, whose memory is 400 bytes each
_ELEMENTS_PER_CALL = 200_000_000
_LEAST_SWEEPS = 10  # of a shortened schedule, however little time is left
_SPARE = 0.95  # of the time limit is planned for


@dataclass(frozen=True)
class Schedule:
    """`sweeps` may be infinite, for a schedule that the clock alone paces."""

    shape: str
    betas: Array  # the first and the last, or for the shape "custom" all of them
    sweeps: float
    repeats: int = 1  # sweeps at each β

    def at(self, progress: Array) -> Array:
        """The βs of the sweeps that end at these shares of a run."""
        if math.isfinite(self.sweeps):
            count = self.sweeps // self.repeats
            steps = (np.ceil(progress * count - 1e-9) - 1).clip(0, count - 1)
            if self.shape == "custom":
                return np.asarray(self.betas[steps.astype(np.int64)])
            progress = steps / (count - 1) if count > 1 else np.ones_like(steps)
        first, last = self.betas
        if self.shape == "linear":
            return np.asarray(first + (last - first) * progress)
        first, last = max(first, _LEAST_BETA), max(last, _LEAST_BETA)
        return np.asarray(first * (last / first) ** progress)


def usual_betas(graph: Graph, is_warm: bool) -> list[float]:
    """From the Δs of local minima. A warm start skips the hotter half, which would melt it."""
    chains = Chains(graph, LANES, seed=0)
    chains.run(_QUENCH, Rules(), False, 1)
    deltas = chains.deltas().reshape(-1)
    uphill = deltas[deltas > 1e-9 * deltas.max(initial=0)]
    if not len(uphill):
        return [0.1, 1.0]
    hot, rank = _HOT * float(uphill.mean()), int(_SMALL * len(uphill))
    cold = min(_COLD_OF_HOT * hot, _COLD_OF_SMALL * float(np.partition(uphill, rank)[rank]))
    return [1 / (math.sqrt(hot * cold) if is_warm else hot), 1 / cold]


@dataclass
class Reads:
    """With `optimises`, a read is its chain's lowest state, and otherwise its last."""

    graph: Graph
    schedule: Schedule
    rules: Rules
    optimises: bool
    seed: int
    threads: int
    time_limit: float | None
    stopped_by: str = "steps"

    def draw(
        self, count: int, starts: Array | None, should_stop: Callable[[], object] | None
    ) -> Array:
        """`should_stop` is asked after each read, and those up to its first yes are returned."""
        if self.time_limit:  # compile off the clock
            Chains(self.graph, 1, 0).run(_QUENCH[:0], self.rules, False, 1)
        self._deadline = time.perf_counter() + _SPARE * (self.time_limit or math.inf)
        self._sweep_seconds = 0.0  # of one block, of late
        blocks = 1 if should_stop else max(self.threads, _CELLS // max(len(self.graph.linear), 1))
        found = []
        for first in range(0, count, LANES * blocks):
            size = min(LANES * blocks, count - first)
            own = None if starts is None else starts[first : first + size]
            chains = Chains(self.graph, size, self.seed, first, own)
            self._anneal(chains, -(-size // LANES), size / (count - first))
            found.append(chains.states(lowest=self.optimises))
            for nth in range(size if should_stop else 0):
                if should_stop and should_stop():
                    self.stopped_by = "interrupt"
                    return np.concatenate(found)[: first + nth + 1]
        return np.concatenate(found)

    def _anneal(self, chains: Chains, blocks: int, share: float) -> None:
        """In this share of the time that is left, by skipping βs evenly where it must."""
        now, sweeps, done = time.perf_counter(), self.schedule.sweeps, 0.0
        until, most = (
            now + share * (self._deadline - now),
            max(_ELEMENTS_PER_CALL // (blocks * self.graph.sweep_cost), 1),
        )
        while sweeps and done < 1:
            try:
                done = self._advance(chains, blocks, done, until, most)
            except KeyboardInterrupt:
                if self.stopped_by == "interrupt":
                    raise
                self.stopped_by, self._deadline, until = "interrupt", 0, 0
        if self.optimises and sweeps:
            chains.run(_QUENCH, Rules(), True, self.threads)

    def _advance(self, chains: Chains, blocks: int, done: float, until: float, most: int) -> float:
        """One call of the chains. Returns the share of the run that is then done."""
        began, sweeps = time.perf_counter(), self.schedule.sweeps
        left = (1 - done) * sweeps
        if math.isfinite(until):
            if not self._sweep_seconds:  # one sweep tells the rate
                left, most = min(left, 1e6), 1
            else:
                fitting = (until - began) / (blocks * self._sweep_seconds)
                shorter = max(fitting, (1 - done) * _LEAST_SWEEPS)
                if shorter < left:
                    left, self.stopped_by = shorter, self.stopped_by.replace("steps", "time")
                most = min(most, math.ceil(max(left / 4, _LEAST_SWEEPS)))
        left = max(round(left), 1)
        count = min(most, left)
        progress = done + (1 - done) * np.arange(1, count + 1) / left
        is_small = len(self.graph.linear) <= _ALWAYS_WATCHED
        watched = self.optimises and bool(is_small or progress[-1] > _LATE)
        chains.run(self.schedule.at(progress), self.rules, watched, self.threads)
        self._sweep_seconds = (time.perf_counter() - began) / (blocks * count)
        return 1.0 if count == left else float(progress[-1])
