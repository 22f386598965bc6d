"""Discrete simulated bifurcation, which finds its own time step and coupling strength."""

import math
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.bifurcation import Bifurcation
from qubo_rl.options import Options, option
from qubo_rl.problems.arrays import Array
from qubo_rl.search import Search
from qubo_rl.search.stop import ENDLESS
from qubo_rl.solvers.job import Job

_REPLICAS = 32  # on a CPU, the fewest at which a matrix product runs at full speed
# The paper's time step and push suit random couplings about 0. Where the couplings or the fields
# lean one way, those make the particles swing together, and smaller ones are needed.
_STEPS, _PUSHES = (0.15, 1.25), (0.15, 1.0)
_PILOT_STEPS, _PILOTS = 100, 0.04  # at most so many, in all at most this share of the budget
_KEPT, _JITTER = 0.25, 0.08  # the share of the settings that a run passes on, and their spread
_GROWTH = 5  # of a run over the one before
_LONGEST = 10  # steps for each variable, beyond which more runs do better than longer ones
_WARM_SKIP = 0.7  # of a run, whose strong spring would erase a warm start


@dataclass
class SbOptions(Options):
    replicas: int | None = option(None, "independent searches; null suits the device", low=1)


OPTIONS = SbOptions


def run(job: Job) -> None:
    options, search, qubo = SbOptions.create(job.options), job.search, job.function.qubo
    if not qubo.num_variables:
        return
    replicas = options.replicas or job.hardware.replicas(qubo, _REPLICAS)
    engine, rng = Bifurcation(qubo, replicas, job.hardware), np.random.default_rng(job.seed)
    engine.seed(job.seed)
    low, high = np.log([_STEPS, _PUSHES]).T
    settings, stop = rng.uniform(low, high, (replicas, 2)), search.stop
    settings[0] = high[0], np.log(0.5)  # the paper's
    warm, longest = search.best.starts(replicas), max(_LONGEST * qubo.num_variables, _PILOT_STEPS)
    length = min(_PILOT_STEPS, math.ceil(_PILOTS * (stop.budget.steps or ENDLESS)))
    with stop.running():
        while not stop.should_stop():
            engine.restart(np.exp(settings[:, 0]), np.exp(settings[:, 1]), warm)
            _one_run(search, engine, length, 0 if warm is None else _WARM_SKIP)
            settings, warm = _bred(settings, engine.standings()[0], rng).clip(None, high), None
            is_late = stop.budget.steps is None and stop.spent() > _PILOTS
            if is_late or length < _PILOT_STEPS or search.work["steps"] >= 3 * _PILOT_STEPS:
                left = _steps_left(search)
                length = min(_GROWTH * length, longest)
                length = int(left) + 1 if left < min(_GROWTH * length, 1.5 * longest) else length


def _steps_left(search: Search) -> float:
    """A bound on steps must give the same runs whatever the clock says."""
    steps = search.stop.budget.steps
    return search.stop.steps_left() if steps is None else steps - search.work["steps"] - 1


def _one_run(search: Search, engine: Bifurcation, length: int, progress: float) -> None:
    """It speeds up where the budget would otherwise end before it does."""
    pace, leading = (1 - progress) / length, math.inf
    while progress < 1 - pace / 2 and not search.stop.should_stop():
        pace = max(pace, (1 - progress) / (_steps_left(search) + 1))
        count = search.stop.allowed(
            min(engine.steps_per_call, max(round((1 - progress) / pace), 1))
        )
        shares = progress + pace * np.arange(1, count + 1)
        count = engine.run(shares, search.stop.should_hurry)
        progress, best = shares[count - 1], engine.standings()[1]
        search.work.add(steps=count, updates=count * engine.replicas * engine.size)
        if best.min() < leading:
            leading, energy = best.min(), engine.qubo.energy(engine.best_bits(int(best.argmin())))
        search.observe(engine, int(best.argmin()), energy)


def _bred(settings: Array, lowest: Array, rng: np.random.Generator) -> Array:
    """The next run's are near those of the replicas that got lowest."""
    kept = settings[np.argsort(lowest, kind="stable")[: math.ceil(_KEPT * len(settings))]]
    return np.asarray(np.resize(kept, settings.shape) + rng.normal(0, _JITTER, settings.shape))
