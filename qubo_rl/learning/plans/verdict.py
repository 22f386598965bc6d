"""How a trained plan compares with plain `auto`, in numbers and in words."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from qubo_rl.problems import Array

Standing = list[float]  # the total violation, and then the objective as a cost
TIMES = 1, 2, 4, 8, 16  # the trained plan's time, for plain `auto`
_LEVEL, _RESAMPLINGS = 0.95, 2000
_CHANCE = 0.05  # that noise alone gives such a lead, below which it is a gain
_SAME = 1e-9


def gap(own: Standing, other: Standing) -> float:
    """The share by which it is worse. Being the only feasible one counts as 100%."""
    at = 0 if own[0] != other[0] else 1
    share = (own[at] - other[at]) / (max(abs(own[at]), abs(other[at])) or 1)
    return share if abs(share) > _SAME else 0


class Verdict(NamedTuple):
    gained: bool
    words: str
    score: float  # the mean gap on the held-out instances


def verdict(gaps: Array, seconds: float, feasible: Array, learned: str, others: Array) -> Verdict:
    """Each array has a row for each held-out instance.

    `gaps` are to plain `auto` at the first few of `TIMES`. `feasible` is for the plan and for plain
    `auto`, at equal time. `learned` is the plan in words. `others` are such gaps at equal time on
    instances of training, as so few held-out ones can seldom tell a gain from noise.
    """
    gains, both = -gaps[:, 0], feasible.all(axis=1)
    words = [
        f"It learned {learned}.",
        f"On {len(gains)} held-out instances at {seconds:g} s each, that did better than plain "
        f"auto on {(gains > 0).sum()} and worse on {(gains < 0).sum()}.",
    ]
    if not both.all():
        words.append("It was feasible on {}, and plain auto on {}.".format(*feasible.sum(axis=0)))
    if both.any():
        where = "Its" if both.all() else f"On the {both.sum()} where both were, its"
        words.append(f"{where} mean gain in cost is {_mean(gains[both])}.")
    if len(others):
        counts = len(others), (others < 0).sum(), (others > 0).sum()
        words.append("On {} of training, it did better on {} and worse on {}.".format(*counts))
    score = float(gaps[:, 0].mean())
    if not shows_gain(np.append(gains, -others)):
        words.append("That shows no gain, so the checkpoint is plain auto.")
        return Verdict(False, " ".join(words), score)
    if gains.mean() <= 0:
        return Verdict(True, " ".join([*words, "Only together do they show a gain."]), score)
    draws = np.random.default_rng(0).integers(len(gaps), size=(_RESAMPLINGS, len(gaps)))
    needs = [_needed(each) for each in gaps[draws].mean(axis=1)]
    ends = np.quantile(needs, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], method="nearest")
    middle, low, high = (_times(each, gaps) for each in (_needed(gaps.mean(axis=0)), *ends))
    words.append(
        f"On the held-out ones, plain auto needs {middle} times as long ({low} to {high})."
    )
    return Verdict(True, " ".join(words), score)


def shows_gain(gains: Array) -> bool:
    """By Student's test or by Wilcoxon's, which one very large gain does not blunt."""
    if gains.mean() <= 0:
        return False
    if gains.min() == gains.max():
        return True
    tests = (
        stats.ttest_1samp(gains, 0, alternative="greater"),
        stats.wilcoxon(gains, alternative="greater"),
    )
    return any(each.pvalue < _CHANCE for each in tests)


def _mean(gains: Array) -> str:
    mean = gains.mean()
    if len(gains) == 1:
        return _percent(mean)
    margin = stats.sem(gains) * stats.t.ppf((1 + _LEVEL) / 2, len(gains) - 1)
    return f"{_percent(mean)} (95% interval {_percent(mean - margin)} to {_percent(mean + margin)})"


def _needed(means: Array) -> float:
    """Where plain `auto` first catches up."""
    if means.max() < 0:
        return np.inf
    last = int(np.argmax(means >= 0))
    between = slice(max(last - 1, 0), last + 1)
    return float(np.exp(np.interp(0, means[between], np.log(TIMES)[between])))


def _times(factor: float, gaps: Array) -> str:
    if factor == np.inf:
        return f"over {TIMES[gaps.shape[1] - 1]}"
    return f"{factor:.1f}"


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share + 0.0, 2, fractional=False, trim="-") + "%"
