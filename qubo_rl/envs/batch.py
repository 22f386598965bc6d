"""The single and the vector form of an environment, around the dynamics of a batch."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array

Info = dict[str, Any]


class Episodes(ABC):
    """An observation is an array, or a dict of arrays, with a row for each episode."""

    observation_space: gymnasium.Space[Any]
    action_space: gymnasium.Space[Any]
    elapsed: Array

    @abstractmethod
    def __init__(
        self, problem: Any, count: int, hardware: Hardware, monitor: Monitor, options: Info
    ) -> None: ...

    @abstractmethod
    def reset(self, which: Array) -> None: ...

    @abstractmethod
    def seed(self, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def observe(self) -> Any: ...

    @abstractmethod
    def step(self, actions: Array) -> tuple[Array, Array]:
        """Rewards and terminations."""

    @abstractmethod
    def info(self) -> Info: ...

    @abstractmethod
    def best(self) -> Array: ...


Dynamics = TypeVar("Dynamics", bound=Episodes)


def _hardware(options: Info) -> Hardware:
    names = [name for name in ("device", "backend", "threads") if name in options]
    return Hardware(**{name: options.pop(name) for name in names})


def _row(observations: Any, index: int) -> Any:
    if isinstance(observations, dict):
        return {name: part[index] for name, part in observations.items()}
    return observations[index]


class SingleForm(gymnasium.Env[Any, Array], Generic[Dynamics]):
    _dynamics: type[Dynamics]

    def __init__(self, problem: Any, render_mode: None = None, **options: Any) -> None:
        self.render_mode = render_mode
        self._episodes = self._dynamics(problem, 1, _hardware(options), Monitor(), options)
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._seeded = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        if seed is not None or not self._seeded:
            self._episodes.seed(self.np_random)
        self._seeded = True
        self._episodes.reset(np.ones(1, dtype=bool))
        return _row(self._episodes.observe(), 0), self._info()

    def step(self, action: Array) -> tuple[Any, float, bool, bool, Info]:
        reward, terminated = self._episodes.step(action)
        observation = _row(self._episodes.observe(), 0)
        return observation, reward.item(), terminated.item(), False, self._info()

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode."""
        return self._episodes.best()

    def _info(self) -> Info:
        return {key: values.item() for key, values in self._episodes.info().items()}


class VectorForm(VectorEnv[Any, Array, Array], Generic[Dynamics]):
    """An episode that ends is reset within the same step."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012
    _dynamics: type[Dynamics]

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
        self._cap, self._seeded = max_episode_steps or np.inf, False
        hardware, monitor = _hardware(options), _monitor or Monitor()
        self._episodes = self._dynamics(problem, num_envs, hardware, monitor, options)
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        if seed is not None or not self._seeded:
            self._episodes.seed(self.np_random)
        self._seeded, everyone = True, np.ones(self.num_envs, dtype=bool)
        self._episodes.reset(everyone)
        return self._episodes.observe(), self._info(everyone)

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, Info]:
        rewards, terminated = self._episodes.step(actions)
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

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode of any environment."""
        return self._episodes.best()

    def _info(self, present: Array) -> Info:
        values = self._episodes.info()
        return values | {f"_{key}": present.copy() for key in values}
