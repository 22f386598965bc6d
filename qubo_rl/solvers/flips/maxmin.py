"""Max-Min threshold accepting, with the three schedules of the RLA paper's Table 2."""

import math
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.problems import Array
from qubo_rl.system.options import option

# Max-Min-2 and Max-Min-3: the factor, and the flips between its uses.
_DECAYS = {"geometric": (0.99, 100), "halving": (0.5, 10_000)}
_COLD = 1e-3  # a run that has decayed this far is greedy, and only cycles


@dataclass
class MaxMinOptions(FlipsOptions):
    schedule: str = option("linear", "Max-Min-1, -2 or -3", choices=("linear", *_DECAYS))
    start: float = option(1.0, "the first temperature", low=0, high=1)
    end: float = option(0.0, "the temperature that the schedule tends to", low=0, high=1)
    length: int | None = option(
        None, "flips between restarts; null is the whole budget if linear, else until cold", low=1
    )


def heat(schedule: str, steps: Array, length: float) -> Array:
    """The share of the starting temperature that is left at these steps."""
    if schedule == "linear":
        return 1 - steps / length
    factor, period = _DECAYS[schedule]
    return np.asarray(factor ** (steps // period))


def _run_length(options: MaxMinOptions) -> float:
    if options.length or options.schedule == "linear":
        return options.length or math.inf
    factor, period = _DECAYS[options.schedule]
    return period * math.ceil(math.log(_COLD, factor))


def run(job: Job) -> None:
    options, search = MaxMinOptions.create(job.options), job.search
    move, step = Move(Rule.MAX_MIN), 0
    engine, length = job.flips_engine(options, move), _run_length(options)
    engine.reset(bits=search.best.starts(engine.replicas))
    with search.stop.running():
        while not search.stop.should_stop():
            if step == length:
                engine.reset()
                step = 0
            left = max(1, min(length - step, search.stop.steps_left()))
            count = int(min(engine.steps_per_call, left))
            share = heat(options.schedule, np.arange(step, step + count), step + left)
            advance(
                search, engine, move, count, options.end + (options.start - options.end) * share
            )
            step += count


SPEC = SolverSpec("maxmin", __doc__, MaxMinOptions, run)
