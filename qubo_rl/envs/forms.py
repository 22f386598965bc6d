"""Gymnasium's single and vector form, around a batch of episodes."""

from typing import Any, Generic, TypeVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.interop.inputs import as_problem
from qubo_rl.learning.episodes.base import Episodes, each_part
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search
from qubo_rl.system.options import unknown

Info = dict[str, Any]
Dynamics = TypeVar("Dynamics", bound=Episodes)


def _spaces(episodes: Episodes) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """One episode's observations and actions."""
    boxes = each_part(lambda ends: spaces.Box(*ends, dtype=ends[0].dtype), episodes.bounds())
    return spaces.Dict(**boxes) if isinstance(boxes, dict) else boxes, episodes.actions.space(
        spaces
    )


def _row(observations: Any, index: int) -> Any:
    return each_part(lambda part: part[index], observations)


def _search(problem: Any) -> Search:
    return Search.of(as_problem(problem))


class _Form(Generic[Dynamics]):
    _dynamics: type[Dynamics]

    @property
    def problem(self) -> Problem:
        return self._episodes.problem

    @property
    def graph(self) -> Any:
        """The graph as a torch-geometric HeteroData. It is built on first use."""
        return self._episodes.graph

    def _build(self, problem: Any, count: int, options: Info) -> None:
        self._seeded = isinstance(problem, Episodes)  # a solver's or a trainer's, to be wrapped
        if self._seeded:
            self._episodes: Dynamics = problem
            return
        names = [name for name in ("device", "backend", "threads") if name in options]
        hardware = Hardware(**{name: options.pop(name) for name in names})
        self._settings, search = self._dynamics.OPTIONS.create(options), _search(problem)
        self._episodes = self._dynamics.build(search, hardware, count, self._settings)

    def _begin(self, rng: np.random.Generator, seed: int | None, options: Info | None) -> Array:
        """Returns the mask of the episodes that began."""
        count, options = self._episodes.num_envs, options or {}
        which = np.asarray(options.get("reset_mask", np.ones(count, dtype=bool)))
        if which.dtype != bool or which.shape != (count,) or not which.any():
            raise InputError(f"reset_mask must be {count} booleans, and mark an environment")
        if not which.all() and (not self._seeded or "problem" in options):
            raise InputError("reset_mask must mark all environments in a problem's first reset")
        if "problem" in options:
            self._change(options["problem"])
        if seed is not None or not self._seeded:
            self._episodes.seed(int(rng.integers(2**63)))
        self._seeded = True
        self._episodes.reset(which)
        return which.copy()

    def _change(self, problem: Any) -> None:
        old = self._episodes
        new = self._dynamics.build(_search(problem), old.hardware, old.num_envs, self._settings)
        if _spaces(new) != _spaces(old):
            raise InputError(
                f"{new.problem} would change the spaces, which are for {old.problem}: they follow "
                "the number of variables, and of any observed factors; make a new environment"
            )
        self._episodes, self._seeded = new, False

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode."""
        return self._episodes.best_solution()


class SingleForm(gymnasium.Env[Any, Array], _Form[Dynamics]):
    def __init__(self, problem: Any, render_mode: None = None, **options: Any) -> None:
        self.render_mode = render_mode
        self._build(problem, 1, options)
        self.observation_space, self.action_space = _spaces(self._episodes)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._begin(self.np_random, seed, options)
        return _row(self._episodes.observe(), 0), self._info()

    def step(self, action: Array) -> tuple[Any, float, bool, bool, Info]:
        reward, ended = self._episodes.step(action).item(), self._episodes.ended.item()
        return _row(self._episodes.observe(), 0), reward, ended, False, self._info()

    def _info(self) -> Info:
        return {key: values.item() for key, values in self._episodes.info().items()}


class VectorForm(VectorEnv[Any, Array, Array], _Form[Dynamics]):
    """An episode that ends is reset within the same step, or as `autoreset_mode` says."""

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        problem: Any,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        **options: Any,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be at least 1, not {num_envs}")
        names = [each.value for each in AutoresetMode]
        if autoreset_mode not in (*AutoresetMode, *names):
            raise unknown("autoreset_mode", autoreset_mode, names)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self._mode}
        self._waiting = np.zeros(num_envs, dtype=bool)  # for NEXT_STEP's reset
        self.num_envs, self.render_mode = num_envs, render_mode
        self._cap = max_episode_steps or np.inf
        self._build(problem, num_envs, options)
        self.single_observation_space, self.single_action_space = _spaces(self._episodes)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._waiting &= ~self._begin(self.np_random, seed, options)
        return self._episodes.observe(), self._info(np.ones(self.num_envs, dtype=bool))

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, Info]:
        episodes, waiting = self._episodes, self._waiting
        rewards = np.zeros(self.num_envs) if waiting.all() else episodes.step(actions)
        if waiting.any():
            episodes.reset(waiting)
        rewards, terminated = np.where(waiting, 0.0, rewards), episodes.ended.copy()
        truncated = (episodes.elapsed >= self._cap) & ~terminated
        observations, done = episodes.observe(), terminated | truncated
        self._waiting = done & (self._mode == AutoresetMode.NEXT_STEP)
        final: Info = {}
        if done.any() and self._mode == AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for index in np.flatnonzero(done):
                last[index] = _row(observations, int(index))
            final = {"final_obs": last, "_final_obs": done}
            final |= {"final_info": self._info(done), "_final_info": done}
            episodes.reset(done)
            observations = episodes.observe()
        return observations, rewards, terminated, truncated, self._info(np.ones_like(done)) | final

    def _info(self, present: Array) -> Info:
        values = self._episodes.info()
        return values | {f"_{key}": present.copy() for key in values}
