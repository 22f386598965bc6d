"""What follows an annealing run: recombining its replicas, or single flips after swaps."""

import numpy as np

from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.swaps import SwapsEngine
from qubo_rl.engines.sweeps import SweepsEngine
from qubo_rl.engines.sweeps.recombine import Recombiner
from qubo_rl.problems import Qubo
from qubo_rl.problems.assignment import Assignment
from qubo_rl.solvers.job import Job

_MOST_DEGREE = 16  # on average; with more, two states differ in one cluster
_USUAL_ROUNDS, _PATIENCE = 10, 3
_DESCENT = Move(Rule.GREEDY, until_optimum=True)


class Finish:
    """Nothing."""

    def seconds(self) -> float:
        """The time to keep back for it."""
        return 0.0

    def run(self) -> None:
        """It is no part of the steps, so it also follows a run that has spent them."""


class _Recombination(Finish):
    def __init__(self, job: Job, engine: SweepsEngine, qubo: Qubo, rng: np.random.Generator):
        self._monitor, self._engine, self._rng = job.monitor, engine, rng
        self._recombiner = Recombiner(qubo, job.hardware.thread_count)

    def seconds(self) -> float:
        began = self._monitor.seconds
        self._round(0)
        return _USUAL_ROUNDS * (self._monitor.seconds - began)

    def run(self) -> None:
        monitor, engine = self._monitor, self._engine
        states = engine.lowest_bits()
        if engine.replicas > 1:
            states[-1] = monitor.best_x  # of this run or an earlier one
        engine.reset(states)
        turn, last_fall, least = 0, 0, engine.energies().min()
        while turn - last_fall < _PATIENCE and not (
            monitor.should_stop() and monitor.stopped_by != "steps"
        ):
            self._round(turn)
            turn += 1
            if (lowest := engine.energies().min()) < least - 1e-12 * abs(least):
                last_fall, least = turn, lowest

    def _round(self, turn: int) -> None:
        """Mates are 1, 2, 4, ... replicas apart, so a cluster soon reaches them all."""
        engine = self._engine
        states = engine.lowest_bits()
        if engine.replicas > 1:
            mates = np.roll(states, 2 ** (turn % (engine.replicas - 1).bit_length()), axis=0)
        else:
            mates = self._monitor.best_x[None].copy()
        engine.reset(self._recombiner.cross(states, mates, self._rng))
        self._monitor.count(engine, 0)


class _Descent(Finish):
    """A weak penalty may leave lower energies outside the feasible set."""

    def __init__(self, job: Job, engine: SweepsEngine) -> None:
        self._monitor, self._engine = job.monitor, engine
        self._flips = make_flips(job.function, engine.replicas, job.hardware)
        self._flips.prepare(_DESCENT)
        self._flips.seed(job.seed)

    def seconds(self) -> float:
        began = self._monitor.seconds
        self.run()
        return self._monitor.seconds - began

    def run(self) -> None:
        monitor, flips = self._monitor, self._flips
        flips.reset(bits=self._engine.lowest_bits())
        for _ in range(0, 4 * flips.size, flips.steps_per_call):
            if flips.status().at_optimum.all() or monitor.interrupted:
                break
            flips.run(_DESCENT, min(flips.steps_per_call, flips.size))
        leader = (status := flips.status()).leader()
        monitor.offer_sum(flips.best_bits(leader), status.best[leader].item() + flips.offset)


def finish_for(job: Job, engine: SweepsEngine, recombine: bool, rng: np.random.Generator) -> Finish:
    if isinstance(engine, SwapsEngine):
        # Who gave a TSP or a QAP wants a permutation, whatever the penalty.
        return Finish() if isinstance(job.problem, Assignment) else _Descent(job, engine)
    qubo = engine.function
    if not (recombine and isinstance(qubo, Qubo) and qubo.is_sparse):
        return Finish()
    is_thin = 0 < qubo.storage.values.size <= _MOST_DEGREE * qubo.num_variables
    return _Recombination(job, engine, qubo, rng) if is_thin else Finish()
