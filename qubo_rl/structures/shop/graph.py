"""A shop as the kernel reads it: a graph whose arcs on each machine change with its order.

A slot is an item's place on one lane. It owns one arc into its node and one out of it. An arc that
leads nowhere ends at a spare node, which is the last.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.jit import inline
from qubo_rl.problems import Array, arrays
from qubo_rl.problems.factors import ramps
from qubo_rl.structures.shop.problem import SLIGHT, Shop

NONE = -1
TURN, IMPROVED = range(2)  # in State.counts: the moves made, and the last that beat the run's best
BEST, RUN = 0, 2  # in State.standings, each a lateness and then a cost


class Tables(NamedTuple):
    release: Array
    deadline: Array
    costly: Array  # the nodes that have a cost
    costs: Array
    limited: Array  # the nodes that have a deadline
    in_at: Array  # where each node's arcs start
    out_at: Array
    in_slot: Array  # of each arc into a node, or NONE for a fixed one
    # For each slot.
    node: Array
    item: Array
    own_in: Array
    own_out: Array
    lag_at: Array  # where its lags to the other items start
    base: Array  # the first slot of its machine
    width: Array  # the items on that
    lanes: Array
    lags: Array
    is_plain: bool  # one time has a cost, and no machine has lanes, so that estimates hold


class State(NamedTuple):
    before: Array  # the neighbours of each slot
    after: Array
    in_node: Array
    in_lag: Array
    out_node: Array
    out_lag: Array
    degree: Array  # the arcs into each node
    waiting: Array
    order: Array  # topological
    head: Array  # the earliest time of each node
    tail: Array  # the longest path from it to the end
    tabu: Array  # until when one item may not come before another; laid out as `lags`
    best: Array  # times
    run_after: Array  # `after`, at the run's best
    standings: Array
    counts: Array
    random: Array


def tables_of(shop: Shop) -> Tables:
    shapes = np.array([each.nodes.shape for each in shop.machines])
    sizes = shapes.prod(axis=1)
    lanes, width = shapes.repeat(sizes, axis=0).T.copy()
    node = np.concatenate([each.nodes.reshape(-1) for each in shop.machines])
    in_at, into = _grouped(np.append(shop.fixed.head, node), shop.num_variables)
    out_at, out_of = _grouped(np.append(shop.fixed.tail, node), shop.num_variables)
    own_in, in_slot = into[len(shop.fixed.lag) :], np.full(len(into), NONE)
    in_slot[own_in] = np.arange(len(node))
    costly = np.flatnonzero(shop.costs)
    return Tables(
        release=shop.release,
        deadline=shop.deadline,
        costly=costly,
        costs=shop.costs[costly],
        limited=np.flatnonzero(np.isfinite(shop.deadline)),
        in_at=in_at,
        out_at=out_at,
        in_slot=in_slot,
        node=node,
        item=ramps(sizes) % width,
        own_in=own_in,
        own_out=out_of[len(shop.fixed.lag) :],
        lag_at=np.cumsum(width) - width,
        base=(np.cumsum(sizes) - sizes).repeat(sizes),
        width=width,
        lanes=lanes,
        lags=np.concatenate([each.lags.reshape(-1) for each in shop.machines]),
        is_plain=bool(len(costly) <= 1 and (lanes == 1).all()),
    )


def _grouped(nodes: Array, count: int) -> tuple[Array, Array]:
    """Where each node's arcs start, and the place of each arc."""
    starts = np.append(0, np.cumsum(np.bincount(nodes, minlength=count)))
    return starts.astype(np.uint32), np.argsort(np.argsort(nodes, kind="stable"))


def state_of(shop: Shop, tables: Tables, word: int) -> State:
    """With its fixed arcs alone."""
    size, slots, arcs, fixed = shop.num_variables, len(tables.node), len(tables.in_slot), shop.fixed
    shapes = {
        **dict.fromkeys(["before", "after", "run_after"], (slots, np.int64)),
        **dict.fromkeys(["in_node", "out_node"], (arcs, np.uint32)),
        **dict.fromkeys(["in_lag", "out_lag"], (arcs, np.float64)),
        **dict.fromkeys(["degree", "waiting"], (size + 1, np.int32)),
        "order": (size + 1, np.uint32),
        **dict.fromkeys(["head", "tail"], (size + 1, np.float64)),
        "tabu": (len(tables.lags), np.int64),
        "best": (size, np.float64),
        "standings": (RUN + 2, np.float64),
        "counts": (IMPROVED + 1, np.int64),
        "random": (1, np.uint64),
    }
    state = State(**{name: arrays.aligned((n,), kind) for name, (n, kind) in shapes.items()})
    state.in_node[:] = state.out_node[:] = size
    into = _grouped(np.append(fixed.head, tables.node), size)[1][: len(fixed.lag)]
    out_of = _grouped(np.append(fixed.tail, tables.node), size)[1][: len(fixed.lag)]
    state.in_node[into], state.in_lag[into] = fixed.tail, fixed.lag
    state.out_node[out_of], state.out_lag[out_of] = fixed.head, fixed.lag
    state.degree[:] = np.bincount(fixed.head, minlength=size + 1)
    state.before[:] = state.after[:] = NONE
    state.head[size] = state.tail[size] = -np.inf
    state.standings[:], state.random[0] = np.inf, word
    return state


@inline
def lag(tables: Tables, one: Any, other: Any) -> Any:
    return tables.lags[tables.lag_at[one] + tables.item[other]]


@inline
def link(tables: Tables, state: State, one: Any, other: Any) -> None:
    """The second slot now follows the first. Either may be NONE."""
    spare, is_arc = len(tables.release), one != NONE and other != NONE
    length = lag(tables, one, other) if is_arc else 0.0
    if one != NONE:
        state.after[one], state.out_lag[tables.own_out[one]] = other, length
        state.out_node[tables.own_out[one]] = tables.node[other] if is_arc else spare
    if other != NONE:
        state.degree[tables.node[other]] += np.int64(is_arc) - (state.before[other] != NONE)
        state.before[other], state.in_lag[tables.own_in[other]] = one, length
        state.in_node[tables.own_in[other]] = tables.node[one] if is_arc else spare


@inline
def shift(tables: Tables, state: State, slot: Any, target: Any, is_forward: Any) -> None:
    """On every lane, put an item just after another if it moves forward, and else just before."""
    for lane in range(tables.lanes[slot]):
        first = tables.base[slot] + lane * tables.width[slot]
        own, mark = first + tables.item[slot], first + tables.item[target]
        link(tables, state, state.before[own], state.after[own])
        one, other = (mark, state.after[mark]) if is_forward else (state.before[mark], mark)
        link(tables, state, one, own)
        link(tables, state, own, other)


@inline
def find_heads(tables: Tables, state: State) -> bool:
    """And a topological order. False if the arcs form a cycle."""
    size, count, done = len(tables.release), np.uint32(0), np.uint32(0)
    head, order, waiting = state.head, state.order, state.waiting
    for node in range(size):
        head[node], waiting[node], order[count] = tables.release[node], state.degree[node], node
        count = np.uint32(count + (waiting[node] == 0))
    waiting[size] = 0  # so that it never comes to 0 again
    while done < count:
        node, done = order[done], np.uint32(done + 1)
        for arc in range(tables.out_at[node], tables.out_at[node + 1]):
            other = state.out_node[arc]
            head[other] = max(head[other], head[node] + state.out_lag[arc])
            waiting[other] -= 1
            order[count] = other
            count = np.uint32(count + (waiting[other] == 0))
    head[size] = -np.inf
    return bool(count == size)


@inline
def find_tails(tables: Tables, state: State, ends: Array) -> None:
    """`ends` is what a path gains by ending at each node."""
    for at in range(len(tables.release) - 1, -1, -1):
        node = state.order[at]
        longest = ends[node]
        for arc in range(tables.out_at[node], tables.out_at[node + 1]):
            longest = max(longest, state.out_lag[arc] + state.tail[state.out_node[arc]])
        state.tail[node] = longest


@inline
def standing(tables: Tables, state: State) -> Any:
    """The greatest lateness, and the cost."""
    late, cost = 0.0, 0.0
    for node in tables.limited:
        late = max(late, state.head[node] - tables.deadline[node])
    for at in range(len(tables.costly)):
        cost += tables.costs[at] * state.head[tables.costly[at]]
    return late if late > SLIGHT else 0.0, cost
