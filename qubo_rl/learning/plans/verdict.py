"""How a trained plan compares with plain `auto`, in numbers and in words."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from qubo_rl.problems import Array

Standing = list[float]  # the total violation, and then the objective as a cost
TIMES = 1, 2, 4  # the trained plan's time, for plain `auto`
_LEVEL, _RESAMPLINGS = 0.95, 2000


def gap(own: Standing, other: Standing) -> float:
    """The share by which it is worse. Being the only feasible one counts as 100%."""
    at = 0 if own[0] != other[0] else 1
    return (own[at] - other[at]) / (max(abs(own[at]), abs(other[at])) or 1)


class Verdict(NamedTuple):
    gained: bool
    words: str


def verdict(gaps: Array, seconds: float, feasible: Array) -> Verdict:
    """Each array has a row for each held-out instance.

    `gaps` are to plain `auto` at each of `TIMES`. `feasible` is for the plan and for plain `auto`.
    """
    gains = -gaps[:, 0]
    mean, margin = gains.mean(), stats.sem(gains) * stats.t.ppf((1 + _LEVEL) / 2, len(gains) - 1)
    words = (
        f"On {len(gains)} held-out instances at {seconds:g} s each, the trained plan did better "
        f"than plain auto on {(gains > 0).sum()} and worse on {(gains < 0).sum()}. Its mean gain "
        f"is {_percent(mean)} (95% interval {_percent(mean - margin)} to "
        f"{_percent(mean + margin)})."
    )
    if not feasible.all():
        words += _of_feasibility(gains, feasible)
    if mean <= margin:
        return Verdict(False, f"{words} That shows no gain, so the checkpoint is plain auto.")
    draws = np.random.default_rng(0).integers(len(gaps), size=(_RESAMPLINGS, len(gaps)))
    needs = [_needed(each) for each in gaps[draws].mean(axis=1)]
    low, high = np.quantile(needs, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], method="nearest")
    return Verdict(
        True,
        f"{words} To do as well, plain auto needs {_times(_needed(gaps.mean(axis=0)))} times as "
        f"long (95% interval {_times(low)} to {_times(high)}).",
    )


def _of_feasibility(gains: Array, feasible: Array) -> str:
    (own, plain), both = feasible.sum(axis=0), feasible.all(axis=1)
    words = (
        f" The plan was feasible on {own} and plain auto on {plain}; where only one was, that "
        "counts as 100%, and where neither was, their violations are compared."
    )
    if both.any():
        words += f" On the {both.sum()} where both were, it is {_percent(gains[both].mean())}."
    return words


def _needed(means: Array) -> float:
    """Where plain `auto` first catches up."""
    if means.max() < 0:
        return np.inf
    last = int(np.argmax(means >= 0))
    between = slice(max(last - 1, 0), last + 1)
    return float(np.exp(np.interp(0, means[between], np.log(TIMES)[between])))


def _times(factor: float) -> str:
    return f"over {TIMES[-1]}" if factor > TIMES[-1] else f"{factor:.1f}"


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share + 0.0, 2, fractional=False, trim="-") + "%"
