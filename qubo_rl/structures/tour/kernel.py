"""Edge assembly crossover of symmetric tours (EAX, Nagata and Kobayashi 2013).

A tour is *links*: each city's two neighbours. The edges in which two tours differ form cycles that
alternate between them. A child is the first tour with one cycle switched, and its subtours joined.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.serial_random import below
from qubo_rl.engines.vectors import copy
from qubo_rl.problems import Array

_CHILDREN = 20  # of a pair
_PASSED_OVER = 20  # one in so many near cities takes the place of a nearer one
_NO_LOSS = 1e-9  # of entropy, as a divisor
_NONE = -1


class Map(NamedTuple):
    legs: Array
    nearest: Array
    least_gain: float  # above rounding


class Population(NamedTuple):
    links: Array  # [tours, 2 · cities]
    lengths: Array
    uses: Array  # [cities, cities]: by how many tours
    random: Array


@inline
def _onward(links: Array, city: Any, last: Any) -> Any:
    return np.int64(links[2 * city] + links[2 * city + 1] - last)


@inline
def _relink(links: Array, city: Any, old: Any, new: Any) -> None:
    links[2 * city + (links[2 * city] != old)] = new


@inline
def _two_opt(own: Map, order: Array, place: Array) -> None:
    size, legs, has_gained = len(order), own.legs, True
    while has_gained:
        has_gained = False
        for a in range(size):
            for turn in range(2 * own.nearest.shape[1]):
                c, way = own.nearest[a, turn // 2], 1 - 2 * (turn % 2)
                b = order[place[a] + way - size * (way > 0)]  # a negative index wraps
                if legs[a, c] >= legs[a, b]:
                    continue
                d = order[place[c] + way - size * (way > 0)]
                if legs[a, b] + legs[c, d] - legs[a, c] - legs[b, d] > own.least_gain:
                    left, right = (place[b], place[c]) if way > 0 else (place[c], place[b])
                    if 2 * ((right - left) % size) > size:  # the rest is shorter
                        left, right = right + 1, left - 1
                    i, j = left % size, right % size
                    for _ in range(((right - left) % size + 1) // 2):
                        order[i], order[j] = order[j], order[i]
                        place[order[i]], place[order[j]] = i, j
                        i, j = i + 1 if i + 1 < size else 0, j - 1 if j else size - 1
                    has_gained = True


@inline
def _count(uses: Array, links: Array, change: int) -> None:
    for at in range(len(links)):
        uses[at // 2, links[at]] += change


@kernel
def wander(own: Map, population: Population, order: Array) -> None:
    """From a random city always on to the nearest new one, but for a few that are passed over."""
    size = len(order)
    is_new, city = np.ones(size, np.bool_), np.int64(below(population, size))
    for at in range(size):
        order[at], is_new[city], onward = city, False, _NONE
        for other in own.nearest[city]:
            if is_new[other] and (onward == _NONE or below(population, _PASSED_OVER) == 0):
                onward = other
        if onward == _NONE:
            for other in range(size):
                if is_new[other] and (
                    onward == _NONE or own.legs[city, other] < own.legs[city, onward]
                ):
                    onward = other
        city = np.int64(onward)


@kernel
def add(own: Map, population: Population, tour: int, order: Array) -> None:
    """Make this order of the cities a local optimum, and a member."""
    place, links, length = np.empty(len(order), np.int64), population.links[tour], 0.0
    for at in range(len(order)):
        place[order[at]] = at
    _two_opt(own, order, place)
    for at in range(len(order)):
        links[2 * order[at]], links[2 * order[at - 1] + 1] = order[at - 1], order[at]
        length += own.legs[order[at - 1], order[at]]
    population.lengths[tour] = length
    _count(population.uses, links, 1)


@kernel
def order_of(links: Array, order: Array) -> None:
    """From city 0."""
    city, last = np.int64(0), np.int64(links[0])
    for at in range(len(order)):
        order[at], city, last = city, _onward(links, city, last), city


@inline
def _cycles(
    population: Population, one: Array, other: Array, scratch: Any, cities: Array, starts: Array
) -> Any:
    """Random alternating cycles, each of which begins with an edge of `one`. Returns how many."""
    left, seen, path = scratch
    size, count = len(one) // 2, 0
    for at in range(len(one)):
        first = at - at % 2
        left[0, at] = _NONE if one[at] in (other[first], other[first + 1]) else one[at]
        left[1, at] = _NONE if other[at] in (one[first], one[first + 1]) else other[at]
    origin, starts[0] = below(population, size), 0
    for nth in range(size):
        path[0], last = (origin + nth) % size, 0
        while last or max(left[0, 2 * path[0]], left[0, 2 * path[0] + 1]) != _NONE:
            city, edges = path[last], left[last % 2]
            at = 2 * city + below(population, 2)
            at = at if edges[at] != _NONE else at ^ 1
            seen[last % 2, city], onward, edges[at] = last, edges[at], _NONE
            _relink(edges, onward, city, _NONE)
            last += 1
            path[last], begin = onward, seen[last % 2, onward]
            if begin != _NONE:
                for step in range(last - begin):
                    cities[starts[count] + step] = path[begin + step + begin % 2]
                    seen[(begin + step) % 2, path[begin + step]] = _NONE
                starts[count + 1], count, last = starts[count] + last - begin, count + 1, begin
    return count


@inline
def _switch(own: Map, links: Array, cycle: Array) -> Any:
    """Returns the change of length."""
    change = 0.0
    for at in range(0, len(cycle), 2):
        a, b = cycle[at], cycle[at + 1]
        _relink(links, a, b, _NONE)
        _relink(links, b, a, _NONE)
        change -= own.legs[a, b]
    for at in range(0, len(cycle), 2):
        a, b = cycle[at - 1], cycle[at]
        _relink(links, a, _NONE, b)
        _relink(links, b, _NONE, a)
        change += own.legs[a, b]
    return change


@inline
def _mark(links: Array, part: Array, first: Any, label: Any, members: Array) -> Any:
    """Label and list the cities of a subtour. Returns how many."""
    city, last, count = np.int64(first), np.int64(links[2 * first]), 0
    while count == 0 or city != first:
        part[city], members[count], count = label, city, count + 1
        city, last = _onward(links, city, last), city
    return count


@inline
def _join(own: Map, links: Array, cycle: Array, scratch: Any) -> Any:
    """The smallest subtour joins another by the cheapest two edges, until one is left."""
    part, members, firsts, sizes = scratch
    legs, count, change = own.legs, 0, 0.0
    for city in range(len(part)):
        part[city] = _NONE
    for first in cycle:
        if part[first] == _NONE:
            firsts[count], sizes[count] = first, _mark(links, part, first, count, members)
            count += 1
    for _ in range(count - 1):
        least = 0
        for each in range(count):
            least = each if sizes[each] < sizes[least] else least
        best = math.inf
        chosen: Any = (0, 0, 0, 0)
        for at in range(_mark(links, part, firsts[least], least, members) + 1):
            is_near = at < sizes[least]  # the last turn looks everywhere, if it has to
            a = members[at if is_near else 0]
            for nth in range(own.nearest.shape[1] if is_near else len(part) * (best == math.inf)):
                c = own.nearest[a, nth] if is_near else np.int64(nth)
                for ends in range(4 * (part[c] != least)):
                    b, d = np.int64(links[2 * a + ends % 2]), np.int64(links[2 * c + ends // 2])
                    cost = legs[a, c] + legs[b, d] - legs[a, b] - legs[c, d]
                    if cost < best:
                        best, chosen = cost, (a, b, c, d)
        a, b, c, d = chosen
        sizes[part[c]] += _mark(links, part, a, part[c], members)
        sizes[least], change = len(part) + 1, change + best
        for city, old, new in (a, b, c), (b, a, d), (c, d, a), (d, c, b):
            _relink(links, city, old, new)
    return change


@inline
def _entropy(population: Population, uses: Any) -> Any:
    share = uses / len(population.lengths)
    return -share * math.log(share) if uses > 0 else 0.0


@inline
def _loss(population: Population, parent: Array, child: Array) -> Any:
    """Of the entropy of the population's edges, if the child took the parent's place."""
    loss = 0.0
    for at in range(len(parent)):
        first = at - at % 2
        if parent[at] not in (child[first], child[first + 1]):
            uses = population.uses[at // 2, parent[at]]
            loss += _entropy(population, uses) - _entropy(population, uses - 1)
        if child[at] not in (parent[first], parent[first + 1]):
            uses = population.uses[at // 2, child[at]]
            loss += _entropy(population, uses) - _entropy(population, uses + 1)
    return loss


@kernel
def breed(own: Map, population: Population, pairs: Array) -> int:
    """The first of each pair gives way to the child that gains most for the entropy that it loses.

    Returns how many did.
    """
    size, links, gains = len(own.legs), population.links, 0
    child, kept = np.empty(2 * size, links.dtype), np.empty(2 * size, links.dtype)
    cities, starts = np.empty(4 * size, np.int64), np.empty(size + 1, np.int64)
    tracing = (
        np.empty((2, 2 * size), np.int64),
        np.full((2, size), _NONE),
        np.empty(4 * size + 2, np.int64),
    )
    rows = np.empty((4, size), np.int64)
    joining = rows[0], rows[1], rows[2], rows[3]
    for pair in range(len(pairs)):
        parent, best, gain = links[pairs[pair, 0]], 0.0, 0.0
        count = _cycles(population, parent, links[pairs[pair, 1]], tracing, cities, starts)
        for nth in range(min(count, _CHILDREN)):
            cycle = cities[starts[nth] : starts[nth + 1]]
            copy(child, parent)
            change = _switch(own, child, cycle)
            change += _join(own, child, cycle, joining)
            if change < -own.least_gain:
                merit = -change / max(_loss(population, parent, child), _NO_LOSS)
                if merit > best:
                    best, gain = merit, -change
                    copy(kept, child)
        if gain:
            _count(population.uses, parent, -1)
            _count(population.uses, kept, 1)
            copy(parent, kept)
            population.lengths[pairs[pair, 0]] -= gain
            gains += 1
    return gains
