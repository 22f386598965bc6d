"""Temperatures for annealing, and the scales of an instance that give their defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.sweeps.base import Sweep, SweepsEngine, Watch, is_dense
from qubo_rl.problems import Array
from qubo_rl.system.options import Options, option

# Each is linear in this function of the temperature, which is followed by its inverse.
_SHAPES = {
    "linear": (np.positive, np.positive),
    "linear-beta": (np.reciprocal, np.reciprocal),
    "geometric": (np.log, np.exp),
}
_QUENCH_SWEEPS = 8
_SAMPLE = 20_000  # Δs that the scales are taken from
# The share of all flips out of a local minimum that go uphill and are accepted. Longer terms
# freeze at a lower one.
_HOT_QUADRATIC, _HOT_HIGHER, _COLD = 0.1, 0.03, 1e-4
# Of the mean uphill Δ. Where weights vary, loose variables move while the rest are still frozen.
_LEAST_HOT_QUADRATIC, _LEAST_HOT_HIGHER = 0.27, 0.15
# From this contrast, heavy weights get a geometric schedule.
_WIDE_QUADRATIC, _WIDE_HIGHER = 5, 8
_BINS = 50  # of Δs that count as alike, for each factor of e
_MARKED = 0.03  # the share of variables whose field is above the default threshold


@dataclass
class AnnealOptions(Options):
    sweeps: int | None = option(None, "in one run; null fits the runs to the budget", low=1)
    beta_start: float | None = option(None, "the first 1/T; null is from the instance", above=0)
    beta_end: float | None = option(None, "the last 1/T; null is from the instance", above=0)
    schedule: str | None = option(
        None, "linear in T, in 1/T or in log T; null is from the instance", choices=list(_SHAPES)
    )
    shuffle: bool = option(False, "visit the variables in a new random order in each sweep")


class Scales(NamedTuple):
    hot: float
    cold: float
    shape: str
    gap: float  # a small uphill step; 1 for unweighted clauses
    threshold: float  # a field, Δ/2, that few variables have
    mean: float  # of the uphill steps
    spread: float  # their standard deviation over that mean
    free: float  # the share of the steps that are not uphill
    energy: float  # of the quenched states
    contrast: float = 1.0  # the temperature at which heavy weights thaw, over that of the rest

    @classmethod
    def stated(cls, options: AnnealOptions) -> "Scales | None":
        """Where the options give the whole schedule. The rest is then only a stand-in."""
        if not (options.beta_start and options.beta_end and options.schedule):
            return None
        hot, cold = 1 / options.beta_start, 1 / options.beta_end
        return cls(hot, cold, options.schedule, cold, np.inf, hot, 0.0, 0.0, 0.0)


class Schedule(NamedTuple):
    start: float
    end: float
    shape: str

    @classmethod
    def of(cls, options: AnnealOptions, scales: Scales) -> "Schedule":
        """A temperature that the user left out never lies on the wrong side of the other."""
        start, end = (beta and 1 / beta for beta in (options.beta_start, options.beta_end))
        hot, cold = start or max(scales.hot, end or 0), end or min(scales.cold, start or np.inf)
        return cls(hot, cold, options.schedule or scales.shape)

    def at(self, progress: ArrayLike) -> Array:
        """The temperatures at these shares of a run."""
        forward, back = _SHAPES[self.shape]
        share = np.asarray(progress, dtype=np.float64)
        return np.asarray(back((1 - share) * forward(self.start) + share * forward(self.end)))


def shares(first: int, stop: int, sweeps: int) -> Array:
    """The progress at these sweeps of a run. The last is at 1."""
    return np.asarray(1 - (sweeps - 1 - np.arange(first, stop)) / max(sweeps - 1, 1))


def measure(engine: SweepsEngine, should_stop: Callable[[], bool] = lambda: False) -> Scales:
    """Quench random states, and read the scales off the Δs of the local minima.

    The engine's own seed plays no part, so an instance has the same scales in every run.
    """
    sampled = min(engine.replicas, _SAMPLE // max(engine.attempts, 1) + 1)
    bits = engine.random_bits(sampled, np.random.default_rng(0))
    engine.move_to(np.resize(bits, (engine.replicas, engine.size)))
    typical = float(np.abs(engine.deltas(sampled)).sum()) / max(sampled * engine.attempts, 1)
    for done in range(0, _QUENCH_SWEEPS, engine.sweeps_per_call):
        engine.run(np.zeros(min(engine.sweeps_per_call, _QUENCH_SWEEPS - done)), Sweep(Watch.NONE))
        if should_stop():
            break
    deltas = engine.deltas(sampled).reshape(-1)
    deltas = deltas[:: len(deltas) // (2 * _SAMPLE) + 1]
    # Real weights leave rounding errors where a flip should be free.
    uphill = deltas[deltas > (0 if engine.function.is_integer else 1e-9 * typical)]
    energy = float(engine.energies()[:sampled].mean())
    if not len(uphill):
        unit = typical or 1.0
        return Scales(unit, unit / 10, "linear", unit, np.inf, unit, 0.0, 1.0, energy)

    order = max(engine.function.order, 2)
    thaw = engine.thaw or (_HOT_QUADRATIC if order == 2 else _HOT_HIGHER, _COLD)
    hot, cold = (_temperature(uphill, len(deltas), share) for share in thaw)
    shape = "linear-beta" if order > 2 and hot < 6 * cold else "linear"
    # Heavy weights, such as those of hard clauses, freeze long before the rest is thawed.
    heavy = _temperature(uphill, len(deltas), 0.4 / order, least=typical / 4)
    contrast, mean = heavy / hot, float(uphill.mean())
    if contrast > (_WIDE_QUADRATIC if order == 2 else _WIDE_HIGHER) and engine.thaw is None:
        hot, shape = heavy, "geometric"
    elif engine.thaw is None and not (order == 2 and is_dense(engine.function)):
        hot = max(hot, (_LEAST_HOT_QUADRATIC if order == 2 else _LEAST_HOT_HIGHER) * mean)
    gap = float(np.quantile(uphill, 0.1, method="lower"))
    threshold = max(float(np.quantile(deltas, 1 - _MARKED)), gap) / 2
    spread, free = float(uphill.std()) / mean, 1 - len(uphill) / len(deltas)
    return Scales(hot, cold, shape, gap, threshold, mean, spread, free, energy, contrast)


def _temperature(uphill: Array, total: int, acceptance: float, least: float = 0) -> float:
    """Where this share of `total` flips is accepted, among those with a Δ of at least `least`."""
    steps = uphill[uphill >= least]
    if not len(steps):
        return 0.0
    wanted = min(acceptance * total, 0.3 * len(steps))
    low, high = np.log(steps.min() / 30), np.log(steps.max())
    bins = (_BINS * (np.log(steps) - low)).astype(np.int64)
    counts = np.bincount(bins)
    steps, counts = np.bincount(bins, steps)[counts > 0] / counts[counts > 0], counts[counts > 0]
    for _ in range(16):
        middle = (low + high) / 2
        if np.exp(np.maximum(-steps / np.exp(middle), -50)) @ counts > wanted:
            high = middle
        else:
            low = middle
    return float(np.exp(low))
