"""Training a policy for `qubo_rl/LNS-v0`."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.lns import LnsEnvOptions, LnsEpisodes
from qubo_rl.learning.episodes.lns.earlier import Earlier
from qubo_rl.learning.episodes.lns.parts import NAME
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.learner import (
    Exploration,
    Learner,
    PpoOptions,
    Recipe,
    require_pairs,
    twin_tilts,
)
from qubo_rl.learning.policies.weights_file import WeightsFile
from qubo_rl.search import Search
from qubo_rl.solvers.lns.actor import SHAPES, SIGNALS, LnsActor, signals, wrong
from qubo_rl.solvers.lns.choosing import Likeliest
from qubo_rl.system.options import option, redefault


@dataclass
class LnsTraining(PpoOptions, LnsEnvOptions):
    replicas: int = option(2, "episodes on each instance, in pairs of twins", low=2)
    noise: float = option(1.0, "the scale of Gumbel's noise on the scores", above=0)
    exploration: float = option(0.5, "the deviation of an episode's tilt on each signal", low=0)
    imitation: float = option(
        0.0, "seconds in which to find answers and imitate them, before PPO", low=0
    )
    learning_rate: float = redefault(PpoOptions, "learning_rate", 2e-3)
    epochs: int = redefault(PpoOptions, "epochs", 2)
    value_coef: float = redefault(PpoOptions, "value_coef", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_pairs("replicas", self.replicas)


class Lns(Learner):
    name, OPTIONS, json = NAME, LnsTraining, WeightsFile(NAME, SHAPES)
    in_validation = MappingProxyType({"exploration": 0})
    options: LnsTraining
    earlier: Earlier | None = None  # each instance sees the answers to the others

    def episodes(self, search: Search, hardware: Hardware) -> LnsEpisodes:
        env = LnsEpisodes.build(search, hardware, self.options.replicas, self.options)
        env.earlier, env.is_blind = self.earlier, True
        return env

    def recipe(self) -> Recipe:
        return Recipe("twins", joint=False)

    def distribution(self, env: Episodes) -> Likeliest:
        assert isinstance(env, LnsEpisodes)
        return Likeliest(env, self.options.noise)

    def exploration(self, env: Episodes) -> Exploration:
        """An episode keeps one tilt on each signal to its end, and its twin has the opposite."""
        tilts = twin_tilts(env, self.options.exploration, SIGNALS)[:, None]

        def offsets(observations: Any) -> Any:
            state = observations["state"]
            odds = wrong(observations["variables"][..., 0], state)
            return (signals(odds, state) * tilts).sum(axis=-1) * observations["overall"][:, 1:2]

        return offsets

    def network(self, seed: int) -> Any:
        from qubo_rl.solvers.lns.network import Network

        return Network(seed)

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor:
        assert isinstance(env, LnsEpisodes)
        return LnsActor(weights, env)
