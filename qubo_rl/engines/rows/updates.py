"""What both kinds of move share: keeping a state's parts in step."""

from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.rows.tables import BROKEN, CHANGED, LOWEST, NOW, State, Tables

_APART = 0.01  # by which a continuous value must differ, for a state to count as another


@inline
def enlist(items: Any, places: Any, counts: Any, which: int, item: Any) -> None:
    items[counts[which]], places[item] = item, counts[which]
    counts[which] += 1


@inline
def delist(items: Any, places: Any, counts: Any, which: int, item: Any) -> None:
    counts[which] -= 1
    last = items[counts[which]]
    items[places[item]], places[last] = last, places[item]


@inline
def settle(tables: Tables, state: State, row: Any) -> None:
    """Take a row's new gap into the totals and the set of broken rows."""
    before, after = state.excess[row], max(state.gap[row], 0.0)
    if after == before:
        return
    state.excess[row] = after
    if row >= tables.hard:
        change = after - before if row < tables.unsquared else after * after - before * before
        state.totals[NOW + 1] += tables.price[row] * change
        return
    state.totals[NOW] += after - before
    if before == 0:
        enlist(state.broken, state.broken_place, state.counts, BROKEN, row)
    elif after == 0:
        delist(state.broken, state.broken_place, state.counts, BROKEN, row)


@inline
def change_sides(state: State, row: Any, entry: Any) -> None:
    """A bit has flipped, so it moves to the other part of its row's members."""
    here, border = state.place[entry], state.split[row]
    if here < border:
        border = np.uint32(border - 1)
        state.split[row] = border
    else:
        state.split[row] = border + 1
    other = state.entry[border]
    state.member[here], state.member[border] = state.member[border], state.member[here]
    state.entry[here], state.entry[border] = other, entry
    state.place[other], state.place[entry] = here, border


@inline
def move(state: State, variable: Any, step: float) -> None:
    state.x[variable] += step
    if not state.is_changed[variable]:
        state.changed[state.counts[CHANGED]], state.is_changed[variable] = variable, True
        state.counts[CHANGED] += 1


@inline
def _pool(state: State, cost: float) -> None:
    """Put the state in place of the dearest one, unless it is there already."""
    pool, costs, dearest = state.pool, state.pool_costs, 0
    for place in range(len(costs)):
        same = 0
        while same < len(state.x) and abs(pool[place, same] - state.x[same]) < _APART:
            same += 1
        if same == len(state.x) and costs[place] < np.inf:
            return
    for place in range(1, len(costs)):
        if costs[place] > (cost if dearest == 0 else costs[dearest]):
            dearest = place
    for variable in range(len(state.x)):
        pool[0, variable] = pool[dearest, variable]
        pool[dearest, variable] = state.x[variable]
    costs[0] = costs[dearest]
    costs[dearest] = cost


@inline
def record(state: State) -> None:
    """Keep the state if it is the least broken so far, or as little broken and cheaper."""
    totals = state.totals
    if state.counts[BROKEN] == 0:
        totals[NOW] = 0  # whatever decimals have left of it
        if len(state.pool_costs) and totals[NOW + 1] < state.pool_costs[0]:
            _pool(state, totals[NOW + 1])
    now = totals[NOW], totals[NOW + 1]
    if now < (totals[LOWEST], totals[LOWEST + 1]):
        totals[LOWEST], totals[LOWEST + 1] = now
        # A descent sets a record at each move, so only what has changed is copied.
        for at in range(state.counts[CHANGED]):
            variable = state.changed[at]
            state.lowest_x[variable], state.is_changed[variable] = state.x[variable], False
        state.counts[CHANGED] = 0


@inline
def _list_members(tables: Tables, state: State, part: int) -> None:
    """Append to each row its integers (0), the bits that would lower it (1), or the rest (2)."""
    for variable in range(len(state.x)):
        is_bit = tables.is_bit[variable]
        step = 1 if state.x[variable] == tables.lower[variable] else -1
        for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
            if is_bit * (1 + (step * tables.coefficient[entry] > 0)) == part:
                row = tables.row_of[entry]
                place = state.split[row]
                state.member[place], state.entry[place], state.place[entry] = variable, entry, place
                state.split[row] += 1


@kernel
def rebuild(tables: Tables, state: State) -> None:
    """Everything that follows from `x`. It also clears what rounding has added to running sums."""
    x, cost = state.x, 0.0
    for row in range(len(state.gap)):
        state.gap[row], state.split[row] = -tables.limit[row], tables.row_at[row]
    for variable in range(len(x)):
        move(state, variable, 0.0)
        pull = 0.0
        for at in range(tables.pair_at[variable], tables.pair_at[variable + 1]):
            pull += tables.coupling[at] * x[tables.partner[at]]
        own = tables.square[variable] * x[variable]
        state.field[variable] = tables.linear[variable] + pull + 2 * own
        cost += x[variable] * (tables.linear[variable] + pull / 2 + own)
        for entry in range(tables.column_at[variable], tables.column_at[variable + 1]):
            state.gap[tables.row_of[entry]] += tables.coefficient[entry] * x[variable]
    for part in range(3):
        for row in range(len(state.gap)):
            state.excess[row] = state.split[row]  # borrowed, to hold where the last part begins
        _list_members(tables, state, part)
    state.totals[NOW], state.totals[NOW + 1], state.counts[BROKEN] = 0, cost, 0
    for row in range(len(state.gap)):
        state.split[row], state.excess[row] = state.excess[row], 0
        settle(tables, state, row)
    record(state)
