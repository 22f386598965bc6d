"""What the solvers on the sweeps and swaps engines share: their replicas, and their runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.annealer import STAGES, Annealer, MovesOptions, factor
from qubo_rl.engines.budget import ENDLESS
from qubo_rl.engines.swaps import Structure, make_swaps
from qubo_rl.engines.sweeps import FEW, SweepsEngine, block_size, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.options import option
from qubo_rl.problems import Qubo
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.assignment import Assignment
from qubo_rl.solvers.finishes import finish_for
from qubo_rl.solvers.job import Job

FIRST_RUN = 30  # sweeps: it gives an early answer, and the rate
_REPLICAS = 64
_GROWTH = 3
_LANE_VARIABLES = 30_000  # for each second; with more, a block of 64 gets too few sweeps
_MOST_LANE_VARIABLES = 500_000  # and with more than this, too much memory
_PILOTS = 0.02  # of the time limit, beyond which a run is no longer a pilot
_WARM = 1 / 3  # of the time, for refining a warm start, which may be a poor one
_FINISH = 0.35  # of the time limit, at most
_LONGEST = {"lanes": 300, "scalar": 10, "swaps": 200}  # sweeps, for each variable or slot


@dataclass
class SweepsOptions(AnnealOptions):
    replicas: int | None = option(
        None, "independent searches; null is 64, or under a time limit a block a thread", low=1
    )


@dataclass
class SaOptions(MovesOptions, SweepsOptions):
    recombine: bool = option(False, "cross the replicas of a sparse QUBO after each long run")


def engine_for(
    job: Job, options: SweepsOptions, structure: Structure | None = None
) -> SweepsEngine:
    """Also settles the budget: `sweeps` with no bound of the user's means one run."""
    monitor, hardware = job.monitor, job.hardware
    if options.sweeps and not monitor.budget.given:
        monitor.budget = monitor.budget.with_steps(options.sweeps)
    # A run bounded by steps must repeat with any number of threads.
    seconds = monitor.budget.time_limit if monitor.budget.steps is None else None
    # A run of given length is a measurement, so only a race against the clock ends early.
    if seconds and not options.sweeps:
        monitor.floor = job.problem.floor
    if structure is not None:
        each = _REPLICAS if hardware.backend == "torch" else 1
        replicas = each * hardware.thread_count if seconds else _REPLICAS
        return make_swaps(job.problem, structure, options.replicas or replicas, hardware)
    function = job.problem.function
    most = min(_MOST_LANE_VARIABLES, _LANE_VARIABLES * (seconds or np.inf))
    if isinstance(function, Qubo) and function.num_variables > max(most, _LANE_VARIABLES / 5):
        replicas = hardware.thread_count if seconds else FEW
        return make_sweeps(function, options.replicas or replicas, hardware, one_by_one=True)
    replicas = hardware.thread_count * block_size(function, hardware) if seconds else _REPLICAS
    return make_sweeps(function, options.replicas or replicas, hardware)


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
            length = min(_GROWTH * length, ENDLESS)


def anneal(job: Job, options: SaOptions, policy: Callable[[Array], float] | None = None) -> None:
    """Anneal until the monitor stops. A policy sees the mean of the replicas' observations.

    Under a time limit, short pilots give early answers. Then runs are as long as the time allows,
    up to a length beyond which more runs do better than longer ones.
    """
    monitor, rng = job.monitor, np.random.default_rng(job.seed)
    structure = job.structure or options.structure(job.problem)
    engine = engine_for(job, options, structure)
    finish = finish_for(job, engine, options.recombine, rng)
    if structure is not None and isinstance(job.problem, Assignment):
        monitor.start_from([job.problem.identity()])
    monitor.details["moves"] = "flips" if structure is None else "swaps"

    warm = monitor.starts(engine)

    def run(sweeps: int, seconds: float | None = None) -> None:
        annealer.start(rng, sweeps, seconds, warm)
        while annealer.stage < STAGES and not monitor.should_stop():
            action = 0.5
            if policy is not None:
                action = policy(annealer.observe().mean(axis=0))
                monitor.policy_calls += 1
                monitor.actions = {"temperature factor": float(factor(action))}
            annealer.advance(action)

    with monitor.running():
        annealer = Annealer(engine, options, monitor)
        engine.seed(job.seed)
        limit = monitor.budget.time_limit
        if options.sweeps or monitor.budget.steps is not None or limit is None:
            for length in run_lengths(job, options, FIRST_RUN):
                run(length)
                finish.run()
            return

        # These would change a run bounded by steps. Here they can suit the threads.
        if job.hardware.backend != "torch" and job.hardware.thread_count > 1:
            engine.sweeps_per_call *= min(job.hardware.thread_count, engine.replicas)
            engine.filling = engine.sweeps_per_call // 25
        kind = "scalar" if engine.replicas < _REPLICAS * job.hardware.thread_count else "lanes"
        longest = float(_LONGEST[kind] * engine.size)
        if structure is not None:
            longest = _LONGEST["swaps"] * len(structure.layout.counts)
        length = min(FIRST_RUN, 2 * engine.sweeps_per_call)
        while not monitor.should_stop():
            began, steps = monitor.seconds, monitor.steps
            run(length)
            rate = max(monitor.steps - steps, 1) / (monitor.seconds - began)
            if (length := 4 * length) > min(longest, _PILOTS * limit * rate):
                break
        reserve = 0 if monitor.should_stop() else finish.plan(_FINISH * limit)
        while not monitor.should_stop():
            left = max(limit - monitor.seconds, 1e-6)
            left -= reserve if left > 2 * reserve else 0
            seconds = left if left * rate < 1.5 * longest else longest / rate
            seconds = seconds if warm is None else min(seconds, _WARM * left)
            began, steps = monitor.seconds, monitor.steps
            run(int(seconds * rate) + 1, seconds)
            warm = None
            rate = max(monitor.steps - steps, 1) / (monitor.seconds - began)
            finish.run()
            longest *= 1.02
