"""Row-weighting search, for a linear cost over bits (after RWLS, Gao et al. 2015).

The cost is held below the lowest feasible one. Each turn raises the weights of the broken rows,
repairs one of them, and takes back dear bits until the cost is low enough again. What the last
bit taken back lost for each unit of its cost is the price at which a repair's cost is judged.
"""

import math
from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.rows.tables import (
    BROKEN,
    CHAINS,
    DEAR,
    FLIPS,
    LOWEST,
    NOW,
    WORK,
    State,
    Tables,
)
from qubo_rl.engines.rows.updates import change_sides, delist, enlist, move, record, settle
from qubo_rl.engines.serial_random import below

_SAMPLE = 100  # of the dear bits, among which the one to take back is chosen
_TENURE = 3  # a repair may not undo the last 1 to this many flips
_FEW = 50  # broken rows
_BARRED = -1e300  # the merit of a flip that is taken only where there is no other
_MARGIN = 1e-6  # of the least cost: what a running sum of decimals must fall by to count as lower


@inline
def _cost(tables: Tables, state: State, bit: Any) -> Any:
    return tables.linear[bit] * (tables.lower[bit] + tables.upper[bit] - 2 * state.x[bit])


@inline
def _gain(gap: float, rise: float) -> Any:
    """By how much a row's excess falls where its gap rises so."""
    return max(gap, 0.0) - max(gap + rise, 0.0)


@inline
def _rescore(
    tables: Tables,
    state: State,
    row: Any,
    sign: float,
    before: float,
    after: float,
    old: float,
    new: float,
) -> Any:
    """Those that would lower the row (-1) or raise it (1), for a change of its gap and weight."""
    first = tables.row_at[row] if sign < 0 else state.split[row]
    last = state.split[row] if sign < 0 else tables.row_at[row + 1]
    if tables.largest[row] > 0:
        rise = sign * tables.largest[row]
        change = new * _gain(after, rise) - old * _gain(before, rise)
        for place in range(first, last):
            state.score[state.member[place]] += change
        return np.int64(last - first) // 2
    for place in range(first, last):
        rise = sign * abs(tables.coefficient[state.entry[place]])
        state.score[state.member[place]] += new * _gain(after, rise) - old * _gain(before, rise)
    return np.int64(last - first)


@inline
def _flip(tables: Tables, state: State, bit: Any) -> Any:
    step, cost, own = (
        tables.lower[bit] + tables.upper[bit] - 2 * state.x[bit],
        _cost(tables, state, bit),
        state.score[bit],
    )
    work = 10
    for entry in range(tables.column_at[bit], tables.column_at[bit + 1]):
        row = tables.row_of[entry]
        before, weight = state.gap[row], state.weight[row]
        after = before + step * tables.coefficient[entry]
        state.gap[row] = after
        change_sides(state, row, entry)
        work += 5
        if max(before, after) > 0:
            work += 5 + _rescore(tables, state, row, -1.0, before, after, weight, weight)
            settle(tables, state, row)
        if min(before, after) < 0 < max(before, after) + abs(tables.largest[row]):
            work += 5 + _rescore(tables, state, row, 1.0, before, after, weight, weight)
    move(state, bit, step)
    state.score[bit] = -own
    state.totals[NOW + 1] += cost
    if cost > 0:
        enlist(state.dear, state.dear_place, state.counts, DEAR, bit)
    elif cost < 0:
        delist(state.dear, state.dear_place, state.counts, DEAR, bit)
    state.counts[FLIPS] += 1
    state.flipped_at[bit] = state.counts[FLIPS]
    return work


@kernel
def begin(tables: Tables, state: State) -> None:
    state.counts[DEAR] = 0
    for bit in range(len(state.x)):
        state.score[bit], state.flipped_at[bit] = 0, -_TENURE
        if _cost(tables, state, bit) < 0:
            enlist(state.dear, state.dear_place, state.counts, DEAR, bit)
    for row in range(len(state.gap)):
        for sign in (-1.0, 1.0):
            _rescore(tables, state, row, sign, 0.0, state.gap[row], 0.0, state.weight[row])


@inline
def _take_back(tables: Tables, state: State) -> Any:
    """The dear bit that loses least for its cost, or else the oldest, and that merit."""
    count, chosen, best = state.counts[DEAR], np.uint32(0), (-math.inf, 0)
    for trial in range(min(count, _SAMPLE)):
        bit = state.dear[trial if count <= _SAMPLE else below(state, count)]
        merit = state.score[bit] / abs(tables.linear[bit])
        if merit >= best[0]:
            merit = _BARRED if state.flipped_at[bit] == state.counts[FLIPS] else merit
            if (merit, -state.flipped_at[bit]) > best:
                chosen, best = bit, (merit, -state.flipped_at[bit])
    return chosen, best[0]


@inline
def _repair(tables: Tables, state: State, row: Any, price: float) -> Any:
    """The bit that lowers the row and gains most, or else the oldest, and that merit."""
    since, chosen, best = (
        state.counts[FLIPS] - 1 - below(state, _TENURE),
        np.uint32(0),
        (-math.inf, 0),
    )
    for place in range(tables.row_at[row], state.split[row]):
        bit = state.member[place]
        cost, merit = _cost(tables, state, bit), state.score[bit]
        if price > 0:
            merit -= price * cost
        else:
            cost = max(cost, tables.least_cost)
            merit = merit / cost if merit > 0 else merit * cost
        if merit >= best[0] and tables.lower[bit] < tables.upper[bit]:
            merit = _BARRED if state.flipped_at[bit] > since else merit
            if (merit, -state.flipped_at[bit]) > best:
                chosen, best = bit, (merit, -state.flipped_at[bit])
    return chosen, best[0]


@inline
def _raise_weights(tables: Tables, state: State) -> Any:
    work = 0
    for at in range(state.counts[BROKEN]):
        row = state.broken[at]
        old, gap = state.weight[row], state.gap[row]
        state.weight[row] = new = old + 1 / abs(tables.largest[row])
        work += 5 + _rescore(tables, state, row, -1.0, gap, gap, old, new)
        work += _rescore(tables, state, row, 1.0, gap, gap, old, new)
    return work


@kernel
def run(tables: Tables, state: State, until: int) -> None:
    """Until the count of work."""
    counts, totals, work, price = state.counts, state.totals, state.counts[WORK], 0.0
    while work < until:
        counts[CHAINS], work = counts[CHAINS] + 1, work + 20
        ceiling = totals[LOWEST + 1] - _MARGIN * tables.least_cost
        if counts[BROKEN] == 0 or (totals[LOWEST] == 0 and totals[NOW + 1] >= ceiling):
            if counts[DEAR] == 0:  # no state costs less
                break
            bit, merit = _take_back(tables, state)
            price = price if merit == _BARRED else -merit
            work += 2 * min(counts[DEAR], _SAMPLE)
        else:
            # A raise costs a pass over the broken rows, so it is rarer while there are many.
            if counts[BROKEN] <= _FEW or below(state, counts[BROKEN]) < _FEW:
                work += _raise_weights(tables, state)
            row = state.broken[below(state, counts[BROKEN])]
            bit, merit = _repair(tables, state, row, price)
            work += 3 * np.int64(state.split[row] - tables.row_at[row])
        if merit > -math.inf:
            work += _flip(tables, state, bit)
            record(state)
    counts[WORK] = max(work, until)
