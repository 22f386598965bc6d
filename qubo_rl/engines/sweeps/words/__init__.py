"""Sweeps of a sparse QUBO, with the bits of 64 replicas in one machine word for each variable."""

from functools import partial

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.sweeps.base import UNSEEN, Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.words import kernel, lanes
from qubo_rl.engines.sweeps.words.layout import layout_of
from qubo_rl.engines.sweeps.words.shuffles import LANES
from qubo_rl.engines.threads import share
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.qubo import Qubo

_ELEMENTS_PER_CALL = 1_000_000_000
_HOTTEST = 1e30  # times any draw, this stays finite in float32


class WordSweeps(SweepsEngine):
    """Each block of 64 has its own random stream, so the thread count never changes a result.

    It keeps no running energy, so it cannot watch every update, and it freezes nothing.
    """

    def __init__(self, qubo: Qubo, replicas: int, threads: int) -> None:
        super().__init__(qubo, replicas)
        self.layout, self._threads = layout_of(qubo), threads
        self._blocks = blocks = -(-replicas // LANES)
        self._sweep_cost = blocks * LANES * (len(self.layout.weights) + 8 * self.size + 1000)
        self.sweeps_per_call = max(1, _ELEMENTS_PER_CALL // self._sweep_cost)
        self._state = kernel.State(
            x=np.zeros((blocks, self.size + 1), dtype=np.uint64),
            lowest_x=np.zeros((blocks, self.size + 1), dtype=np.uint64),
            energy=np.zeros((blocks, LANES)),
            lowest=np.zeros((blocks, LANES)),
            flips=np.zeros((blocks, LANES), dtype=np.int64),
            order=np.zeros((blocks, self.size), dtype=np.uint32),
            generator=np.zeros((blocks, noise.GENERATOR_WORDS), dtype=np.int32),
            stream=np.zeros((blocks, 1), dtype=np.uint64),
        )
        self._is_summed = True  # whether `energy` is that of `x`
        self.seed(0)
        self._forget()
        self._compile()

    def _compile(self) -> None:
        """Now, so that no search's clock pays for it."""
        state, none = self._state, np.zeros((0, self.size), dtype=np.int8)
        kernel.run(state, self.layout, np.zeros((0, 1), dtype=np.float32), 0, False, 0, 0)
        kernel.sum_energies(state, self.layout, 0, 0)
        kernel.deltas(state.x, self.layout, none.astype(np.float64))
        lanes.pack(none, self.layout.variables, state.x[:0])
        lanes.unpack(state.x, 0, self.layout.variables, none)
        lanes.gather(state.x[:, :0].copy(), np.zeros(self._blocks * LANES, dtype=np.int64))

    def seed(self, seed: int) -> None:
        noise.seed(self._state.generator, self._state.stream, seed)
        self._state.order[:] = np.arange(self.size)

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        state, self._is_summed = self._state, False
        lanes.pack(np.ascontiguousarray(bits, dtype=np.int8), self.layout.variables, state.x)
        if lowest:
            self._energies()
            state.lowest[:], state.lowest_x[:] = state.energy, state.x

    def copy_states(self, sources: Array) -> None:
        state, everyone = self._state, np.arange(self._blocks * LANES)
        everyone[: self.replicas] = sources
        lanes.gather(state.x, everyone)
        state.energy[:] = state.energy.reshape(-1)[everyone].reshape(-1, LANES)

    def bits(self) -> Array:
        return self._unpacked(self._state.x, 0, self.replicas)

    def lowest_bits(self) -> Array:
        return self._unpacked(self._state.lowest_x, 0, self.replicas)

    def deltas(self, first: int | None = None) -> Array:
        out = np.empty((len(range(self.replicas)[:first]), self.size))
        kernel.deltas(self._state.x, self.layout, out)
        return out

    def accepted(self) -> Array:
        return self._state.flips.reshape(-1)[: self.replicas].copy()

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        if sweep.watch == Watch.UPDATES or sweep.frozen is not None:
            raise ValueError("this engine neither watches updates nor freezes variables")
        if temperatures.shape[1] > 1:
            temperatures = np.pad(temperatures, ((0, 0), (0, self._blocks * LANES - self.replicas)))
        table = np.minimum(temperatures / self.layout.step, _HOTTEST).astype(np.float32, order="C")
        layout = self.layout._replace(is_guarded=False) if sweep.may_round else self.layout
        run = partial(kernel.run, self._state, layout)
        task = partial(run, table, int(sweep.watch), bool(sweep.shuffle))
        last = table[-1:].repeat(self.filling, axis=0)
        filler = partial(run, last, int(Watch.NONE), bool(sweep.shuffle)) if self.filling else None
        blocks = share(task, self._blocks, self._threads, self._sweep_cost * len(table), filler)
        self.filled += blocks * LANES * self.filling
        self._is_summed = sweep.watch != Watch.NONE and len(table) > 0 and not blocks

    def _clear(self) -> None:
        """No rounding error builds up."""

    def _forget(self) -> None:
        self._state.lowest[:] = np.inf

    def _energies(self) -> Array:
        if not self._is_summed:
            task = partial(kernel.sum_energies, self._state, self.layout)
            share(task, self._blocks, self._threads, self._sweep_cost)
            self._is_summed = True
        return self._state.energy.reshape(-1)[: self.replicas].astype(self._energy_type)

    def _lowest(self) -> Array:
        lowest = self._state.lowest.reshape(-1)[: self.replicas]
        return np.asarray(np.minimum(lowest, UNSEEN[self._energy_type.kind]), self._energy_type)

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.asarray(self._unpacked(self._state.lowest_x, replica, 1)[0])

    def _unpacked(self, words: Array, first: int, count: int) -> Array:
        bits = np.empty((count, self.size), dtype=np.int8)
        lanes.unpack(words, first, self.layout.variables, bits)
        return bits
