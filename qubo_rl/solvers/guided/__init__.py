"""Annealing in which a graph network gives each variable its own acceptance rule."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.guide import STAGES, GuideEpisodes
from qubo_rl.learning.episodes.play import Constant
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.learner import (
    Exploration,
    Learner,
    PpoOptions,
    Recipe,
    RunLengths,
    require_pairs,
)
from qubo_rl.learning.policies.weights_file import WeightsFile
from qubo_rl.search import Search
from qubo_rl.solvers.annealing.common import SaOptions, anneal
from qubo_rl.solvers.guided.actor import SHAPES, GuideActor
from qubo_rl.solvers.guided.exploration import Smooth
from qubo_rl.solvers.guided.players import Guiding, Trying
from qubo_rl.system.options import option, redefault

_MOST_CALLS = 6  # of the engine, in a training episode: some tens of milliseconds


@dataclass
class GuidedTraining(RunLengths, AnnealOptions):
    episodes: int = option(12, "on each instance, in pairs of twins", low=2)
    replicas: int = option(64, "in one episode", low=1)
    exploration: float = option(0.07, "the deviation along each function of the basis", above=0)
    shortest: int = redefault(RunLengths, "shortest", 500)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 1e-3)
    entropy_coef: float = option(0.1, "the pull towards plain annealing", low=0)
    value_coef: float = redefault(PpoOptions, "value_coef", 0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_pairs("episodes", self.episodes)


class Guided(Learner):
    name, OPTIONS = "guided", GuidedTraining
    shipped, json = Path(__file__).with_name("guided.json"), WeightsFile(name, SHAPES)
    options: GuidedTraining

    def episodes(self, search: Search, hardware: Hardware) -> GuideEpisodes:
        options = self.options
        env = GuideEpisodes.build(search, hardware, options.episodes, options)
        most = max(_MOST_CALLS * env.runs[0].engine.sweeps_per_call, options.shortest)
        env.draw_steps = lambda rng: options.sweeps or min(options.length(rng), most)
        return env

    def recipe(self) -> Recipe:
        return Recipe("twins", self.options.final_learning_rate, sequence=None)

    def distribution(self, env: Episodes) -> Smooth:
        self._smooth = Smooth(self.options.exploration)
        return self._smooth

    def exploration(self, env: Episodes) -> Exploration:
        self._smooth.begin(env.num_envs, env.rng)
        return self._smooth.noise

    def network(self, seed: int) -> Any:
        from qubo_rl.solvers.guided.network import Guide

        return Guide(seed)

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor:
        assert isinstance(env, GuideEpisodes)
        return GuideActor(weights, env.couplings)


@dataclass
class GuidedOptions(SaOptions):
    stages: int | None = option(
        None, "the policy's calls in a run; null is 12, or fewer if they would slow it", low=1
    )
    trial: bool = option(False, "under a time limit, guide only if a trial shows that it gains")


def run(job: Job) -> None:
    options, steering = GuidedOptions.create(job.options), job.steering
    if steering.given and options.moves == "swaps":
        raise InputError("a guide's rules are for single flips, so it takes no moves=swaps")
    if steering.given:  # who gives a policy expects it to run
        options = replace(options, moves="flips")
    if options.sweeps or not job.search.stop.is_timed or steering.function is not None:
        options = replace(options, stages=options.stages or STAGES)
    guide = steering.policy(Guided(), steering.weights(Guided))
    player = Trying if options.trial else Guiding
    anneal(job, options, Constant([0.5]), partial(player, guide=guide, stages=options.stages))


SPEC = SolverSpec("guided", __doc__, GuidedOptions, run, Guided)
