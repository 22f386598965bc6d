"""Putting monomials in place of a quadratic function's variables."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, combinations
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import FactorGraph, Ragged

Monomial = frozenset[int]
_MOST_EXPANDED = 1_000_000  # terms, on the way from bits to spins
_ROUNDING = 1e-10  # of the largest weight, below which a sum of real weights is 0


def substituted(
    pairs: Any, linear: Array, meanings: Sequence[Monomial], size: int, spins: bool
) -> FactorGraph:
    """linear·x + x'·pairs·x / 2, up to a constant and a positive factor.

    Each variable's meaning is a product of bits, or with `spins` its spin is a product of spins.
    The result is in spins too where that takes fewer terms.
    """
    if spins:
        linear = 2 * linear + arrays.row_sums(pairs)
    upper = sparse.coo_array(sparse.triu(pairs))
    terms: dict[Monomial, float] = defaultdict(float)
    for meaning, weight in zip(meanings, linear.tolist(), strict=True):
        terms[meaning] += weight
    for i, j, weight in zip(
        upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True
    ):
        terms[meanings[i] ^ meanings[j] if spins else meanings[i] | meanings[j]] += weight
    terms = _pruned(terms)
    if not spins and sum(2 ** len(each) for each in terms) <= _MOST_EXPANDED:
        other = _in_spins(terms)
        terms, spins = (other, True) if len(other) < len(terms) else (terms, False)
    lengths = np.array(list(map(len, terms)), dtype=np.int64)
    members = np.fromiter(chain.from_iterable(terms), dtype=np.int64)
    return FactorGraph(size, Ragged(lengths, members), list(terms.values()), spins=spins)


def _in_spins(terms: dict[Monomial, float]) -> dict[Monomial, float]:
    """A bit is (1 + spin) / 2. All is scaled so that whole weights stay whole."""
    order, expanded = max(map(len, terms), default=0), defaultdict[Monomial, float](float)
    for term, weight in terms.items():
        for count in range(1, len(term) + 1):
            for part in combinations(term, count):
                expanded[frozenset(part)] += weight * 2 ** (order - len(term))
    return _pruned(expanded)


def _pruned(terms: dict[Monomial, float]) -> dict[Monomial, float]:
    least = _ROUNDING * max(map(abs, terms.values()), default=0)
    return {term: weight for term, weight in terms.items() if term and abs(weight) > least}
