"""Adaptive Bulk Search (Yasudo et al., 2020): a genetic pool that feeds local searches.

A worker is a replica. It goes straight to a target, runs cyclic-min from there, hands in the
best neighbour that it saw, and takes the next target. No worker waits for another to finish.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from qubo_rl.cluster.exchange import Exchange
from qubo_rl.engines.flips import Move, Rule, Status, make_flips
from qubo_rl.engines.flips.drive import advance, report
from qubo_rl.errors import InputError
from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.problems import Array, Function, Number
from qubo_rl.search import Search
from qubo_rl.search.replicas import Joined
from qubo_rl.solvers.flips import rules
from qubo_rl.solvers.flips.pool import Pool
from qubo_rl.system.options import option

_MOVE = Move(Rule.CYCLIC_MIN, neighbours=True)
_WORKERS = 16


@dataclass
class AbsOptions(FlipsOptions):
    pool: int = option(64, "distinct solutions that are kept", low=1)
    length: int | None = option(None, "flips in a local search; null is from the size", low=1)
    windows: list[int] = option(
        [], "the narrowest and the widest; empty is from the problem", low=1
    )
    mutation: float = option(0.4, "the chance that a target is a mutation", low=0, high=1)
    crossover: float = option(0.4, "the chance of a crossover; the rest are copies", low=0, high=1)
    mutated: float | None = option(
        None, "the share of the bits that a mutation draws; null is from the problem", low=0, high=1
    )
    patience: int | None = option(
        None, "searches without a new leader before the pool is emptied; null is likewise", low=1
    )
    exchange: bool = option(True, "under torchrun or SLURM, share the best solutions between ranks")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mutation + self.crossover > 1:
            raise InputError("mutation and crossover must add up to at most 1")
        if len(self.windows) not in (0, 2):
            raise InputError("windows must be two numbers, the narrowest and the widest")

    def for_function(self, function: Function) -> "AbsOptions":
        """Under penalties, many short searches from small mutations do best."""
        size, penalised = function.num_variables, rules.is_penalised(function)
        return replace(
            self,
            length=self.length or (max(2 * size, 500) if penalised else max(4 * size, 2000)),
            mutated=(0.02 if penalised else 0.1) if self.mutated is None else self.mutated,
            patience=self.patience or (4000 if penalised else 500),
            windows=sorted(self.windows),
        )


def ladder(low: float, high: float, workers: int) -> Array:
    """Geometric windows, pushed apart where rounding would make two alike."""
    steps = np.arange(workers)
    rungs = np.geomspace(low, high, workers) if workers > 1 else np.sqrt([low * high])
    apart = np.maximum.accumulate(rungs.round() - steps) + steps
    return np.asarray(apart if apart[-1] <= high else rungs.round())


class _Crew:
    """The workers of one engine. They take turns, a fixed number of flips each."""

    def __init__(self, job: Job, options: AbsOptions, pool: Pool, windows: Array, index: int):
        self.engine = make_flips(job.function, len(windows), job.hardware)
        self._options, self._pool, self.windows = options, pool, windows[:, None]
        self._rng = np.random.default_rng([job.seed, index])
        self.engine.prepare(Move(Rule.STRAIGHT), _MOVE)
        self.engine.seed(int(self._rng.integers(2**63)))
        self._length = options.length or 1
        self.turn = min(self._length // 2 + 1, 8 * self.engine.steps_per_call)
        self._ends = np.zeros(len(windows), dtype=np.int64)
        # A search passes through the last one's end, so it belongs to that one's era.
        self._eras = np.zeros((len(windows), 2), dtype=np.int64)
        self._targets = np.zeros((len(windows), self.engine.size), dtype=np.int8)

    def serve(self, status: Status) -> None:
        """Pool the results of the workers that are done, and give them new targets."""
        engine, options, done = self.engine, self._options, status.flips >= self._ends
        if not done.any():
            return
        workers, pool = np.flatnonzero(done), self._pool
        # Of thousands of workers, only as many as the pool holds could enter it.
        for worker in workers[np.argsort(status.lowest[done])[: pool.capacity]].tolist():
            x, energy = engine.lowest_bits(worker), status.lowest[worker].item()
            pool.insert(x, energy, self._eras[worker, 0])
        self._eras[done, 0], self._eras[done, 1] = self._eras[done, 1], pool.era
        chances = options.mutation, options.crossover, options.mutated or 0
        self._targets[done] = pool.targets(len(workers), *chances, self._rng)
        engine.forget(done)
        engine.aim(self._targets, done)
        self._ends[done] = (status.flips + engine.status().distance + self._length)[done]

    def work(self, search: Search) -> None:
        """On a thread of its own, which only reads `search.stop`."""
        while search.stop.reason is None:
            self.serve(self.engine.status())
            self.engine.run(_MOVE, min(self.turn, self.engine.steps_per_call), self.windows)


def run(job: Job) -> None:
    options = AbsOptions.create(job.options).for_function(job.function)
    if not job.problem.num_variables:
        return
    _search(job, options, Exchange(job.team, job.search.stop) if job.team else None)
    neighbours = job.search.work["flips"] * job.problem.num_variables  # each flip evaluates all
    rate = neighbours / job.search.stop.seconds
    job.search.details["search_rate"] = sum(job.team.gather(rate)) if job.team else rate


def _search(job: Job, options: AbsOptions, others: Exchange | None) -> None:
    search = job.search
    pool = Pool(job.problem.num_variables, options.pool, options.patience or math.inf)
    low, high = options.windows or rules.window_range(job.function)
    windows = ladder(low, high, job.replicas(options, _WORKERS))
    # A run bounded by steps keeps its threads in step, to be repeatable.
    count = 1
    if search.stop.is_timed and job.hardware.backend != "torch":
        count = min(job.hardware.thread_count, len(windows))
        job = replace(job, hardware=replace(job.hardware, threads=1))
    crews = [_Crew(job, options, pool, windows[each::count], each) for each in range(count)]
    own, status = crews[0], crews[0].engine.status()
    warm = search.best.starts()
    if warm is not None:
        for x in warm:
            pool.insert(x, job.function.energy(x) - own.engine.offset, pool.era)
        own.engine.reset(bits=np.resize(warm, (own.engine.replicas, own.engine.size)))
    offered: Number = 0
    with search.stop.running():
        with ThreadPoolExecutor(count) as threads:
            helpers = [threads.submit(crew.work, search) for crew in crews[1:]]
            try:
                own.serve(status)
                while not search.stop.should_stop() and not any(each.done() for each in helpers):
                    own.serve(advance(search, own.engine, _MOVE, own.turn, own.windows))
                    for solution in others.trade(*pool.best) if others else ():
                        if solution[1] < pool.best[1]:
                            pool.insert(*solution, pool.era)
                    if pool.best[1] < offered:
                        x, offered = pool.best
                        search.best.offer_sum(x, offered + own.engine.offset)
            finally:
                search.stop.request("interrupt")  # after an error, this ends the helpers
        for helper, crew in zip(helpers, crews[1:], strict=True):
            helper.result()
            status = crew.engine.status()
            search.work.add(flips=int(status.flips.sum()), updates=int(status.updates.sum()))
            report(search, crew.engine, status)
        search.best.follow(Joined([crew.engine for crew in crews]))
        if others is not None:
            others.finish(*pool.best)


SPEC = SolverSpec("abs", __doc__, AbsOptions, run)
