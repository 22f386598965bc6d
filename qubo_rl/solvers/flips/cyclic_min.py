"""Cyclic-min: the best bit of a window that moves along. A wider window is colder."""

from dataclasses import dataclass

import numpy as np

from qubo_rl.job import Job, SolverSpec
from qubo_rl.solvers.flips import rules
from qubo_rl.system.options import option

_FIRST_RUN = 10  # flips for each variable


@dataclass
class CyclicOptions(rules.WindowOptions):
    length: int | None = option(None, "flips in a run; null doubles from one to the next", low=1)


def run(job: Job) -> None:
    options, search = CyclicOptions.create(job.options), job.search
    plan, rng = rules.cyclic_min(job.function, options.window), np.random.default_rng(job.seed)
    engine = job.flips_engine(options, plan.move)
    length = options.length or _FIRST_RUN * engine.size
    with search.stop.running():
        while not search.stop.should_stop():
            # The rule draws no random number, so only their starts tell the replicas apart.
            engine.reset(bits=search.best.starts(engine.replicas, engine.random_bits(rng)))
            plan.follow(search, engine, length)
            length = options.length or 2 * length


SPEC = SolverSpec("cyclic-min", __doc__, CyclicOptions, run)
