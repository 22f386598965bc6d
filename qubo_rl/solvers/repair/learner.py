"""Training a policy for `qubo_rl/Repair-v0`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.episodes.base import Episodes
from qubo_rl.episodes.repair import FEATURES, RepairEnvOptions, RepairEpisodes
from qubo_rl.options import option, redefault
from qubo_rl.policies import small
from qubo_rl.policies.actor import Actor, Weights
from qubo_rl.policies.learner import (
    Exploration,
    Learner,
    PpoOptions,
    Recipe,
    RunLengths,
    correlated_noise,
    opposite_twins,
)
from qubo_rl.problems.arrays import Array
from qubo_rl.search import Search

# Of the three actions. A change of temperature lasts by itself; one of shape must be held to tell.
_LOG_STD, _CORRELATION = [-1.0, -0.3, -0.3], np.array([0, 0.95, 0.95], dtype=np.float32)


@dataclass
class RepairTraining(RunLengths):
    replicas: int = option(8, "episodes on each instance", low=2)
    shortest: int = redefault(RunLengths, "shortest", 50)
    longest: int = redefault(RunLengths, "longest", 600)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 1.5e-3)


class _DrawnLengths(RepairEpisodes):
    """Each batch of runs has a length of its own."""

    training: RepairTraining

    def metrics(self) -> dict[str, float]:
        return {"search/length": self._steps, "search/heat": self.heat}

    def _reset(self, which: Array) -> None:
        if which.all():
            self.plan(self.training.length(self.rng))
        super()._reset(which)


class Repair(Learner):
    name, OPTIONS = "repair", RepairTraining
    shipped = Path(__file__).with_name("repair.json")
    json = small.file_of(name, len(FEATURES), RepairEpisodes.action_size)
    log_std = -1.0
    options: RepairTraining

    def episodes(self, search: Search, hardware: Hardware) -> Episodes:
        """Pooled, as an episode's own observations would betray its noise and bias the gradient."""
        env = _DrawnLengths.build(
            search, hardware, self.options.replicas, RepairEnvOptions(pooled=True)
        )
        env.training = self.options
        return env

    def recipe(self) -> Recipe:
        return Recipe("ranks", self.options.final_learning_rate)

    def exploration(self, env: Episodes) -> Exploration:
        return opposite_twins(correlated_noise(env, _CORRELATION))

    def network(self, seed: int) -> Any:
        return small.network(len(FEATURES), RepairEpisodes.action_size, seed, _LOG_STD)

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor:
        return small.SmallActor(weights)
