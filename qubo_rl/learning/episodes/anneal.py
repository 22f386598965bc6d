"""`qubo_rl/Anneal-v0`: the agent sets the temperature of each stage of an annealing run."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps import Structure, SwapsEngine, make_swaps
from qubo_rl.engines.sweeps import Sweep, SweepsEngine, Use, Watch, drive, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions, Scales, Schedule, shares
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Shares
from qubo_rl.learning.episodes.staged import StagedEpisodes
from qubo_rl.presolve.structure import structure_of
from qubo_rl.problems import Array, Problem
from qubo_rl.search import INSTANT, Search
from qubo_rl.search.runs import Length
from qubo_rl.system.options import option, redefault

STAGES = 20  # enough to bend a schedule, and few enough that a policy's calls cost nothing
FEATURES = {  # scaled on the family `mix`
    "progress": (2, -1),
    "length": (0.5, 0),
    "acceptance": (0.5, 1.5),
    "size": (1, 0),
    "range": (1.3, -3),
    "stiffness": (2, -2.8),
    "spread": (2, 0.5),
    "free": (5, 0),
    "swaps": (1, 0),
    "order": (1, 0),
}
# A policy sees sweeps and sizes beyond these, which it was not trained on, as these.
_LENGTHS, _SIZES = (30, 10_000), (50, 2500)
_TYPICAL = 1000  # the length and the size that are observed as 0
_LEAST_ACCEPTANCE, _LEAST_SPREAD = 1e-4, 0.1  # keep the logarithms finite
_FIRST_ACCEPTANCE = 0.1  # of uphill moves before any is seen: what the schedule starts at
_MOST_FACTOR = 4  # on a temperature, up or down: beyond it a run is all quench or all noise
_WARM_SKIP = 0.5  # of the schedule, whose heat would melt a warm start
# Below so many times the last temperature, or after this share of a run, a state may be the lowest.
_WATCHED, _LATE = 1.3, 0.9
_SMALL = 500  # moves in a sweep, up to which even a hot state may be
_UNWATCHED = 300  # sweeps at most, so that a hot run still shows its progress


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


@dataclass
class AnnealEnvOptions(MovesOptions):
    sweeps: int = redefault(MovesOptions, "sweeps", 1000)
    pooled: bool = option(False, "every episode sees the mean observation of the batch")


class AnnealEpisodes(StagedEpisodes):
    """An episode is one replica's run, on the sweeps or the swaps engine.

    An action multiplies the schedule's temperature by ¼ to 4.
    """

    OPTIONS, can_stay_on_device = AnnealEnvOptions, True
    FEATURES, actions, length = FEATURES, Shares(1), STAGES
    engine: SweepsEngine
    factors = 1.0, 1.0  # on the first and the last temperature of the runs that are planned

    def __init__(
        self,
        search: Search,
        hardware: Hardware,
        engine: SweepsEngine,
        options: MovesOptions,
        is_steered: bool = True,
    ) -> None:
        """Where no policy steers, a stated schedule needs no measuring, and a run few stages."""
        super().__init__(search, hardware, engine)
        self.options, self.is_steered = options, is_steered
        stated = None if is_steered else Scales.stated(options)
        self.scales = scales = stated or drive.measure(search, engine)
        higher = engine.function.order > 2
        self._fixed = [
            math.log(np.clip(engine.attempts, *_SIZES) / _TYPICAL),
            math.log(scales.hot / scales.cold),
            math.log(scales.mean / scales.hot),
            math.log(scales.spread + _LEAST_SPREAD),
            scales.free,
            isinstance(engine, SwapsEngine),
            higher,
        ]
        # A solver pools, so that its replicas share a temperature.
        self.pooled = not isinstance(options, AnnealEnvOptions) or options.pooled
        self._rate = self._skipped = 0.0  # the rate is in sweeps a second, of late
        self._unwatched = self._selected = 0
        self._acceptance = np.zeros(engine.replicas)
        self.plan(Length(options.sweeps or 1))

    @classmethod
    def build(cls, search: Search, hardware: Hardware, count: int, options: MovesOptions) -> Self:
        problem = search.problem
        if problem.num_variables == 0:
            raise InputError("a problem with no variables has nothing to anneal")
        structure = options.structure(problem)
        if structure is None:
            engine = make_sweeps(problem.function, count, hardware, Use.PLAIN)
            return cls(search, hardware, engine, options)
        return cls(search, hardware, make_swaps(problem, structure, count, hardware), options)

    def plan(
        self, run: Length, warm: Any = None, heat: float = 1.0, selection: float = 0.0
    ) -> None:
        """`heat` multiplies a first temperature that the user did not set.

        With a `selection`, each stage begins by copying good replicas over poor ones.
        """
        self.run, self.warm, self._selection = run, warm, selection
        needs_stages = self.is_steered or run.seconds or selection or self.engine.attempts <= _SMALL
        self.length = STAGES if needs_stages else 1
        scales = self.scales._replace(hot=self.scales.hot * (heat if warm is None else 1))
        start, end, shape = Schedule.of(self.options, scales)
        self._schedule = Schedule(start * self.factors[0], end * self.factors[1], shape)

    @property
    def is_on_host(self) -> bool:
        return self.hardware.backend != "torch" or isinstance(self.engine, SwapsEngine)

    def stay_on_device(self) -> None:
        self.on_device = not self.is_on_host

    @property
    def selects(self) -> bool:
        return self._selection > 0

    def select(self) -> None:
        """Before a stage, and at most once for it."""
        if self.selects and self._selected < (stage := int(self.elapsed.min())):
            drive.resample(self.engine, self._selection, self.rng)
            self._selected = stage

    def temperature(self, replica: int = 0) -> float:
        """The schedule's, in the middle of that replica's next stage."""
        progress = min((self.elapsed[replica] + 0.5) / self.length, 1)
        return float(self._schedule.at(self._skipped + (1 - self._skipped) * progress))

    def _measured(self) -> Array:
        length = math.log(min(max(self.run.steps, _LENGTHS[0]), _LENGTHS[1]) / _TYPICAL)
        table = np.tile([0, length, 0, *self._fixed], (self.num_envs, 1))
        table[:, 0] = self.elapsed / STAGES
        table[:, 2] = np.log(self._acceptance + _LEAST_ACCEPTANCE)
        return table

    def metrics(self) -> dict[str, float]:
        return {"search/sweeps": self.run.steps}

    def info(self) -> dict[str, Array]:
        return {"energy": self.engine.energies(), "lowest_energy": self.engine.lowest_energies()}

    def describe(self, actions: Array) -> dict[str, float]:
        return {"temperature factor": float(np.mean(_MOST_FACTOR ** (2 * actions - 1)))}

    def _reset(self, which: Array) -> None:
        engine, warm, self._skipped = self.engine, self.warm, 0.0
        self._selected = 0
        self._acceptance[which] = self.scales.free + _FIRST_ACCEPTANCE
        bits = engine.random_bits(engine.replicas, self.rng)
        if warm is not None and (admitted := engine.admits(warm)).any():
            bits[admitted] = warm[admitted]
            self._skipped = 0.0 if self.options.beta_start else _WARM_SKIP
        engine.reset(bits, which)

    def _step(self, actions: Array) -> tuple[Array, Array]:
        """Each replica makes its next stage. All make as many sweeps as the earliest."""
        engine, stop, stages = self.engine, self.search.stop, self.elapsed
        first, attempts = int(stages.min()), max(engine.attempts, 1)
        # One temperature for all lanes is the faster kernel.
        is_alike = not self.on_device and stages.max() == first and (actions == actions[0]).all()
        count = 1 if is_alike else len(stages)
        factors = _MOST_FACTOR ** (2 * actions[:count, 0] - 1)
        ahead, before, made = (stages[:count] - first) / self.length, engine.accepted(), 0
        self.select()
        while (
            first < self.length and not stop.should_stop() and len(due := self._next(first, made))
        ):
            began, progress = stop.seconds, np.minimum(due[:, None] + ahead, 1)
            heat = self._schedule.at(self._skipped + (1 - self._skipped) * progress)
            is_cold = (heat < _WATCHED * self._schedule.end) | (progress > _LATE)
            hot = int(np.argmax(np.append(is_cold.any(axis=1), True))) * (attempts > _SMALL)
            for part, watched in ((heat[:hot], False), (heat[hot:], True)):
                how = self._sweep(len(part), watched)
                drive.sweep(
                    self.search, engine, self.placed(part) * factors, how, not self.on_device
                )
            self._rate = len(progress) / max(stop.seconds - began, INSTANT)
            made += len(progress)
        if self.on_device:
            drive.report(self.search, engine, int(before.sum()))
        if made:
            self._acceptance = (engine.accepted() - before) / (made * attempts)
        fall = (self.scales.energy - engine.lowest_energies()) / (self.scales.hot * attempts)
        return np.where(stages + 1 >= self.length, fall, 0.0), stages + 1 >= self.length

    def _sweep(self, count: int, is_cold: bool) -> Sweep:
        """Watching slows a quadratic function, and finds no low state while it is hot."""
        self._unwatched += count
        is_due = self._unwatched >= min(_UNWATCHED, self.engine.sweeps_per_call)
        self._unwatched *= not is_due
        watch = Watch.SWEEPS if is_cold else Watch.LAST if is_due else Watch.NONE
        options, is_quadratic = self.options, self.engine.function.order <= 2
        # Who states a temperature may want samples at it.
        is_sampling = is_cold and bool(options.beta_start or options.beta_end)
        return Sweep(
            watch if is_quadratic else Watch.UPDATES, options.shuffle, None, not is_sampling
        )

    def _next(self, stage: int, made: int) -> Array:
        """The progress at each sweep of the next call; none once the stage is over."""
        most, sweeps = self.engine.sweeps_per_call, self.run.steps
        seconds = self.run.seconds
        if seconds is None:
            start, stop = self._steps_of(stage)
            return shares(start + made, min(start + made + most, stop), sweeps)
        now, whole = (self.search.stop.seconds - self._started) / seconds, seconds * self._rate
        count = min(most, math.ceil(((stage + 1) / self.length - now) * whole))
        return np.minimum(now + np.arange(1, count + 1) / whole, 1)
