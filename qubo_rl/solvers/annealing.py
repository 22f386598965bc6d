"""What the solvers on the sweeps and swaps engines share: their replicas, and their runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qubo_rl.engines.swaps import Structure, SwapsEngine, make_swaps
from qubo_rl.engines.sweeps import FEW, SweepsEngine, block_size, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.episodes.anneal import INSTANT, AnnealEpisodes, MovesOptions
from qubo_rl.episodes.play import Policy, play
from qubo_rl.options import option
from qubo_rl.problems import Qubo
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.assignment import Assignment
from qubo_rl.search import Search
from qubo_rl.search.stop import ENDLESS
from qubo_rl.solvers.finishes import Descent, Finish
from qubo_rl.solvers.job import Job
from qubo_rl.solvers.population import Population

_REPLICAS = 64  # a block's lanes, which cost what one replica does
# For each second; with more, a block of 64 gets too few sweeps. Plain sweeps are the faster.
_LANE_VARIABLES, _PLAIN_VARIABLES = 30_000, 90_000
_CACHED_VARIABLES, _MOST_CACHED = 250_000, 120_000  # the same, up to a size that a cache holds
_LEAST_LANE_VARIABLES = 6000  # up to which lanes win, however short the time
_MOST_LANE_VARIABLES = 500_000  # with more than this, a block takes too much memory

_FIRST_RUN = 30  # sweeps: it gives an early answer, and the rate
_FIRST_CALLS = 2  # of the engine, at most, in that run: a huge problem has no time for more
_PILOT_GROWTH = 4  # all the earlier ones then cost a third of the last
_PILOTS = 0.02  # of the time limit, beyond which a run is no longer a pilot
# Sweeps for each variable or slot, beyond which more runs do better than longer ones.
_LONGEST = {"lanes": 300, "scalar": 10, "swaps": 200}
_LENGTHENING = 1.02  # of that bound after each run, so that a long search tries longer ones too
# A run has no good answer before its end. So one that is this many times shorter comes before it,
# down to about so many seconds, and an interrupted search loses little.
_GROWTH, _EARLY_RUN = 5, 0.2
_STRETCH = 1.5  # a run grows by up to this, so as not to leave a short one after it
_WARM = 1 / 3  # of the time, for refining a warm start, which may be a poor one
_FINISH = 0.35  # of the time limit, at most, for what follows the last run
_LEAST_RUN = 2  # times the finish's seconds; with less left, the run takes them all
_FILLS_PER_CALL = 25  # a thread that is done sweeps on in parts this short, and delays no other


@dataclass
class SweepsOptions(AnnealOptions):
    replicas: int | None = option(
        None, "independent searches; null is 64, or under a time limit a block a thread", low=1
    )


@dataclass
class SaOptions(MovesOptions, SweepsOptions):
    recombine: bool = option(False, "let the replicas of a QUBO share what they find")


def engine_for(
    job: Job, options: SweepsOptions, structure: Structure | None = None
) -> SweepsEngine:
    """Also settles the budget: `sweeps` with no bound of the user's means one run."""
    search, hardware = job.search, job.hardware
    if options.sweeps:
        search.stop.default_to(options.sweeps)
    seconds = search.stop.race_seconds
    # A run of given length is a measurement, so only a race against the clock ends early.
    if seconds and not options.sweeps:
        search.best.stop_at_floor()
    if structure is not None:
        each = _REPLICAS if hardware.backend == "torch" else 1
        replicas = each * hardware.thread_count if seconds else _REPLICAS
        replicas = options.replicas or hardware.replicas(job.problem, replicas)
        return make_swaps(job.problem, structure, replicas, hardware)
    function = job.problem.function
    if hardware.is_gpu:
        return make_sweeps(
            function, options.replicas or hardware.replicas(function, _REPLICAS), hardware
        )
    plain = isinstance(options, SaOptions)
    most = (_PLAIN_VARIABLES if plain else _LANE_VARIABLES) * (seconds or np.inf)
    if plain:
        most = max(most, min(_CACHED_VARIABLES * (seconds or np.inf), _MOST_CACHED))
    most = np.clip(most, _LEAST_LANE_VARIABLES, _MOST_LANE_VARIABLES)
    if isinstance(function, Qubo) and function.num_variables > most:
        replicas = hardware.thread_count if seconds else FEW
        return make_sweeps(function, options.replicas or replicas, hardware, one_by_one=True)
    replicas = hardware.thread_count * block_size(function, hardware) if seconds else _REPLICAS
    return make_sweeps(function, options.replicas or replicas, hardware, plain=plain)


def fixed_lengths(search: Search, options: SweepsOptions) -> Iterator[int]:
    """Where the clock may not choose: runs of `sweeps`, or one that takes all the steps."""
    while not search.stop.should_stop():
        yield options.sweeps or search.stop.allowed(ENDLESS)


def timed(search: Search, run: Callable[[], object]) -> float:
    """The run's sweeps a second."""
    began, steps = search.stop.seconds, search.work["steps"]
    run()
    return max(search.work["steps"] - steps, 1) / max(search.stop.seconds - began, INSTANT)


def pilots(env: Any, run: Callable[[int], object], limit: float, longest: float) -> float:
    """Short runs that grow. They give early answers, and the rate, which is returned."""
    length, rate = min(_FIRST_RUN, _FIRST_CALLS * env.engine.sweeps_per_call), 0.0
    while not env.search.stop.should_stop():
        rate = timed(env.search, partial(run, length))
        if (length := _PILOT_GROWTH * length) > min(longest, _PILOTS * limit * rate):
            break
    return rate


def anneal(job: Job, options: SaOptions, policy: Policy) -> None:
    """Anneal until the search stops."""
    search = job.search
    structure = options.structure(job.problem)
    engine = engine_for(job, options, structure)
    if structure is not None and isinstance(job.problem, Assignment):
        search.best.start_from([job.problem.identity()])
    search.details["moves"] = "flips" if structure is None else "swaps"
    warm = search.best.starts(engine.replicas)
    with search.stop.running():
        env = AnnealEpisodes(search, job.hardware, engine, options, not policy.is_blind)
        env.seed(job.seed)
        with search.stop.paused():
            finish = _finish_for(job, engine, options.recombine, env.rng)
            policy.prepare(env)
        if (limit := search.stop.race_seconds) and not options.sweeps:
            _race(env, policy, finish, limit, warm)
            return
        for length in fixed_lengths(search, options):
            env.plan(length, warm=warm)
            play(policy)
            finish.run()


def _finish_for(
    job: Job, engine: SweepsEngine, recombine: bool, rng: np.random.Generator
) -> Finish:
    if isinstance(engine, SwapsEngine):
        # Who gave a TSP or a QAP wants a permutation, whatever the penalty.
        return Finish() if isinstance(job.problem, Assignment) else Descent(job, engine)
    if recombine and engine.replicas > FEW and isinstance(engine.function, Qubo):
        return Population(job, engine, engine.function, rng)
    return Finish()


def _race(
    env: AnnealEpisodes, policy: Policy, finish: Finish, limit: float, warm: Array | None
) -> None:
    """After the pilots, runs grow until they are as long as pays, or take what is left."""
    engine, stop, threads = env.engine, env.search.stop, env.hardware.thread_count
    # These would change a run bounded by steps. Here they can suit the threads.
    if env.hardware.backend != "torch" and threads > 1:
        engine.sweeps_per_call *= min(threads, engine.replicas)
        engine.filling = engine.sweeps_per_call // _FILLS_PER_CALL
    longest = _longest_run(engine, threads)

    def run(sweeps: int, seconds: float | None = None) -> None:
        env.plan(sweeps, seconds, warm, finish.runs.heat, finish.runs.selection)
        play(policy)

    rate = pilots(env, run, limit, longest)
    reserve = 0 if stop.should_stop() else finish.plan(_FINISH * limit)
    longest, seconds = finish.runs.longest or longest, stop.seconds
    while not stop.should_stop():
        left, least = max(limit - stop.seconds, INSTANT), max(_EARLY_RUN, _GROWTH / 2 * seconds)
        left -= reserve if left > _LEAST_RUN * reserve else 0
        seconds = left
        while seconds / _GROWTH >= least:
            seconds /= _GROWTH
        seconds = seconds if seconds * rate < _STRETCH * longest else longest / rate
        seconds = seconds if warm is None else min(seconds, _WARM * left)
        rate, warm = timed(env.search, partial(run, int(seconds * rate) + 1, seconds)), None
        finish.run()
        longest *= _LENGTHENING


def _longest_run(engine: SweepsEngine, threads: int) -> float:
    if isinstance(engine, SwapsEngine):
        return _LONGEST["swaps"] * len(engine.layout.counts)
    return _LONGEST["scalar" if engine.replicas < _REPLICAS * threads else "lanes"] * engine.size
