"""The one loop in which a policy steers a search."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.problems import Array, arrays


class Policy(ABC):
    """From a batch of observations to a batch of actions."""

    env: Any  # the episodes that it plays, as any wrappers show them
    is_rule = False  # one of our own that does not learn; its calls are not counted as work
    is_blind = False  # it is given None, which spares the observation's cost

    def prepare(self, env: Episodes) -> None:
        """Called once for each instance, off the clock."""
        self.env = env

    def reset(self, which: Array) -> None:  # noqa: B027
        """The episodes that this mask marks have just begun."""

    @abstractmethod
    def __call__(self, observations: Any) -> Array: ...


class Constant(Policy):
    is_rule = is_blind = True

    def __init__(self, action: list[float]) -> None:
        self._action = action

    def __call__(self, _: None) -> Array:
        return np.tile(self._action, (self.env.num_envs, 1))


def begin(policy: Policy, which: Array) -> None:
    policy.env.reset(which)
    policy.reset(which)


def act(policy: Policy) -> Array | None:
    """One step. Returns its rewards, or None where the search had to stop before it."""
    env, search = policy.env, policy.env.search
    actions = policy(None if policy.is_blind else env.observe())
    if search.stop.should_hurry():  # a slow policy may have been cut short
        return None
    if not policy.is_rule:
        search.work.add(policy_calls=env.num_envs)
        if search.hooks.action is not None:
            search.hooks.action(env.describe(np.asarray(arrays.from_tensor(actions))))
    return np.asarray(env.step(actions))


def play(policy: Policy) -> None:
    """Begin all episodes, and act until all end at once. One that ends earlier begins again."""
    env = policy.env
    begin(policy, np.ones(env.num_envs, dtype=bool))
    while not env.ended.all() and not env.search.stop.should_stop():
        if env.ended.any():
            begin(policy, env.ended)
        act(policy)
