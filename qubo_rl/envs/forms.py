"""Gymnasium's single and vector form, around a batch of episodes."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from qubo_rl.engines.hardware import Hardware
from qubo_rl.envs.room import Room
from qubo_rl.errors import InputError
from qubo_rl.formats import folders
from qubo_rl.interop.inputs import as_problem
from qubo_rl.learning.episodes.base import Episodes, each_part
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search
from qubo_rl.system.options import unknown

Info = dict[str, Any]
Dynamics = TypeVar("Dynamics", bound=Episodes)


_SAMPLED = 8  # instances of a function, whose largest sets the spaces


def _row(observations: Any, index: int) -> Any:
    return each_part(lambda part: part[index], observations)


class _Form(Generic[Dynamics]):
    _dynamics: type[Dynamics]

    @property
    def problem(self) -> Problem:
        return self._episodes.problem

    @property
    def graph(self) -> Any:
        """The graph as a torch-geometric HeteroData. It is built on first use."""
        return self._episodes.graph

    def _build(self, given: Any, count: int, options: Info) -> None:
        self._draw: Callable[[np.random.Generator], Problem] | None = None
        self._seeded = isinstance(given, Episodes)  # a solver's or a trainer's, to be wrapped
        if self._seeded:
            self._episodes: Dynamics = given
            self._room = Room(given)
            return
        names = [name for name in ("device", "backend", "threads") if name in options]
        self._hardware = Hardware(**{name: options.pop(name) for name in names})
        self._settings, problems = self._dynamics.OPTIONS.create(options), self._some(given)
        self._episodes = self._built(next(problems), count)
        self._room = Room(self._episodes)
        for each in problems if self._episodes.actions.per_variable else ():
            self._room.widen(self._built(each, 1))

    def _some(self, given: Any) -> Iterator[Problem]:
        """All the instances, or a sample of a function's. It sets how one is drawn."""
        if callable(given):
            self._draw = lambda rng: as_problem(given(rng))
            return map(self._draw, map(np.random.default_rng, range(_SAMPLED)))
        problems = [each for _, each in folders.listed(given)]
        if len(problems) > 1:
            self._draw = lambda rng: problems[rng.integers(len(problems))]
        return iter(problems)

    def _built(self, problem: Problem, count: int) -> Dynamics:
        return self._dynamics.build(Search.of(problem), self._hardware, count, self._settings)

    def _begin(self, rng: np.random.Generator, seed: int | None, options: Info | None) -> Array:
        """Returns the mask of the episodes that began. If all do, an instance is drawn."""
        count, options = self._episodes.num_envs, options or {}
        which = np.asarray(options.get("reset_mask", np.ones(count, dtype=bool)))
        if which.dtype != bool or which.shape != (count,) or not which.any():
            raise InputError(f"reset_mask must be {count} booleans, and mark an environment")
        if not which.all() and (not self._seeded or "problem" in options):
            raise InputError("reset_mask must mark all environments in a problem's first reset")
        if "problem" in options:
            self._change(as_problem(options["problem"]))
        elif self._draw is not None and which.all():
            self._change(self._draw(rng))
        if seed is not None or not self._seeded:
            self._episodes.seed(int(rng.integers(2**63)))
        self._seeded = True
        self._episodes.reset(which)
        return which.copy()

    def _change(self, problem: Problem) -> None:
        new = self._built(problem, self._episodes.num_envs)
        self._room.require(new)
        self._episodes, self._seeded = new, False

    def _observe(self) -> Any:
        return self._room.padded(self._episodes.observe())

    def _act(self, actions: Array) -> Array:
        return self._episodes.step(self._room.trimmed(actions, self._episodes))

    def best_solution(self) -> Array:
        """The bits of the lowest energy in any episode."""
        return self._episodes.best_solution()

    def bits(self) -> Array:
        """The current states."""
        return self._room.by_variable(self._episodes.bits(), self._episodes)

    def deltas(self) -> Array:
        """What each flip would add to their energies, or to a model's cost."""
        return self._room.by_variable(self._episodes.deltas(), self._episodes)


class SingleForm(gymnasium.Env[Any, Array], _Form[Dynamics]):
    def __init__(self, problem: Any, render_mode: None = None, **options: Any) -> None:
        self.render_mode = render_mode
        self._build(problem, 1, options)
        self.observation_space, self.action_space = self._room.spaces()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._begin(self.np_random, seed, options)
        return _row(self._observe(), 0), self._info()

    def step(self, action: Array) -> tuple[Any, float, bool, bool, Info]:
        reward, ended = self._act(action).item(), self._episodes.ended.item()
        return _row(self._observe(), 0), reward, ended, False, self._info()

    def bits(self) -> Array:
        return np.asarray(super().bits()[0])

    def deltas(self) -> Array:
        return np.asarray(super().deltas()[0])

    def _info(self) -> Info:
        return {key: values.item() for key, values in self._episodes.info().items()}


class VectorForm(VectorEnv[Any, Array, Array], _Form[Dynamics]):
    """An episode that ends is reset within the same step, or as `autoreset_mode` says.

    All share one instance. Of several, the next is drawn once each has ended an episode, and any
    that have begun another are truncated.
    """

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
        self._has_ended = np.zeros(num_envs, dtype=bool)  # on this instance
        self.num_envs, self.render_mode = num_envs, render_mode
        self._cap = max_episode_steps or np.inf
        self._build(problem, num_envs, options)
        self.single_observation_space, self.single_action_space = self._room.spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        self._restart(seed, options)
        return self._observe(), self._info(np.ones(self.num_envs, dtype=bool))

    def _restart(self, seed: int | None, options: Info | None) -> None:
        began = self._begin(self.np_random, seed, options)
        self._waiting, self._has_ended = self._waiting & ~began, self._has_ended & ~began.all()

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, Info]:
        waiting = self._waiting
        rewards = np.zeros(self.num_envs) if waiting.all() else self._act(actions)
        if waiting.any():
            self._restart(None, {"reset_mask": waiting})
        rewards, terminated = np.where(waiting, 0.0, rewards), self._episodes.ended.copy()
        truncated = (self._episodes.elapsed >= self._cap) & ~terminated
        self._has_ended |= terminated | truncated
        if self._draw is not None and self._has_ended.all():
            truncated = ~terminated
        observations, done = self._observe(), terminated | truncated
        self._waiting = done & (self._mode == AutoresetMode.NEXT_STEP)
        final: Info = {}
        if done.any() and self._mode == AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for index in np.flatnonzero(done):
                last[index] = _row(observations, int(index))
            final = {"final_obs": last, "_final_obs": done}
            final |= {"final_info": self._info(done), "_final_info": done}
            self._restart(None, {"reset_mask": done})
            observations = self._observe()
        return observations, rewards, terminated, truncated, self._info(np.ones_like(done)) | final

    def _info(self, present: Array) -> Info:
        values = self._episodes.info()
        return values | {f"_{key}": present.copy() for key in values}
