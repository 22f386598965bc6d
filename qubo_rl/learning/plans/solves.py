"""The timed solves that training makes, under a clock that hears Ctrl-C."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.job import Job
from qubo_rl.learning.plans.verdict import Standing
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Array, Problem
from qubo_rl.search import Budget, Search, Stop
from qubo_rl.solvers import auto
from qubo_rl.solvers.auto.learned import Choice, Learned


class Interrupted(Exception): ...


class Solves:
    """`learned` has the keywords of `Learned` that a plan may need."""

    def __init__(self, stop: Stop, seed: int, show: Callable[[], None] = lambda: None) -> None:
        self.stop, self.rng, self._show = stop, np.random.default_rng(seed), show

    def check(self, reason: str | None = None) -> None:
        self._show()
        if reason == "interrupt":
            self.stop.interrupt()
        if self.stop.interrupted:
            raise Interrupted

    def search(self, problem: Problem, seconds: float) -> Search:
        """It ends when training is interrupted, though it runs on another thread."""
        search = Search.of(problem, Budget(seconds))
        search.hooks.progress.append(
            lambda: search.stop.interrupt() if self.stop.interrupted else None
        )
        return search

    def solve(
        self,
        problem: Problem,
        seconds: float,
        hardware: Hardware,
        choice: Choice | None = None,
        start: Array | None = None,
        **learned: Any,
    ) -> Search:
        self.check()
        search, size = self.search(problem, seconds), problem.num_variables
        if start is not None:
            search.best.start_from([start])
        plan = Learned(seconds, [problem.kind], [size, size], choice, **learned)
        job = Job(search, hardware, int(self.rng.integers(2**32)), {}, Steering(), is_blind=True)
        search.stop.abortably(lambda: auto.follow(job, plan))
        self.check(search.stop.reason)
        return search


def standing_of(problem: Problem, x: Array | None) -> Standing:
    """None is for a plan that cannot run."""
    if x is None:
        return [math.inf, math.inf]
    objective = problem.decode(x).objective
    if objective is None:
        return [float(problem.violation(x)) or 1.0, float(problem.energy(x))]
    return [0.0, float(objective) * (1 if problem.sense == "min" else -1)]
