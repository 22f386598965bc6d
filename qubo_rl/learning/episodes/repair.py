"""`qubo_rl/Repair-v0`: the agent sets the temperature and the chains' shape in each stage."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from qubo_rl.engines import rows
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.rows import RowsEngine, tables
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Shares
from qubo_rl.learning.episodes.staged import StagedEpisodes
from qubo_rl.models import Model
from qubo_rl.presolve.propagation import tight_model
from qubo_rl.problems import Array
from qubo_rl.search import INSTANT, Search
from qubo_rl.search.runs import Length
from qubo_rl.system.options import Options, option

STAGES = 24
HEAT = 0.5  # the first temperature, in typical changes of the cost
COOLING = 0.08  # of the first temperature, at the end of a run whose actions are all ½
DEPTHS, BREADTHS = (2, 32), (1, 256)  # at actions of 0 and of 1
_MOST_FACTOR = 3.0  # on the temperature, up or down, in one stage
_HEATS = 1e-7, 1e3  # the least and the most
# Scaled on the family `model-mix`. All but the first and the last four measures are logarithms.
FEATURES = {
    "progress": (2, -1),
    "passes": (0.5, -3),
    "size": (0.8, -4.8),
    "column": (0.7, -1),
    "row": (0.6, -1.8),
    "heat": (0.5, 1.2),
    "kept": (0.5, 2),
    "climbed": (0.4, 2),
    "links": (1.5, -1.2),
    "effort": (0.8, -4),
    "broken": (0.5, 0.3),
    "cut": (3, -1),
    "feasible": (3, -1),
    "quadratic": (2, -1),
    "equalities": (2, -1),
}
_UNSEEN = [-shift / gain for gain, shift in FEATURES.values()][6:-2]  # measures observed as 0
_SIZES, _PASSES = (30, 2000), (10, 20_000)  # a policy sees what it was not trained on as these
_LEAST_RATE, _LEAST_BROKEN = 1e-5, 0.05  # keep the logarithms finite
_USUAL_RATE = 5000  # steps a second, until it is measured
_INFEASIBLE = -2.0  # the reward of a feasible state lies within ±π/2


@dataclass
class RepairEnvOptions(Options):
    steps: int = option(1000, "in an episode", low=1)
    heat: float = option(HEAT, "the first temperature, in typical changes of the cost", above=0)
    pooled: bool = option(False, "every episode sees the mean observation of the batch")


def shape_of(actions: Array) -> tuple[Array, Array]:
    """Depths and breadths."""
    depth, breadth = (
        np.rint(low * (high / low) ** part)
        for (low, high), part in zip((DEPTHS, BREADTHS), actions.T[1:], strict=True)
    )
    return depth, breadth


def action_for(depth: int, breadth: int) -> list[float]:
    """The one that keeps the schedule, with chains of this shape."""
    pairs = zip((DEPTHS, BREADTHS), (depth, breadth), strict=True)
    return [0.5, *(math.log(value / low, high / low) for (low, high), value in pairs)]


class RepairEpisodes(StagedEpisodes):
    """An episode is one replica's annealing run on the rows engine.

    The first part of an action multiplies the temperature by ⅓ to 3, for the rest of the run. The
    others set the depth and the breadth of the chains.
    """

    OPTIONS = RepairEnvOptions
    FEATURES, actions, length = FEATURES, Shares(3), STAGES
    engine: RowsEngine

    def __init__(
        self, search: Search, hardware: Hardware, engine: RowsEngine, options: RepairEnvOptions
    ) -> None:
        super().__init__(search, hardware, engine)
        self.options, model, count = options, engine.model, engine.replicas
        entries, size = max(model.rows.nnz, 1), model.num_variables
        self._fixed = [
            math.log(np.clip(size, *_SIZES)),
            math.log(max(entries / size, 1)),
            math.log(max(entries / max(len(model.low), 1), 1)),
        ]
        equal = np.diff(model.rows.indptr)[model.low == model.high].sum() / entries
        self._kind = [not model.is_linear, equal]
        self._heat, self._measures = np.ones(count), np.zeros((count, 7))
        self._first_cost = np.zeros(count)
        self.rate, self.pooled = float(_USUAL_RATE), options.pooled
        self.plan(Length(options.steps), heat=options.heat)

    @classmethod
    def build(
        cls,
        search: Search,
        hardware: Hardware,
        count: int,
        options: RepairEnvOptions,
        engine: RowsEngine | None = None,
    ) -> Self:
        if search.problem.num_variables == 0:
            raise InputError("a problem with no variables has nothing to anneal")
        with search.stop.paused():
            rows.prepare()
        engine = engine or RowsEngine(search.problem, tight_model(search.problem), count, hardware)
        view = engine.view
        if not isinstance(search.problem, Model) and engine.model.hard.any():
            search.best.put_feasible_first(lambda x: view.problem.violation(view.project(x)))
        return cls(search, hardware, engine, options)

    def plan(self, run: Length, warm: Any = None, heat: float = HEAT) -> None:
        self.run, self.warm, self._first_heat = run, warm, heat

    @property
    def heat(self) -> float:
        """The replicas' median temperature, in typical changes of the cost."""
        return float(np.median(self._heat))

    def _measured(self) -> Array:
        passes = math.log(np.clip(self.run.steps / self.engine.steps_per_pass, *_PASSES))
        same = np.ones((self.num_envs, 1))
        parts = self.elapsed / STAGES, same * [passes, *self._fixed], np.log(self._heat)
        return np.column_stack([*parts, self._measures, same * self._kind])

    def metrics(self) -> dict[str, float]:
        return {"search/length": self.run.steps, "search/heat": self.heat}

    def info(self) -> dict[str, Array]:
        """An energy is the model's: above every feasible one while a row is broken."""
        model = self.engine.model
        found, step = {}, int(model.span) + 1
        for prefix, lowest in ("", False), ("lowest_", True):
            violation, cost = self.engine.standings(lowest).T
            cost = cost + model.sign * model.offset
            found[f"{prefix}energy"] = cost + step * np.maximum(violation, 1) * (violation > 0)
            found[f"{prefix}violation"] = violation
        return found

    def describe(self, actions: Array) -> dict[str, float]:
        depth, breadth = shape_of(np.reshape(actions, (-1, self.action_size)))
        return {"heat": self.heat, "depth": float(depth.mean()), "breadth": float(breadth.mean())}

    def _reset(self, which: Array) -> None:
        engine = self.engine
        self._heat[which] = self._first_heat
        self._measures[which] = _UNSEEN
        engine.restart(which, self.warm, self._first_heat * engine.typical)
        self._first_cost[which] = engine.standings(lowest=False)[which, 1]

    def _step(self, actions: Array) -> tuple[Array, Array]:
        """Each replica makes its next stage. All make as many steps as the earliest."""
        engine, stage = self.engine, int(self.elapsed.min())
        factors = _MOST_FACTOR ** (2 * actions[:, 0] - 1) * COOLING ** (1 / STAGES)
        self._heat, before = (self._heat * factors).clip(*_HEATS), engine.counts()
        depths, breadths = shape_of(actions)
        temperatures = self._heat * engine.typical
        call = partial(engine.anneal, temperatures=temperatures, depths=depths, breadths=breadths)
        if stage < STAGES:
            (start, stop), seconds = self._steps_of(stage), self.run.seconds
            self.drive(
                call, stop - start, seconds and self._started + seconds * (stage + 1) / STAGES
            )
        self._measure(engine.counts() - before)
        violation, cost = engine.standings(lowest=True).T
        fall = np.arctan((self._first_cost - cost) / (engine.typical * engine.model.num_variables))
        reward = np.where(violation > 0, _INFEASIBLE - violation / (1 + violation), fall)
        ended = self.elapsed + 1 >= STAGES
        return np.where(ended, reward, 0.0), ended

    def drive(self, call: Callable[[int], None], steps: int, until: float | None) -> None:
        """Call the engine for so many steps, or if that is given, until a time on the clock."""
        stop = self.search.stop
        while not stop.should_stop():
            began = stop.seconds
            due = steps if until is None else math.ceil((until - began) * self.rate)
            if due <= 0:
                return
            made = self.engine.drive(self.search, due, call)
            steps, self.rate = steps - made, made / max(stop.seconds - began, INSTANT)

    def _measure(self, counts: Array) -> None:
        """A replica that made no chain keeps its last measures."""
        made = counts.T.astype(np.float64)
        chains, looks = np.maximum(made[tables.CHAINS], 1), np.maximum(made[tables.LOOKS], 1)
        measures = [
            np.log(made[tables.KEPT] / chains + _LEAST_RATE),
            np.log(made[tables.CLIMBED] / chains + _LEAST_RATE),
            np.log((made[tables.FLIPS] + 2) / (made[tables.KEPT] + 1)),
            np.log(made[tables.WORK] / chains + 1),
            np.log(made[tables.SEEN_BROKEN] / looks + _LEAST_BROKEN),
            made[tables.CUT] / chains,
            made[tables.FEASIBLE] / looks,
        ]
        self._measures = np.where(
            made[tables.CHAINS, :, None], np.transpose(measures), self._measures
        )
