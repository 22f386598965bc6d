"""The exact minimum of a sparse quadratic function, over as many variables as are cheap.

This is bucket elimination. A variable with few neighbours is replaced by a *factor*: a table of
the least that it can add for each state of those neighbours. When every variable has too many, one
is held at 0. So the result is never above that of all zeros.
"""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.jit import inline
from qubo_rl.engines.noise import below
from qubo_rl.problems import Array

_NONE = -1
_OPEN, _HELD, _GONE = 0, 1, 2
_TOURNAMENT = 3  # variables are drawn, and that with the most neighbours is held
_CELLS_EACH, _SPARE_CELLS = 16, 1 << 19  # of all the tables, for each variable and beyond that
FACTORS, MEMBERS, CELLS = range(3)  # what `Space.used` counts


class Space(NamedTuple):
    """The function, and room to work on it. A factor of two variables is only a weight."""

    linear: Array
    used: Array
    first_member: Array  # of each factor; the next factor's is its end
    first_cell: Array  # of each factor's table, or _NONE
    weight: Array
    is_spent: Array
    variable: Array  # of each member
    factor: Array  # of each member
    following: Array  # of each member, the next that is the same variable
    head: Array  # of each variable, its first member
    cells: Array
    choices: Array  # of an eliminated variable, its best bit for each state of its neighbours
    status: Array
    degree: Array  # no more than each variable's neighbours
    position: Array  # of a variable in `near`, and _NONE for the rest
    near: Array
    queue: Array  # [next, previous]: rings of the variables of each degree, then the rings' heads
    steps: Array  # of each elimination: the variable, its factor and its first choice
    sums: Array
    indices: Array
    slopes: Array


def space_for(size: int, pairs: int, width: int) -> Space:
    """For up to so many variables and couplings. A table has at most `width` variables."""
    factors, members = pairs + size + 1, 2 * pairs + width * size
    cells = _CELLS_EACH * size + _SPARE_CELLS

    def whole(*shape: int) -> Array:
        return np.zeros(shape, dtype=np.int32)

    return Space(
        linear=np.zeros(size),
        used=whole(3),
        first_member=whole(factors),
        first_cell=whole(factors),
        weight=np.zeros(factors),
        is_spent=np.zeros(factors, dtype=bool),
        variable=whole(members),
        factor=whole(members),
        following=whole(members),
        head=whole(size),
        cells=np.zeros(cells),
        choices=np.zeros(cells, dtype=np.int8),
        status=np.zeros(size, dtype=np.int8),
        degree=whole(size),
        position=whole(size) + _NONE,
        near=whole(size + 2),
        queue=whole(2, size + width + 2),
        steps=whole(size, 3),
        sums=np.zeros(2 << width),
        indices=whole(2 << width),
        slopes=np.zeros(width),
    )


@inline
def clear(space: Space, size: int) -> None:
    for count in range(len(space.used)):
        space.used[count] = 0
    for i in range(size):
        space.linear[i], space.head[i], space.status[i], space.degree[i] = 0, _NONE, _OPEN, 0


@inline
def _add_factor(space: Space, count: int, first_cell: Any, weight: float) -> Any:
    """Of the first variables of `near`."""
    factor, member = space.used[FACTORS], space.used[MEMBERS]
    space.first_cell[factor], space.weight[factor] = first_cell, weight
    space.is_spent[factor] = count < 2
    for nth in range(count):
        i = space.near[nth]
        space.variable[member], space.factor[member] = i, factor
        space.following[member], space.head[i] = space.head[i], member
        member += 1
    space.first_member[factor + 1], space.used[FACTORS], space.used[MEMBERS] = (
        member,
        factor + 1,
        member,
    )
    return factor


@inline
def couple(space: Space, i: Any, j: Any, weight: float) -> None:
    """At most once for each pair."""
    space.near[0], space.near[1] = i, j
    space.degree[i] += 1
    space.degree[j] += 1
    _add_factor(space, 2, _NONE, weight)


@inline
def _gather(space: Space, i: Any) -> int:
    """List the variable's open neighbours in `near`, and drop its spent factors."""
    count, member, last = 0, space.head[i], _NONE
    while member != _NONE:
        factor, following = space.factor[member], space.following[member]
        if not space.is_spent[factor]:
            last = member
            for other in range(space.first_member[factor], space.first_member[factor + 1]):
                j = space.variable[other]
                if j != i and space.status[j] == _OPEN and space.position[j] == _NONE:
                    space.position[j], space.near[count] = count, j
                    count += 1
        elif last == _NONE:
            space.head[i] = following
        else:
            space.following[last] = following
        member = following
    return count


@inline
def _sum_factors(space: Space, i: Any, count: int) -> None:
    """Into `sums`, by the state of `near`, with the variable's own bit on top."""
    sums, indices, slopes, half = space.sums, space.indices, space.slopes, 1 << count
    for nth in range(count):
        slopes[nth] = 0
    space.position[i], member = count, space.head[i]
    while member != _NONE:
        factor = space.factor[member]
        if space.first_cell[factor] == _NONE:
            first = space.first_member[factor]
            j = space.variable[first] + space.variable[first + 1] - i
            if space.status[j] == _OPEN:
                slopes[space.position[j]] += space.weight[factor]
        member = space.following[member]
    sums[0], sums[half] = 0, space.linear[i]
    for nth in range(count):
        for state in range(np.uint64(0), np.uint64(1 << nth)):
            sums[state + np.uint64(1 << nth)] = 0
            sums[state + np.uint64(half + (1 << nth))] = sums[state + np.uint64(half)] + slopes[nth]
    member = space.head[i]
    while member != _NONE:
        factor = space.factor[member]
        if space.first_cell[factor] != _NONE:
            first, indices[0] = space.first_member[factor], space.first_cell[factor]
            for nth in range(count + 1):
                stride = 0
                for other in range(first, space.first_member[factor + 1]):
                    stride += (space.position[space.variable[other]] == nth) << (other - first)
                for state in range(np.uint64(0), np.uint64(1 << nth)):
                    indices[state + np.uint64(1 << nth)] = indices[state] + stride
            for state in range(np.uint64(0), np.uint64(2 * half)):
                sums[state] += space.cells[np.uint32(indices[state])]
        space.is_spent[factor], member = True, space.following[member]
    space.position[i] = _NONE


@inline
def _eliminate(space: Space, i: Any, count: int, step: int, stream: Array) -> float:
    """Returns the constant that it leaves. Ties go either way, so a search can cross plateaus."""
    _sum_factors(space, i, count)
    first, half, takes_ties = space.used[CELLS], 1 << count, below(2, stream) == 1
    cells, choices, near = space.cells[first:], space.choices[first:], space.near
    constant = min(space.sums[0], space.sums[half])
    for state in range(np.uint64(0), np.uint64(half)):
        off, on = space.sums[state], space.sums[state + np.uint64(half)]
        cells[state], choices[state] = (
            min(off, on) - constant,
            (on < off) | ((on == off) & takes_ties),
        )
    space.used[CELLS] += half
    weight = 0.0
    for nth in range(count * (count <= 2)):
        space.linear[near[nth]] += cells[1 << nth]
    if count == 2:
        weight = cells[3] - cells[2] - cells[1]
    factor = _add_factor(space, count, first if count > 2 else _NONE, weight)
    space.steps[step, 0], space.steps[step, 1], space.steps[step, 2] = i, factor, first
    return float(constant)


@inline
def _unlink(space: Space, i: Any) -> None:
    after, before = space.queue[0, i], space.queue[1, i]
    space.queue[0, before], space.queue[1, after] = after, before


@inline
def _link(space: Space, i: Any, size: int) -> None:
    ring = size + min(space.degree[i], len(space.slopes) + 1)
    before = space.queue[1, ring]
    space.queue[0, i], space.queue[1, i] = ring, before
    space.queue[0, before], space.queue[1, ring] = i, i


@inline
def _to_hold(space: Space, size: int, stream: Array) -> int:
    best = _NONE
    for _ in range(_TOURNAMENT):
        i = below(size, stream)
        while space.status[i] != _OPEN:
            i = i + 1 if i + 1 < size else 0
        best = i if best == _NONE or space.degree[i] > space.degree[best] else best
    return best


@inline
def minimise(space: Space, size: int, bits: Array, stream: Array) -> float:
    """Fills `bits`, and returns the function's value there. The function is used up."""
    width, queue, value, steps = len(space.slopes), space.queue, 0.0, 0
    for ring in range(size, size + width + 2):
        queue[0, ring] = queue[1, ring] = ring
    for i in range(size):
        bits[i] = 0
        _link(space, i, size)
    left = size
    while left:
        least = 0
        while least <= width and queue[0, size + least] == size + least:
            least += 1
        i = queue[0, size + least] if least <= width else _to_hold(space, size, stream)
        count = _gather(space, i)
        _unlink(space, i)
        if least <= width and count > least:  # it has more neighbours than was known
            space.degree[i] = count
            _link(space, i, size)
        elif count <= width and space.used[CELLS] + (1 << count) + 4 * left <= len(space.cells):
            value += _eliminate(space, i, count, steps, stream)
            space.status[i], steps = _GONE, steps + 1
        else:
            space.status[i] = _HELD
        left -= space.status[i] != _OPEN
        for nth in range(count):
            j = space.near[nth]
            space.position[j] = _NONE
            if space.status[i] != _OPEN:
                space.degree[j] = max(space.degree[j] - 1, (count - 1) * (space.status[i] == _GONE))
                _unlink(space, j)
                _link(space, j, size)
    for step in range(steps - 1, -1, -1):
        i, factor, at = space.steps[step, 0], space.steps[step, 1], space.steps[step, 2]
        first = space.first_member[factor]
        for member in range(first, space.first_member[factor + 1]):
            at += bits[space.variable[member]] << (member - first)
        bits[i] = space.choices[at]
    return value
