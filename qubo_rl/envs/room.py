"""Spaces that hold the largest of several instances. A smaller one is padded with zeros."""

from typing import Any

import numpy as np
from gymnasium import spaces

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes, each_part
from qubo_rl.problems import Array


class Room:
    def __init__(self, episodes: Episodes) -> None:
        self._bounds, self._actions = episodes.bounds(), episodes.actions
        self._problem = episodes.problem

    def widen(self, episodes: Episodes) -> None:
        """A part varies only in its first axis."""
        self._bounds = each_part(_longer, self._bounds, episodes.bounds())
        if episodes.action_size > self._actions.size:
            self._actions, self._problem = episodes.actions, episodes.problem

    def require(self, episodes: Episodes) -> None:
        fits = each_part(lambda own, new: _longer(own, new) is own, self._bounds, episodes.bounds())
        if not all(fits.values() if isinstance(fits, dict) else [fits]):
            raise InputError(
                f"{episodes.problem} would change the spaces, which are for {self._problem}: they "
                "follow the number of variables, and of any observed factors or rows; make the "
                "environment with a list that has the largest instance"
            )

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One episode's observations and actions."""
        boxes = each_part(lambda ends: spaces.Box(*ends, dtype=ends[0].dtype), self._bounds)
        return spaces.Dict(**boxes) if isinstance(boxes, dict) else boxes, self._actions.space(
            spaces
        )

    def padded(self, observations: Any) -> Any:
        return each_part(lambda part, ends: pad(part, len(ends[0])), observations, self._bounds)

    def trimmed(self, actions: Array, episodes: Episodes) -> Array:
        """An action has some blocks of an entry for each variable, and then perhaps one more."""
        size, count = self._actions.size, episodes.num_envs
        if size == episodes.action_size:
            return actions
        if np.size(actions) != count * size:
            raise InputError(f"each action must be {size} number(s), {self._actions.words}")
        rows, blocks = np.reshape(actions, (count, size)), episodes.action_blocks
        whole = size - size % blocks
        own = rows[:, :whole].reshape(count, blocks, -1)[..., : episodes.action_size // blocks]
        return np.hstack([own.reshape(count, -1), rows[:, whole:]])

    def by_variable(self, values: Array, episodes: Episodes) -> Array:
        """As wide as the observations' variables, where there are any."""
        if not self._actions.per_variable:
            return values
        return pad(values, self._actions.size // episodes.action_blocks, axis=-1)


def _longer(one: Any, other: Any) -> Any:
    return one if len(one[0]) >= len(other[0]) else other


def pad(values: Array, length: int, axis: int = 1) -> Array:
    if values.shape[axis] == length:
        return values
    widths = [(0, 0)] * values.ndim
    widths[axis] = 0, length - values.shape[axis]
    return np.pad(values, widths)
