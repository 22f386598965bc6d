"""Steepest descent to a local optimum, restarted from random bits."""

import sys

import numpy as np

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import FlipsOptions, Job, SolverSpec


def run(job: Job) -> None:
    move, search = Move(Rule.GREEDY, until_optimum=True), job.search
    engine = job.flips_engine(FlipsOptions.create(job.options), move)
    rng = np.random.default_rng(job.seed)

    def restart() -> None:
        engine.reset(bits=search.best.starts(engine.replicas, engine.random_bits(rng)))

    restart()
    with search.stop.running():
        while not search.stop.should_stop():
            advance(search, engine, move, sys.maxsize)
            if not search.stop.should_stop():
                restart()


SPEC = SolverSpec("greedy", __doc__, FlipsOptions, run)
