"""What the solvers on the sweeps and swaps engines share: their replicas, and their runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.swaps import Structure, SwapsEngine, make_swaps
from qubo_rl.engines.sweeps import FEW, SweepsEngine, Use, block_size, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.job import Job
from qubo_rl.learning.episodes.anneal import AnnealEpisodes, MovesOptions
from qubo_rl.learning.episodes.play import Policy, play
from qubo_rl.problems import Array, Assignment, Qubo
from qubo_rl.search.runs import Runs, Sizing
from qubo_rl.solvers.annealing.finishes import Descent, Finish
from qubo_rl.solvers.annealing.population import Population
from qubo_rl.system.options import option

_REPLICAS = 64  # a block's lanes, which cost what one replica does
# For each second; with more, a block of 64 gets too few sweeps. Plain sweeps are the faster.
_LANE_VARIABLES, _PLAIN_VARIABLES = 30_000, 90_000
_CACHED_VARIABLES, _MOST_CACHED = 250_000, 120_000  # the same, up to a size that a cache holds
_LEAST_LANE_VARIABLES = 6000  # up to which lanes win, however short the time
_MOST_LANE_VARIABLES = 500_000  # with more than this, a block takes too much memory

_FIRST_RUN = 30  # sweeps: it gives an early answer, and the rate
_FIRST_CALLS = 2  # of the engine, at most, in that run: a huge problem has no time for more
# Sweeps for each variable or slot, beyond which more runs do better than longer ones.
_LONGEST = {"lanes": 300, "scalar": 10, "swaps": 200}
_LENGTHENING = 1.02  # of that bound after each run, so that a long search tries longer ones too
_EARLY_RUN = 0.2  # seconds, about, for the first run after the pilots
_WARM = 1 / 3  # of the time, for refining a warm start, which may be a poor one
_FINISH = 0.35  # of the time limit, at most, for what follows the last run
_FILLS_PER_CALL = 25  # a thread that is done sweeps on in parts this short, and delays no other


class Player:
    """Makes the runs that are planned for the episodes."""

    def __init__(self, env: AnnealEpisodes, policy: Policy) -> None:
        self.env, self.policy = env, policy

    def play(self) -> None:
        play(self.policy)

    def try_out(self, rate: float, longest: float, warm: Array | None) -> None:
        """After the pilots of a timed search, which make `rate` sweeps a second."""


@dataclass
class SweepsOptions(AnnealOptions):
    replicas: int | None = option(
        None, "independent searches; null is 64, or under a time limit a block a thread", low=1
    )


@dataclass
class SaOptions(MovesOptions, SweepsOptions):
    recombine: bool = option(False, "let the replicas of a QUBO share what they find")
    first_factor: float = option(1.0, "multiplies the first temperature", above=0)
    last_factor: float = option(1.0, "multiplies the last temperature", above=0)


def engine_for(
    job: Job, options: SweepsOptions, structure: Structure | None = None
) -> SweepsEngine:
    """Also settles the budget: `sweeps` with no bound of the user's means one run."""
    search, hardware = job.search, job.hardware
    if options.sweeps:
        search.stop.default_to(options.sweeps)
    is_timed, seconds = search.stop.is_timed, search.stop.timed_limit
    # A run of given length is a measurement, so only a race against the clock ends early.
    if is_timed and not options.sweeps:
        search.best.stop_at_floor()
    if structure is not None:
        replicas = options.replicas or (hardware.thread_count if is_timed else _REPLICAS)
        return make_swaps(job.problem, structure, replicas, hardware)
    function = job.problem.function
    if hardware.is_gpu:
        return make_sweeps(
            function, options.replicas or hardware.replicas(function, _REPLICAS), hardware
        )
    plain = isinstance(options, SaOptions)
    most = (_PLAIN_VARIABLES if plain else _LANE_VARIABLES) * seconds
    if plain:
        most = max(most, min(_CACHED_VARIABLES * seconds, _MOST_CACHED))
    most = np.clip(most, _LEAST_LANE_VARIABLES, _MOST_LANE_VARIABLES)
    if isinstance(function, Qubo) and function.num_variables > most:
        replicas = hardware.thread_count if is_timed else FEW
        return make_sweeps(function, options.replicas or replicas, hardware, Use.ONE_BY_ONE)
    replicas = hardware.thread_count * block_size(function, hardware) if is_timed else _REPLICAS
    return make_sweeps(
        function, options.replicas or replicas, hardware, Use.PLAIN if plain else Use.ANY
    )


def first_pilot(engine: SweepsEngine) -> int:
    return min(_FIRST_RUN, _FIRST_CALLS * engine.sweeps_per_call)


def anneal(
    job: Job,
    options: SaOptions,
    policy: Policy,
    make_player: Callable[[AnnealEpisodes, Policy], Player] = Player,
) -> None:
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
        env.factors = options.first_factor, options.last_factor
        env.seed(job.seed)
        with search.stop.paused():
            finish = _finish_for(job, engine, options.recombine, env.rng)
            policy.prepare(env)
        player = make_player(env, policy)
        if search.stop.is_timed and not options.sweeps:
            _against_the_clock(player, finish, warm)
            return
        for run in Runs(search).fixed(options.sweeps):
            env.plan(run, warm)
            player.play()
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


def _against_the_clock(player: Player, finish: Finish, warm: Array | None) -> None:
    env = player.env
    engine, stop, threads = env.engine, env.search.stop, env.hardware.thread_count
    # These would change a run bounded by steps. Here they can suit the threads.
    if env.is_on_host and threads > 1:
        engine.sweeps_per_call *= min(threads, engine.replicas)
        engine.filling = engine.sweeps_per_call // _FILLS_PER_CALL
    runs, longest = Runs(env.search), _longest_run(engine, threads)
    for run in runs.pilots(first_pilot(engine), longest):
        env.plan(run, warm)
        player.play()
    player.try_out(runs.rate, longest, warm)
    reserve = 0 if stop.should_stop() else finish.plan(_FINISH * stop.timed_limit)
    sizing = Sizing(
        _EARLY_RUN,
        longest=finish.wish.longest or longest,
        lengthening=_LENGTHENING,
        reserve=reserve,
        first_share=1 if warm is None else _WARM,
    )
    for run in runs.growing(sizing):
        with runs.timing():
            env.plan(run, warm, finish.wish.heat, finish.wish.selection)
            player.play()
        finish.run()
        warm = None


def _longest_run(engine: SweepsEngine, threads: int) -> float:
    if isinstance(engine, SwapsEngine):
        return _LONGEST["swaps"] * len(engine.layout.counts)
    return _LONGEST["scalar" if engine.replicas < _REPLICAS * threads else "lanes"] * engine.size
