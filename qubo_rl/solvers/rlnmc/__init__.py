"""Nonlocal Monte Carlo whose backbone a trained policy chooses."""

from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.episodes.base import Episodes
from qubo_rl.episodes.nmc import NmcEpisodes
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.policies.actor import Actor, Weights
from qubo_rl.policies.agent import Agent
from qubo_rl.policies.learner import Exploration, Learner, Recipe
from qubo_rl.search import Search
from qubo_rl.solvers.job import Job
from qubo_rl.solvers.nmc import NonlocalOptions, jump
from qubo_rl.solvers.rlnmc import exploration, weights
from qubo_rl.solvers.rlnmc.options import RlnmcTraining


class Rlnmc(Learner):
    name, OPTIONS = "rlnmc", RlnmcTraining
    shipped, json = Path(__file__).with_name("rlnmc.json"), weights
    in_validation = MappingProxyType({"branches": 1, "restart": False, "exploration": 0})
    options: RlnmcTraining

    def episodes(self, search: Search, hardware: Hardware) -> Episodes:
        return NmcEpisodes.build(search, hardware, self.options.replicas, self.options)

    def recipe(self) -> Recipe:
        options = self.options
        credit: Any = "twins" if options.exploration else "raw"
        lengths = options.episodes, options.rollout, options.sequence, options.sequences
        return Recipe(credit, options.final_learning_rate, *lengths, options.ratio == "joint")

    def exploration(self, env: Episodes) -> Exploration | None:
        spread = self.options.exploration
        return exploration.tilted_twins(env, spread) if spread else None

    def network(self, seed: int) -> Any:
        from qubo_rl.solvers.rlnmc.recurrent import RecurrentPolicy

        return RecurrentPolicy(weights.untrained(seed))

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor | None:
        if env.hardware.backend == "torch":
            return None
        from qubo_rl.solvers.rlnmc.fused import FusedActor

        return FusedActor(weights, env)


@dataclass
class RlnmcOptions(NonlocalOptions):
    untrained: int | None = option(
        None, "run the weights that this training seed starts from", low=0
    )


LEARNER, OPTIONS = Rlnmc, RlnmcOptions


def run(job: Job) -> None:
    options = RlnmcOptions.create(job.options)
    if options.untrained is None:
        jump(job, options, job.agent(Rlnmc()))
    elif job.checkpoint is None:
        jump(job, options, Agent(Rlnmc(), weights.untrained(options.untrained)))
    else:
        raise InputError("give a checkpoint or untrained, not both")
