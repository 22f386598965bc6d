"""Nonlocal Monte Carlo, whose backbone a rule chooses: by the field, or at random."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from qubo_rl.engines import draws
from qubo_rl.engines.sweeps.jumps import JumpOptions
from qubo_rl.episodes.nmc import NmcEpisodes, ObservedOptions
from qubo_rl.episodes.play import Policy, play
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.problems.arrays import Array
from qubo_rl.solvers.annealing import SweepsOptions, engine_for, fixed_lengths, pilots, timed
from qubo_rl.solvers.job import Job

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
        if (limit := stop.race_seconds) and not options.sweeps:
            _race(env, policy, limit)
            return
        for length in fixed_lengths(job.search, options):
            env.set_length(length)
            play(policy)


def _race(env: NmcEpisodes, policy: Policy, limit: float) -> None:
    """Runs that grow, as the best length is unknown, until one takes what is left."""
    search, options = env.search, env.jumps.options

    def run(sweeps: int) -> None:
        env.set_length(sweeps)
        play(policy)

    def anneal(sweeps: int) -> None:
        """A fixed number of jumps would swamp a pilot, and tell nothing of a long run's rate."""
        env.set_length(sweeps)
        env.jumps.anneal(env.rng)

    length, warm = options.usual_sweeps(env.action_size), search.best.starts()
    rate = pilots(env, anneal if options.jumps else run, limit, length)
    if warm is not None:
        search.best.warm_start(warm)
    while not search.stop.should_stop():
        left = rate * (limit - search.stop.seconds)
        length = max(1, int(left)) if (1 + _GROWTH) * length > left else length
        rate, length = timed(search, partial(run, length)), _GROWTH * length
