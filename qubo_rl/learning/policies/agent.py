"""A network as a policy: its outputs become actions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.play import Policy
from qubo_rl.learning.policies.actor import Actor, Weights, weights_of
from qubo_rl.learning.policies.conditions import Conditions
from qubo_rl.learning.policies.learner import Exploration, Learner
from qubo_rl.learning.policies.plugged import Wrappers, wrapped
from qubo_rl.problems import Array


class Decision(NamedTuple):
    """One step, a row for each episode. `raw` is the action before it is squashed."""

    observations: Any
    fresh: Array
    outputs: Array
    raw: Array
    values: Array
    plain: Any  # the observations before any wrappers, or else an empty dict


class Agent(Policy):
    """`model` is the weights of the learner's network, or a module; `own` if that is the user's."""

    actor: Actor
    last: Decision

    def __init__(
        self, learner: Learner, model: Any, own: bool = False, wrappers: Wrappers = ()
    ) -> None:
        self.learner, self.own, self.wrappers = learner, own, wrappers
        self._weights: Weights | None = model if isinstance(model, dict) else None
        self._network = model if self._weights is None else None
        self._exploration: Exploration | None = None
        self._std: Any = 1.0
        self.check: Callable[[Conditions], None] = lambda _: (
            None
        )  # of each environment that it gets

    @property
    def network(self) -> Any:
        if self._network is None:
            from qubo_rl.learning.policies.network import load_weights

            self._network = self.learner.network(seed=0)
            load_weights(self._network, self._weights or {})
        return self._network

    @property
    def reads_graph(self) -> bool:
        from qubo_rl.learning.policies.network import takes

        return takes(self.network, "graph")

    def prepare(self, env: Episodes, trains: bool = False) -> None:
        """Training keeps its tensors on the device, unless wrappers want Gymnasium's arrays."""
        if trains and not self.wrappers:
            env.stay_on_device()
        self._plain, self.env = env, wrapped(env, self.wrappers)
        self.check(Conditions.of(None, self.env))
        if not (self.own or getattr(self.env, "keeps_shapes", True)):
            raise InputError(
                "the wrappers change the observations' shape, so give your own network"
            )
        self._fresh, self._exploration = np.ones(env.num_envs, dtype=bool), None
        self.distribution = self.learner.distribution(env)
        fast = self._fast_actor(env, trains)
        if fast is None:
            from qubo_rl.learning.policies.network import TorchActor

            self.actor = TorchActor(self.network, env)
        else:
            self.actor = fast
        self._is_fast = fast is not None

    def _fast_actor(self, env: Episodes, trains: bool) -> Actor | None:
        """The learner's pass without torch, which runs on the host, where that is the better."""
        # It checks no bounds, so it must not meet observations that a wrapper has changed.
        if self.own or self.wrappers or env.on_device:
            return None
        # A device pays in training, and for an output a variable. Other networks are tiny.
        if env.hardware.device != "cpu" and (trains or env.actions.per_variable):
            return None
        return self.learner.fast_actor(self._current_weights(), env)

    def placed(self, values: Any) -> Any:
        """Where the observations are."""
        return self._plain.placed(values)

    def explore(self) -> None:
        """Begin a rollout, with the network's latest weights."""
        if self._is_fast:
            self.actor.load(self._current_weights())
        self._exploration = self.learner.exploration(self._plain)
        self._std = self.distribution.deviation(self.network, self._plain.on_device)

    def reset(self, which: Array) -> None:
        self._fresh = self._fresh | which
        if self.learner.explores_in_solves and self._exploration is None:
            self.explore()

    def __call__(self, observations: Any) -> Any:
        outputs: Any
        outputs, values = self.actor.evaluate(observations, self._fresh)
        # On a device, looking would cost a read. A rollout looks once, at its end.
        raw = outputs.nan_to_num() if self._plain.on_device else require_numbers(outputs)
        plain: Any = {}
        if self._exploration is not None:
            plain = self._plain.observe() if self.wrappers else plain
            seen = plain if self.wrappers else observations
            raw = raw + self._std * self.placed(self._exploration(seen))
        raw = self.distribution.sample(raw, self.env.rng)
        self.last = Decision(observations, self._fresh, outputs, raw, values, plain)
        self._fresh = np.zeros_like(self._fresh)
        return self.distribution.actions(raw)

    def peek(self) -> Array:
        """The values of the current states. The memory stays as it is."""
        memory = self.actor.memory()
        values = self.actor.evaluate(self.env.observe(), self._fresh)[1]
        self.actor.restore(memory)
        return values

    def _current_weights(self) -> Weights:
        return (self._weights or {}) if self._network is None else weights_of(self._network)


def require_numbers(outputs: Any) -> Any:
    if math.isnan(outputs.min()):
        raise InputError("the network's outputs are NaN; if it trains, lower its learning rate")
    return outputs
