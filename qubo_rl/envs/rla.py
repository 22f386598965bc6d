"""`qubo_rl/RLA-v0`: the agent sets the threshold of each flip from statistics of Δ."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qubo_rl.engines.flips import STATISTICS, Move, Rule, make_flips
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.errors import InputError
from qubo_rl.options import Options, option
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.qubo import as_problem

_RULES = {"maxmin": Rule.MAX_MIN, "posmin": Rule.POSITIVE_MIN}
Info = dict[str, Any]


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


class _Episodes:
    """The dynamics of a batch, which the single and the vector form share."""

    def __init__(self, problem: Any, count: int, monitor: Monitor | None, **options: Any) -> None:
        place = {
            key: options.pop(key) for key in ("device", "backend", "threads") if key in options
        }
        self.options = RlaEnvOptions.create(options)
        self.hold = self.options.hold
        qubo = as_problem(problem).qubo
        self.engine = make_flips(qubo, count, Hardware(**place))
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

    def reset(self, which: Array | None = None, rng: np.random.Generator | None = None) -> None:
        if rng is not None:
            self.engine.seed(int(rng.integers(2**63)))
        self.engine.reset(which)
        index = slice(None) if which is None else which
        self.elapsed[index] = self._energy[index] = 0

    def observe(self) -> Array:
        columns: Array = self.engine.statistics()[:, self._columns] / self._units
        if length := self.options.episode_length:
            columns = np.column_stack([columns, np.minimum(self.elapsed / length, 1)])
        return columns.astype(np.float32)

    def step(self, actions: Array, cap: int | None = None) -> tuple[Array, Array, Array]:
        """Rewards, terminations and truncations. Actions are clipped to [0, 1]."""
        actions = np.asarray(actions, dtype=np.float64).clip(0, 1)
        if actions.size != len(self.elapsed) * self.options.action_size or np.isnan(actions).any():
            raise InputError(f"each action must be {self.options.action_size} number(s), not NaN")
        actions = actions.reshape(len(self.elapsed), -1)
        temperature, spread = actions[:, :1], self.options.spread * actions[:, -1]
        length = self.options.episode_length
        move = Move(_RULES[self.options.rule], spread, until_optimum=length is None)
        if self._monitor is None:
            self.engine.run(move, self.hold, temperature)
        else:
            self._monitor.advance(self.engine, move, self.hold, temperature)
        status = self.engine.status()
        self.elapsed += 1
        terminated = status.at_optimum if length is None else self.elapsed >= length
        truncated = (self.elapsed >= (cap or np.inf)) & ~terminated
        if self.options.reward == "step":
            rewards = np.clip((self._energy - status.energy) / self._reward_unit, -1, 1)
        else:
            rewards = np.where(terminated, -status.lowest / self._reward_unit, 0.0)
        self._energy = status.energy
        return rewards, terminated, truncated

    def info(self) -> Info:
        status, offset = self.engine.status(), self.engine.qubo.offset
        return {"energy": status.energy + offset, "lowest_energy": status.lowest + offset}

    def best(self) -> Array:
        return self.engine.best_bits(int(self.engine.status().best.argmin()))


class RlaEnv(gymnasium.Env[Array, Array]):
    """One search. Keywords are the fields of RlaEnvOptions, and device, backend and threads."""

    def __init__(self, problem: Any, render_mode: None = None, **options: Any) -> None:
        self.render_mode = render_mode
        self._episodes = _Episodes(problem, 1, None, **options)
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self._episodes.reset(rng=self.np_random)
        return self._episodes.observe()[0], self._info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, Info]:
        reward, terminated, _ = self._episodes.step(action)
        return self._episodes.observe()[0], reward.item(), terminated.item(), False, self._info()

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode."""
        return self._episodes.best()

    def _info(self) -> Info:
        return {key: values.item() for key, values in self._episodes.info().items()}


class RlaVectorEnv(VectorEnv[Array, Array, Array]):
    """Many searches in one engine. An episode that ends is reset within the same step."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        problem: Any,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        _monitor: Monitor | None = None,
        **options: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be at least 1, not {num_envs}")
        self.num_envs, self.render_mode = num_envs, render_mode
        self._cap = max_episode_steps
        self._episodes = _Episodes(problem, num_envs, _monitor, **options)
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self._episodes.reset(rng=self.np_random)
        return self._episodes.observe(), self._info(np.ones(self.num_envs, dtype=bool))

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        rewards, terminated, truncated = self._episodes.step(actions, self._cap)
        observations, done = self._episodes.observe(), terminated | truncated
        final: Info = {}
        if done.any():
            last = np.full(self.num_envs, None, dtype=object)
            for index in np.flatnonzero(done):
                last[index] = observations[index]
            final = {"final_obs": last, "_final_obs": done}
            final |= {"final_info": self._info(done), "_final_info": done}
            self._episodes.reset(done)
            observations = self._episodes.observe()
        return observations, rewards, terminated, truncated, self._info(np.ones_like(done)) | final

    def set_hold(self, flips: int) -> None:
        """Change how many flips each of the next actions makes."""
        if flips < 1:
            raise InputError(f"hold must be at least 1, not {flips}")
        self._episodes.hold = flips

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode of any environment."""
        return self._episodes.best()

    def _info(self, present: Array) -> Info:
        values = self._episodes.info()
        return values | {f"_{key}": present.copy() for key in values}
