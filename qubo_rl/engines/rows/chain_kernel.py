"""Annealing by chains: change a variable, repair the rows that this breaks, and keep or undo all.

A broken row costs its weight times its excess. Weights rise while their rows are broken and fall
while none is, which keeps the search near the edge of the feasible region. Work is counted in
entries read, with rough rates for the rest, so that equal work takes about equal time.
"""

import math
from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.rows.tables import (
    ADRIFT,
    BROKEN,
    CHAINS,
    CLIMBED,
    CUT,
    FEASIBLE,
    FLIPS,
    KEPT,
    LOOKS,
    NOW,
    SEEN_BROKEN,
    WORK,
    State,
    Tables,
)
from qubo_rl.engines.rows.updates import change_sides, move, record, settle
from qubo_rl.engines.serial_random import below, uniform

MOST_DEPTH = 64
_MOST_WAITING = 1024  # rows, for one chain
# These were tuned together, by a random search on the generated families.
FOCUS = 0.4  # of the chains begin at a broken row, where there is one
_BY_ROW = 0.35  # begin at a random row, so that the few set bits of a sparse state get their turns
_NOISE = 0.4  # temperatures, at most, are taken off each candidate's total to break ties
_LOOK, _LOOK_WORK = 100, 30_000  # chains between looks at the weights, unless this work comes first
_GROWTH = 0.035  # of a broken row's weight, at each look
_FALL = 0.012  # of every weight, at a look that finds no row broken
_PUSH, _MOST_PUSH = 0.001, 0.025  # growth of every weight, for each look since then, and at most
_LEAST_WEIGHT, _MOST_WEIGHT = 0.15, 1e12  # in temperatures, for a row's largest coefficient
_BATCHED = 0.02  # changes to every weight wait until they come to this
_UPKEEP = 5  # while very many rows are broken, chains get this many times the work of a look
_DOWNHILL, _TIGHT, _WHOLE_WAY = 0.75, 0.5, 0.4  # chances, for a continuous variable's first step
_LEAST_STEP, _LEAP = 1e-8, 1e3  # the second is in values: undoing more would spoil the sums
_LEAST_SHARE = 1e-6  # of the way; a shorter step would gain by creeping into a tight row's margin
_UPHILL = 0.1  # temperatures, below which a rise counts as level


@inline
def _length(tables: Tables, variable: Any) -> Any:
    return np.int64(tables.column_at[variable + 1] - tables.column_at[variable])


@inline
def _coupling(tables: Tables, one: Any, other: Any) -> Any:
    if len(tables.table):
        return tables.table[one, other]
    first, count = (
        np.int64(tables.pair_at[one]),
        np.int64(tables.pair_at[one + 1] - tables.pair_at[one]),
    )
    if count == 0:
        return 0.0
    while count > 1:
        half = count >> 1
        first += half * (tables.partner[np.uint64(first + half)] <= other)
        count -= half
    return tables.coupling[first] if tables.partner[first] == other else 0.0


@inline
def _cost(
    tables: Tables, state: State, chain: Any, steps: Any, length: int, variable: Any, step: float
) -> Any:
    """Of a further link. The fields do not yet know of the chain."""
    slope = state.field[variable] + tables.tilt[variable] + step * tables.square[variable]
    if len(tables.partner):
        for link in range(length):
            slope += steps[link] * _coupling(tables, chain[link], variable)
    return step * slope


@inline
def _penalty(tables: Tables, state: State, variable: Any, step: float) -> Any:
    """The change in the rows' weighted excess."""
    change = 0.0
    for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
        row = tables.row_of[entry]
        before = max(state.gap[row], 0.0)
        after = max(state.gap[row] + step * tables.coefficient[entry], 0.0)
        if row >= tables.unsquared:
            before, after = before * before, after * after
        change += state.weight[row] * (after - before)
    return change


@inline
def _any_real_step(tables: Tables, state: State, variable: Any) -> Any:
    """Mostly downhill: until a row is tight (Lin, Zou and Cai 2024), or by a random amount."""
    value, slope, square = state.x[variable], state.field[variable], tables.square[variable]
    way = 1.0 if uniform(state) < (0.5 if slope == 0 else _DOWNHILL) else -1.0
    way = -way if slope > 0 else way
    room = tables.upper[variable] - value if way > 0 else value - tables.lower[variable]
    if square > 0 and way * slope < 0:
        room = min(room, abs(slope) / (2 * square))
    if uniform(state) < _TIGHT:
        size = min(room, _LEAP * (abs(value) + 1))
        for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
            row, rise = tables.row_of[entry], way * tables.coefficient[entry]
            if rise > 0 and state.gap[row] <= 0:
                size = min(size, -(state.gap[row] + tables.margin[row]) / rise)
        if size > _LEAST_STEP:
            return way * size
    size = min(room, 2 * abs(value) + 1)
    share = 1.0 if uniform(state) < _WHOLE_WAY else max(uniform(state) ** 3, _LEAST_SHARE)
    return way * size * share


@inline
def _any_step(tables: Tables, state: State, variable: Any) -> Any:
    """A bit flips. An integer moves by a power of two, and most often a small one."""
    lower, upper, value = tables.lower[variable], tables.upper[variable], state.x[variable]
    if tables.is_bit[variable]:
        return lower + upper - 2 * value
    if tables.is_continuous[variable]:
        return _any_real_step(tables, state, variable)
    size = math.floor((upper - lower + 1) ** (uniform(state) ** 2))
    if value == lower or (value < upper and uniform(state) < 0.5):
        return min(size, upper - value)
    return -min(size, value - lower)


@inline
def _repair(
    tables: Tables,
    state: State,
    chain: Any,
    steps: Any,
    length: int,
    row: Any,
    breadth: int,
    noise: float,
) -> Any:
    """The best of a few changes that lower the row: its variable, step and total, and the work."""
    first, count = tables.row_at[row], np.int64(state.split[row] - tables.row_at[row])
    chosen, chosen_step, chosen_total, least, work = np.uint32(0), 0.0, 0.0, math.inf, 0
    for trial in range(min(int(count), breadth)):
        place = np.uint32(first + (trial if count <= breadth else below(state, count)))
        variable = state.member[place]
        work += 3
        if state.marked[variable]:
            continue
        lower, upper, value = tables.lower[variable], tables.upper[variable], state.x[variable]
        step = lower + upper - 2 * value
        if place < tables.bits_at[row]:  # an integer goes as far as the row needs, if it can
            coefficient = tables.coefficient[state.entry[place]]
            needed = np.ceil(state.gap[row] / abs(coefficient))
            if tables.is_continuous[variable]:
                needed = (state.gap[row] + tables.margin[row]) / abs(coefficient)
            step = min(needed, upper - value) if coefficient < 0 else -min(needed, value - lower)
        if step == 0:
            continue
        total = _cost(tables, state, chain, steps, length, variable, step) + _penalty(
            tables, state, variable, step
        )
        work += 3 + length * (len(tables.partner) > 0) + _length(tables, variable)
        rank = total - noise * uniform(state)
        if rank < least:
            chosen, chosen_step, chosen_total, least = variable, step, total, rank
    return chosen, chosen_step, chosen_total, work


@inline
def _hedge(
    tables: Tables, state: State, chain: Any, steps: Any, length: int, breadth: int, noise: float
) -> Any:
    """The best of a few changes that a link's couplings favour, as `_repair` returns it."""
    link = below(state, length)
    first = tables.pair_at[chain[link]]
    count = np.int64(tables.pair_at[chain[link] + 1] - first)
    chosen, chosen_step, chosen_total, least, work = np.uint32(0), 0.0, 0.0, math.inf, 0
    for trial in range(min(int(count), breadth)):
        at = np.uint32(first + (trial if count <= breadth else below(state, count)))
        variable, step = tables.partner[at], -np.sign(steps[link] * tables.coupling[at])
        value, work = state.x[variable] + step, work + 3
        if state.marked[variable] or not tables.lower[variable] <= value <= tables.upper[variable]:
            continue
        total = _cost(tables, state, chain, steps, length, variable, step)
        total += _penalty(tables, state, variable, step)
        work += 3 + length + _length(tables, variable)
        rank = total - noise * uniform(state)
        if rank < least:
            chosen, chosen_step, chosen_total, least = variable, step, total, rank
    return chosen, chosen_step, chosen_total, work


@inline
def _shift(
    tables: Tables, state: State, variable: Any, step: float, waiting: Any, count: int
) -> Any:
    """Move the gaps. Each row that this breaks further joins those that wait for repair."""
    for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
        row, rise = tables.row_of[entry], step * tables.coefficient[entry]
        gap = state.gap[row] + rise
        state.gap[row], waiting[np.uint64(count)] = gap, row
        count += (gap > 0) & (rise > 0) & (count < _MOST_WAITING)
    return count


@inline
def _keep(tables: Tables, state: State, variable: Any, step: float) -> Any:
    """The gaps have moved already. Returns the work."""
    state.totals[NOW + 1] += step * (state.field[variable] + step * tables.square[variable])
    move(state, variable, step)
    state.field[variable] += 2 * step * tables.square[variable]
    is_bit = tables.is_bit[variable]
    for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
        settle(tables, state, tables.row_of[entry])
        if is_bit:
            change_sides(state, tables.row_of[entry], entry)
    work = 4 * _length(tables, variable)
    partners = np.int64(tables.pair_at[variable + 1] - tables.pair_at[variable])
    if len(tables.table) and 4 * partners > len(state.x):
        for other in range(len(state.x)):
            state.field[other] += step * tables.table[variable, other]
        return work + len(state.x) // 8
    for at in range(tables.pair_at[variable], tables.pair_at[variable + 1]):
        state.field[tables.partner[at]] += step * tables.coupling[at]
    return work + partners // 2


@inline
def _any_variable(tables: Tables, state: State) -> Any:
    if len(state.gap) and uniform(state) < _BY_ROW:
        row = below(state, len(state.gap))
        first, last = tables.row_at[row], tables.row_at[row + 1]
        first, last = (
            (first, state.split[row]) if uniform(state) < 0.5 else (state.split[row], last)
        )
        if last > first:
            return state.member[np.uint32(first + below(state, last - first))]
    return below(state, len(state.x))


@inline
def _look(state: State) -> Any:
    """Raise the broken rows' weights. Returns the factor that is due on every weight."""
    counts = state.counts
    counts[LOOKS] += 1
    counts[SEEN_BROKEN] += counts[BROKEN]
    if counts[BROKEN] == 0:
        counts[FEASIBLE], counts[ADRIFT] = counts[FEASIBLE] + 1, 0
        return 1 - _FALL
    for at in range(counts[BROKEN]):
        state.weight[state.broken[at]] *= 1 + _GROWTH
    counts[ADRIFT] += 1
    return 1 + min(_PUSH * counts[ADRIFT], _MOST_PUSH)


@inline
def _scale_weights(tables: Tables, state: State, factor: float, temperature: float) -> None:
    for row in range(tables.hard):
        unit = temperature / abs(tables.largest[row])
        weight = max(state.weight[row] * factor, _LEAST_WEIGHT * unit)
        state.weight[row] = min(weight, _MOST_WEIGHT * unit)


@kernel
def run(
    tables: Tables,
    state: State,
    until: int,
    temperature: float,
    depth: int,
    breadth: int,
    focus: float,
    hedges: bool,
) -> None:
    """Until the count of work. A chain has up to `depth` links, each the best of `breadth`."""
    chain, steps = np.empty(MOST_DEPTH, np.uint32), np.empty(MOST_DEPTH)
    waiting, counts = np.empty(_MOST_WAITING + 1, np.uint32), state.counts
    work, noise, factor = counts[WORK], _NOISE * temperature, 1.0
    looked = counts[CHAINS], work
    while work < until:
        length, count, kept, work = 0, 0, False, work + 20
        allowed = -temperature * math.log(uniform(state))
        if counts[BROKEN] and uniform(state) < focus:
            row, trials = state.broken[below(state, counts[BROKEN])], 1 + below(state, breadth)
            variable, step, total, spent = _repair(
                tables, state, chain, steps, 0, row, trials, noise
            )
        else:
            variable = _any_variable(tables, state)
            step, spent = _any_step(tables, state, variable), _length(tables, variable)
            total = _cost(tables, state, chain, steps, 0, variable, step)
            total += _penalty(tables, state, variable, step)
        work += spent
        while step != 0:
            kept = total <= allowed
            if not kept and length + 1 == depth:
                counts[CUT] += 1
                break
            count = _shift(tables, state, variable, step, waiting, count)
            chain[length], steps[length], state.marked[variable] = variable, step, True
            length, step, work = length + 1, 0.0, work + 10 + 2 * _length(tables, variable)
            while count and step == 0 and not kept:
                at = below(state, count)
                if state.gap[waiting[at]] > 0:
                    variable, step, change, spent = _repair(
                        tables, state, chain, steps, length, waiting[at], breadth, noise
                    )
                    total, work = total + change, work + spent
                if step == 0:  # it holds by now, or nothing is left that would lower it
                    count -= 1
                    waiting[at] = waiting[count]
            if hedges and step == 0 and not kept:
                variable, step, change, spent = _hedge(
                    tables, state, chain, steps, length, breadth, noise
                )
                total, work = total + change, work + spent
        for link in range(length):
            variable = chain[link]
            state.marked[variable] = False
            if kept:
                work += _keep(tables, state, variable, steps[link])
            else:
                for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
                    state.gap[tables.row_of[entry]] -= steps[link] * tables.coefficient[entry]
        if kept:
            counts[KEPT], counts[FLIPS] = counts[KEPT] + 1, counts[FLIPS] + length
            counts[CLIMBED] += total > _UPHILL * temperature
            record(state)
        counts[CHAINS] += 1
        is_due = counts[CHAINS] - looked[0] >= _LOOK or work - looked[1] >= _LOOK_WORK
        if is_due and work - looked[1] >= _UPKEEP * counts[BROKEN]:
            looked = counts[CHAINS], work
            factor, work = factor * _look(state), work + counts[BROKEN]
            if abs(factor - 1) > _BATCHED:
                _scale_weights(tables, state, factor, temperature)
                factor, work = 1.0, work + tables.hard // 4
    _scale_weights(tables, state, factor, temperature)
    counts[WORK] = work
