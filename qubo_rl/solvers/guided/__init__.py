"""Annealing in which a graph network gives each variable its own acceptance rule."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.swaps import SwapsEngine
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.anneal import AnnealEpisodes
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.guide import STAGES, GuideEpisodes
from qubo_rl.learning.episodes.play import Constant, Policy, play
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.learner import Exploration, Learner, PpoOptions, Recipe, RunLengths
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.learning.policies.weights_file import WeightsFile
from qubo_rl.search import Search
from qubo_rl.solvers.annealing.common import SaOptions, anneal
from qubo_rl.solvers.guided.actor import SHAPES, GuideActor
from qubo_rl.solvers.guided.exploration import Smooth
from qubo_rl.solvers.guided.suiting import suits, suits_rlsa
from qubo_rl.solvers.rlsa import Rlsa
from qubo_rl.system.options import option, redefault

_MOST_CALLS = 6  # of the engine, in a training episode: some tens of milliseconds
# A stage must sweep for so many calls of the engine, and one more for every so many variables, to
# last about seven times as long as observing and acting.
_LOOK_CALLS, _LOOK_VARIABLES = 0.4, 2500
_FEWEST_STAGES = 6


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
        if self.episodes % 2:
            raise InputError("episodes explore in pairs, so their number must be even")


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


class _Runs:
    """Guides each run that is long enough to pay for it. The others follow the schedule."""

    def __init__(
        self, guide: Policy, stages: int | None, is_own: bool, env: AnnealEpisodes, plain: Policy
    ) -> None:
        self._guide, self._stages, self._env, self._plain = guide, stages, env, plain
        self._guided: GuideEpisodes | None = None
        self._plain_name = "sa"
        function, scales = env.engine.function, env.scales
        self._may_gain = is_own or suits(function, scales.hot / scales.cold, scales.contrast)
        if not (is_own or stages) and suits_rlsa(function, scales.shape):
            packaged, env.is_steered, self._may_gain = Steering(), True, False
            self._plain_name = Rlsa.name
            with env.search.stop.paused():
                self._plain = packaged.policy(Rlsa(), packaged.weights(Rlsa))
                self._plain.prepare(env)

    def __call__(self) -> None:
        env, engine = self._env, self._env.engine
        calls = env.run.steps / engine.sweeps_per_call
        paid_for = self._may_gain * int(calls / (_LOOK_CALLS + engine.size / _LOOK_VARIABLES))
        stages = self._stages or min(paid_for, STAGES) * (paid_for >= _FEWEST_STAGES)
        if not (stages and engine.size) or isinstance(engine, SwapsEngine):
            if self._guided is None:
                env.search.best.credit(self._plain_name)
            play(self._plain)
            return
        env.search.best.credit(Guided.name)
        if self._guided is None:
            self._guided = GuideEpisodes([env])
            with env.search.stop.paused():
                self._guide.prepare(self._guided)
        self._guided.length = stages
        play(self._guide)


def run(job: Job) -> None:
    options, steering = GuidedOptions.create(job.options), job.steering
    if steering.given and options.moves == "swaps":
        raise InputError("a guide's rules are for single flips, so it takes no moves=swaps")
    if steering.given:  # who gives a policy expects it to run
        options = replace(options, moves="flips")
        if options.sweeps or not job.search.stop.is_timed or steering.function is not None:
            options = replace(options, stages=options.stages or STAGES)
    guide = steering.policy(Guided(), steering.weights(Guided))
    anneal(
        job, options, Constant([0.5]), partial(_Runs, guide, options.stages, bool(steering.given))
    )


SPEC = SolverSpec("guided", __doc__, GuidedOptions, run, Guided)
