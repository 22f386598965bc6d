"""Sweeps of a sparse QUBO, with the bits of 64 replicas in one machine word for each variable."""

from functools import partial

import numpy as np

from qubo_rl.engines.sweeps.base import UNSEEN, Sweep, Watch
from qubo_rl.engines.sweeps.blocks import Blocks, Pass, Use
from qubo_rl.engines.sweeps.guide import Guide
from qubo_rl.engines.sweeps.table import kernel, layout, shuffles, words
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array, Function, Qubo


class TableSweeps(Blocks):
    """It keeps no running energy, so it cannot watch every update, and it freezes nothing."""

    lanes, is_plain = shuffles.LANES, True

    def __init__(self, qubo: Qubo, replicas: int, threads: int) -> None:
        super().__init__(qubo, replicas, threads)
        self.layout = own = layout.layout_of(qubo)
        self._variables = own.variables
        self._heat_unit, self._is_summed = own.step, True  # whether `energy` is that of `x`
        cells = self.size + 1, self.size + 1, 0
        self._start(cells, np.uint64, np.float64, len(own.weights) + 8 * self.size)
        # Compile the rest now too.
        state, none = self._state, np.zeros((0, self.size), dtype=np.int8)
        kernel.sum_energies(state, own, 0, 0)
        kernel.deltas(state.x, own, none.astype(np.float64))
        words.pack(none, own.variables, state.x[:0])
        words.unpack(state.x, 0, own.variables, none)
        words.gather(state.x[:, :0].copy(), np.zeros(self._blocks * self.lanes, dtype=np.int64))

    @classmethod
    def takes(cls, function: Function) -> bool:
        return cls.objection(function) is None

    @classmethod
    def objection(cls, function: Function) -> str | None:
        if not shuffles.FORM.NAME:
            return "this CPU has neither AVX2 nor NEON"
        return layout.objection(function) if isinstance(function, Qubo) else "it is no QUBO"

    @classmethod
    def suits(cls, function: Function, replicas: int, use: Use) -> bool:
        if not super().suits(function, replicas, use):
            return False
        return isinstance(function, Qubo) and not layout.is_faster_in_lanes(function)

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        state, self._is_summed = self._state, False
        words.pack(np.ascontiguousarray(bits, dtype=np.int8), self.layout.variables, state.x)
        if lowest:
            self._energies()
            state.lowest[:], state.lowest_x[:] = state.energy, state.x

    def copy_states(self, sources: Array) -> None:
        state, everyone = self._state, np.arange(self._blocks * self.lanes)
        everyone[: self.replicas] = sources
        words.gather(state.x, everyone)
        state.energy[:] = state.energy.reshape(-1)[everyone].reshape(-1, self.lanes)

    def bits(self) -> Array:
        return self._unpacked(self._state.x, 0, self.replicas)

    def lowest_bits(self) -> Array:
        return self._unpacked(self._state.lowest_x, 0, self.replicas)

    def deltas(self, first: int | None = None) -> Array:
        out = np.empty((len(range(self.replicas)[:first]), self.size))
        kernel.deltas(self._state.x, self.layout, out)
        return out

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        super()._run(temperatures, sweep)
        self._is_summed = sweep.watch != Watch.NONE and len(temperatures) > 0

    def _kernel(self, job: Pass, guide: Guide | None, start: int, stop: int) -> None:
        kernel.run(self._state, self.layout, job, guide, start, stop)

    def _clear(self) -> None:
        """No rounding error builds up."""

    def _energies(self) -> Array:
        if not self._is_summed:
            task = partial(kernel.sum_energies, self._state, self.layout)
            share(task, self._blocks, self._threads, self._sweep_cost)
            self._is_summed = True
        return super()._energies().astype(self._energy_type)

    def _lowest(self) -> Array:
        lowest = np.minimum(super()._lowest(), UNSEEN[self._energy_type.kind])
        return np.asarray(lowest, self._energy_type)

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.asarray(self._unpacked(self._state.lowest_x, replica, 1)[0])

    def _unpacked(self, packed: Array, first: int, count: int) -> Array:
        bits = np.empty((count, self.size), dtype=np.int8)
        words.unpack(packed, first, self.layout.variables, bits)
        return bits
