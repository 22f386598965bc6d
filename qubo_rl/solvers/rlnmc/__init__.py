"""Nonlocal Monte Carlo whose backbone a trained policy chooses."""

from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.nmc import NmcEpisodes
from qubo_rl.learning.policies import stored
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.learning.policies.learner import Exploration, Learner, Recipe
from qubo_rl.learning.policies.weights_file import WeightsFile
from qubo_rl.problems import FactorGraph, Problem, as_graph
from qubo_rl.search import Search
from qubo_rl.solvers.annealing.nmc import NonlocalOptions, jump
from qubo_rl.solvers.rlnmc import exploration, focus, weights
from qubo_rl.solvers.rlnmc.focus_lanes import LaneFocus
from qubo_rl.solvers.rlnmc.options import ARCHITECTURES, RlnmcTraining
from qubo_rl.system.options import option

# `focus` costs so little that it pays to jump often, and to begin early.
_FOCUS_PLAN = {"jumps": None, "anneal_share": 0.3}
# On a large formula the lowest of several cycles is mostly chance, and costs depth.
_LARGE, _LARGE_PLAN = 750, {"jumps": None, "anneal_share": 0.5, "cycles": 1, "cycle_sweeps": 60}


def _is_focus(trained: Weights) -> bool:
    return trained.keys() == focus.SHAPES.keys()


class _Files:
    """`focus` has a format of its own. The paper's network has the authors' layout."""

    _FOCUS = WeightsFile("rlnmc", focus.SHAPES)

    def read(self, path: Path) -> Weights:
        is_ours = '"weights"' in (stored.text_in(path) or "")  # no key of the authors' is named so
        return self._FOCUS.read(path) if is_ours else weights.read(path)

    def text_of(self, trained: Weights) -> str:
        return self._FOCUS.text_of(trained) if _is_focus(trained) else weights.text_of(trained)


class _DrawnCycles(NmcEpisodes):
    """Each instance has cycles of its own length, so that one policy suits any plan."""

    def seed(self, seed: int) -> None:
        super().seed(seed)
        options: Any = self.jumps.options
        if options.cycle_range:
            low, high = options.cycle_range
            cycle = round(low * (high / low) ** self.rng.random())
            self.jumps.options = options = replace(options, jumps=None, cycle_sweeps=cycle)
            self.set_length(options.usual_sweeps(self.action_size))
            if not self.length:
                raise InputError(f"sweeps leaves no room for a jump with cycles of {cycle}")


class Rlnmc(Learner):
    name, OPTIONS = "rlnmc", RlnmcTraining
    shipped, json = Path(__file__).with_name("rlnmc.json"), _Files()
    in_validation = MappingProxyType({"branches": 1, "restart": False, "exploration": 0})
    options: RlnmcTraining

    def adapt(self, problem: Problem, own_network: bool) -> None:
        self.options = replace(self.options, factors=self.options.factors or own_network)

    def adopt(self, weights: Weights, trained: Any, path: Path) -> None:
        if weights:
            architecture = "focus" if _is_focus(weights) else "attention"
            self.options = replace(self.options, architecture=architecture)

    def episodes(self, search: Search, hardware: Hardware) -> Episodes:
        return _DrawnCycles.build(search, hardware, self.options.replicas, self.options)

    def recipe(self) -> Recipe:
        options = self.options
        credit: Any = "twins" if options.exploration else "raw"
        lengths = options.episodes, options.rollout, options.sequence, options.sequences
        return Recipe(credit, options.final_learning_rate, *lengths, options.ratio == "joint")

    def exploration(self, env: Episodes) -> Exploration | None:
        tilts = exploration.by_features if self.options.factors else exploration.by_bands
        return tilts(env, self.options.exploration) if self.options.exploration else None

    def network(self, seed: int) -> Any:
        if self.options.architecture == "focus":
            from qubo_rl.solvers.rlnmc.focus_network import Focus

            return Focus()
        from qubo_rl.solvers.rlnmc.recurrent import RecurrentPolicy

        return RecurrentPolicy(weights.untrained(seed))

    def fast_actor(self, weights: Weights, env: Episodes) -> Actor | None:
        if env.hardware.backend == "torch":
            return None
        if _is_focus(weights):
            return focus.FocusActor(weights, as_graph(env.problem.function))
        from qubo_rl.solvers.rlnmc.fused import FusedActor

        return FusedActor(weights, env)


@dataclass
class RlnmcOptions(NonlocalOptions):
    untrained: int | None = option(
        None, "run the weights that this training seed starts from", low=0
    )
    architecture: str = option("focus", "of those weights", choices=ARCHITECTURES)
    factors: bool = option(False, "a function as `policy` also observes the violated factors")


def run(job: Job) -> None:
    options, steering, learner = RlnmcOptions.create(job.options), job.steering, Rlnmc()
    if options.untrained is None:
        saved = steering.weights(Rlnmc)
    elif steering.given:
        raise InputError(f"give a {steering.given[0]} or untrained, not both")
    else:
        is_focus = options.architecture == "focus"
        start = focus.untrained() if is_focus else weights.untrained(options.untrained)
        saved = stored.Stored(Path(), start)
    policy = steering.policy(learner, saved)
    is_focus = learner.options.architecture == "focus"
    if is_focus and not job.options.keys() & {"jumps", "cycle_sweeps"}:
        plan = _LARGE_PLAN if job.problem.num_variables >= _LARGE else _FOCUS_PLAN
        options = RlnmcOptions.create(plan | dict(job.options))
    in_lanes = job.hardware.backend != "torch" and isinstance(job.problem.function, FactorGraph)
    if is_focus and in_lanes and saved is not None and not steering.wrappers:
        policy = LaneFocus(saved.weights)
    jump(job, options, policy, options.factors or is_focus or steering.network is not None)


SPEC = SolverSpec("rlnmc", __doc__, RlnmcOptions, run, Rlnmc)
