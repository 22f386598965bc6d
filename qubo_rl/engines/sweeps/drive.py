"""Running a sweeps engine for a search: in short calls, so that it can stop promptly."""

import numpy as np

from qubo_rl.engines.sweeps import schedule
from qubo_rl.engines.sweeps.base import Sweep, SweepsEngine
from qubo_rl.problems import Array
from qubo_rl.search import Search

_SLOW_QUENCH = 1 / 3  # of the time limit; after such a quench, no run may get as low


def measure(search: Search, engine: SweepsEngine) -> schedule.Scales:
    """On a huge problem this may take all the time, and its quench must then be the answer."""
    stop = search.stop
    scales = schedule.measure(engine, stop.should_stop)
    if stop.should_stop() or (stop.is_timed and stop.spent() > _SLOW_QUENCH):
        x = engine.bits()[engine.energies().argmin()]
        search.best.offer(x, search.problem.energy(x))
    return scales


def sweep(
    search: Search, engine: SweepsEngine, temperatures: Array, how: Sweep, reports: bool = True
) -> None:
    """`engine.run`, cut short where the search must stop.

    A caller that spares a GPU the reads of `reports` calls `report` itself afterwards.
    """
    for start in range(0, len(temperatures), engine.sweeps_per_call):
        if search.stop.should_stop():
            break
        part = temperatures[start : start + search.stop.allowed(engine.sweeps_per_call)]
        flips, filled = engine.flips() if reports else 0, engine.filled
        engine.run(part, how)
        search.work.add(updates=(engine.filled - filled) * engine.attempts)
        count(search, engine, len(part))
        if reports:
            report(search, engine, flips)


def report(search: Search, engine: SweepsEngine, flips: int) -> None:
    """Tell the search of the sweeps since the engine had made so many flips."""
    search.work.add(flips=engine.flips() - flips)
    search.observe(engine, *engine.leader())


def resample(engine: SweepsEngine, strength: float, rng: np.random.Generator) -> None:
    """Population annealing: one standard deviation lower earns e^strength times the copies."""
    energies, count = engine.energies().astype(np.float64), engine.replicas
    spread = energies.std()
    if not spread:
        return
    shares = np.cumsum(np.exp(strength * (energies.min() - energies) / spread))
    drawn = np.searchsorted(shares / shares[-1], (rng.random() + np.arange(count)) / count)
    copies, sources = np.bincount(drawn, minlength=count), np.arange(count)
    sources[copies == 0] = sources.repeat(np.maximum(copies - 1, 0))  # the others stay in place
    engine.copy_states(sources)


def count(search: Search, engine: SweepsEngine, sweeps: int) -> None:
    """Record sweeps that the engine has made, unless the search had to stop before them."""
    sweeps = max(search.stop.allowed(sweeps), 0)
    search.work.add(steps=sweeps, updates=sweeps * engine.replicas * engine.attempts)
