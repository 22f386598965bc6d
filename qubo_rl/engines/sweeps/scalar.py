"""Sweeps of a QUBO, in which a block is one replica that keeps all its fields.

An attempt then reads one number, and only an accepted flip adds a row of couplings.
"""

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.jit import kernel
from qubo_rl.engines.links import Links, add_couplings
from qubo_rl.engines.sweeps.base import IDLE, Watch, is_dense
from qubo_rl.engines.sweeps.blocks import FORCED, FROZEN, MEASURE, Masked, Pass, State, Use
from qubo_rl.engines.sweeps.guide import POOL, Guide
from qubo_rl.engines.sweeps.lanes.program import real_unit
from qubo_rl.engines.vectors import copy
from qubo_rl.problems import Array, Function, Qubo, arrays
from qubo_rl.problems.factors import delta_type

FEW = 4  # replicas, which run faster one by one than in the lanes of a block
_NONE, _UPDATES = int(Watch.NONE), int(Watch.UPDATES)


class ScalarSweeps(Masked):
    lanes = row = 1

    def __init__(self, qubo: Qubo, replicas: int, threads: int) -> None:
        super().__init__(qubo, replicas, threads)
        size, self._delta_type = self.size, delta_type(qubo)
        self._links, self._fields = Links.of(qubo), arrays.padded(replicas, size, self._delta_type)
        self._variables = np.arange(size)
        self._linear, self._heat_unit = qubo.linear, real_unit(qubo.delta_bound)
        row = 10 * qubo.storage.values.size // max(size, 1) if qubo.is_sparse else size // 8
        self._start_masked(size * (100 + row * self._delta_type.itemsize))

    @classmethod
    def takes(cls, function: Function) -> bool:
        return isinstance(function, Qubo)

    @classmethod
    def suits(cls, function: Function, replicas: int, use: Use) -> bool:
        is_faster = is_dense(function) or replicas <= FEW or use == Use.ONE_BY_ONE
        return is_faster and cls.takes(function)

    def _kernel(self, job: Pass, guide: Guide | None, start: int, stop: int) -> None:
        _sweeps(self._state, self._fields, self._links, self._heat_unit, job, guide, start, stop)

    def _clear(self) -> None:
        self._state.x[:], self._state.energy[:], self._fields[:, : self.size] = 0, 0, self._linear

    def _lowest_bits_of(self, replica: int) -> Array:
        return np.array(self._state.lowest_x[replica])


@kernel
def _sweeps(
    state: State,
    all_fields: Array,
    links: Links,
    unit: float,
    job: Pass,
    guide: Guide | None,
    start: int,
    stop: int,
) -> None:
    size, mode = state.order.shape[1], job.mode
    draws = np.empty(noise.length(size), np.float32)
    # A sweep's lowest state is copied once, at its end, and the later flips are undone.
    closely = job.watch == _UPDATES
    later = np.empty(size if closely else 0, np.uint32)
    for block in range(start, stop):
        x, mask, order = state.x[block], state.mask[block], state.order[block]
        fields, energy, lowest = all_fields[block], state.energy[block, 0], state.lowest[block, 0]
        if mode == MEASURE:
            for i in range(size):
                job.deltas[block, i] = -fields[i] if x[i] else fields[i]
            continue
        for heat in job.temperatures:
            unsaved, count = False, 0
            temperature = unit * heat[min(block, len(heat) - 1)]
            if mode != FORCED:
                if job.shuffle:
                    noise.shuffle(order, state.stream[block])
                if guide is None:
                    noise.exponentials(state.generator[block], draws)
            turn = np.uint32(0 if guide is None else noise.below(POOL, state.stream[block]))
            for position in range(size):
                i = order[position]
                delta = -fields[i] if x[i] else fields[i]
                if mode == FORCED:
                    accepted = x[i] != mask[i]
                elif guide is not None:
                    draw = guide.pool[guide.offsets[i] + turn]
                    limit = temperature * (guide.heat[i] * (guide.shift[i] + draw))
                    accepted = (draw >= 0) & (delta <= limit)
                else:
                    draw = draws[position] - IDLE
                    accepted = (draw >= 0) & (delta <= temperature * draw)
                    accepted = accepted and not (mode == FROZEN and mask[i])
                if accepted:
                    if unsaved:
                        later[count] = i
                        count += 1
                    add_couplings(fields, links, i, x[i] != 0)
                    x[i] ^= 1
                    energy += delta
                    state.flips[block, 0] += mode != FORCED
                if energy < lowest and closely:
                    lowest, unsaved, count = energy, True, 0
            if energy < lowest and job.watch != _NONE:
                lowest, unsaved, count = energy, True, 0
            if unsaved:
                copy(state.lowest_x[block], x)
                for i in later[:count]:
                    state.lowest_x[block, i] ^= 1
        state.energy[block, 0], state.lowest[block, 0] = energy, lowest
