"""How the replicas of a QUBO share what they find.

Where a graph is close to planar, each region can be taken from whichever replica has it best. Then
many short runs and their mixtures beat any long run. Elsewhere mixing gains little, and a long run
gains more by copying its good replicas over its poor ones as it cools.
"""

import numpy as np

from qubo_rl.engines.sweeps import SweepsEngine
from qubo_rl.engines.sweeps.recombine import Recombiner
from qubo_rl.job import Job
from qubo_rl.problems import Array, Qubo
from qubo_rl.solvers.annealing.finishes import Finish, Wish

_MOST_DEGREE = 16  # on average; with more, the blocks are too entangled to choose among
_FAMILY = 4  # parents of a mixture: two give little choice, and eight too hard a problem
_TRIALS = 3  # families whose gain decides how to run
# In standard deviations of the replicas' energies. Lattices gain more, and random graphs less.
_LEAST_GAIN = 0.7
# Tuned on generated graphs. The heat frees strongly bound clusters, which a mixture cannot turn.
_SHORT_RUNS, _LONG_RUNS = Wish(longest=200, heat=1.5), Wish(selection=0.7)
_ELITES = 64  # the latest runs' best states, which are mixed with the best of all
_CALL_SECONDS = 0.03


class Population(Finish):
    def __init__(self, job: Job, engine: SweepsEngine, qubo: Qubo, rng: np.random.Generator):
        self._search, self._engine, self._rng = job.search, engine, rng
        self._threads = self._batch = job.hardware.thread_count
        is_thin = qubo.is_sparse and 0 < qubo.storage.values.size <= _MOST_DEGREE * engine.size
        self._recombiner = Recombiner(qubo, self._threads) if is_thin else None
        self._count = engine.replicas * is_thin  # that take part
        self._elites: list[tuple[Array, float]] = []

    def plan(self, most: float) -> float:
        """A few trial mixtures choose the runs, and show how many states there is time for."""
        self.wish, stop = _LONG_RUNS, self._search.stop
        if self._recombiner is None:
            return 0.0
        states, energies = self._engine.lowest_bits(), self._engine.lowest_energies()
        trials, began = max(min(_TRIALS, len(states) // _FAMILY), 1), stop.seconds
        families = np.argsort(energies)[: trials * _FAMILY].reshape(trials, -1)
        gain = -self._recombiner.mix(states, families, self._rng)[1].mean()
        each = max(stop.seconds - began, 1e-6) / trials
        self._batch = self._threads * (1 + int(_CALL_SECONDS / each))
        if gain > _LEAST_GAIN * energies.std():
            self.wish = _SHORT_RUNS
            self._count = min(self._count, 1 + int((_FAMILY - 1) * most / each))
        else:
            self._count = _FAMILY * (most > 2 * each)
        return each * (self._count / (_FAMILY - 1) + 1) * (self._count > 1)

    def run(self) -> None:
        search, engine = self._search, self._engine
        if self._count < 2 or search.stop.should_hurry():
            return
        states, energies = engine.lowest_bits(), engine.lowest_energies().astype(np.float64)
        chosen = np.argsort(energies, kind="stable")[: self._count]
        newest = self._tournament(states[chosen], energies[chosen])
        self._elites = [*self._elites[1 - _ELITES :], newest]
        drawn = self._rng.integers(len(self._elites), size=_FAMILY - 2)
        family = [newest, (search.best.x, search.best.energy), *(self._elites[at] for at in drawn)]
        states[chosen[-1]] = self._tournament(*map(np.array, zip(*family, strict=True)))[0]
        engine.reset(states)
        search.observe(engine, *engine.leader())

    def _tournament(self, states: Array, energies: Array) -> tuple[Array, float]:
        """Families have a child each, and so do the children, until one is left."""
        assert self._recombiner is not None
        while len(states) > 1:
            # The best of a family comes first, as its child is never worse than that one.
            count = -(-len(states) // _FAMILY)
            families = np.resize(np.argsort(energies, kind="stable"), (_FAMILY, count)).T
            parents, states, energies = states, states[families[:, 0]], energies[families[:, 0]]
            for start in range(0, count, self._batch):
                if not self._search.stop.should_hurry():
                    part = slice(start, start + self._batch)
                    states[part], changes = self._recombiner.mix(parents, families[part], self._rng)
                    energies[part] += changes
        return states[0], float(energies[0])
