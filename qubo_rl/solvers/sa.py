"""Simulated annealing."""

import numpy as np

from qubo_rl.engines.sweeps import Sweep, Watch
from qubo_rl.engines.sweeps.schedule import Schedule, measure
from qubo_rl.solvers.annealing import SweepsOptions, engine_for, run_lengths
from qubo_rl.solvers.job import Job

_FIRST_RUN = 30


def run(job: Job) -> None:
    options, monitor = SweepsOptions.create(job.options), job.monitor
    engine, rng = engine_for(job, options), np.random.default_rng(job.seed)
    # Watching every update costs a quadratic function a third of its speed, and others little.
    sweep = Sweep(Watch.UPDATES if engine.function.order > 2 else Watch.SWEEPS, options.shuffle)
    with monitor.running():
        schedule = Schedule.of(options, measure(engine))
        engine.seed(job.seed)
        for length in run_lengths(job, options, _FIRST_RUN):
            engine.reset(rng.integers(0, 2, (engine.replicas, engine.size), dtype=np.bool_))
            monitor.anneal(engine, length, schedule.at, sweep, fit=not options.sweeps)
