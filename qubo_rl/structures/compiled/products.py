"""Variables that a penalty holds to the product of two others, which may be products themselves.

In bits, z = x·y is held by price·(3z - 2xz - 2yz + xy). In spins, it takes a spare bit, and
price·(x + y + z + 2·spare - 3)² in their bits. Putting the products back gives the polynomial that
was compiled, in far fewer variables and with no penalty to climb over.
"""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.engines.jit import kernel
from qubo_rl.errors import InputError
from qubo_rl.problems import Array, View, monomials
from qubo_rl.structures.compiled.terms import CLOSE, Terms
from qubo_rl.structures.found import Guess, counted

# In prices, the most that the objective may add to the better and to the worse of two terms of a
# penalty: the product's own, and that between its factors.
_BETTER, _WORSE = 0.15, 0.9
_LEAST_SHARE = 0.03  # of the variables; a random QUBO has a few that look like products
_EXPLAINED = 0.3  # of the couplings of their size; a dense QUBO has many that fit by chance
_WORK = 30  # for each coupling, after which the search gives up
_SPIN_ROW, _SPIN_SIDE = (1, 1, 1, 2), 3


class _Products(NamedTuple):
    factors: dict[int, tuple[int, int]]  # of each product, which comes after its own factors
    prices: dict[int, float]
    terms: Terms  # without the penalties
    spares: Array | None = None  # for spins: [products, the three bits and then the spare]


def prepare() -> None:
    none = np.zeros(0, dtype=np.int64)
    _find_factors((none, none, np.zeros(0)), np.zeros(0), 0.0, none.reshape(0, 2), np.zeros(0))


def find(terms: Terms) -> list[Guess]:
    size = len(terms.linear)
    found = _in_spins(terms) or _in_bits(terms)
    if found is None:
        return []
    factors, spares, spins = found.factors, found.spares, found.spares is not None
    kept = np.setdiff1d(np.arange(size), [*factors, *(() if spares is None else spares[:, -1])])
    meanings: list[frozenset[int]] = [frozenset()] * size
    for place, variable in enumerate(kept):
        meanings[variable] = frozenset([place])
    for z, (x, y) in factors.items():
        meanings[z] = meanings[x] ^ meanings[y] if spins else meanings[x] | meanings[y]
    try:
        polynomial = monomials.substituted(*found.terms, meanings, len(kept), spins)
    except InputError:  # its numbers are too large
        return []

    def lift(own: Array) -> Array:
        bits = np.zeros(size, dtype=np.int8)
        bits[kept] = own
        values = bits.tolist()
        for z, (x, y) in factors.items():
            values[z] = values[x] == values[y] if spins else values[x] & values[y]
        bits[:] = values
        if spares is not None:
            bits[spares[:, -1]] = bits[spares[:, :-1]].sum(axis=1) < _SPIN_SIDE
        return bits

    reach = found.terms.reach()
    is_sure = all(price >= reach[z] for z, price in found.prices.items())
    says = (counted(len(factors), "product variable"),)
    return [Guess(View(polynomial, lift, lambda x: x[kept]), is_sure, says, may_miss=True)]


def _in_bits(terms: Terms) -> _Products | None:
    size, csr = len(terms.linear), terms.csr
    pairs, prices = np.zeros((size, 2), dtype=np.int64), np.zeros(size)
    _find_factors(csr, terms.linear, 0.0, pairs, prices)
    if np.count_nonzero(prices) < _LEAST_SHARE * size:
        return None
    # Compilers use one price. Once it is known, a term of the penalty may be hidden altogether.
    usual = np.quantile(prices[prices > 0], 0.5, method="lower")
    alike = abs(terms.pairs.data / usual + 2) <= _BETTER
    if 4 * (abs(prices / usual - 1) <= _BETTER / 2).sum() < _EXPLAINED * alike.sum():
        return None
    _find_factors(csr, terms.linear, float(usual), pairs, prices)
    graph = {int(z): (int(pairs[z, 0]), int(pairs[z, 1])) for z in np.flatnonzero(prices)}
    try:
        factors = {z: graph[z] for z in TopologicalSorter(graph).static_order() if z in graph}
    except CycleError:
        return None
    z = np.array(list(factors))
    (x, y), price = pairs[z].T, prices[z]
    entries = np.concatenate([-2 * price, -2 * price, price]), (np.r_[z, z, x], np.r_[x, y, y])
    penalty = sparse.csr_array(entries, shape=(size, size))
    rest = Terms(terms.pairs - penalty - penalty.T, terms.linear - 3 * prices)
    return _Products(factors, dict(zip(factors, price, strict=True)), rest)


def _in_spins(terms: Terms) -> _Products | None:
    pairs, size = terms.pairs, len(terms.linear)
    degrees = np.diff(pairs.indptr)
    spare = np.flatnonzero((degrees == 3) & (terms.linear < 0))
    entries, prices = pairs.indptr[spare, None] + np.arange(3), terms.linear[spare] / -8
    fits = (abs(pairs.data[entries] / prices[:, None] - 4) <= CLOSE).all(axis=1)
    if fits.sum() < _LEAST_SHARE * size:
        return None
    members, prices = np.column_stack([pairs.indices[entries], spare])[fits], prices[fits]
    # Any of three spins is the product of the other two. Take one that no other triple needs.
    triples, holders = members[:, :-1].tolist(), defaultdict(set)
    for nth, triple in enumerate(triples):
        for variable in triple:
            holders[variable].add(nth)
    waiting, peeled = list(range(len(triples))), {}
    while waiting:
        nth = waiting.pop()
        if nth not in peeled and (
            free := [each for each in triples[nth] if len(holders[each]) == 1]
        ):
            peeled[nth] = min(free, key=lambda each: degrees[each])
            for variable in triples[nth]:
                holders[variable].remove(nth)
                waiting += holders[variable] if len(holders[variable]) == 1 else ()
    chosen = list(reversed(peeled))
    members, prices = members[chosen], prices[chosen]
    if not chosen or np.isin(members[:, :-1], members[:, -1]).any():
        return None
    factors = {}
    for nth in chosen:
        x, y = (each for each in triples[nth] if each != peeled[nth])
        factors[peeled[nth]] = x, y
    entries = np.tile(_SPIN_ROW, len(chosen)), members.reshape(-1), 4 * np.arange(len(chosen) + 1)
    rows = sparse.csr_array(entries, shape=(len(chosen), size), dtype=np.float64)
    rest = terms.less(rows, prices, np.full(len(chosen), 2 * _SPIN_SIDE))
    return _Products(factors, dict(zip(factors, prices, strict=True)), rest, members)


@kernel
def _find_factors(csr: Any, linear: Array, known: float, factors: Array, prices: Array) -> None:
    """Give each product that has no price yet its factors and its price. `known` may be 0."""
    starts, neighbours, values = csr
    held, work = np.zeros(len(linear)), 0  # the price that each neighbour's coupling implies
    for z in range(len(linear)):
        if prices[z] or work > _WORK * len(values):
            continue
        own = neighbours[starts[z] : starts[z + 1]]
        for nth, x in enumerate(own):
            price = values[starts[z] + nth] / -2
            fits = (
                abs(price - known) <= CLOSE * known or abs(linear[z] - 3 * price) < _WORSE * price
            )
            held[x] = price if fits else 0
        least = np.inf
        for x in own:
            for entry in range(starts[x], starts[x + 1] if held[x] else 0):
                price, y = (held[x] + held[neighbours[entry]]) / 2, neighbours[entry]
                if abs(held[x] - held[y]) <= _BETTER / 2 * price:
                    misses = abs(linear[z] / price - 3), abs(values[entry] / price - 1)
                    is_known = abs(price - known) <= CLOSE * known and min(misses) <= CLOSE
                    fits = is_known or (min(misses) < _BETTER and max(misses) < _WORSE)
                    miss = misses[0] + misses[1] + abs(held[x] - held[y]) / price
                    if fits and miss < least:
                        least, prices[z], factors[z, 0], factors[z, 1] = miss, price, x, y
                work += 1
        for x in own:
            held[x] = 0
