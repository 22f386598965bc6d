"""The best distinct solutions: the replicas' own, and their best neighbours."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from qubo_rl.engines.rows import neighbours
from qubo_rl.models import Constrained
from qubo_rl.presolve.propagation import tight_model
from qubo_rl.problems import Array, Assignment, Number, Problem
from qubo_rl.result import Solution, scored
from qubo_rl.search import Search
from qubo_rl.solvers.auto import enumeration

Rated = tuple[Number, Array]  # a state after its energy

_DECIMALS = 5  # within which continuous values must differ
_SPARE = 16  # states that are looked at beyond twice the number wanted
# Exchanges that are scored for the first state, and those times the cube of the size.
_MOST_SWAPS, _MOST_WORK = 200, 10**8


def best_distinct(search: Search, count: int) -> list[Solution]:
    """Up to `count` feasible ones, best first. A new best among them goes to the search."""
    problem, visits = search.problem, 2 * count + _SPARE
    states = [search.best.x, *_leading(search, visits)]
    if isinstance(problem, Constrained):
        states += _near_feasible(search, problem, count)
    elif (
        search.best.finder == "exact" and (lowest := enumeration.lowest(problem, count)) is not None
    ):
        states += list(lowest)
    elif count > 1 and not search.stop.interrupted:
        rated = [(problem.energy(x), x) for x in states]
        states += [x for _, x in itertools.islice(_best_first(problem, rated, visits), visits)]
    if search.best.proof is not None:  # one that is lower only uses up the rows' tolerance
        states = [x for x in states if problem.energy(x) >= search.best.energy]
    states.sort(key=problem.energy)
    distinct: dict[bytes, Array] = {}
    for x in states:
        distinct.setdefault(_key(x), x)
    feasible = (each for x in distinct.values() if (each := scored(problem, x)).feasible)
    found = sorted(itertools.islice(feasible, count), key=lambda each: each.energy)
    if found:
        search.best.offer(found[0].x, found[0].energy)
    return found


def _key(x: Array) -> bytes:
    return bytes((np.round(1.0 * x, _DECIMALS) + 0).tobytes())


def _leading(search: Search, count: int) -> list[Array]:
    """The best replicas' distinct states, until so many are feasible. A GPU has thousands more."""
    replicas, found = search.best.replicas, dict[bytes, Array]()
    if replicas is None:
        return []
    for at in np.argsort(search.best.replica_energies(), kind="stable").tolist():
        x = replicas.best_bits(at)
        key = _key(x)
        if key not in found:
            found[key] = x
            count -= search.problem.decode(x).feasible
        if not count:
            break
    return list(found.values())


def _near_feasible(search: Search, problem: Constrained, count: int) -> list[Array]:
    """Single changes mostly break a row, so short runs of chains gather a model's neighbours."""
    lowest = enumeration.lowest(problem.view.problem, count)
    if lowest is not None:
        return list(map(problem.view.lift, lowest))
    if count == 1 or search.stop.interrupted or problem.violation(search.best.x):
        return []
    view = tight_model(problem)
    if view.problem.products.size:  # which no chain can follow
        return []
    return neighbours.cheapest(problem, view, search.best.x, count)


def _best_first(problem: Problem, states: list[Rated], visits: int) -> Iterator[Rated]:
    """Always the lowest state that is known and not yet visited. Its neighbours become known."""
    order, seen, rng = itertools.count(), set(), np.random.default_rng(0)
    # A neighbour is held as its parent and the bits to flip, so as to copy only those visited.
    known: list[tuple[Number, int, Array, list[int]]]
    known = sorted((energy, next(order), x, []) for energy, x in states)
    ceiling: Number = math.inf  # enough states are known below this
    while known:
        energy, _, x, flipped = heapq.heappop(known)
        x = _flip(x, flipped)
        key = x.tobytes()
        if key in seen:
            continue
        seen.add(key)
        yield energy, x
        if isinstance(problem, Assignment):
            most = 4 + min(_MOST_SWAPS, _MOST_WORK // max(problem.size, 1) ** 3) // len(seen)
            moves = [
                (problem.energy(_flip(x, bits)), bits) for bits in _swaps(problem, x, most, rng)
            ]
        else:
            deltas = problem.function.deltas(x)
            near = np.flatnonzero(deltas < ceiling - energy)
            lowest = near[np.argsort(deltas[near], kind="stable")[:visits]].tolist()
            moves = [(energy + deltas[bit].item(), [bit]) for bit in lowest]
        for value, bits in moves:
            heapq.heappush(known, (value, next(order), x, bits))
        if len(known) > 4 * visits + 1000:
            known = heapq.nsmallest(2 * visits, known)
            ceiling = known[-1][0]


def _flip(x: Array, bits: list[int]) -> Array:
    flipped = x.astype(np.int8)
    flipped[bits] ^= 1
    return flipped


def _swaps(problem: Assignment, x: Array, most: int, rng: np.random.Generator) -> list[list[int]]:
    """The four bits of each exchange of two items, those in adjacent places first."""
    size = problem.size
    if not problem.decode(x).feasible:
        return []
    items = np.flatnonzero(x.reshape(size, size).T) % size
    first, second = np.triu_indices(size, 1)
    chosen = np.lexsort((rng.random(len(first)), second - first))[:most]
    a, b = first[chosen], second[chosen]
    corners = [items[item] * size + place for item in (a, b) for place in (a, b)]
    return list(np.column_stack(corners).tolist())
