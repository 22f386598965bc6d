"""Simulated annealing whose temperature a trained policy sets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.episodes.anneal import FEATURES, AnnealEpisodes, MovesOptions
from qubo_rl.episodes.base import Episodes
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
from qubo_rl.solvers.annealing import SaOptions, anneal
from qubo_rl.solvers.job import Job

_MOST_CALLS = 8  # of the engine, in a training episode: about a third of a second


@dataclass
class RlsaTraining(RunLengths, MovesOptions):
    replicas: int = option(64, "episodes on each instance", low=2)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 2e-3)
    noise_correlation: float = option(
        0.6, "between the exploration noise of consecutive actions", low=0, high=1
    )


class _DrawnLengths(AnnealEpisodes):
    """Each batch of runs has a length of its own, so that one policy suits any budget.

    Observations are pooled, as the solver's are. An episode's own would also betray its noise,
    which is correlated in time, and that biases the gradient.
    """

    options: RlsaTraining

    def metrics(self) -> dict[str, float]:
        return {"search/sweeps": self._sweeps}

    def _reset(self, which: Array) -> None:
        options, most = self.options, _MOST_CALLS * self.engine.sweeps_per_call
        drawn = options.length(self.rng)
        if which.all():
            self.plan(options.sweeps or min(drawn, most))
        super()._reset(which)


class Rlsa(Learner):
    name, OPTIONS = "rlsa", RlsaTraining
    shipped, json = Path(__file__).with_name("rlsa.json"), small.file_of(name, len(FEATURES), 1)
    log_std = -1.4  # explores about 17% either side of a temperature
    options: RlsaTraining

    def episodes(self, search: Search, hardware: Hardware) -> Episodes:
        return _DrawnLengths.build(search, hardware, self.options.replicas, self.options)

    def recipe(self) -> Recipe:
        return Recipe("ranks", self.options.final_learning_rate)

    def exploration(self, env: Episodes) -> Exploration:
        return opposite_twins(correlated_noise(env, self.options.noise_correlation))

    def network(self, seed: int) -> Any:
        """Untrained, it follows the schedule of `sa`."""
        return small.network(len(FEATURES), 1, seed, self.log_std)

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor:
        return small.SmallActor(weights)


LEARNER, OPTIONS = Rlsa, SaOptions


def run(job: Job) -> None:
    options = SaOptions.create(job.options)
    anneal(job, options, job.steering.policy(Rlsa(), job.steering.weights(Rlsa)))
