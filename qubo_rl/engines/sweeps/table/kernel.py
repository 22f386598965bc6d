"""Metropolis sweeps of a block of replicas, whose bits of one variable are a word.

The words of a group of neighbours give each lane an index into the group's table. As in
lanes/kernel.py, a sweep draws one exponential for each variable, and lane l reads it l steps early.
"""

from typing import Any

import numpy as np

from qubo_rl.engines import noise, simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.sweeps import guide as guiding
from qubo_rl.engines.sweeps.base import IDLE, WATCH_PERIOD, Watch
from qubo_rl.engines.sweeps.blocks import Pass, State
from qubo_rl.engines.sweeps.guide import Guide
from qubo_rl.engines.sweeps.limits import limits_of
from qubo_rl.engines.sweeps.table import shuffles
from qubo_rl.engines.sweeps.table.layout import STRETCH, Layout
from qubo_rl.engines.sweeps.table.shuffles import IN_SUMS, LANES
from qubo_rl.problems import Array

_NONE, _SWEEPS = int(Watch.NONE), int(Watch.SWEEPS)
_WIDTH = v.width(LANES)
_ONE = np.uint64(1)


@inline
def _entry(layout: Layout, group: Any, nth: int) -> Any:
    """Two come with one load, as loads are what limits a sweep."""
    pairs = np.uint64(shuffles.members_of(layout.tables) // 2 + 1)
    pair = layout.groups[group * pairs + np.uint64(nth // 2)]
    return np.uint32(pair >> np.uint64(32 * (nth % 2)))


@inline
def _members(x: Array, layout: Layout, group: Any) -> Any:
    """Six words. A smaller group repeats its last, which the compiler then drops."""
    last = shuffles.members_of(layout.tables)
    first = x[_entry(layout, group, 1)], x[_entry(layout, group, 2)], x[_entry(layout, group, 3)]
    fifth, sixth = x[_entry(layout, group, min(5, last))], x[_entry(layout, group, last)]
    return (*first, x[_entry(layout, group, 4)], fifth, sixth)


@inline
def _table_sum(x: Array, layout: Layout, place: Any, at: Any, count: Any, slots: Any) -> Any:
    """Of `count` groups from `at` on, in sum order."""
    total, own = v.spread(0, layout.tables, v.no_lanes(_WIDTH)), x[place]
    stop = at + np.uint64(count)
    while True:
        start, members = _entry(layout, at, 0), _members(x, layout, at)
        total = total + shuffles.look_up(layout.tables, start, own, members, slots)
        at += _ONE
        if at == stop:
            return total


@inline
def _settled(
    x: Array, layout: Layout, place: Any, unsure: Any, draws: Array, at: Any, heat: Array
) -> Any:
    """Which of the `unsure` lanes accept the flip. There is seldom more than one."""
    accepted = 0
    while unsure:
        lowest = unsure & -unsure
        lane, field = np.uint64(simd.count_ones(lowest - 1)), layout.linear[place]
        for entry in range(np.uint64(layout.starts[place]), np.uint64(layout.starts[place + _ONE])):
            field += layout.weights[entry] * np.int64(x[layout.neighbours[entry]] >> lane & _ONE)
        delta = field * (1 - 2 * np.int64(x[place] >> lane & _ONE))
        draw = draws[at + np.uint64(IN_SUMS[lane])] - IDLE
        accepted |= lowest * (draw >= 0 and delta <= draw * heat[lane] * layout.step)
        unsure ^= lowest
    return accepted


@inline
def _exact_field(x: Array, layout: Layout, place: Any, stop: Any) -> Any:
    """Of the place's neighbours up to the entry `stop`."""
    field = v.spread(layout.linear[place], layout.weights, v.no_lanes(_WIDTH))
    for at in range(np.uint64(layout.starts[place]), np.uint64(stop)):
        field = v.choose(x[layout.neighbours[at]], field + layout.weights[at], field)
    return field


@inline
def _exactly(x: Array, layout: Layout, place: Any, draws: Any, heat: Any) -> Any:
    """The word of the lanes that accept the flip."""
    draws = shuffles.in_lane_order(draws, layout.tables)
    field = _exact_field(x, layout, place, layout.starts[place + _ONE])
    delta = v.choose(x[place], field * -1, field)
    limit = v.convert((draws - IDLE) * heat, field) * layout.step
    return simd.at_most(delta, limit) & simd.at_most(v.spread(IDLE, draws, draws), draws)


@inline
def _slots(layout: Layout) -> Any:
    masks = layout.slots
    first = simd.load(masks, 0), simd.load(masks, 8), simd.load(masks, 16)
    return (*first, simd.load(masks, 24), simd.load(masks, 32), simd.load(masks, 40))


@inline
def _stretch(
    x: Array,
    layout: Layout,
    begin: Any,
    end: Any,
    count: Any,
    limits: Array,
    unsure: Array,
    is_guarded: bool,
    guide: Guide | None,
    turn: Any,
) -> Any:
    """Update these places, of `count` groups each, at one temperature. Returns their flips."""
    none, slots, at = v.no_lanes(_WIDTH), _slots(layout), np.uint64(layout.first_groups[begin])
    flips, guard = none, v.spread(count, none, none)
    for place in range(begin, end):
        total = _table_sum(x, layout, place, at, count, slots)
        own = place if guide is None else np.uint64(guide.starts[place] + turn)
        excess = shuffles.excess(total, v.load(limits, own, none))
        accepted = simd.at_most(excess, none - 1)
        x[place] ^= np.uint64(accepted)
        flips = v.choose(accepted, flips + 1, flips)
        if is_guarded:
            unsure[place - begin] = shuffles.below(excess, guard)
        at += np.uint64(count)
    return flips


@inline
def _settle(
    x: Array, layout: Layout, begin: Any, unsure: Array, draws: Array, heats: Array, flips: Any
) -> Any:
    """Clear `unsure`. No two places of a stretch are neighbours, so this can wait for its end."""
    zeros = simd.splat(unsure, 0)
    for first in range(0, STRETCH, simd.lanes_of(unsure)):
        words = simd.load(unsure, first)
        left = simd.at_most(words, zeros) & simd.at_most(zeros, words) ^ 0xFF
        while left:
            nth = first + simd.count_ones((left & -left) - 1)
            place = begin + np.uint64(nth)
            accepted = _settled(x, layout, place, unsure[nth], draws, place, heats)
            x[place] ^= np.uint64(accepted)
            flips, unsure[nth], left = v.choose(accepted, flips + 1, flips), 0, left & left - 1
    return flips


@inline
def _any_stretch(x: Array, layout: Layout, order: Array, draws: Array, heats: Array) -> Any:
    """The same for any places and temperatures, with the first of these draws."""
    none, slots = v.no_lanes(_WIDTH), _slots(layout)
    flips, heat = none, v.load(heats, 0, none)
    in_sums = shuffles.in_sum_order(heat, layout.tables)
    for at in range(np.uint64(0), np.uint64(len(order))):
        place, own = np.uint64(order[at]), v.load(draws, at, none)
        first = np.uint64(layout.first_groups[place])
        count = layout.first_groups[place + _ONE] - first
        if count == 0:
            accepted = _exactly(x, layout, place, own, heat)
        else:
            limit = limits_of(own, in_sums, layout.ceiling, layout.tables)
            excess = shuffles.excess(_table_sum(x, layout, place, first, count, slots), limit)
            unsure = shuffles.below(excess, v.spread(count * layout.is_guarded, none, none))
            accepted = simd.at_most(excess, none - 1)
            accepted |= _settled(x, layout, place, unsure, draws, at, heats)
        x[place] ^= np.uint64(accepted)
        flips = v.choose(accepted, flips + 1, flips)
    return flips


@inline
def _guided_exactly(
    x: Array, layout: Layout, order: Array, guide: Guide, turn: Any, heat: Any
) -> Any:
    """The same by each place's own rule, for hubs and for a random order."""
    flips = none = v.no_lanes(_WIDTH)
    for each in order:
        place = np.uint64(each)
        draws = v.load(guide.pool, guide.offsets[place] + turn, none)
        field = _exact_field(x, layout, place, layout.starts[place + _ONE])
        limit = v.convert((draws + guide.shift[place]) * (guide.heat[place] * heat), field)
        accepted = simd.at_most(v.choose(x[place], field * -1, field), limit * layout.step)
        accepted &= simd.at_most(v.spread(0, draws, draws), draws)
        x[place] ^= np.uint64(accepted)
        flips = v.choose(accepted, flips + 1, flips)
    return flips


@inline
def _sum_energies(x: Array, layout: Layout, energy: Array) -> None:
    total = v.spread(0, energy, v.no_lanes(_WIDTH))
    for place in range(np.uint64(0), np.uint64(len(layout.linear))):
        field = _exact_field(x, layout, place, layout.earlier[place])
        total = v.choose(x[place], total + field, total)
    simd.store(energy, 0, total)


@inline
def _keep_lowest(state: State, block: int) -> None:
    x, kept, lower = state.x[block], state.lowest_x[block], np.uint64(0)
    for lane in range(LANES):
        if state.energy[block, lane] < state.lowest[block, lane]:
            state.lowest[block, lane] = state.energy[block, lane]
            lower |= _ONE << np.uint64(lane)
    if lower:
        for place in range(len(x)):
            kept[place] ^= (kept[place] ^ x[place]) & lower


@kernel
def run(
    state: State, layout: Layout, job: Pass, guide: Guide | None, start: int, stop: int
) -> None:
    """Temperatures are in steps, and energies are float64."""
    temperatures, watch, shuffle = job.temperatures, job.watch, job.shuffle
    none, uniform = v.no_lanes(_WIDTH), temperatures.shape[1] == 1
    draws = np.empty(noise.length(len(layout.linear) + LANES), np.float32)
    length = len(draws) if guide is None else len(guide.class_heat) * guiding.ROW
    limits, heats = np.empty(length, layout.tables.dtype), np.empty(LANES, np.float32)
    unsure, turn = np.zeros(STRETCH, np.int64), np.uint32(0)
    is_guarded = limits.itemsize > 1 and layout.is_guarded and not job.may_round and guide is None
    for block in range(start, stop):
        x, order, total = state.x[block], state.order[block], state.flips[block]
        for sweep in range(len(temperatures)):
            row = temperatures[sweep]
            own = v.spread(row[0], row, none) if uniform else v.load(row, block * LANES, none)
            simd.store(heats, 0, own)
            if shuffle:
                noise.shuffle(order, state.stream[block])
            if guide is None:
                noise.exponentials(state.generator[block], draws)
                for at in range(0, len(draws), noise.BATCH):
                    batch = simd.load(draws, at)
                    simd.store(limits, at, limits_of(batch, row[0], layout.ceiling, limits))
            else:
                turn = np.uint32(noise.below(guiding.POOL, state.stream[block]))
                if sweep % guide.period == 0:
                    guiding.fill(limits, guide, row[0], layout.ceiling)
            for nth in range(len(layout.stretches) - 1):
                begin, end = layout.stretches[nth], layout.stretches[nth + 1]
                count = layout.first_groups[begin + _ONE] - layout.first_groups[begin]
                # Constant arguments give each case a loop of its own.
                if guide is not None:
                    if shuffle or count == 0:
                        flips = _guided_exactly(x, layout, order[begin:end], guide, turn, row[0])
                    elif count == 1:
                        flips = _stretch(
                            x, layout, begin, end, 1, limits, unsure, False, guide, turn
                        )
                    else:
                        flips = _stretch(
                            x, layout, begin, end, count, limits, unsure, False, guide, turn
                        )
                elif shuffle or not uniform or count == 0:
                    flips = _any_stretch(x, layout, order[begin:end], draws[begin:], heats)
                elif is_guarded and count == 1:
                    flips = _stretch(x, layout, begin, end, 1, limits, unsure, True, None, turn)
                elif is_guarded:
                    flips = _stretch(x, layout, begin, end, count, limits, unsure, True, None, turn)
                elif count == 1:
                    flips = _stretch(x, layout, begin, end, 1, limits, unsure, False, None, turn)
                else:
                    flips = _stretch(
                        x, layout, begin, end, count, limits, unsure, False, None, turn
                    )
                if is_guarded:
                    flips = _settle(x, layout, begin, unsure, draws, heats, flips)
                simd.store(total, 0, v.load(total, 0, none) + v.convert(flips, total))
            is_due = watch == _SWEEPS and (sweep + 1) % WATCH_PERIOD == 0
            if is_due or (watch != _NONE and sweep == len(temperatures) - 1):
                _sum_energies(x, layout, state.energy[block])
                _keep_lowest(state, block)


@kernel
def sum_energies(state: State, layout: Layout, start: int, stop: int) -> None:
    for block in range(start, stop):
        _sum_energies(state.x[block], layout, state.energy[block])


@kernel
def deltas(words: Array, layout: Layout, out: Array) -> None:
    """Of the first replicas, as many as `out` has rows."""
    fields = np.empty(LANES)
    for first in range(0, len(out), LANES):
        x = words[first // LANES]
        for place in range(np.uint64(0), np.uint64(len(layout.linear))):
            field = _exact_field(x, layout, place, layout.starts[place + _ONE])
            simd.store(fields, 0, v.choose(x[place], field * -1, field))
            for lane in range(min(LANES, len(out) - first)):
                out[first + lane, layout.variables[place]] = fields[lane]
