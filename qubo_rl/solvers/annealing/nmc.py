"""Nonlocal Monte Carlo, whose backbone a rule chooses: by the field, or at random."""

from dataclasses import dataclass

import numpy as np

from qubo_rl.engines import draws
from qubo_rl.engines.sweeps.jumps import JumpOptions
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.nmc import NmcEpisodes, ObservedOptions
from qubo_rl.learning.episodes.play import Policy, play
from qubo_rl.problems import Array
from qubo_rl.search.runs import Runs, Sizing
from qubo_rl.solvers.annealing.common import SweepsOptions, engine_for, first_pilot
from qubo_rl.system.options import option

_GROWTH = 3  # of a run over the last: all the earlier ones then cost half of it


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
        engine, violations = env.engine, env.violations
        if violations is not None and engine.has_lanes:
            chosen |= engine.unpack(violations.packed_variables(engine.packed_bits())).view(bool)
        elif violations is not None:
            chosen |= violations.variables(violations.factors(engine.bits()))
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
        if stop.is_timed and not options.sweeps:
            _against_the_clock(env, policy)
            return
        for run in Runs(job.search).fixed(options.sweeps):
            env.set_length(run.steps)
            play(policy)


def _against_the_clock(env: NmcEpisodes, policy: Policy) -> None:
    """Runs grow from about the usual length, as the best one is unknown."""
    search, options, runs = env.search, env.jumps.options, Runs(env.search)
    usual, warm = options.usual_sweeps(env.action_size), search.best.starts()
    for run in runs.pilots(first_pilot(env.engine), usual):
        env.set_length(run.steps)
        if options.jumps:  # a fixed number would swamp a pilot, and tell nothing of the rate
            env.jumps.anneal(env.rng)
        else:
            play(policy)
    if warm is not None:
        search.best.warm_start(warm)
    if search.stop.should_stop():
        return
    for run in runs.growing(Sizing(runs.amount(usual), _GROWTH)):
        with runs.timing():
            env.set_length(run.steps)
            play(policy)


SPEC = SolverSpec("nmc", __doc__, NmcOptions, run)
