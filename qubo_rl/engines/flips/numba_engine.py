"""The flips engine on a CPU: owns the arrays, and spreads the kernels over threads."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.flips import kernels
from qubo_rl.engines.flips.base import STATISTICS, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.statistics import statistics
from qubo_rl.engines.simd import VECTOR_BYTES
from qubo_rl.engines.threads import share
from qubo_rl.engines.vectors import aligned
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.qubo import Qubo

_ELEMENTS_PER_CALL = 100_000_000
_FLIP_OVERHEAD = 500  # what a flip costs beyond its pass over Δ, in elements


class State(NamedTuple):
    """One row or entry a replica."""

    delta: Array
    signs: Array
    best_signs: Array
    cells: Array
    energy: Array
    lowest: Array
    best: Array
    flips: Array
    moved: Array
    at_optimum: Array
    streams: Array


def _padded(rows: int, columns: int, dtype: Any) -> Array:
    """Zeroed rows that start on a cache line and end with at least a vector to spare."""
    width = (-(-columns // VECTOR_BYTES) + 1) * VECTOR_BYTES
    return aligned((rows, width), dtype)


class NumbaFlips(FlipsEngine):
    """Each replica has its own random stream, so the thread count never changes a result."""

    def __init__(self, qubo: Qubo, replicas: int, threads: int) -> None:
        super().__init__(qubo, replicas)
        self._threads = threads
        self._step_cost = replicas * (self.size + _FLIP_OVERHEAD)
        self.steps_per_call = max(1, _ELEMENTS_PER_CALL // self._step_cost)
        couplings = qubo.couplings
        self._couplings: tuple[Array | None, kernels.Csr | None]
        if qubo.is_sparse:
            # Unsigned indices spare Numba's check for negative ones.
            starts, neighbours = couplings.indptr, couplings.indices
            csr = starts.astype(np.uint64), neighbours.astype(np.uint32), couplings.data
            self._couplings = None, csr
        else:
            rows = _padded(self.size, self.size, couplings.dtype)
            rows[:, : self.size] = couplings
            self._couplings = rows, None
        delta = _padded(replicas, self.size, self.delta_type)
        delta[:] = np.iinfo(self.delta_type).max if qubo.is_integer else np.inf
        self._state = State(
            delta=delta,
            signs=_padded(replicas, self.size, np.int8),
            best_signs=_padded(replicas, self.size, np.int8),
            cells=_padded(replicas, self.size // kernels.DEPTH + 1, self.delta_type),
            energy=np.zeros(replicas, dtype=qubo.linear.dtype),
            lowest=np.zeros(replicas, dtype=qubo.linear.dtype),
            best=np.zeros(replicas, dtype=qubo.linear.dtype),
            flips=np.zeros(replicas, dtype=np.int64),
            moved=np.zeros(replicas, dtype=np.bool_),
            at_optimum=np.zeros(replicas, dtype=np.bool_),
            streams=np.zeros(replicas, dtype=np.uint64),
        )
        self.seed(0)
        self.reset()
        # Compile now, so that no search's clock pays for it.
        self.run(Move(Rule.GREEDY), 0)
        self.statistics()

    def seed(self, seed: int) -> None:
        self._state.streams[:] = np.random.SeedSequence(seed).generate_state(
            self.replicas, np.uint64
        )

    def reset(self, which: Array | None = None, bits: Array | None = None) -> None:
        state = self._state
        which = np.ones(self.replicas, dtype=np.bool_) if which is None else which.astype(np.bool_)
        state.delta[which, : self.size] = self.qubo.linear
        state.signs[which] = state.energy[which] = state.moved[which] = 0
        if bits is not None:
            rows = np.broadcast_to(bits, (self.replicas, self.size)).astype(np.int8, order="C")
            task = partial(kernels.set_bits, state, *self._couplings, self.size, which, rows)
            share(task, self.replicas, self._threads, self._step_cost * self.size)
        state.lowest[which] = state.energy[which]
        state.at_optimum[which] = (state.delta[which, : self.size] >= 0).all(axis=1)
        better = state.energy < state.best
        state.best[better], state.best_signs[better] = state.energy[better], state.signs[better]

    def _run(self, move: Move, steps: int, temperature: Array) -> None:
        plain = int(move.rule), np.asarray(move.spread), move.until_optimum
        rows, csr = self._couplings
        task = partial(kernels.run, self._state, rows, csr, self.size, plain, steps, temperature)
        share(task, self.replicas, self._threads, self._step_cost * steps)

    def status(self) -> Status:
        return Status(*(getattr(self._state, name).copy() for name in Status._fields))

    def statistics(self) -> Array:
        out = np.zeros((self.replicas, len(STATISTICS)))
        if self.size:
            task = partial(statistics, self._state, self.size, out)
            share(task, self.replicas, self._threads, self._step_cost * 20)
        return out

    def bits(self) -> Array:
        return -self._state.signs[:, : self.size]

    def deltas(self) -> Array:
        return self._state.delta[:, : self.size].copy()

    def best_bits(self, replica: int) -> Array:
        return -self._state.best_signs[replica, : self.size]
