"""The policy that a training run hands back."""

import copy
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes, each_part
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.stored import Stored
from qubo_rl.problems import Array
from qubo_rl.search import Search


class TrainedPolicy:
    """Pass it to `solve` as `policy`, or call it on a batch of an environment's observations.

    `solver` names its learner, and `network` is its torch module.
    """

    def __init__(self, agent: Agent, stored: Stored, env: Episodes, is_single: bool) -> None:
        self.solver, self.network = agent.learner.name, agent.network
        self._stored, self._wrappers = stored, agent.wrappers
        self._agent = Agent(agent.learner, agent.network, agent.own)
        # Until `prepare` names an instance, the last one of training stands in, where any will do.
        self._env = env if is_single or not agent.reads_graph else None
        self._is_ready = False

    def prepare(self, env: Any) -> None:
        """Act in this environment from now on. A network that reads the graph needs it."""
        inner = getattr(env, "unwrapped", env)
        self._env, self._is_ready = getattr(inner, "_episodes", inner), False

    def reset(self, which: Array) -> None:
        """Clear the memory of the episodes that this mask marks."""
        if self._is_ready:
            self._agent.reset(np.asarray(which, dtype=bool))

    def __call__(self, observations: Any) -> Array:
        if self._env is None:
            raise InputError("this policy reads the graph, so first call its prepare(env)")
        parts = each_part(lambda part: np.ascontiguousarray(part), observations)
        count = len(next(iter(parts.values())) if isinstance(parts, dict) else parts)
        if not (self._is_ready and self._agent.env.num_envs == count):
            env = copy.copy(self._env)
            env.num_envs, env.search = count, Search.of(env.problem)
            env.on_device = False
            env.rng = env.rng.spawn(1)[0]
            self._agent.prepare(env)
            self._is_ready = True
            self.reset(np.ones(count))
        return np.asarray(self._agent(parts))
