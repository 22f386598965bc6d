"""The kinds of action. A policy's distribution and Gymnasium's space follow from the kind."""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.problems import Array


class Shares(NamedTuple):
    """So many numbers from 0 to 1."""

    size: int
    per_variable: bool = False
    words: str = "from 0 to 1"

    def holds(self, actions: Array) -> Array:
        return np.asarray((actions >= 0) & (actions <= 1))

    def taken(self, actions: Array) -> Array:
        """An agent's numbers are clipped."""
        actions = actions.astype(np.float64).clip(0, 1)
        if np.isnan(actions).any():
            raise InputError(f"each action must be {self.size} number(s), not NaN")
        return actions

    def space(self, spaces: Any) -> Any:
        return spaces.Box(0.0, 1.0, (self.size,))


class Bits(NamedTuple):
    """One for each variable."""

    size: int
    per_variable: bool = True
    words: str = "0 or 1"

    def holds(self, actions: Array) -> Array:
        return np.asarray((actions == 0) | (actions == 1))

    def taken(self, actions: Array) -> Array:
        if actions.dtype != bool and not self.holds(actions).all():
            raise InputError(f"each action must be {self.size} zeros and ones")
        return actions.astype(bool, copy=False)

    def space(self, spaces: Any) -> Any:
        return spaces.MultiBinary(self.size)
