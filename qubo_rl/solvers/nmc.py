"""Nonlocal Monte Carlo, whose backbone is a threshold on the field or a random fraction."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.sweeps import SweepsEngine
from qubo_rl.engines.sweeps.jumps import JumpOptions, Jumps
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None and self.fraction is not None:
            raise InputError("give a threshold or a fraction, not both")


OPTIONS = NmcOptions


def run(job: Job) -> None:
    options = NmcOptions.create(job.options)

    def backbone(jumps: Jumps) -> Array:
        if options.fraction is not None:
            return jumps.rng.random((jumps.engine.replicas, jumps.engine.size)) < options.fraction
        least = jumps.scales.threshold if options.threshold is None else options.threshold
        return jumps.fields() >= least

    search(job, engine_for(job, options), options, backbone)


def search(
    job: Job, engine: SweepsEngine, options: NonlocalOptions, backbone: Callable[[Jumps], Array]
) -> None:
    """Anneal and jump until the monitor stops."""
    monitor = job.monitor
    with monitor.running():
        jumps = Jumps(engine, options, monitor, job.problem.floor)
        jumps.seed(np.random.default_rng(job.seed))
        if monitor.budget.steps is None and not options.sweeps and not monitor.should_stop():
            jumps.set_length(FIRST_RUN)  # too short for any jump
            jumps.anneal()
        for length in run_lengths(job, options, options.usual_sweeps(engine.size)):
            jumps.set_length(length)
            warm = monitor.starts(engine)
            jumps.start(jumps.anneal() if warm is None else warm)
            for _ in range(jumps.plan.jumps):
                if monitor.should_stop():
                    break
                chosen = backbone(jumps)
                if not monitor.should_stop():  # a policy may have been cut short
                    jumps.jump(chosen)
