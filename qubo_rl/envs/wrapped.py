"""A user's Gymnasium wrappers, between a policy and the episodes that it plays."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector import (
    AutoresetMode,
    VectorEnv,
    VectorObservationWrapper,
    VectorRewardWrapper,
    VectorWrapper,
)
from gymnasium.wrappers.vector import NormalizeObservation, NormalizeReward, RecordEpisodeStatistics

from qubo_rl.envs.forms import VectorForm
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.problems import Array

_OF_REWARDS = VectorRewardWrapper, NormalizeReward, RecordEpisodeStatistics


def _allow_partial_resets(env: Any) -> None:
    while isinstance(env, VectorWrapper):
        if isinstance(env, NormalizeObservation):
            # It refuses to reset some episodes alone, though that only counts the others twice.
            env.reset = partial(VectorObservationWrapper.reset, env)  # type: ignore[method-assign]
        env = env.env


def _names(env: Any) -> Iterator[tuple[str, bool]]:
    """Each wrapper's class, and whether it can change what a policy sees or does."""
    while isinstance(env, VectorWrapper):
        yield type(env).__name__, not isinstance(env, _OF_REWARDS)
        env = env.env


def _shapes(space: Any) -> Any:
    is_dict = isinstance(space, gymnasium.spaces.Dict)
    return {key: each.shape for key, each in space.items()} if is_dict else space.shape


class Wrapped:
    """Episodes as the wrappers show them.

    All of Gymnasium's wrappers accept NEXT_STEP. Whoever steps this resets an episode once it has
    ended, so that mode's idle step never comes.
    """

    def __init__(self, episodes: Episodes, wrappers: Sequence[Callable[[Any], Any]]) -> None:
        plain: Any = VectorForm(episodes, episodes.num_envs, autoreset_mode=AutoresetMode.NEXT_STEP)
        self._episodes, self._env = episodes, plain
        for wrapper in wrappers:
            name = getattr(wrapper, "__name__", repr(wrapper))
            is_dict = isinstance(self._env.single_observation_space, gymnasium.spaces.Dict)
            if is_dict and getattr(wrapper, "func", wrapper) is NormalizeObservation:
                raise InputError(
                    "NormalizeObservation takes one array, and these observations are a dict; "
                    "they are scaled already, and TransformObservation can change their parts"
                )
            single = isinstance(wrapper, type) and issubclass(wrapper, gymnasium.Wrapper)
            if single or not isinstance(wrapped := wrapper(self._env), VectorEnv):
                raise InputError(
                    f"{name} must wrap a vector environment, as the subclasses of "
                    "gymnasium.vector.VectorRewardWrapper and VectorObservationWrapper do"
                )
            if wrapped.single_action_space != plain.single_action_space:
                raise InputError(f"{name} changes the action space, which a wrapper must keep")
            self._env = wrapped
        _allow_partial_resets(self._env)
        shapes = [_shapes(each.single_observation_space) for each in (plain, self._env)]
        self.keeps_shapes = shapes[0] == shapes[1]
        self.wrapper_names = list(_names(self._env))[::-1]
        self.ended, self.truncated = episodes.ended.copy(), episodes.truncated

    def __getattr__(self, name: str) -> Any:
        return getattr(self._episodes, name)

    def reset(self, which: Array) -> None:
        self._seen, _ = self._env.reset(options=None if which.all() else {"reset_mask": which})
        self.ended = self._episodes.ended | (self.ended & ~which)

    def observe(self) -> Any:
        return self._seen

    def step(self, actions: Array) -> Any:
        self._seen, rewards, terminated, truncated, _ = self._env.step(actions)
        self.ended, self.truncated = terminated | truncated, truncated & ~terminated
        return rewards
