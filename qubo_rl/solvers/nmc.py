"""Nonlocal Monte Carlo, whose backbone a rule chooses: by the field, or at random."""

from dataclasses import dataclass

import numpy as np

from qubo_rl.engines import draws
from qubo_rl.engines.sweeps.jumps import JumpOptions
from qubo_rl.episodes.nmc import NmcEpisodes, ObservedOptions
from qubo_rl.episodes.play import Policy, play
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.problems.arrays import Array
from qubo_rl.solvers.annealing import FIRST_RUN, SweepsOptions, engine_for, run_lengths
from qubo_rl.solvers.job import Job


@dataclass
class NonlocalOptions(JumpOptions, SweepsOptions):
    pass


@dataclass
class NmcOptions(NonlocalOptions):
    threshold: float | None = option(
        None, "the least field, Δ/2, of the backbone; null is from the instance", low=0
    )
    fraction: float | None = option(
        None, "in place of a threshold, each variable's chance to be in it", low=0, high=1
    )
    violated: bool = option(False, "also take the variables of the violated factors")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and self.fraction is not None:
            raise InputError("give a threshold or a fraction, not both")


OPTIONS = NmcOptions


class _Rule(Policy):
    is_rule = True

    def __init__(self, options: NmcOptions) -> None:
        self._options, self.is_blind = options, options.fraction is not None

    def __call__(self, observations: dict[str, Array]) -> Array:
        env: NmcEpisodes = self.env
        options, scales = self._options, env.jumps.scales
        if options.fraction is None:
            least = scales.threshold if options.threshold is None else options.threshold
            chosen = observations["variables"][..., 1] >= np.float32(least / scales.gap)
        else:
            shape = env.num_envs, env.action_size
            chosen = draws.uniform(shape, env.rng) < round(options.fraction * draws.SPAN)
        if (
            env.violations is not None
        ):  # not through the observation, whose fields it has no use for
            chosen |= env.violations.variables(env.violations.factors(env.engine.bits()))
        return chosen


def run(job: Job) -> None:
    options = NmcOptions.create(job.options)
    jump(job, options, _Rule(options), options.violated)


def jump(job: Job, options: NonlocalOptions, policy: Policy, factors: bool) -> None:
    """Anneal and jump until the search stops."""
    stop, engine = job.search.stop, engine_for(job, options)
    with stop.running():
        observed = ObservedOptions(**options.subset(JumpOptions), factors=factors)
        env = NmcEpisodes(job.search, job.hardware, engine, observed)
        env.seed(job.seed)
        with stop.paused():
            policy.prepare(env)
        if stop.race_seconds and not options.sweeps and not stop.should_stop():
            env.set_length(FIRST_RUN)  # too short for any jump
            env.jumps.anneal(env.rng)
        for length in run_lengths(job, options, options.usual_sweeps(engine.size)):
            env.set_length(length)
            play(policy)
