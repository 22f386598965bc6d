"""A formula as CaDiCaL gets it, and our side of its tasks."""

from functools import cached_property

import numpy as np

from qubo_rl.exact.client import Client
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Formula, Task
from qubo_rl.problems import Array, MaxSat, Number, Problem
from qubo_rl.search import Search
from qubo_rl.search.replicas import Answers

NAME = "cadical"


def is_structured(problem: Problem) -> bool:
    """Whether it is a formula that is likely to suit a solver that learns from conflicts.

    Circuits, plans and encodings mix clauses of several lengths, and random formulas do not.
    """
    if not isinstance(problem, MaxSat) or not problem.size:
        return False
    lengths = np.append(problem.clauses.lengths, problem.hard.lengths)
    return bool(len(problem.hard.lengths) or len(np.unique(lengths)) > 1)


class FormulaClient(Client):
    """Its costs lack the `shift`."""

    def __init__(self, search: Search, process: Process) -> None:
        Client.__init__(self, search, "cadical", process)
        assert isinstance(search.problem, MaxSat)
        self.formula = search.problem

    @cached_property
    def _without_rewards(self) -> tuple[MaxSat, Number]:
        return self.formula.without_rewards()

    @property
    def shift(self) -> Number:
        return self._without_rewards[1]

    def _program(self) -> Formula:
        soft, hard = self._without_rewards[0], self.formula.hard
        counts = soft.costs > 0
        lengths = np.append(soft.clauses.lengths[counts], hard.lengths)
        literals = np.append(soft.clauses.values[counts[soft.clauses.owners]], hard.values)
        return Formula(lengths.astype(np.int64), literals.astype(np.int64), soft.costs[counts])

    def task(self, x: Array, is_free: Array | bool, seed: int) -> Task:
        lower, upper = np.where(is_free, [[0], [1]], x).astype(np.int8)
        return Task(lower, upper, x, seed)

    def offer(self, values: Array, finder: str) -> Array:
        """It is scored afresh."""
        x, best = values.astype(np.int8), self._search.best
        energy = self.formula.energy(x)
        if best.is_beaten_by(x, energy):
            best.credit(finder)
            best.follow(Answers(self.formula, x[None]))
            best.offer(x, energy)
        return x
