"""Which more variables a part needs free, by a dive in the whole model's relaxation."""

from typing import Any

import numpy as np

from qubo_rl.exact.highs import loaded, optimum
from qubo_rl.exact.task import Array, Program, Task

_TIE_BREAK, _MOVED = 10.0, 1e-6  # the largest cost, in changes to held values; the least change
_EFFORT = 0.4  # beside the part's own
_ROUNDED = 0.1  # of the fractional variables, in one step


def widened(program: Program, task: Task) -> Task:
    """A held variable may move, at a price that follows its firmness. Each that does is freed.

    One LP would free too few, as fractions of them are enough for it.
    """
    assert task.room is not None
    (lower, upper), held = np.array(task.room.bounds), task.lower
    is_held = (task.lower == task.upper) & (lower < upper)
    if not is_held.any():
        return task
    prices = task.room.firmness / (task.room.firmness[is_held].mean() or 1)
    pull = is_held * prices * (1.0 * (held == lower) - (held == upper))
    cost = pull + _TIE_BREAK * program.cost / (abs(program.cost).max() or 1)
    lp = loaded(program._replace(cost=cost), lower, upper, 0 * is_held)
    is_over, has_moved, steps = task.timer(_EFFORT), np.zeros_like(is_held), 0
    x = optimum(lp)
    while x is not None:
        has_moved |= is_held & (abs(x - held) > _MOVED)
        split = np.flatnonzero(~program.is_continuous & (abs(x - np.rint(x)) > _MOVED))
        if not len(split) or is_over(steps):
            break
        split = split[np.lexsort((-(x[split] % 1), (upper - lower)[split] > 1))]  # bits first
        x, steps = _rounded(lp, x, split[: 1 + int(_ROUNDED * len(split))], lower, upper), steps + 1
    lower, upper = np.where(has_moved, task.room.bounds, task[:2])
    return task._replace(lower=lower, upper=upper)


def _rounded(lp: Any, x: Array, places: Array, lower: Array, upper: Array) -> Array | None:
    """The optimum with these rounded up; or else only the first; or else with that rounded down.

    The bounds are changed in place.
    """
    up, down, first = np.ceil(x[places]), np.floor(x[places]), places == places[0]
    low, high = lower[places], upper[places]
    ways = (up, high), (np.where(first, up, low), high), (low, np.where(first, down, high))
    for way in ways:
        lower[places], upper[places] = way
        lp.changeColsBounds(len(places), places.astype(np.int32), lower[places], upper[places])
        found = optimum(lp)
        if found is not None:
            return found
    return None
