"""Finding a shop in a big-M model, from its rows alone.

Once the bits are fixed, every row must be a difference, x - y ≥ d. The best times are then longest
paths, and a search need only choose the order on each machine.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.models import Model, feasibility
from qubo_rl.models.statement import Kind
from qubo_rl.problems import Array, View
from qubo_rl.structures.shop.problem import Arcs, Machine, Shop

_NUDGE = 1e-6  # on each lag, so that even steps of no length get their order


class _Rows(NamedTuple):
    fixed: Arcs
    equal: Arcs
    optional: Arcs
    literals: Array  # 2 · bit + the value at which each optional arc holds
    lower: Array
    upper: Array


def view(model: Model) -> View[Shop] | None:
    is_time, costs = model.kinds != Kind.BIT, model.sign * model.linear
    if not (model.is_linear and model.hard.all()) or is_time.all() or not is_time.any():
        return None
    if costs[~is_time].any() or (costs < 0).any() or (rows := _differences(model, is_time)) is None:
        return None
    times = np.flatnonzero(is_time)
    node, offset = _merged(rows.equal, times, model.num_variables)
    count = node.max() + 1
    fixed, optional = (
        Arcs(node[tail], node[head], lag + offset[tail] - offset[head])
        for tail, head, lag in (rows.fixed, rows.optional)
    )
    fixed = fixed.among(fixed.tail != fixed.head)
    release, deadline = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(release, node[times], (rows.lower - offset)[times])
    np.minimum.at(deadline, node[times], (rows.upper - offset)[times])
    release[np.isinf(release)] = 0
    item = _items(optional, rows.literals, count)
    machines = _machines(optional, item)
    if machines is None or _has_cycle(fixed, count):
        return None
    keys = np.sort([optional.tail, optional.head], axis=0)
    pair = np.unique(keys[0] * count + keys[1], return_inverse=True)[1]
    is_forward = optional.tail < optional.head

    def chosen(at: Array) -> Array:
        """Of each pair's two ways, the arcs of that to which these times come nearer."""
        room = np.full((2, pair.max() + 1), np.inf)
        np.minimum.at(
            room, (1 * is_forward, pair), at[optional.head] - at[optional.tail] - optional.lag
        )
        return np.asarray((room[1] >= room[0])[pair] == is_forward)

    def lift(at: Array) -> Array:
        # The search looks only at neighbours on a machine, and a set-up time may reach further.
        holds = chosen(at)
        settled = fixed.joined(optional.among(holds)).earliest(at)
        x = np.zeros(model.num_variables)
        x[times] = (at if settled is None else settled)[node[times]] + offset[times]
        x[rows.literals // 2] = rows.literals % 2 == holds
        return model.answer(x)

    def ordered_by(at: Array) -> Array | None:
        means = np.bincount(item, at) / np.bincount(item)
        rank = np.argsort(np.argsort(means, kind="stable"))[item]
        arcs = fixed.joined(optional.among(rank[optional.tail] < rank[optional.head]))
        return None if _has_cycle(arcs, count) else arcs.earliest(release)

    heads = fixed._replace(lag=fixed.lag.clip(0) + _NUDGE).earliest(release)
    if heads is None or (first := ordered_by(heads)) is None:
        return None
    shop = Shop(release, deadline, np.bincount(node[times], costs[times]), fixed, machines, first)
    if not shop.violation(first) and model.violation(lift(first)):
        return None  # its rows of bits ask for more than an order

    def project(x: Array) -> Array:
        at = np.zeros(count)
        at[node[times]] = x[times] - offset[times]
        return first if model.violation(x) or (found := ordered_by(at)) is None else found

    return View(shop, lift, project)


def _differences(model: Model, is_time: Array) -> _Rows | None:
    """Rows of bits alone are passed over, as any order may satisfy them."""
    entries, count = sparse.coo_array(model.rows), len(model.low)
    row, column, value = entries.row.astype(np.int64), entries.col, entries.data
    parts = []
    for kind in is_time[column] & (value < 0), is_time[column] & (value > 0), ~is_time[column]:
        variable, coefficient = np.full(count, -1), np.zeros(count)
        variable[row[kind]], coefficient[row[kind]] = column[kind], value[kind]
        parts.append((variable, coefficient, np.bincount(row[kind], minlength=count)))
    (tail, minus, tails), (head, plus, heads), (bit, big, bits) = parts
    is_bound = (tails + heads == 1) & (bits == 0)
    is_arc = (tails == 1) & (heads == 1) & (plus == -minus) & (bits <= 1)
    if not (is_bound | is_arc | (tails + heads == 0)).all() or not (is_arc & (bits == 1)).any():
        return None
    lower, upper = 1.0 * model.lower, 1.0 * model.upper
    variable, scale = np.maximum(tail, head)[is_bound], (plus + minus)[is_bound]
    ends = np.sort([model.low[is_bound] / scale, model.high[is_bound] / scale], axis=0)
    np.maximum.at(lower, variable, ends[0])
    np.minimum.at(upper, variable, ends[1])
    lower, upper = feasibility.rounded_bounds(lower, upper, model.is_continuous)

    is_equal = is_arc & (bits == 0) & (model.low == model.high)
    equal = Arcs(tail[is_equal], head[is_equal], model.low[is_equal] / plus[is_equal])
    sides = np.stack([model.low, -model.high])
    side, row = np.nonzero(is_arc & ~is_equal & np.isfinite(sides))
    big = big[row] * (1 - 2 * side)  # plus · (head - tail) + big · bit ≥ the side
    tail, head = (
        np.where(side, other[row], one[row]) for one, other in ((tail, head), (head, tail))
    )
    lag = (sides[side, row] - big.clip(max=0)) / plus[row]
    is_real = model.is_continuous[tail] | model.is_continuous[head]
    arcs = Arcs(tail, head, np.where(is_real, lag, np.ceil(feasibility.nearly_whole(lag))))
    literals = (2 * bit[row] + (big < 0))[big != 0]
    return _Rows(arcs.among(big == 0), equal, arcs.among(big != 0), literals, lower, upper)


def _components(tails: Array, heads: Array, count: int, connection: Any = "weak") -> Array:
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (count, count))
    labels = sparse.csgraph.connected_components(graph, connection=connection)[1]
    return np.asarray(labels, dtype=np.int64)


def _has_cycle(arcs: Arcs, count: int) -> bool:
    return bool(_components(arcs.tail, arcs.head, count, "strong").max() + 1 < count)


def _merged(equal: Arcs, times: Array, size: int) -> tuple[Array, Array]:
    """Times that an equality ties, as a start and its end, are one node and an offset."""
    node, offset = np.full(size, -1), np.zeros(size)
    node[times] = np.unique(_components(equal.tail, equal.head, size)[times], return_inverse=True)[
        1
    ]
    if len(equal.lag):
        both = equal.joined(Arcs(equal.head, equal.tail, -equal.lag))
        found = both.earliest(offset)
        offset = offset if found is None else found
    return node, offset


def _items(optional: Arcs, literals: Array, count: int) -> Array:
    """Nodes that a bit orders together are one item, as are the steps of a flow shop's job."""
    roles = np.unique(np.append(2 * literals, 2 * literals + 1), return_inverse=True)[1]
    nodes = np.append(optional.tail, optional.head)
    found = _components(nodes, count + roles, count + roles.max() + 1)[:count]
    return np.unique(found, return_inverse=True)[1]


def _machines(optional: Arcs, item: Array) -> list[Machine] | None:
    """Cliques that take in each pair of items once. None unless each arc has its reverse."""
    lags: dict[tuple[int, int], float] = {}
    for tail, head, lag in zip(*(part.tolist() for part in optional), strict=True):
        lags[tail, head] = max(lag, lags.get((tail, head), lag))
    items: list[int] = item.tolist()
    partner = {(tail, items[head]): head for tail, head in lags}
    if len(partner) < len(lags) or any((head, tail) not in lags for tail, head in lags):
        return None
    left, members = defaultdict[int, set[int]](set), defaultdict[int, list[int]](list)
    for tail, head in lags:
        left[items[tail]].add(items[head])
    for node, each in enumerate(items):
        members[each].append(node)
    machines, covered = [], 0
    for own in sorted(left):
        while left[own]:
            clique, others = [own], left[own]
            if own in others:
                return None
            while others:
                clique.append(min(others))
                others = (others & left[clique[-1]]) - {clique[-1]}
            for each in clique:
                left[each] = left[each].difference(clique)
            try:
                lanes = [
                    [node, *(partner[node, each] for each in clique[1:])]
                    for node in members[own]
                    if (node, clique[1]) in partner
                ]
                table = [[[a != b and lags[a, b] for b in lane] for a in lane] for lane in lanes]
            except KeyError:
                return None
            machines.append(Machine(np.array(lanes), np.array(table, dtype=np.float64)))
            covered += len(lanes) * len(clique) * (len(clique) - 1)
    return machines if covered == len(lags) else None
