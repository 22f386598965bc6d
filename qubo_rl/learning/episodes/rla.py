"""`qubo_rl/RLA-v0`: the agent sets the threshold of each flip from statistics of Δ."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qubo_rl.engines.flips import STATISTICS, FlipsEngine, Move, Rule, make_flips
from qubo_rl.engines.flips.drive import advance
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Shares
from qubo_rl.learning.episodes.base import LARGEST, Bounds, Episodes
from qubo_rl.problems import Array, arrays
from qubo_rl.search import Search
from qubo_rl.system.options import Options, option

_RULES = {"maxmin": Rule.MAX_MIN, "posmin": Rule.POSITIVE_MIN}


@dataclass
class RlaEnvOptions(Options):
    """The defaults are the paper's."""

    hold: int = option(1, "flips made with each action", low=1)
    rule: str = option(
        "maxmin", "an action of 0 is Δmin, or the least positive Δ", choices=list(_RULES)
    )
    spread: float = option(
        0.0, "above 0, a second action sets the spread of the held threshold, up to this", low=0
    )
    episode_length: int | None = option(
        None, "actions in an episode; null ends it at a local optimum", low=1
    )
    features: list[str] = option(list(STATISTICS), "the observed statistics", choices=STATISTICS)
    reward: str = option(
        "step",
        "step: the fall in energy; final: minus the episode's lowest energy, at its end",
        choices=("step", "final"),
    )
    scale: str = option(
        "absmax",
        "the unit of Δ in observations: absmax(Q), or the typical field",
        choices=("absmax", "field"),
    )

    @property
    def observation_size(self) -> int:
        """Episodes of fixed length add the elapsed fraction."""
        return len(self.features) + (self.episode_length is not None)

    @property
    def action_size(self) -> int:
        return 2 if self.spread else 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.observation_size:
            raise InputError("features is empty, which leaves nothing to observe")


class RlaEpisodes(Episodes):
    OPTIONS, can_stay_on_device = RlaEnvOptions, True
    engine: FlipsEngine

    def __init__(
        self, search: Search, hardware: Hardware, count: int, options: RlaEnvOptions
    ) -> None:
        qubo = search.problem.function.qubo
        super().__init__(search, hardware, make_flips(qubo, count, hardware))
        self.options, self.hold, self.actions = options, options.hold, Shares(options.action_size)
        self.engine.prepare(Move(Rule.GREEDY))
        self.engine.statistics()
        self._energy = self.engine.status().energy
        self._reward_unit = qubo.absmax * max(qubo.num_variables, 1)
        unit = qubo.absmax if options.scale == "absmax" else qubo.typical_field
        self._columns = [STATISTICS.index(name) for name in options.features]
        self._units = np.array([1, 1, unit, unit, unit])[self._columns]

    @classmethod
    def build(cls, search: Search, hardware: Hardware, count: int, options: RlaEnvOptions) -> Self:
        return cls(search, hardware, count, options)

    def observe(self) -> Any:
        engine: Any = self.engine
        statistics = engine.statistics_on_device() if self.on_device else engine.statistics()
        columns = statistics[:, self._columns] / self.placed(self._units)
        length = self.options.episode_length
        if length:
            elapsed = self.placed(np.minimum(self.elapsed / length, 1)[:, None])
            columns = arrays.library_of(columns).hstack([columns, elapsed])
        return columns.float() if self.on_device else columns.astype(np.float32)

    def deltas(self) -> Array:
        return self.engine.deltas().astype(np.float64)

    def bounds(self) -> Bounds:
        """They are the same for every problem, so that one policy fits them all."""
        table = np.array([[0, 0, 0, -LARGEST, 0, 0], [1, 1, *[LARGEST] * 3, 1]], dtype=np.float32)
        low, high = table[:, [*self._columns, -1][: self.options.observation_size]]
        return low, high

    def info(self) -> dict[str, Array]:
        status, offset = self.engine.status(), self.engine.offset
        return {"energy": status.energy + offset, "lowest_energy": status.lowest + offset}

    def describe(self, actions: Array) -> dict[str, float]:
        return dict(zip(("threshold", "spread"), actions.mean(axis=0).tolist(), strict=False))

    def _reset(self, which: Array) -> None:
        self.engine.reset(which, self.search.best.starts(self.num_envs))
        self._energy = self.engine.status().energy

    def _step(self, actions: Array) -> tuple[Array, Array]:
        options, length = self.options, self.options.episode_length
        spread = options.spread and options.spread * actions[:, -1]
        move = Move(_RULES[options.rule], spread, until_optimum=length is None)
        status = advance(self.search, self.engine, move, self.hold, actions[:, :1], self.on_device)
        ended = status.at_optimum if length is None else self.elapsed + 1 >= length
        if options.reward == "step":
            rewards = np.clip((self._energy - status.energy) / self._reward_unit, -1, 1)
        else:
            rewards = np.where(ended, -status.lowest / self._reward_unit, 0.0)
        self._energy = status.energy
        return rewards, ended
