"""Sweeps of any function, with one of a block's 64 replicas in each lane of a vector."""

import numpy as np

from qubo_rl.engines.sweeps.blocks import Masked, Pass
from qubo_rl.engines.sweeps.guide import Guide
from qubo_rl.engines.sweeps.lanes import kernel, packing
from qubo_rl.engines.sweeps.lanes.program import compile_graph
from qubo_rl.problems import Array, Function, as_graph


class LaneSweeps(Masked):
    lanes, row, has_lanes = packing.LANES, packing.ROW, True

    def __init__(self, function: Function, replicas: int, threads: int) -> None:
        graph = as_graph(function)
        self._program, unit = compile_graph(graph)
        super().__init__(function, replicas, threads, unit)
        self._variables = self._program.variables
        self._spins = graph.spins if graph.order > 2 else None
        self._delta_type, self._stride = self._program.weights.dtype, self._program.stride
        reads = int((graph.factors.lengths**2).sum()) + 16 * graph.size
        self._start_masked(reads * self._delta_type.itemsize)

    def _kernel(self, job: Pass, guide: Guide | None, start: int, stop: int) -> None:
        real = True if self._delta_type == np.float32 else None
        kernel.run(self._state, self._program, self._spins, real, job, guide, start, stop)

    def _clear(self) -> None:
        rows = self._rows(self._state.x, self._stride)
        rows[:, :, :1], rows[:, :, 1:], self._state.energy[:] = 0, packing.TRUE, 0

    def _pack(self, by_lane: Array) -> Array:
        return packing.pack_rows(by_lane)

    def _unpack(self, rows: Array) -> Array:
        return packing.unpack_rows(rows)

    def _lowest_bits_of(self, replica: int) -> Array:
        block, lane = divmod(replica, self.lanes)
        return packing.unpack_lane(self._rows(self._state.lowest_x)[block, :, 0], lane)
