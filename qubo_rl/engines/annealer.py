"""Annealing in stages, on the sweeps or the swaps engine. A policy may shift each stage's heat."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.swaps import Structure, SwapsEngine, structure_of
from qubo_rl.engines.sweeps import Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.schedule import AnnealOptions, Schedule, shares
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.problems import Problem
from qubo_rl.problems.arrays import Array

STAGES = 20
FEATURES = (
    *("progress", "length", "acceptance", "size", "range"),
    *("stiffness", "spread", "free", "swaps", "order"),
)
MOST_FEATURE = 3.0
_MOST_SHIFT = math.log(4)
_WARM_SKIP = 0.5  # of the schedule, whose heat would melt a warm start
# A policy sees sweeps and sizes beyond these, which it was not trained on, as these.
_LENGTHS, _SIZES = (30, 10_000), (50, 2500)


@dataclass
class MovesOptions(AnnealOptions):
    moves: str = option(
        "auto", "auto swaps where one-hot constraints hold", choices=("auto", "flips", "swaps")
    )

    def structure(self, problem: Problem) -> Structure | None:
        """None for single flips."""
        found = None if self.moves == "flips" else structure_of(problem)
        if found is None and self.moves == "swaps":
            raise InputError("moves=swaps needs one-hot constraints, and none were found")
        return found if found is not None and (found.firm or self.moves == "swaps") else None


class Annealer:
    """An action in [0, 1] multiplies the schedule's temperature by a `factor` from ¼ to 4.

    The monitor counts the work, and cuts a stage short where the search must stop.
    """

    def __init__(self, engine: SweepsEngine, options: AnnealOptions, monitor: Monitor) -> None:
        self.engine, self._monitor = engine, monitor
        self.scales = scales = monitor.measure(engine)
        self._schedule = Schedule.of(options, scales)
        higher = engine.function.order > 2
        # Watching every update costs a quadratic function a third of its speed, and others little.
        self._sweep = Sweep(Watch.UPDATES if higher else Watch.SWEEPS, options.shuffle)
        self._fixed = [
            math.log(np.clip(engine.attempts, *_SIZES) / 1000),
            1.3 * math.log(scales.hot / scales.cold) - 3,
            2 * math.log(scales.mean / scales.hot) - 2.8,
            2 * math.log(scales.spread + 0.1) + 0.5,
            5 * scales.free,
            isinstance(engine, SwapsEngine),
            higher,
        ]
        self._warm_skip = 0.0 if options.beta_start else _WARM_SKIP
        self.rate = 0.0  # sweeps a second, of late
        self._begin(1, None)

    def start(
        self,
        rng: np.random.Generator,
        sweeps: int,
        seconds: float | None = None,
        warm: Array | None = None,
    ) -> None:
        """A run from random or `warm` states. Given `seconds`, `sweeps` is only a guess."""
        self._begin(sweeps, seconds)
        bits = self.engine.random_bits(self.engine.replicas, rng)
        if warm is not None and (admitted := self.engine.admits(warm)).any():
            bits[admitted], self._skipped = warm[admitted], self._warm_skip
        self.engine.reset(bits)

    def _begin(self, sweeps: int, seconds: float | None) -> None:
        self.stage, self._sweeps, self._seconds = 0, sweeps, seconds
        self._started, self._skipped = self._monitor.seconds, 0.0
        self._acceptance = np.full(self.engine.replicas, _logarithm(self.scales.free + 0.1))

    def observe(self) -> Array:
        """[replicas, FEATURES]. None depends on the scale of the weights."""
        length = math.log(np.clip(self._sweeps, *_LENGTHS) / 1000) / 2
        columns = 2 * self.stage / STAGES - 1, length, self._acceptance
        table = np.stack(np.broadcast_arrays(*columns, *self._fixed), axis=1)
        return table.clip(-MOST_FEATURE, MOST_FEATURE).astype(np.float32)

    def advance(self, action: ArrayLike = 0.5) -> None:
        """One stage, with one action for all replicas or one for each."""
        engine, monitor = self.engine, self._monitor
        factors = factor(np.reshape(action, -1))
        before, made = engine.accepted(), 0
        self.stage += 1
        while not monitor.should_stop() and len(progress := self._next(made)):
            began = monitor.seconds
            heat = self._schedule.at(self._skipped + (1 - self._skipped) * progress)
            monitor.sweep(engine, heat[:, None] * factors, self._sweep)
            self.rate = len(progress) / max(monitor.seconds - began, 1e-6)
            made += len(progress)
        if made:
            share = (engine.accepted() - before) / (made * max(engine.attempts, 1))
            self._acceptance = _logarithm(share)

    def _next(self, made: int) -> Array:
        """The progress at each sweep of the next call; none once the stage is over."""
        most, sweeps = self.engine.sweeps_per_call, self._sweeps
        if self._seconds is None:
            first = (self.stage - 1) * sweeps // STAGES + made
            return shares(first, min(first + most, self.stage * sweeps // STAGES), sweeps)
        now, whole = (
            (self._monitor.seconds - self._started) / self._seconds,
            self._seconds * self.rate,
        )
        count = min(most, math.ceil((self.stage / STAGES - now) * whole))
        return np.minimum(now + np.arange(1, count + 1) / whole, 1)


def factor(action: Any) -> Any:
    """What an action multiplies the schedule's temperature by."""
    return np.exp((2 * action - 1) * _MOST_SHIFT)


def _logarithm(share: Any) -> Array:
    return np.asarray(np.log(share + 1e-4) / 2 + 1.5)
