"""Moving one of SCIP's answers onto its rows, which it may miss by a share of their size."""

import numpy as np

from qubo_rl.exact import highs
from qubo_rl.exact.task import Array, Nonlinear, Program, Task

_ROUNDS = 4  # of Newton's method, each of which about squares the miss
_FINE, _ROUNDING = 1e-10, 1e-15  # a miss that is left: in all, and for each unit of a row's terms


def mended(program: Program, task: Task, values: Array) -> Array:
    """Its integers and its logic stay as they are, and the rest moves as little as it can."""
    nonlinear = program.nonlinear
    assert nonlinear is not None
    x = np.where(program.is_continuous, values, np.rint(values))
    lower, upper = np.where(program.is_continuous, [task.lower, task.upper], x)
    _keep_logic(nonlinear, x, lower, upper)
    x = x.clip(lower, upper)
    row, bit, value = nonlinear.indicators
    low, high = program.low.copy(), program.high.copy()
    low[row[x[bit] != value]], high[row[x[bit] != value]] = -np.inf, np.inf
    for _ in range(_ROUNDS):
        loads, slopes = program.loads(x), program.slopes(x)
        misses = np.maximum(low - loads, loads - high)
        sizes = Program(
            *slopes[:2], abs(slopes[2]), low, high, program.cost, program.is_continuous
        ).loads(abs(x))
        if (misses <= np.maximum(_FINE, _ROUNDING * sizes)).all():
            break
        # In units of the miss, so that the LP's own tolerance is a small share of that.
        unit, noise = misses.max(), _ROUNDING * sizes
        sides = (low - loads - noise) / unit, (high - loads + noise) / unit
        step = _shortest_step(slopes, sides, (x - lower) / unit, (upper - x) / unit)
        if step is None:
            break
        x = (x + unit * step).clip(lower, upper)
    return x


def _keep_logic(nonlinear: Nonlinear, x: Array, lower: Array, upper: Array) -> None:
    """Narrows the bounds, so that what is about 0 in a set or a semi-continuous variable is 0."""
    own, least, most = nonlinear.semi
    is_on = abs(x[own]) > abs(x[own] - x[own].clip(least, most))
    lower[own] = np.where(is_on, np.maximum(lower[own], least), 0)
    upper[own] = np.where(is_on, np.minimum(upper[own], most), 0)
    for order, members in nonlinear.sets:
        first = np.convolve(abs(x[members]), np.ones(order), "valid").argmax()
        others = np.delete(members, slice(first, first + order))
        lower[others] = upper[others] = 0


def _shortest_step(
    slopes: tuple[Array, ...], sides: tuple[Array, Array], down: Array, up: Array
) -> Array | None:
    """By the sum of its magnitudes. Each variable has a column for rising, and one for falling."""
    (starts, columns, values), ones = slopes, np.ones(2 * len(up))
    both = np.column_stack([columns, columns + len(up)]).ravel()
    lp = Program(
        2 * starts, both, np.column_stack([values, -values]).ravel(), *sides, ones, ones > 0
    )
    found = highs.solved_lp(lp, 0 * ones, np.append(up, down))
    return None if found is None else found[: len(up)] - found[len(up) :]
