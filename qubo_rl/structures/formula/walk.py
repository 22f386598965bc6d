"""Focused random walks, for a formula whose clauses may all be satisfied."""

from typing import NamedTuple

import numpy as np

from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.problems import FactorGraph
from qubo_rl.structures.formula import engine as walks

_SPAN = 4  # times the flips, over which a walk's progress is judged


class _Test(NamedTuple):
    """A walk gives up if it is both behind and slow."""

    due: float  # the share of its time from which this applies
    behind: float  # its falsified clauses over those of the search before it
    slow: float  # and over its own, a span ago


_TESTS = _Test(0.06, 1, 0.75), _Test(0.5, 0.5, 0.5)


def run(job: Job) -> None:
    """One walk for each thread, as a long one does better than several short ones."""
    search, formula, rng = job.search, job.problem, np.random.default_rng(job.seed)
    assert isinstance(formula, FactorGraph)
    replicas = FlipsOptions.create(job.options).replicas or job.hardware.thread_count
    walks.prepare()
    with search.stop.running():
        starts = search.best.starts(replicas, rng.integers(2, size=(replicas, formula.size)))
        assert starts is not None
        engine = walks.WalksEngine(formula, starts, job.hardware, rng)
        rival, history = search.best.rival - formula.offset, list[int]()
        while True:
            engine.drive(search)
            history.append(engine.fewest)
            if search.stop.should_stop() or is_over(history, rival, search.stop.spent()):
                break


def is_over(history: list[int], rival: float, spent: float) -> bool:
    """`history` has the fewest falsified clauses after each call of the engine."""
    if (now := history[-1]) == 0 or len(history) < _SPAN:
        return now == 0
    before = history[len(history) // _SPAN - 1]
    due = (test for test in _TESTS if spent > test.due)
    return any(now > max(test.behind * rival, test.slow * before) for test in due)


SPEC = SolverSpec("walk", __doc__, FlipsOptions, run)
