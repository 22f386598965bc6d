"""What the solvers on the sweeps engine share: their replicas, and the lengths of their runs."""

from collections.abc import Iterator
from dataclasses import dataclass

from qubo_rl.engines.sweeps import SweepsEngine, block_size, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.options import option
from qubo_rl.solvers.job import Job

_REPLICAS = 64
_GROWTH = 3


@dataclass
class SweepsOptions(AnnealOptions):
    replicas: int | None = option(
        None, "independent searches; null is 64, or under a time limit a block a thread", low=1
    )


def engine_for(job: Job, options: SweepsOptions) -> SweepsEngine:
    """Also settles the budget: `sweeps` with no bound of the user's means one run."""
    monitor, function = job.monitor, job.problem.function
    if options.sweeps and not monitor.budget.given:
        monitor.budget = monitor.budget.with_steps(options.sweeps)
    replicas = _REPLICAS  # a run bounded by steps must repeat with any number of threads
    if monitor.budget.steps is None:
        replicas = job.hardware.thread_count * block_size(function, job.hardware)
        # A run of given length is a measurement, so only a race against the clock ends early.
        monitor.floor = None if options.sweeps else job.problem.floor
    return make_sweeps(function, options.replicas or replicas, job.hardware)


def run_lengths(job: Job, options: SweepsOptions, first: int) -> Iterator[int]:
    """Runs that grow, as the best length is unknown, until one takes what is left."""
    monitor, length = job.monitor, first
    while not monitor.should_stop():
        if options.sweeps:
            yield options.sweeps
        elif monitor.budget.steps is not None:
            yield monitor.budget.steps - monitor.steps
        else:
            left = monitor.steps_left()
            yield max(1, int(left)) if (1 + _GROWTH) * length > left else length
            length = min(_GROWTH * length, 2**62)
