"""Sweeps of a block of replicas, one in each lane.

A flip is accepted where Δ <= T·e, with e exponential, which is Metropolis's rule. A sweep draws
one fresh e for each variable and lane l reads it l steps early. No replica meets a draw twice, so
each is an exact Markov chain, at a cost of one draw for the whole block.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.sweeps import guide as guiding
from qubo_rl.engines.sweeps.base import WATCH_PERIOD, Watch
from qubo_rl.engines.sweeps.blocks import FORCED, FREE, FROZEN, MEASURE, Pass, State
from qubo_rl.engines.sweeps.guide import Guide
from qubo_rl.engines.sweeps.lanes.fields import field
from qubo_rl.engines.sweeps.lanes.packing import LANES, ROW, TRUE, load_row, pack, unpack
from qubo_rl.engines.sweeps.lanes.program import Program
from qubo_rl.engines.sweeps.limits import limits_of
from qubo_rl.problems import Array

_SWEEPS, _UPDATES, _LAST = int(Watch.SWEEPS), int(Watch.UPDATES), int(Watch.LAST)
_WIDTH = v.width(LANES)


@inline
def _keep_lowest(
    state: State, block: int, program: Program, flipped: Array, when: Array, none: Any
) -> None:
    """Save the state that each lane had after the update `when`, by undoing the later flips."""
    x, kept = state.x[block], state.lowest_x[block]
    moments = v.load(when, 0, none)
    found = moments > -1
    if v.any_lane(found):
        order, replaced, begin = state.order[block], pack(found), 0
        while begin < len(order):
            # The lanes to undo change only at their moments, so they are packed once a stretch.
            undone, end = pack(moments < begin), len(order)
            for lane in range(LANES):
                end = min(end, when[lane] + 1 if when[lane] >= begin else end)
            for position in range(np.uint64(begin), np.uint64(end)):
                at = program.variables[order[position]] * ROW
                bits, old = load_row(x, at * program.stride), load_row(kept, at)
                if len(flipped):
                    bits = bits ^ (load_row(flipped, np.int64(position) * ROW) & undone)
                simd.store(kept, at, old ^ ((old ^ bits) & replaced))
            begin = end


@kernel
def run(
    state: State,
    program: Program,
    spins: bool | None,
    real: bool | None,
    job: Pass,
    guide: Guide | None,
    start: int,
    stop: int,
) -> None:
    none = v.no_lanes(_WIDTH)
    size, mode = len(program.bias), job.mode
    closely, uniform = job.watch == _UPDATES, job.temperatures.shape[1] == 1
    draws = np.empty(noise.length(size + LANES), np.float32)
    length = len(draws) if guide is None else len(guide.class_heat) * guiding.ROW
    thresholds, turn = np.empty(length, program.weights.dtype), np.uint32(0)
    flipped = np.empty(size * ROW if closely else 0, np.int8)
    when = np.empty(LANES, np.int32)
    # A lane has a new lowest once its energy has moved by less than this since the chunk began.
    slack = np.empty(LANES, program.sums.dtype)
    most, never = program.sums[0], v.spread(-program.ceiling, thresholds, none)

    for block in range(start, stop):
        x, mask, order = state.x[block], state.mask[block], state.order[block]
        energy, lowest, total = state.energy[block], state.lowest[block], state.flips[block]
        for sweep in range(len(job.temperatures)):
            heat = job.temperatures[sweep]
            if mode in (FREE, FROZEN):
                if job.shuffle:
                    noise.shuffle(order, state.stream[block])
                if guide is None:
                    noise.exponentials(state.generator[block], draws)
                    for at in range(0, len(draws), noise.BATCH):
                        limits = limits_of(
                            simd.load(draws, at), heat[0], program.ceiling, program.weights
                        )
                        simd.store(thresholds, at, limits)
                else:
                    turn = np.uint32(noise.below(guiding.POOL, state.stream[block]))
                    if sweep % guide.period == 0:
                        guiding.fill(thresholds, guide, heat[0], program.ceiling)
            when[:] = -1
            for begin in range(0, size, program.chunk):
                moved, flips = v.spread(0, slack, none), none
                if closely:
                    for lane in range(LANES):
                        slack[lane] = max(min(lowest[lane] - energy[lane], most), -most)
                for position in range(begin, min(begin + program.chunk, size)):
                    step = np.uint64(order[np.uint64(position)])
                    at = program.variables[step] * ROW
                    bits = load_row(x, at * program.stride)
                    delta = v.negated(unpack(bits), field(x, program, step, spins, real, none))
                    # Branches choose a limit, not a mask: LLVM would split a mask into bits.
                    if guide is not None:
                        limit = v.load(thresholds, guide.starts[step] + turn, none)
                    elif mode == FREE and uniform:
                        limit = v.load(thresholds, position, none)
                    elif mode == MEASURE:
                        simd.store(job.deltas[block], at // ROW * LANES, delta)
                        continue
                    elif mode == FORCED:
                        limit = v.negated(unpack(load_row(mask, at) ^ bits), never)
                    else:
                        own = v.spread(heat[0], heat, none)
                        if not uniform:
                            own = v.load(heat, block * LANES, none)
                        limit = limits_of(
                            v.load(draws, position, none), own, program.ceiling, program.weights
                        )
                        if mode == FROZEN:
                            limit = v.where(unpack(load_row(mask, at)), never, limit)
                    accepted = delta <= limit
                    bits = bits ^ pack(accepted)
                    simd.store(x, at * program.stride, bits)
                    if program.stride == 2:
                        simd.store(x, 2 * at + ROW, bits ^ TRUE)
                    moved = moved + v.convert(v.masked(accepted, delta), slack)
                    flips = flips - accepted
                    if closely:
                        simd.store(flipped, position * ROW, pack(accepted))
                        lower = moved < v.load(slack, 0, none)
                        if v.any_lane(lower):
                            simd.store(slack, 0, simd.minimum(moved, v.load(slack, 0, none)))
                            now = v.spread(position, when, none)
                            simd.store(when, 0, v.where(lower, now, v.load(when, 0, none)))
                if closely:
                    for lane in range(LANES):
                        if when[lane] >= begin:
                            lowest[lane] = energy[lane] + slack[lane]
                simd.store(energy, 0, v.load(energy, 0, none) + v.convert(moved, energy))
                if mode != FORCED:
                    simd.store(total, 0, v.load(total, 0, none) + v.convert(flips, total))
            last = sweep == len(job.temperatures) - 1
            is_due = job.watch == _SWEEPS and (sweep + 1) % WATCH_PERIOD == 0
            if is_due or (last and job.watch in (_SWEEPS, _LAST)):
                for lane in range(LANES):
                    if energy[lane] < lowest[lane]:
                        lowest[lane], when[lane] = energy[lane], size
            _keep_lowest(state, block, program, flipped, when, none)
