"""The flip rules by name, with the settings that they have where the user gives none."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.flips import FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import FlipsOptions
from qubo_rl.problems import Array, Function, Qubo
from qubo_rl.search import Search
from qubo_rl.system.options import option

RULES = ("greedy", "tabu", "cyclic-min", "maxmin", "posmin", "rejection-free")


class Course(NamedTuple):
    """A move, and its level at each share of a run."""

    move: Move
    level: Callable[[Array], ArrayLike] = lambda _: 0.0

    def follow(self, search: Search, engine: FlipsEngine, length: int) -> Status:
        """One run, hurried where the budget would end it early."""
        done = 0
        while True:
            left = max(1, int(min(length - done, search.stop.steps_left())))
            count = min(engine.call_length(self.move.rule), left)
            level = self.level(np.arange(done, done + count) / (done + left))
            status, done = advance(search, engine, self.move, count, level), done + count
            if count == left or search.stop.should_stop():
                return status


@dataclass
class TabuOptions(FlipsOptions):
    tenure: int | None = option(
        None, "a bit is tabu for 1 to 2 times so many steps; null is from the problem", low=0
    )


@dataclass
class WindowOptions(FlipsOptions):
    window: int | None = option(None, "bits that cyclic-min compares; null grows in a run", low=1)


def is_penalised(function: Function) -> bool:
    return isinstance(function, Qubo) and function.is_penalised


def tabu(function: Function, tenure: int | None = None) -> Course:
    if tenure is None:
        size = function.num_variables
        tenure = min(max(size // 4, 1), 8 if is_penalised(function) else 8 + size // 40)
    return Course(Move(Rule.TABU, tenure=(tenure, 2 * tenure)))


def window_range(function: Function) -> tuple[float, float]:
    """The hottest and the coldest useful window."""
    size = function.num_variables
    if is_penalised(function):
        return max(size / 8, 1), max(size / 2.5, 1)
    return min(10, max(size / 12, 1)), max(size / 20, min(30, size / 2), 1)


def cyclic_min(function: Function, window: int | None = None) -> Course:
    hot, cold = (window, window) if window else window_range(function)
    return Course(Move(Rule.CYCLIC_MIN), lambda share: hot * (cold / hot) ** share)


def plan(name: str, function: Function, tenure: int | None, window: int | None) -> Course:
    """One of RULES."""
    if name == "tabu":
        return tabu(function, tenure)
    if name == "cyclic-min":
        return cyclic_min(function, window)
    if name == "maxmin":
        return Course(Move(Rule.MAX_MIN), lambda share: 0.3 * (1 - share))
    if name == "rejection-free":
        return Course(Move(Rule.REJECTION_FREE, beta_cost=4 / function.typical_field, memory=True))
    return Course(Move(Rule.GREEDY if name == "greedy" else Rule.POSITIVE_MIN))
