"""Sweeps of a QUBO, in which a block is one replica that keeps all its fields.

An attempt then reads one number, and only an accepted flip adds a row of couplings.
"""

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.jit import kernel
from qubo_rl.engines.links import Links, add_couplings
from qubo_rl.engines.sweeps.base import IDLE, Watch
from qubo_rl.engines.sweeps.state import FORCED, FROZEN, MEASURE, Pass, State, noise_length
from qubo_rl.engines.vectors import copy
from qubo_rl.problems.arrays import Array

_NONE, _UPDATES = int(Watch.NONE), int(Watch.UPDATES)


@kernel
def run(
    state: State, all_fields: Array, links: Links, unit: float, job: Pass, start: int, stop: int
) -> None:
    """Temperatures are multiples of `unit`, which keeps them within float32's range."""
    size, mode = state.order.shape[1], job.mode
    draws = np.empty(noise_length(size, noise.BATCH), np.float32)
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
                noise.exponentials(state.generator[block], draws)
            for position in range(size):
                i = order[position]
                delta = -fields[i] if x[i] else fields[i]
                if mode == FORCED:
                    accepted = x[i] != mask[i]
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
