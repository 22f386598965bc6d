"""Tabu search on a critical path (Nowicki and Smutnicki 1996), with the moves of Zhang et al. 2007.

A block is a stretch of the path on one machine. A move takes an item to an end of its block, or
takes an end inside. While a deadline is missed, the path is that to the latest node.
"""

from typing import Any

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.serial_random import below, uniform
from qubo_rl.problems import Array
from qubo_rl.structures.shop.graph import (
    BEST,
    IMPROVED,
    NONE,
    RUN,
    TURN,
    State,
    Tables,
    find_heads,
    find_tails,
    lag,
    link,
    shift,
    standing,
)

# These were tuned on generated job shops.
_TENURE, _MORE_TENURE = 3, 8  # moves, and the most that chance adds
_PATIENCE = 20_000  # moves without a gain, after which it goes back to the run's best
_KICKS = 8  # random moves that then follow
TRIED = 16  # moves that are made and undone to judge them, where estimates do not hold


@kernel
def begin(tables: Tables, state: State) -> bool:
    """From the orders in `run_after`. False if they form a cycle."""
    _return(tables, state)
    return find_heads(tables, state)


@inline
def _return(tables: Tables, state: State) -> None:
    for slot in range(len(tables.node)):
        link(tables, state, NONE, slot)
    for slot in range(len(tables.node)):
        link(tables, state, slot, state.run_after[slot])


@inline
def _record(state: State, late: float, cost: float) -> None:
    standings = state.standings
    if (late, cost) < (standings[RUN], standings[RUN + 1]):
        standings[RUN], standings[RUN + 1], state.counts[IMPROVED] = late, cost, state.counts[TURN]
        for slot in range(len(state.after)):
            state.run_after[slot] = state.after[slot]
    if (late, cost) < (standings[BEST], standings[BEST + 1]):
        standings[BEST], standings[BEST + 1] = late, cost
        for node in range(len(state.best)):
            state.best[node] = state.head[node]


@inline
def _aim(tables: Tables, state: State, late: float, ends: Array) -> Any:
    """The node at which the critical path ends. It fills `ends` for `find_tails`."""
    for node in range(len(ends)):
        ends[node] = -tables.deadline[node] if late else -np.inf
    if late:
        for each in tables.limited:
            if state.head[each] - tables.deadline[each] == late:
                return each
    end = tables.costly[below(state, len(tables.costly))]
    for _ in range(len(tables.costly)):  # one that is at its release cannot gain
        if state.head[end] == tables.release[end]:
            end = tables.costly[below(state, len(tables.costly))]
    ends[end] = 0
    return end


@inline
def _path(tables: Tables, state: State, end: Any, slots: Array) -> Any:
    """A random critical path's blocks, in order and each after a NONE. Returns where they start."""
    at, node, last = len(slots) - 1, np.int64(end), NONE
    slots[at] = NONE
    while True:
        chosen, count = np.int64(NONE), 0
        for arc in range(tables.in_at[node], tables.in_at[node + 1]):
            if state.head[state.in_node[arc]] + state.in_lag[arc] == state.head[node]:
                count += 1
                chosen = np.int64(arc) if count == 1 or below(state, count) == 0 else chosen
        slot = NONE if chosen == NONE else tables.in_slot[chosen]
        if last != NONE and slot != last:
            slots[at - 1], slots[at - 2], at = last, NONE, at - 2
        if chosen == NONE:
            return at
        if slot != NONE:
            slots[at - 1], at = slot, at - 1
        node, last = np.int64(state.in_node[chosen]), NONE if slot == NONE else state.before[slot]


@inline
def _off_machine(tables: Tables, state: State, slot: Any, ends: Array) -> Any:
    """The head and the tail of a slot's node, by the arcs that are not the slot's."""
    node = tables.node[slot]
    head, tail = tables.release[node], ends[node]
    for arc in range(tables.in_at[node], tables.in_at[node + 1]):
        if arc != tables.own_in[slot]:
            head = max(head, state.head[state.in_node[arc]] + state.in_lag[arc])
    for arc in range(tables.out_at[node], tables.out_at[node + 1]):
        if arc != tables.own_out[slot]:
            tail = max(tail, state.tail[state.out_node[arc]] + state.out_lag[arc])
    return head, tail


@inline
def _is_safe(tables: Tables, state: State, first: Any, last: Any, is_forward: Any) -> bool:
    """That no other path can join the two slots, and so close a cycle (Balas and Vazacopoulos)."""
    one, other = tables.node[first], tables.node[last]
    if is_forward:
        for arc in range(tables.out_at[one], tables.out_at[one + 1]):
            via = state.out_node[arc]
            is_between = state.head[via] < state.head[other] and state.tail[via] > state.tail[other]
            if is_between and arc != tables.own_out[first]:
                return False
    else:
        for arc in range(tables.in_at[other], tables.in_at[other + 1]):
            via = state.in_node[arc]
            is_between = state.head[via] > state.head[one] and state.tail[via] < state.tail[one]
            if is_between and arc != tables.own_in[last]:
                return False
    return True


@inline
def _list_moves(tables: Tables, state: State, slots: Array, start: Any, moves: Array) -> Any:
    """Each is the places of its first and its last slot, and whether the first is what moves."""
    count, first = 0, start + 1
    for end in range(start + 1, len(slots)):
        if slots[end] != NONE:
            continue
        for turn in range(2 * (end - first - 1) - 1):
            inner = first + 1 + turn // 2
            one, other = (inner, end - 1) if turn % 2 else (first, inner)
            for way in range(1 + (other > one + 1)):
                if other == one + 1 or _is_safe(tables, state, slots[one], slots[other], way):
                    moves[count, 0], moves[count, 1], moves[count, 2] = one, other, way
                    count += 1
        first = end + 1
    return count


@inline
def _estimate(
    tables: Tables, state: State, slots: Array, sides: Array, one: Any, other: Any, is_forward: Any
) -> Any:
    """The longest path through the slots that a move would reorder."""
    last, longest = state.before[slots[one]], -np.inf
    head = -np.inf if last == NONE else state.head[tables.node[last]]
    for turn in range(one, other + 1):
        if is_forward:
            at = one if turn == other else turn + 1
        else:
            at = other if turn == one else turn - 1
        if last != NONE:
            head += lag(tables, last, slots[at])
        head = max(head, sides[at, 0])
        last, longest = slots[at], max(longest, head + sides[at, 1])
    following = state.after[slots[other]]
    if following != NONE:
        rest = lag(tables, last, following) + state.tail[tables.node[following]]
        longest = max(longest, head + rest)
    return longest


@inline
def _ban_at(tables: Tables, one: Any, other: Any) -> Any:
    return tables.lag_at[tables.base[one] + tables.item[one]] + tables.item[other]


@inline
def _is_tabu(
    tables: Tables, state: State, slots: Array, one: Any, other: Any, is_forward: Any
) -> bool:
    for at in range(one, other):
        early, late = (one, at + 1) if is_forward else (at, other)
        if state.tabu[_ban_at(tables, slots[late], slots[early])] > state.counts[TURN]:
            return True
    return False


@inline
def _make(
    tables: Tables, state: State, slots: Array, one: Any, other: Any, is_forward: Any, undo: bool
) -> None:
    own, target = (one, other) if is_forward else (other, one)
    target = (one + 1 if is_forward else other - 1) if undo else target
    shift(tables, state, slots[own], slots[target], bool(is_forward) != undo)


@kernel
def run(tables: Tables, state: State, turns: int) -> None:
    size, counts = len(tables.release), state.counts
    ends, slots = np.empty(size), np.empty(3 * size + 3, np.int64)
    sides, moves = np.empty((len(slots), 2)), np.empty((4 * len(slots), 3), np.int64)
    patience = _PATIENCE if tables.is_plain else _PATIENCE // TRIED
    find_heads(tables, state)
    for _ in range(turns):
        late, cost = standing(tables, state)
        _record(state, late, cost)
        if not (late or len(tables.costly)):
            return
        counts[TURN] += 1
        idle = (counts[TURN] - counts[IMPROVED]) % patience
        if idle == 0:
            _return(tables, state)
            find_heads(tables, state)
            continue
        end = _aim(tables, state, late, ends)
        find_tails(tables, state, ends)
        start = _path(tables, state, end, slots)
        count = _list_moves(tables, state, slots, start, moves)
        if count == 0:
            continue
        for at in range(start, len(slots)):
            if slots[at] != NONE:
                sides[at, 0], sides[at, 1] = _off_machine(tables, state, slots[at], ends)

        # A tabu move is allowed if it promises the best yet. With none allowed, any is made.
        aspiration = state.standings[RUN] if late else state.standings[RUN + 1]
        chosen, least, ties = np.int64(below(state, count)), np.inf, 0
        is_kicked = idle <= _KICKS and counts[TURN] - counts[IMPROVED] > patience
        for at in range(0 if is_kicked else count):
            one, other, way = moves[at, 0], moves[at, 1], moves[at, 2]
            if tables.is_plain:
                value = _estimate(tables, state, slots, sides, one, other, way)
                value *= 1 if late else tables.costs[0]
            elif uniform(state) * count < TRIED:
                _make(tables, state, slots, one, other, way, False)
                value = np.inf
                if find_heads(tables, state):
                    lateness, value = standing(tables, state)
                    value = lateness if late else np.inf if lateness else value
                _make(tables, state, slots, one, other, way, True)
            else:
                continue
            if value > least or (
                value >= aspiration and _is_tabu(tables, state, slots, one, other, way)
            ):
                continue
            ties = ties + 1 if value == least else 1
            if ties == 1 or below(state, ties) == 0:
                chosen, least = np.int64(at), value

        one, other, way = moves[chosen, 0], moves[chosen, 1], moves[chosen, 2]
        until = counts[TURN] + _TENURE + below(state, _MORE_TENURE)
        _make(tables, state, slots, one, other, way, False)
        is_cyclic = not find_heads(tables, state)
        if is_cyclic:
            _make(tables, state, slots, one, other, way, True)
            find_heads(tables, state)
        for at in range(one, other):
            early, later = (one, at + 1) if way else (at, other)
            early, later = (later, early) if is_cyclic else (early, later)
            state.tabu[_ban_at(tables, slots[early], slots[later])] = until
    late, cost = standing(tables, state)
    _record(state, late, cost)
