"""What steers a learned solver: packaged weights, or the user's checkpoint, network or policy."""

import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.play import Policy
from qubo_rl.learning.policies import stored
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.learner import Learner
from qubo_rl.learning.policies.plugged import UserPolicy, as_network, as_wrappers
from qubo_rl.learning.policies.trained import TrainedPolicy

Read = TypeVar("Read")


class Steering:
    """The four keywords of `solve`."""

    KEYS = "checkpoint", "policy", "network", "wrappers"

    def __init__(
        self, checkpoint: Any = None, policy: Any = None, network: Any = None, wrappers: Any = None
    ) -> None:
        values = checkpoint, policy, network, wrappers or None
        self.given = [key for key, each in zip(self.KEYS, values, strict=True) if each is not None]
        if policy is not None and not callable(policy):
            raise InputError(f"policy must be a function, not {policy!r}; a file is a checkpoint")
        if policy is not None and (checkpoint is not None or network is not None):
            raise InputError(
                f"give a policy or a {'network' if network else 'checkpoint'}, not both"
            )
        self.checkpoint = None if checkpoint is None else Path(checkpoint)
        self.trained = policy if isinstance(policy, TrainedPolicy) else None
        self.function = None if self.trained else policy
        self.network = None if network is None else as_network(network)
        self.wrappers = as_wrappers(wrappers or [])
        self._refuses_wrappers = wrappers is not None and not wrappers
        self._stored = None if self.trained is None else self.trained._stored  # read already
        self._files: dict[Any, Any] = {}
        if self.trained is not None:
            self.network = self.trained.network if self.trained._stored.own_network else None
            self.wrappers = self.trained._wrappers if wrappers is None else self.wrappers

    @classmethod
    def of(cls, weights: stored.Stored | None) -> Self:
        """With weights that are read already, or else the packaged ones."""
        steering = cls(weights and weights.path)
        steering._stored = weights
        return steering

    def read(self, reader: Callable[..., Read], *arguments: Any) -> Read:
        """Once, however many problems are solved."""
        key = reader, arguments
        if key not in self._files:
            self._files[key] = reader(*arguments)
        found: Read = self._files[key]
        return found

    def weights(self, learner: type[Learner]) -> stored.Stored | None:
        """The user's, or else the packaged ones unless the user's code takes their place."""
        if self.trained is not None and self.trained.solver != learner.name:
            raise InputError(f"the policy is for {self.trained.solver}, not for {learner.name}")
        if self._stored is not None:
            return self._stored
        own_code = self.network is not None or self.function is not None
        path = self.checkpoint or (None if own_code else learner.shipped)
        return None if path is None else self.read(stored.read, path, learner)

    def policy(self, learner: Learner, weights: stored.Stored | None, seed: int = 0) -> Policy:
        if self.function is not None:
            return UserPolicy(self.function, self.wrappers)
        if weights is not None:  # into a copy, so that a solve leaves the user's module as it is
            model = stored.model_of(weights, learner, copy.deepcopy(self.network))
        else:
            model = learner.network(seed) if self.network is None else self.network
        agent = Agent(learner, model, self.network is not None, self.wrappers)
        if weights is not None and weights.conditions is not None and not self._refuses_wrappers:
            agent.check = partial(weights.conditions.require_acting, weights.path)
        return agent
