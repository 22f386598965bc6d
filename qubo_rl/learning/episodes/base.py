"""What all environments share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Bits, Shares
from qubo_rl.models import Constrained, Model
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search
from qubo_rl.system.options import Options

Bounds = tuple[Array, Array]  # the least and the greatest of each entry
LARGEST = float(np.finfo(np.float32).max)


def each_part(function: Callable[..., Any], *observations: Any) -> Any:
    """The function of these arrays, or a dict of it for each key of these dicts."""
    if isinstance(observations[0], dict):
        return {key: function(*(each[key] for each in observations)) for key in observations[0]}
    return function(*observations)


def deltas_of(problem: Problem, states: Array) -> Array:
    """For a model, of the minimised objective, with no regard to rows; 0 where there is no bit."""
    if isinstance(problem, Constrained) and not isinstance(problem, Model):
        view = problem.view
        own = deltas_of(view.problem, np.apply_along_axis(view.project, -1, states))
        return own[:, : problem.num_variables]
    if not isinstance(problem, Model):
        return np.apply_along_axis(problem.function.deltas, -1, states).astype(np.float64)
    values, pairs = states.astype(np.float64), problem.quadratic
    steps = np.where(problem.is_bit, 1 - 2 * values, 0)
    slopes = problem.linear + values @ pairs + values @ pairs.T
    return np.asarray(problem.sign * steps * (slopes + steps * pairs.diagonal()))


class Episodes(ABC):
    """A batch of episodes: `count`, or one a replica.

    An observation is an array, or a dict of them, with a row for each.
    """

    OPTIONS: ClassVar[type[Options]]
    can_stay_on_device: ClassVar[bool] = False
    action_blocks: ClassVar[int] = 1  # of an entry for each variable, where an action has those
    actions: Shares | Bits
    length: int  # the actions of an episode that runs to its end

    def __init__(self, search: Search, hardware: Hardware, engine: Any, count: int = 0) -> None:
        self.search, self.problem = search, search.problem
        self.hardware, self.engine = hardware, engine
        self.num_envs = count = count or int(engine.replicas)
        self.rng, self.on_device = np.random.default_rng(0), False
        self.elapsed = np.zeros(count, dtype=np.int64)  # actions, in each episode
        self.returns = np.zeros(count)  # the sum of its rewards
        self.ended = np.ones(count, dtype=bool)
        self.truncated = np.zeros(count, dtype=bool)  # only a wrapper cuts an episode short

    @property
    def action_size(self) -> int:
        return self.actions.size

    @classmethod
    @abstractmethod
    def build(cls, search: Search, hardware: Hardware, count: int, options: Any) -> Self:
        """On the usual engine. A solver may choose its own, and call the constructor."""

    def stay_on_device(self) -> None:
        """Where the engine is torch's, observations and actions are tensors from now on.

        Rewards and the marks of ended episodes stay on the host, which reads them once a step.
        """
        self.on_device = self.can_stay_on_device and self.hardware.backend == "torch"

    def placed(self, values: Any) -> Any:
        """On the device, if that is where observations are."""
        if not self.on_device:
            return values
        from qubo_rl.engines.tensors import upload

        return upload(values, self.hardware.device)

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.engine.seed(seed)

    def reset(self, which: Array) -> None:
        self.elapsed[which], self.returns[which], self.ended = 0, 0, self.ended & ~which
        self._reset(which)

    def step(self, actions: Array) -> Array:
        """Returns the rewards, and sets `ended`. Numbers are clipped to [0, 1]."""
        if not self.on_device:
            if np.size(actions) != self.num_envs * self.action_size:
                raise InputError(
                    f"each action must be {self.action_size} number(s), {self.actions.words}"
                )
            actions = self.actions.taken(np.asarray(actions))
        rewards, self.ended = self._step(actions.reshape(self.num_envs, self.action_size))
        self.elapsed += 1
        self.returns += rewards
        return rewards

    @cached_property
    def graph(self) -> Any:
        """As torch-geometric's HeteroData, which is slow to import."""
        return self._graph()

    def _graph(self) -> Any:
        from qubo_rl.learning.episodes.graph import graph_of

        return graph_of(self.problem)

    def best_solution(self) -> Array:
        return np.asarray(self.engine.best_bits(np.argmin(self.engine.best_energies()).item()))

    def bits(self) -> Array:
        """[episodes, variables], as they are now."""
        return np.array(self.engine.bits())

    def deltas(self) -> Array:
        """For those, the change of each flip in the energy."""
        return deltas_of(self.problem, self.bits())

    def metrics(self) -> dict[str, float]:
        """For a training run's log."""
        return {}

    @abstractmethod
    def observe(self) -> Any: ...

    @abstractmethod
    def bounds(self) -> Bounds | dict[str, Bounds]:
        """Of one episode's observation."""

    @abstractmethod
    def info(self) -> dict[str, Array]:
        """At least `energy` and `lowest_energy`."""

    @abstractmethod
    def describe(self, actions: Array) -> dict[str, float]:
        """The means of a batch of actions, as a plot names them."""

    @abstractmethod
    def _reset(self, which: Array) -> None: ...

    @abstractmethod
    def _step(self, actions: Array) -> tuple[Array, Array]:
        """Rewards and terminations. `elapsed` does not count this action yet."""
