"""Discrete simulated bifurcation, which finds its own time step and coupling strength."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qubo_rl.job import Job, SolverSpec
from qubo_rl.problems import Array
from qubo_rl.search import ENDLESS, Search
from qubo_rl.search.runs import Runs, Sizing
from qubo_rl.system.options import Options, option

_REPLICAS = 32  # on a CPU, the fewest at which a matrix product runs at full speed
# The paper's time step and push suit random couplings about 0. Where the couplings or the fields
# lean one way, those make the particles swing together, and smaller ones are needed.
_STEPS, _PUSHES = (0.15, 1.25), (0.15, 1.0)
_PILOTS, _PILOT_STEPS, _PILOT_SHARE = 3, 100, 0.04  # at most so many, so long, and of the budget
_KEPT, _JITTER = 0.25, 0.08  # the share of the settings that a run passes on, and their spread
_LONGEST = 10  # steps for each variable, beyond which more runs do better than longer ones
_WARM_SKIP = 0.7  # of a run, whose strong spring would erase a warm start


@dataclass
class SbOptions(Options):
    replicas: int | None = option(None, "independent searches; null suits the device", low=1)


def run(job: Job) -> None:
    from qubo_rl.engines.bifurcation import Bifurcation  # only now, as torch is slow to import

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
    runs, pilot = Runs(search), min(_PILOT_STEPS, math.ceil(_PILOT_SHARE * stop.allowed(ENDLESS)))

    def lengths() -> Iterator[int]:
        for nth in range(_PILOTS if pilot == _PILOT_STEPS else 1):
            if not (stop.should_stop() or (nth and stop.is_timed and stop.spent() > _PILOT_SHARE)):
                yield pilot
        yield from (run.steps for run in runs.growing(Sizing(earliest=0, longest=longest)))

    with stop.running():
        for length in lengths():
            with runs.timing():
                engine.restart(np.exp(settings[:, 0]), np.exp(settings[:, 1]), warm)
                _one_run(search, engine, length, 0 if warm is None else _WARM_SKIP)
            settings, warm = _bred(settings, engine.standings()[0], rng).clip(None, high), None


def _steps_left(search: Search) -> float:
    """A bound on steps must give the same runs whatever the clock says."""
    steps = search.stop.budget.steps
    return search.stop.steps_left() if steps is None else steps - search.work["steps"] - 1


def _one_run(search: Search, engine: Any, length: int, progress: float) -> None:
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


SPEC = SolverSpec("sb", __doc__, SbOptions, run)
