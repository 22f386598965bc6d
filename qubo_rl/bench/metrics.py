"""Intervals, the primal integral, and time to solution as in the RLNMC paper's appendix A.2."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.problems import Array

PERCENTILES = (0.5, 0.8)
_RESAMPLES = 2000
_CONFIDENCE = 0.99


class Estimate(NamedTuple):
    """A value and its 95% bootstrap interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, resampled: Array) -> "Estimate":
        low, high = np.quantile(resampled, [0.025, 0.975], method="inverted_cdf")
        return cls(float(value), float(low), float(high))


def tts99(cost: ArrayLike, success: ArrayLike) -> Array:
    """Equation 6. At least one run is needed, and with no successes no number is enough."""
    chance = np.minimum(np.asarray(success, dtype=np.float64), _CONFIDENCE)
    with np.errstate(divide="ignore"):
        runs = np.where(chance > 0, np.log1p(-_CONFIDENCE) / np.log1p(-chance), np.inf)
    return np.asarray(np.asarray(cost) * runs)


def _resamples(instances: int) -> Array:
    """The same for every method, so that comparisons are paired."""
    return np.random.default_rng(0).integers(instances, size=(_RESAMPLES, instances))


def tts_percentiles(costs: Array, successes: Array, trials: Array) -> list[list[Estimate]]:
    """For each row of [kinds, instances] costs, TTS99 at each of PERCENTILES of the instances.

    An instance's chance is drawn from Beta(successes + ½, failures + ½). Where a percentile falls
    on instances that were never solved, the prior alone would give the figure, so it is infinite.
    """
    chosen, never = _resamples(len(trials)), Estimate(np.inf, np.inf, np.inf)
    failures = trials - successes
    chances = np.random.default_rng(1).beta(successes[chosen] + 0.5, failures[chosen] + 0.5)
    return [
        [
            Estimate.of(np.median(row), row) if np.mean(successes > 0) >= percentile else never
            for percentile, row in zip(PERCENTILES, resampled, strict=True)
        ]
        for resampled in np.quantile(
            tts99(costs[:, chosen], chances), PERCENTILES, axis=2
        ).swapaxes(0, 1)
    ]


def _training_noise(values: Array, stream: int) -> Array:
    """What another set of training seeds would add to the mean of [instances, trainings].

    By Student's t, as a bootstrap of three seeds would be far too narrow.
    """
    count = values.shape[1]
    if count == 1:
        return np.zeros(_RESAMPLES)
    error = values.mean(axis=0).std(ddof=1) / count**0.5
    return np.asarray(error * np.random.default_rng(stream).standard_t(count - 1, _RESAMPLES))


def _table(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _estimate(values: Array, average: Any) -> Estimate:
    table = _table(values)
    each = table.mean(axis=1)
    resampled = average(each[_resamples(len(each))], axis=1) + _training_noise(table, 2)
    return Estimate.of(average(each), resampled)


def mean(values: Array) -> Estimate:
    """Here and below, values are [instances] or [instances, trainings]."""
    return _estimate(values, np.mean)


def median(values: Array) -> Estimate:
    return _estimate(values, np.median)


def reduction(values: Array, baseline: Array) -> Estimate | None:
    """The share by which one mean is below another, on the same instances."""
    if np.array_equal(values, baseline):
        return Estimate(0, 0, 0)
    chosen, values, baseline = _resamples(len(values)), _table(values), _table(baseline)
    own, below = (each.mean(axis=1)[chosen].mean(axis=1) for each in (values, baseline))
    if np.isnan(values).any() or not (below > 0).all():
        return None
    ratio = values.mean() / baseline.mean()
    noise = _training_noise(values, 2) - ratio * _training_noise(baseline, 3)
    return Estimate.of(1 - ratio, 1 - (own + noise) / below)


def primal_integral(gains: Sequence[Sequence[float]], best: float, seconds: float) -> float:
    """The mean over time of Berthold's primal gap, which is 1 until there is an answer.

    `gains` are the seconds and the cost of each better answer. None counts below `best`.
    """
    times, costs = np.reshape(np.array(gains, dtype=np.float64), (-1, 2)).T
    gaps = ((costs - best) / np.maximum(np.maximum(abs(costs), abs(best)), 1e-30)).clip(0, 1)
    lengths = np.diff([0, *np.maximum.accumulate(times).clip(max=seconds), seconds])
    return float(lengths @ np.append(1, gaps) / seconds)
