"""Time to solution and bootstrap intervals, as in the RLNMC paper's appendix A.2."""

from typing import NamedTuple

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


def mean(values: Array) -> Estimate:
    return Estimate.of(values.mean(), values[_resamples(len(values))].mean(axis=1))


def median(values: Array) -> Estimate:
    return Estimate.of(np.median(values), np.median(values[_resamples(len(values))], axis=1))


def reduction(values: Array, baseline: Array) -> Estimate | None:
    """The share by which one mean is below another, on the same instances."""
    if np.array_equal(values, baseline):
        return Estimate(0, 0, 0)
    chosen = _resamples(len(values))
    below = baseline[chosen].mean(axis=1)
    if np.isnan(values).any() or not (below > 0).all():
        return None
    return Estimate.of(1 - values.mean() / baseline.mean(), 1 - values[chosen].mean(axis=1) / below)
