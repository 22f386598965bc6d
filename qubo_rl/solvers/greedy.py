"""Steepest descent to a local optimum, restarted from random bits."""

import sys

import numpy as np

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.solvers.job import FlipsOptions, Job

OPTIONS = FlipsOptions


def run(job: Job) -> None:
    move, monitor = Move(Rule.GREEDY, until_optimum=True), job.monitor
    engine = job.flips_engine(FlipsOptions.create(job.options), move)
    rng = np.random.default_rng(job.seed)

    def restart() -> None:
        engine.reset(bits=monitor.starts(engine, engine.random_bits(rng)))

    restart()
    with monitor.running():
        while not monitor.should_stop():
            monitor.advance(engine, move, sys.maxsize)
            if not monitor.should_stop():
                restart()
