"""RL-driven annealing: train on this one instance as the search, or run a trained policy."""

import dataclasses
from pathlib import Path
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.play import play
from qubo_rl.learning.episodes.rla import RlaEnvOptions
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.distributions import Gaussian
from qubo_rl.learning.policies.learner import Exploration, Learner, Recipe, correlated_noise
from qubo_rl.problems import Problem
from qubo_rl.search import Search
from qubo_rl.solvers.rla.options import RlaOptions
from qubo_rl.solvers.rla.pacing import PacedEpisodes

# How training spread its own budget says nothing about how a solve should.
IN_SOLVES = {"learn": False, "growth": RlaOptions.growth}


class Rla(Learner):
    name, OPTIONS = "rla", RlaOptions
    explores_in_solves = True
    options: RlaOptions

    def distribution(self, env: Episodes) -> Gaussian:
        return Gaussian(clips=self.options.squash == "clip")

    def adapt(self, problem: Problem, own_network: bool) -> None:
        self.options = self.options.for_problem(problem)

    def adopt(self, weights: Weights, trained: RlaOptions, path: Path) -> None:
        wanted = self.options.policy_shape()
        for name, value in trained.policy_shape().items():
            if wanted[name] != value:
                raise InputError(
                    f"{path}: the policy was trained with {name} = {value}, not {wanted[name]}"
                )

    def episodes(self, search: Search, hardware: Hardware) -> PacedEpisodes:
        return PacedEpisodes(search, hardware, self.options)

    def recipe(self) -> Recipe:
        options = self.options
        scaled = "ranks" if options.reward == "final" else "scaled"
        credit: Any = scaled if options.normalize else "raw"
        return Recipe(credit, scale_inputs=options.normalize, learn=options.learn)

    def exploration(self, env: Episodes) -> Exploration:
        return correlated_noise(env, self.options.noise_correlation)

    def network(self, seed: int) -> Any:
        from qubo_rl.learning.policies.mlp import ActorCritic

        options = self.options
        return ActorCritic(options.observation_size, options.action_size, options.hidden, seed)


def run(job: Job) -> None:
    RlaOptions.require_known(job.options)  # before the seconds that importing torch takes
    steering, defaults = job.steering, {}
    saved = steering.weights(Rla)
    if saved is not None:
        defaults = dataclasses.asdict(saved.options) | IN_SOLVES
    elif steering.function is not None:  # it was made for the environment as Gymnasium builds it
        defaults = dataclasses.asdict(RlaEnvOptions()) | IN_SOLVES
    learner = Rla(RlaOptions.create(defaults | dict(job.options)))
    learner.adapt(job.problem, steering.network is not None)
    agent = steering.policy(learner, saved, job.seed)
    if learner.options.learn:
        if not isinstance(agent, Agent):
            raise InputError("a function cannot learn; give a network in place of the policy")
        from qubo_rl.learning.ppo.fit import fit_as_search

        fit_as_search(agent, job.search, job.hardware, job.seed)
        return
    env = learner.episodes(job.search, job.hardware)
    env.seed(job.seed)
    agent.prepare(env)
    with job.search.stop.running():
        while not job.search.stop.should_stop():
            play(agent)


SPEC = SolverSpec("rla", __doc__, RlaOptions, run, Rla)
