"""Focused random walks, for a formula whose clauses may all be satisfied."""

from typing import NamedTuple

import numpy as np

from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.models import Model
from qubo_rl.problems import FactorGraph, MaxSat, Problem, View
from qubo_rl.structures.formula import engine as walks
from qubo_rl.structures.found import MAIN, Entrant, Guess, Setting

_NEARLY_ALL, _SWEEPS = 1000.0, 0.05  # shares of the time, where the plain search has about 1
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
    usual = job.hardware.thread_count if search.stop.is_timed else 1  # so that steps repeat
    replicas = FlipsOptions.create(job.options).replicas or usual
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
        search.stop.request("finished")


def is_over(history: list[int], rival: float, spent: float) -> bool:
    """`history` has the fewest falsified clauses after each call of the engine."""
    now = history[-1]
    if now == 0 or len(history) < _SPAN:
        return now == 0
    before = history[len(history) // _SPAN - 1]
    due = (test for test in _TESTS if spent > test.due)
    return any(now > max(test.behind * rival, test.slow * before) for test in due)


def _if_suited(problem: Problem) -> View[Problem] | None:
    return (
        View.of(problem)
        if isinstance(problem, FactorGraph) and walks.counts_clauses(problem)
        else None
    )


def find(setting: Setting, earlier: list[Guess]) -> list[Guess]:
    problem, main, stop, _ = setting
    if isinstance(main.problem, Model):
        if (
            not (isinstance(problem, MaxSat) and stop.is_timed) or earlier
        ):  # `repair` is surer alone
            return []
        # Sweeps win where the hard clauses are hard to satisfy. States are ranked feasible first.
        whole = View.of(problem)._replace(unit=None)
        return [Guess(whole, entrants=(Entrant("rlsa", share=_SWEEPS),), name="formula")]
    if not stop.is_timed or not SPEC.supports(main.problem):
        return []
    # A walk is behind in any short trial, and then may satisfy every clause. It gives up if not.
    return [Guess(main, entrants=(Entrant(SPEC.name, share=_NEARLY_ALL),), name=MAIN)]


SPEC = SolverSpec(
    "walk", __doc__, FlipsOptions, run, finds=_if_suited, needs="a formula with no weights"
)
