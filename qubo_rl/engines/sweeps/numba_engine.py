"""The sweeps engine on a CPU: owns the arrays, and spreads blocks of replicas over threads."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.links import Links
from qubo_rl.engines.sweeps import lane_kernel, packing, scalar_kernel
from qubo_rl.engines.sweeps.base import UNSEEN, Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.program import compile_graph, real_unit
from qubo_rl.engines.sweeps.state import FORCED, FREE, FROZEN, MEASURE, Pass, State
from qubo_rl.engines.threads import share
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import VECTOR_BYTES, Array
from qubo_rl.problems.base import Number
from qubo_rl.problems.factors import FactorGraph, as_graph, delta_type
from qubo_rl.problems.qubo import Qubo

_ELEMENTS_PER_CALL = 1_000_000_000
_HOTTEST = 1e30  # times any draw, this stays finite in float32
_ONE_PASS = np.zeros((1, 1))


class _Blocks(SweepsEngine):
    """Each block has its own random stream, so the thread count never changes a result."""

    def __init__(
        self,
        function: Qubo | FactorGraph,
        replicas: int,
        threads: int,
        *,
        unit: Number,
        lanes: int,
        row: int,
        stride: int,
        dtype: np.dtype[Any],
        elements: int,
    ) -> None:
        """`elements` is roughly the bytes that one replica's sweep reads."""
        super().__init__(function, replicas, unit)
        self._threads, self._lanes, self._stride = threads, lanes, stride
        self._blocks = blocks = -(-replicas // lanes)
        self._delta_type, self._row, cells = dtype, row, self.size * row
        self._sweep_cost = blocks * lanes * (elements + 1000)
        self.sweeps_per_call = max(1, _ELEMENTS_PER_CALL // self._sweep_cost)
        self._state = State(
            x=arrays.aligned((blocks, cells * stride + VECTOR_BYTES), np.int8),
            lowest_x=arrays.aligned((blocks, cells), np.int8),
            mask=arrays.aligned((blocks, cells), np.int8),
            energy=np.zeros((blocks, lanes), dtype=self._energy_type),
            lowest=np.zeros((blocks, lanes), dtype=self._energy_type),
            flips=np.zeros((blocks, lanes), dtype=np.int64),
            order=np.zeros((blocks, self.size), dtype=np.uint32),
            generator=np.zeros((blocks, noise.GENERATOR_WORDS), dtype=np.int32),
            stream=np.zeros((blocks, 1), dtype=np.uint64),
        )
        self.seed(0)
        self._clear()
        self._forget()
        self._pass(FREE, _ONE_PASS[:0])  # compile now, so that no search's clock pays for it

    def seed(self, seed: int) -> None:
        noise.seed(self._state.generator, self._state.stream, seed)
        self._state.order[:] = np.arange(self.size)

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        state = self._state
        self._set_mask(bits)
        self._pass(FORCED, _ONE_PASS)
        if lowest:
            state.lowest[:], state.lowest_x[:] = state.energy, state.mask

    def pack(self, bits: Array) -> Array:
        """[block, variable, byte]."""
        rows = np.zeros((self._blocks * self._lanes, self.size), dtype=np.int8)
        rows[: self.replicas] = bits
        by_lane = rows.reshape(self._blocks, self._lanes, self.size)
        return np.ascontiguousarray(self._pack(by_lane).transpose(0, 2, 1))

    def unpack(self, packed: Array) -> Array:
        by_lane = self._unpack(np.array(packed.transpose(0, 2, 1), order="C"))
        return by_lane.reshape(self._blocks * self._lanes, self.size)[: self.replicas]

    def packed_bits(self, *, lowest: bool = False) -> Array:
        state = self._state
        rows = self._rows(state.lowest_x) if lowest else self._rows(state.x, self._stride)
        return rows[:, :, 0].copy()

    def bits(self) -> Array:
        return self.unpack(self.packed_bits())

    def lowest_bits(self) -> Array:
        return self.unpack(self.packed_bits(lowest=True))

    def lane_deltas(self) -> Array:
        """[block, variable * lane], in multiples of `unit`."""
        out = np.empty((self._blocks, self.size * self._lanes), dtype=self._delta_type)
        self._pass(MEASURE, _ONE_PASS, deltas=out)
        return out

    def deltas(self, first: int | None = None) -> Array:
        by_lane = (
            self.lane_deltas()
            .reshape(self._blocks, self.size, self._lanes)
            .transpose(0, 2, 1)
            .copy()
        )
        rows = by_lane.reshape(self._blocks * self._lanes, self.size)[: self.replicas]
        return np.multiply(rows[:first], self.unit, dtype=np.float64)

    def accepted(self) -> Array:
        return self._state.flips.reshape(-1)[: self.replicas].copy()

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        if temperatures.shape[1] > 1:
            spare = self._blocks * self._lanes - self.replicas
            temperatures = np.pad(temperatures, ((0, 0), (0, spare)))
        if sweep.frozen is not None:
            self._set_mask(sweep.frozen)
        self._pass(FREE if sweep.frozen is None else FROZEN, temperatures, sweep)

    def _pass(
        self,
        mode: int,
        temperatures: Array,
        sweep: Sweep = Sweep(Watch.NONE),  # noqa: B008
        deltas: Array | None = None,
    ) -> None:
        table = np.minimum(temperatures, _HOTTEST).astype(np.float32, order="C")
        out = np.empty((0, 0), dtype=self._delta_type) if deltas is None else deltas
        job = Pass(mode, int(sweep.watch), bool(sweep.shuffle), table, out)
        last = job._replace(temperatures=table[-1:].repeat(self.filling, axis=0))
        filler = partial(self._kernel, last) if self.filling and mode == FREE else None
        task, elements = partial(self._kernel, job), self._sweep_cost * len(table)
        blocks = share(task, self._blocks, self._threads, elements, filler)
        self.filled += blocks * self._lanes * self.filling

    @abstractmethod
    def _kernel(self, job: Pass, start: int, stop: int) -> None: ...

    def _clear(self) -> None:
        rows = self._rows(self._state.x, self._stride)
        rows[:, :, :1], rows[:, :, 1:], self._state.energy[:] = 0, packing.TRUE, 0

    def _forget(self) -> None:
        self._state.lowest[:] = UNSEEN[self._energy_type.kind]

    def _energies(self) -> Array:
        return self._state.energy.reshape(-1)[: self.replicas]

    def _lowest(self) -> Array:
        return self._state.lowest.reshape(-1)[: self.replicas]

    def _set_mask(self, marked: Array) -> None:
        self._rows(self._state.mask)[:, :, 0] = marked if marked.ndim == 3 else self.pack(marked)

    def _pack(self, by_lane: Array) -> Array:
        return by_lane

    def _unpack(self, rows: Array) -> Array:
        return rows

    def _rows(self, cells: Array, stride: int = 1) -> Array:
        """A view: [block, variable, literal, byte]."""
        used = cells[:, : self.size * stride * self._row]
        return used.reshape(self._blocks, self.size, stride, self._row)


class LaneSweeps(_Blocks):
    """For factor graphs and sparse QUBO: a block is 64 replicas."""

    has_lanes = True

    def __init__(self, function: Qubo | FactorGraph, replicas: int, threads: int) -> None:
        graph = as_graph(function)
        self._program, unit = compile_graph(graph)
        self._spins = graph.spins if graph.order > 2 else None
        dtype = self._program.weights.dtype
        reads = int((graph.factors.lengths**2).sum()) + 16 * graph.size
        super().__init__(
            function,
            replicas,
            threads,
            unit=unit,
            lanes=packing.LANES,
            row=packing.ROW,
            stride=self._program.stride,
            dtype=dtype,
            elements=reads * dtype.itemsize,
        )

    def _kernel(self, job: Pass, start: int, stop: int) -> None:
        real = True if self._delta_type == np.float32 else None
        lane_kernel.run(self._state, self._program, self._spins, real, job, start, stop)

    def _pack(self, by_lane: Array) -> Array:
        return packing.pack_rows(by_lane)

    def _unpack(self, rows: Array) -> Array:
        return packing.unpack_rows(rows)

    def _lowest_bits_of(self, replica: int) -> Array:
        block, lane = divmod(replica, self._lanes)
        return packing.unpack_lane(self._rows(self._state.lowest_x)[block, :, 0], lane)


class ScalarSweeps(_Blocks):
    """For a dense QUBO, or a few replicas of a sparse one: a block is one replica."""

    def __init__(self, qubo: Qubo, replicas: int, threads: int) -> None:
        size, dtype = qubo.num_variables, delta_type(qubo)
        self._links, self._fields = Links.of(qubo), arrays.padded(replicas, size, dtype)
        self._linear, self._heat_unit = qubo.linear, real_unit(qubo.delta_bound)
        row = 10 * qubo.storage.values.size // max(size, 1) if qubo.is_sparse else size // 8
        super().__init__(
            qubo,
            replicas,
            threads,
            unit=1,
            lanes=1,
            row=1,
            stride=1,
            dtype=dtype,
            elements=size * (100 + row * dtype.itemsize),
        )

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        super()._run(temperatures / self._heat_unit, sweep)

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.array(self._state.lowest_x[replica])

    def _clear(self) -> None:
        super()._clear()
        self._fields[:, : self.size] = self._linear

    def _kernel(self, job: Pass, start: int, stop: int) -> None:
        scalar_kernel.run(self._state, self._fields, self._links, self._heat_unit, job, start, stop)
