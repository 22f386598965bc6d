"""What a Numba kernel for sweeps is given, and what it promises.

A kernel is a subclass of `Blocks`, listed in `choose.KERNELS`. It lays out the bits of a block of
replicas as it likes, and `_kernel` makes a `Pass` over some blocks. In each sweep:

- every variable is visited once, in an order of its own or a random one;
- it flips where Δ <= T·(e - IDLE) and e >= IDLE, for an exponential e that is new to its replica;
- with a `Guide`, it flips by its own rule instead, as guide.py describes;
- only the block's own rows of `State` are touched, so threads never change a result.

tests/engines/test_sweeps.py holds every listed kernel to this.
"""

from abc import abstractmethod
from enum import Enum
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.sweeps.base import UNSEEN, Rules, Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.guide import Guide, guide_of, with_pool
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array, Function, Number, arrays

# What a pass over the variables does with `State.mask`.
FREE, FROZEN, FORCED, MEASURE = range(4)
_ELEMENTS_PER_CALL = 1_000_000_000
_HOTTEST = 1e30  # times any draw, this stays finite in float32
_ONE_PASS = np.zeros((1, 1))


class Use(Enum):
    ANY = "any"
    PLAIN = "no sweep of a QUBO will freeze variables or watch every update"
    ONE_BY_ONE = "a QUBO is too large for the lanes of a block"


class State(NamedTuple):
    """One row a block. Energies are relative to that of all zeros."""

    x: Array
    lowest_x: Array
    mask: Array
    energy: Array
    lowest: Array
    flips: Array
    order: Array
    generator: Array
    stream: Array


class Pass(NamedTuple):
    mode: int
    watch: int
    shuffle: bool
    may_round: bool
    temperatures: Array  # float32 [sweeps, 1 or all lanes of all blocks]
    deltas: Array  # where MEASURE writes, [block, variable * lane]


class Blocks(SweepsEngine):
    """It owns the arrays, and spreads the blocks over threads."""

    lanes: ClassVar[int]  # replicas in a block
    is_plain: ClassVar[bool] = False  # it serves only `Use.PLAIN`
    _delta_type: np.dtype[Any] = np.dtype(np.float64)
    _guide: Guide | None = None
    _variables: Array  # in the kernel's own order
    _heat_unit = 1.0  # of a pass's temperatures, which keeps them within float32's range

    @abstractmethod
    def __init__(self, function: Any, replicas: int, threads: int, unit: Number = 1) -> None:
        super().__init__(function, replicas, unit)
        self._threads, self._blocks = threads, -(-replicas // self.lanes)

    @classmethod
    def takes(cls, function: Function) -> bool:
        """Whether it can sweep this function, on this CPU."""
        return True

    @classmethod
    def suits(cls, function: Function, replicas: int, use: Use) -> bool:
        """Whether it is also faster than the kernels that are listed after it."""
        return (use == Use.PLAIN or not cls.is_plain) and cls.takes(function)

    @abstractmethod
    def _kernel(self, job: Pass, guide: Guide | None, start: int, stop: int) -> None: ...

    def _start(self, cells: tuple[int, ...], dtype: Any, sums: Any, elements: int) -> None:
        """`cells` are the lengths of a block's x, lowest_x and mask, and `sums` its energies' type.

        `elements` is roughly the bytes that one replica's sweep reads.
        """
        blocks, lanes = self._blocks, self.lanes
        self._sweep_cost = blocks * lanes * (elements + 1000)
        self.sweeps_per_call = max(1, _ELEMENTS_PER_CALL // self._sweep_cost)
        x, lowest_x, mask = (arrays.aligned((blocks, each), dtype) for each in cells)
        self._state = State(
            *(x, lowest_x, mask),
            energy=np.zeros((blocks, lanes), dtype=sums),
            lowest=np.zeros((blocks, lanes), dtype=sums),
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

    def guide(self, rules: Rules | None, rng: np.random.Generator) -> None:
        self._guide = None
        if rules is not None:
            elements = self._sweep_cost // (self._blocks * self.lanes)
            self._guide = guide_of(rules, self._variables, elements, rng)
            self._power, self._rng = rules.power, rng

    def accepted(self) -> Array:
        return self._state.flips.reshape(-1)[: self.replicas].copy()

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        if self.is_plain and (sweep.watch == Watch.UPDATES or sweep.frozen is not None):
            raise ValueError("this kernel neither watches updates nor freezes variables")
        if self._guide is not None and (temperatures.shape[1] > 1 or sweep.frozen is not None):
            raise ValueError("guided sweeps have one temperature, and freeze nothing")
        if temperatures.shape[1] > 1:
            spare = self._blocks * self.lanes - self.replicas
            temperatures = np.pad(temperatures, ((0, 0), (0, spare)))
        self._pass(FREE if sweep.frozen is None else FROZEN, temperatures / self._heat_unit, sweep)

    def _pass(
        self,
        mode: int,
        temperatures: Array,
        sweep: Sweep = Sweep(Watch.NONE),  # noqa: B008
        deltas: Array | None = None,
    ) -> None:
        table = np.minimum(temperatures, _HOTTEST).astype(np.float32, order="C")
        out = np.empty((0, 0), dtype=self._delta_type) if deltas is None else deltas
        job = Pass(mode, int(sweep.watch), bool(sweep.shuffle), bool(sweep.may_round), table, out)
        last = job._replace(temperatures=table[-1:].repeat(self.filling, axis=0))
        guide = self._guide if mode == FREE else None
        guide = guide and with_pool(guide, self._power, self._rng)
        filler = partial(self._kernel, last, guide) if self.filling and mode == FREE else None
        task, elements = partial(self._kernel, job, guide), self._sweep_cost * len(table)
        blocks = share(task, self._blocks, self._threads, elements, filler)
        self.filled += blocks * self.lanes * self.filling

    def _forget(self) -> None:
        self._state.lowest[:] = UNSEEN[self._state.lowest.dtype.kind]

    def _energies(self) -> Array:
        return self._state.energy.reshape(-1)[: self.replicas]

    def _lowest(self) -> Array:
        return self._state.lowest.reshape(-1)[: self.replicas]


class Masked(Blocks):
    """A kernel that makes every kind of pass. A block's bytes are [variable, literal, `row`]."""

    row: ClassVar[int]
    _stride = 1  # literals of each variable in `x`

    def _start_masked(self, elements: int) -> None:
        cells = self.size * self.row
        lengths = cells * self._stride + arrays.VECTOR_BYTES, cells, cells
        self._start(lengths, np.int8, self._energy_type, elements)

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        state = self._state
        self._set_mask(bits)
        self._pass(FORCED, _ONE_PASS)
        if lowest:
            state.lowest[:], state.lowest_x[:] = state.energy, state.mask

    def pack(self, bits: Array) -> Array:
        """[block, variable, byte]."""
        rows = np.zeros((self._blocks * self.lanes, self.size), dtype=np.int8)
        rows[: self.replicas] = bits
        by_lane = rows.reshape(self._blocks, self.lanes, self.size)
        return np.ascontiguousarray(self._pack(by_lane).transpose(0, 2, 1))

    def unpack(self, packed: Array) -> Array:
        by_lane = self._unpack(np.array(packed.transpose(0, 2, 1), order="C"))
        return by_lane.reshape(self._blocks * self.lanes, self.size)[: self.replicas]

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
        out = np.empty((self._blocks, self.size * self.lanes), dtype=self._delta_type)
        self._pass(MEASURE, _ONE_PASS, deltas=out)
        return out

    def deltas(self, first: int | None = None) -> Array:
        by_variable = self.lane_deltas().reshape(self._blocks, self.size, self.lanes)
        rows = by_variable.transpose(0, 2, 1).copy().reshape(self._blocks * self.lanes, self.size)
        return np.multiply(rows[: self.replicas][:first], self.unit, dtype=np.float64)

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        if sweep.frozen is not None:
            self._set_mask(sweep.frozen)
        super()._run(temperatures, sweep)

    def _set_mask(self, marked: Array) -> None:
        self._rows(self._state.mask)[:, :, 0] = marked if marked.ndim == 3 else self.pack(marked)

    def _pack(self, by_lane: Array) -> Array:
        return by_lane

    def _unpack(self, rows: Array) -> Array:
        return rows

    def _rows(self, cells: Array, stride: int = 1) -> Array:
        used = cells[:, : self.size * stride * self.row]
        return used.reshape(self._blocks, self.size, stride, self.row)
