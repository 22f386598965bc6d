"""How a learner is declared. Solving and training know one only through this class."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Bits
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.distributions import Bernoulli, Gaussian
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Search
from qubo_rl.system.options import Options, option, redefault

# For the observations of each step in turn, what to add to the network's outputs.
Exploration = Callable[[Any], Array]


@dataclass
class PpoOptions(Options):
    learning_rate: float = option(8e-3, "the optimiser's step size", above=0)
    optimizer: str = option("adam", "whitened is GGT", choices=("adam", "whitened"))
    epochs: int = option(4, "passes over each rollout", low=1)
    minibatches: int = option(1, "updates in each pass", low=1)
    gamma: float = option(1.0, "the discount", low=0, high=1)
    gae_lambda: float = option(1.0, "GAE's trade of bias for variance", low=0, high=1)
    clip: float = option(0.2, "how far the probability ratio may move", above=0)
    entropy_coef: float = option(0.0, "the weight of the entropy bonus", low=0)
    value_coef: float = option(0.5, "the weight of the value loss", low=0)
    max_grad_norm: float = option(0.5, "the gradient is clipped to this norm", above=0)


@dataclass
class RunLengths(PpoOptions):
    """For episodes whose lengths are drawn, so that one policy suits any budget."""

    shortest: int = option(60, "the steps of an episode are log-uniform from this", low=1)
    longest: int = option(10_000, "to this", low=1)
    final_learning_rate: float = option(3e-5, "at the end of the budget", above=0)
    epochs: int = redefault(PpoOptions, "epochs", 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.longest < self.shortest:
            raise InputError(f"longest must be at least shortest, {self.shortest}")

    def length(self, rng: np.random.Generator) -> int:
        drawn: float = self.shortest * (self.longest / self.shortest) ** rng.random()
        return round(drawn)


class Recipe(NamedTuple):
    """How PPO treats a learner's rollouts."""

    # Rewards as they are; over the running deviation of the returns; as the ranks of the episodes'
    # final rewards; or as each episode's total less its twin's.
    credit: Literal["raw", "scaled", "ranks", "twins"]
    final_learning_rate: float | None = None
    episodes: int = 1  # on an instance, before the next is drawn
    rollout: int | None = None  # steps between updates; None is an episode
    sequence: int | None = 1  # steps that a gradient flows through; None is the rollout
    sequences: int | None = None  # trained on, of each replica's rollout; None is all
    joint: bool = True  # clip the probability of a whole action, and not of each of its parts
    scale_inputs: bool = False  # update the network's `normalise`
    learn: bool = True


class Learner(ABC):
    """An environment, a network, their options, and any packaged weights."""

    name: ClassVar[str]
    OPTIONS: ClassVar[type[PpoOptions]]
    shipped: Path | None = None
    json: Any = None  # an object with `read(path)` and `text_of(weights)`
    explores_in_solves: ClassVar[bool] = False
    in_validation: ClassVar[Mapping[str, Any]] = {}  # options that differ from training's

    def __init__(self, options: Any = None) -> None:
        self.options = self.OPTIONS() if options is None else options

    def distribution(self, env: Episodes) -> Gaussian | Bernoulli:
        return Bernoulli() if isinstance(env.actions, Bits) else Gaussian()

    def adapt(self, problem: Problem, own_network: bool) -> None:  # noqa: B027
        """Fill in the options that depend on the kind of problem, or on whose network runs."""

    def adopt(self, weights: Weights, trained: Any, path: Path) -> None:  # noqa: B027
        """Before running stored weights. `trained` holds their options, where the file has any."""

    @abstractmethod
    def episodes(self, search: Search, hardware: Hardware) -> Episodes:
        """The environment to train in."""

    @abstractmethod
    def recipe(self) -> Recipe: ...

    @abstractmethod
    def exploration(self, env: Episodes) -> Exploration | None:
        """For one rollout. With Gaussian actions it is in units of their deviation."""

    @abstractmethod
    def network(self, seed: int) -> Any:
        """The learner's own torch module, untrained."""

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor | None:
        """That network's pass without torch, where it has one."""
        return None


def correlated_noise(env: Episodes, correlation: float | Array) -> Exploration:
    """Unit Gaussians, each correlated with the one before.

    One outcome says little about many independent nudges, and much about a sustained one.
    Correlation smooths the policy gradient over neighbouring times.
    """
    last: Array | None = None

    def draw(_: object) -> Array:
        nonlocal last
        new = env.rng.standard_normal((env.num_envs, env.action_size), dtype=np.float32)
        last = new if last is None else correlation * last + (1 - correlation**2) ** 0.5 * new
        return last

    return draw


def opposite_twins(noise: Exploration) -> Exploration:
    """Every second episode gets the opposite noise, so what either sign costs cancels out."""

    def draw(observations: Any) -> Array:
        drawn = noise(observations).copy()
        drawn[1::2] = -drawn[:-1:2]
        return drawn

    return draw


def twin_tilts(env: Episodes, spread: float, count: int) -> Array:
    """So many normal numbers for each episode. Episodes 2k and 2k + 1 have opposite ones."""
    tilts = spread * env.rng.standard_normal((env.num_envs // 2, 1, count), dtype=np.float32)
    return np.concatenate([tilts, -tilts], axis=1).reshape(env.num_envs, count)


def require_pairs(name: str, count: int) -> None:
    if count % 2:
        raise InputError(f"{name} explore in pairs, so their number must be even")
