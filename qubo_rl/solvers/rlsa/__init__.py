"""Simulated annealing whose temperature a trained policy sets."""

from dataclasses import dataclass
from pathlib import Path

from qubo_rl.engines.hardware import Hardware
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.anneal import AnnealEpisodes, MovesOptions
from qubo_rl.learning.policies import small
from qubo_rl.learning.policies.learner import PpoOptions, RunLengths
from qubo_rl.search import Search
from qubo_rl.solvers.annealing.common import SaOptions, anneal
from qubo_rl.system.options import option, redefault

_MOST_CALLS = 8  # of the engine, in a training episode: about a third of a second


@dataclass
class RlsaTraining(RunLengths, MovesOptions):
    replicas: int = option(64, "episodes on each instance", low=2)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 2e-3)
    noise_correlation: float = option(
        0.6, "between the exploration noise of consecutive actions", low=0, high=1
    )


class Rlsa(small.SmallLearner):
    """Untrained, it follows the schedule of `sa`."""

    name, OPTIONS = "rlsa", RlsaTraining
    shipped, json = Path(__file__).with_name("rlsa.json"), small.file_of(name, AnnealEpisodes)
    log_stds = (-1.4,)  # explores about 17% either side of a temperature
    options: RlsaTraining

    def episodes(self, search: Search, hardware: Hardware) -> AnnealEpisodes:
        options, self.correlation = self.options, self.options.noise_correlation
        env = AnnealEpisodes.build(search, hardware, options.replicas, options)
        most = _MOST_CALLS * env.engine.sweeps_per_call
        env.draw_steps = lambda rng: options.sweeps or min(options.length(rng), most)
        return env


def run(job: Job) -> None:
    options = SaOptions.create(job.options)
    anneal(job, options, job.steering.policy(Rlsa(), job.steering.weights(Rlsa)))


SPEC = SolverSpec("rlsa", __doc__, SaOptions, run, Rlsa)
