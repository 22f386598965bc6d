"""What follows an annealing run: recombining its replicas, or single flips after swaps."""

import numpy as np

from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.swaps import SwapsEngine
from qubo_rl.engines.sweeps import FEW, SweepsEngine
from qubo_rl.engines.sweeps.recombine import Recombiner
from qubo_rl.problems import Qubo
from qubo_rl.problems.assignment import Assignment
from qubo_rl.solvers.job import Job

_MOST_DEGREE = 16  # on average; with more, two states differ in one cluster
_USUAL_ROUNDS, _PATIENCE = 10, 3
_CALL_SECONDS = 0.03
_DESCENT = Move(Rule.GREEDY, until_optimum=True)


class Finish:
    """Nothing."""

    def plan(self, most: float) -> float:
        """The seconds to keep back for it, of at most about so many."""
        return 0.0

    def run(self) -> None:
        """It is no part of the steps, so it also follows a run that has spent them."""


class _Recombination(Finish):
    """Rounds in which each of the lowest states takes what is better from another."""

    def __init__(self, job: Job, engine: SweepsEngine, qubo: Qubo, rng: np.random.Generator):
        self._search, self._engine, self._rng = job.search, engine, rng
        self._threads = job.hardware.thread_count
        self._recombiner = Recombiner(qubo, self._threads)
        self._count = self._batch = engine.replicas

    def plan(self, most: float) -> float:
        """As many states take part as the time allows."""
        states, began = self._engine.lowest_bits()[: self._threads + 1], self._search.stop.seconds
        self._recombiner.cross(states[1:].copy(), states[:-1], self._rng)
        each = (self._search.stop.seconds - began) / (len(states) - 1)
        self._count = min(self._count, int(most / (_USUAL_ROUNDS * each)))
        self._batch = self._threads * (1 + int(_CALL_SECONDS / (each * self._threads)))
        return _USUAL_ROUNDS * each * self._count * (self._count > 1)

    def run(self) -> None:
        search, engine, count = self._search, self._engine, self._count
        if count < 2 or search.stop.should_hurry():
            return
        everyone, energies = engine.lowest_bits(), engine.lowest_energies().astype(np.float64)
        chosen = np.argsort(energies, kind="stable")[:count]
        states, energies = everyone[chosen], energies[chosen]
        states[-1], energies[-1] = search.best.x, search.best.energy  # perhaps of an earlier run
        turn, last_fall, least = 0, 0, energies.min()
        while turn - last_fall < _PATIENCE and not search.stop.should_hurry():
            # Mates are 1, 2, 4, ... places apart, so a cluster soon reaches them all.
            mates = np.roll(states, 2 ** (turn % (count - 1).bit_length()), axis=0)
            for start in range(0, count, self._batch):
                if not search.stop.should_hurry():
                    part = slice(start, start + self._batch)
                    energies[part] += self._recombiner.cross(states[part], mates[part], self._rng)
            turn += 1
            if energies.min() < least - 1e-12 * abs(least):
                last_fall, least = turn, energies.min()
        everyone[chosen] = states
        engine.reset(everyone)
        search.observe(engine, *engine.leader())


class _Descent(Finish):
    """A weak penalty may leave lower energies outside the feasible set."""

    def __init__(self, job: Job, engine: SweepsEngine) -> None:
        self._search, self._engine = job.search, engine
        self._flips = make_flips(job.function, engine.replicas, job.hardware)
        self._flips.prepare(_DESCENT)
        self._flips.seed(job.seed)

    def plan(self, most: float) -> float:
        began = self._search.stop.seconds
        self.run()
        return self._search.stop.seconds - began

    def run(self) -> None:
        search, flips = self._search, self._flips
        flips.reset(bits=self._engine.lowest_bits())
        for _ in range(0, 4 * flips.size, flips.steps_per_call):
            if flips.status().at_optimum.all() or search.stop.interrupted:
                break
            flips.run(_DESCENT, min(flips.steps_per_call, flips.size))
        leader = (status := flips.status()).leader()
        search.best.offer_sum(flips.best_bits(leader), status.best[leader].item() + flips.offset)


def finish_for(job: Job, engine: SweepsEngine, recombine: bool, rng: np.random.Generator) -> Finish:
    if isinstance(engine, SwapsEngine):
        # Who gave a TSP or a QAP wants a permutation, whatever the penalty.
        return Finish() if isinstance(job.problem, Assignment) else _Descent(job, engine)
    qubo = engine.function
    if not (recombine and engine.replicas > FEW and isinstance(qubo, Qubo) and qubo.is_sparse):
        return Finish()
    is_thin = 0 < qubo.storage.values.size <= _MOST_DEGREE * qubo.num_variables
    return _Recombination(job, engine, qubo, rng) if is_thin else Finish()
