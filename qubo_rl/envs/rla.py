"""`qubo_rl/RLA-v0`: the agent sets the threshold of each flip from statistics of Δ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qubo_rl.engines.flips import STATISTICS, Move, Rule, make_flips
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.envs.batch import Episodes, Info, SingleForm, VectorForm
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.inputs import as_problem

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


class _Episodes(Episodes):
    def __init__(
        self, problem: Any, count: int, hardware: Hardware, monitor: Monitor, options: Info
    ) -> None:
        self.options = RlaEnvOptions.create(options)
        self.hold = self.options.hold
        qubo = as_problem(problem).qubo
        self.engine = make_flips(qubo, count, hardware)
        self.engine.prepare(Move(Rule.GREEDY))
        self.engine.statistics()
        self.elapsed = np.zeros(count, dtype=np.int64)
        self._monitor = monitor
        self._energy = self.engine.status().energy
        self._reward_unit = qubo.absmax * max(qubo.num_variables, 1)
        unit = qubo.absmax if self.options.scale == "absmax" else qubo.typical_field
        self._columns = [STATISTICS.index(name) for name in self.options.features]
        self._units = np.array([1, 1, unit, unit, unit])[self._columns]
        # The bounds are the same for every problem, so that one policy fits them all.
        most = np.finfo(np.float32).max
        low = np.append(np.array([0, 0, 0, -most, 0])[self._columns], 0).astype(np.float32)
        high = np.append(np.array([1, 1, most, most, most])[self._columns], 1).astype(np.float32)
        size = self.options.observation_size
        self.observation_space = spaces.Box(low[:size], high[:size], dtype=np.float32)
        self.action_space = spaces.Box(
            0.0, 1.0, shape=(self.options.action_size,), dtype=np.float32
        )

    def seed(self, rng: np.random.Generator) -> None:
        self.engine.seed(int(rng.integers(2**63)))

    def reset(self, which: Array) -> None:
        self.engine.reset(which, self._monitor.starts(self.engine))
        self.elapsed[which], self._energy = 0, self.engine.status().energy

    def observe(self) -> Array:
        columns: Array = self.engine.statistics()[:, self._columns] / self._units
        if length := self.options.episode_length:
            columns = np.column_stack([columns, np.minimum(self.elapsed / length, 1)])
        return columns.astype(np.float32)

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Actions are clipped to [0, 1]."""
        actions = np.asarray(actions, dtype=np.float64).clip(0, 1)
        if actions.size != len(self.elapsed) * self.options.action_size or np.isnan(actions).any():
            raise InputError(f"each action must be {self.options.action_size} number(s), not NaN")
        actions = actions.reshape(len(self.elapsed), -1)
        temperature, spread = actions[:, :1], self.options.spread * actions[:, -1]
        means = zip(("threshold", "spread"), actions.mean(axis=0).tolist(), strict=False)
        self._monitor.actions, length = dict(means), self.options.episode_length
        move = Move(_RULES[self.options.rule], spread, until_optimum=length is None)
        self._monitor.advance(self.engine, move, self.hold, temperature)
        status = self.engine.status()
        self.elapsed += 1
        terminated = status.at_optimum if length is None else self.elapsed >= length
        if self.options.reward == "step":
            rewards = np.clip((self._energy - status.energy) / self._reward_unit, -1, 1)
        else:
            rewards = np.where(terminated, -status.lowest / self._reward_unit, 0.0)
        self._energy = status.energy
        return rewards, terminated

    def info(self) -> Info:
        status, offset = self.engine.status(), self.engine.offset
        return {"energy": status.energy + offset, "lowest_energy": status.lowest + offset}

    def best(self) -> Array:
        return self.engine.best_bits(int(self.engine.status().best.argmin()))


class RlaEnv(SingleForm[_Episodes]):
    """One search. Keywords are the fields of RlaEnvOptions, and device, backend and threads."""

    _dynamics = _Episodes


class RlaVectorEnv(VectorForm[_Episodes]):
    """Many searches in one engine."""

    _dynamics = _Episodes

    def set_hold(self, flips: int) -> None:
        """Change how many flips each of the next actions makes."""
        if flips < 1:
            raise InputError(f"hold must be at least 1, not {flips}")
        self._episodes.hold = flips
