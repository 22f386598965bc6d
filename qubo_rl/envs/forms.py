"""Gymnasium's single and vector form, around a batch of episodes."""

from typing import Any, Generic, TypeVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qubo_rl.engines.hardware import Hardware
from qubo_rl.episodes.base import Episodes, each_part
from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.inputs import as_problem
from qubo_rl.search import Search

Info = dict[str, Any]
Dynamics = TypeVar("Dynamics", bound=Episodes)


def _spaces(episodes: Episodes) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """One episode's observations and actions."""
    boxes = each_part(lambda ends: spaces.Box(*ends, dtype=ends[0].dtype), episodes.bounds())
    size = episodes.action_size
    actions = spaces.MultiBinary(size) if episodes.binary else spaces.Box(0.0, 1.0, (size,))
    return spaces.Dict(**boxes) if isinstance(boxes, dict) else boxes, actions


def _row(observations: Any, index: int) -> Any:
    return each_part(lambda part: part[index], observations)


class _Form(Generic[Dynamics]):
    _dynamics: type[Dynamics]

    def _build(self, problem: Any, count: int, options: Info) -> None:
        names = [name for name in ("device", "backend", "threads") if name in options]
        hardware = Hardware(**{name: options.pop(name) for name in names})
        settings, search = self._dynamics.OPTIONS.create(options), Search.of(as_problem(problem))
        self._episodes = self._dynamics.build(search, hardware, count, settings)
        self._seeded = False

    def _begin(self, rng: np.random.Generator, seed: int | None) -> None:
        if seed is not None or not self._seeded:
            self._episodes.seed(int(rng.integers(2**63)))
        self._seeded = True
        self._episodes.reset(np.ones(self._episodes.num_envs, dtype=bool))

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode."""
        engine = self._episodes.engine
        return np.asarray(engine.best_bits(np.argmin(engine.best_energies()).item()))


class SingleForm(gymnasium.Env[Any, Array], _Form[Dynamics]):
    def __init__(self, problem: Any, render_mode: None = None, **options: Any) -> None:
        self.render_mode = render_mode
        self._build(problem, 1, options)
        self.observation_space, self.action_space = _spaces(self._episodes)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._begin(self.np_random, seed)
        return _row(self._episodes.observe(), 0), self._info()

    def step(self, action: Array) -> tuple[Any, float, bool, bool, Info]:
        reward, ended = self._episodes.step(action).item(), self._episodes.ended.item()
        return _row(self._episodes.observe(), 0), reward, ended, False, self._info()

    def _info(self) -> Info:
        return {key: values.item() for key, values in self._episodes.info().items()}


class VectorForm(VectorEnv[Any, Array, Array], _Form[Dynamics]):
    """An episode that ends is reset within the same step."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        problem: Any,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        **options: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be at least 1, not {num_envs}")
        self.num_envs, self.render_mode = num_envs, render_mode
        self._cap = max_episode_steps or np.inf
        self._build(problem, num_envs, options)
        self.single_observation_space, self.single_action_space = _spaces(self._episodes)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._begin(self.np_random, seed)
        return self._episodes.observe(), self._info(np.ones(self.num_envs, dtype=bool))

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, Info]:
        rewards, terminated = self._episodes.step(actions), self._episodes.ended.copy()
        truncated = (self._episodes.elapsed >= self._cap) & ~terminated
        observations, done = self._episodes.observe(), terminated | truncated
        final: Info = {}
        if done.any():
            last = np.full(self.num_envs, None, dtype=object)
            for index in np.flatnonzero(done):
                last[index] = _row(observations, int(index))
            final = {"final_obs": last, "_final_obs": done}
            final |= {"final_info": self._info(done), "_final_info": done}
            self._episodes.reset(done)
            observations = self._episodes.observe()
        return observations, rewards, terminated, truncated, self._info(np.ones_like(done)) | final

    def _info(self, present: Array) -> Info:
        values = self._episodes.info()
        return values | {f"_{key}": present.copy() for key in values}
