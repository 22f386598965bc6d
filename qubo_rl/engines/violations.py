"""Which factors a batch of states violates, and which variables those factors hold."""

from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.problems import Array, FactorGraph

_GROUP = 64  # states in the bits of a word
_EVEN_BITS = 0x5555555555555555  # those that hold a state in the sweeps engine's packed rows


class _Factors(NamedTuple):
    firsts: Array  # where each factor's members start, and where the last ends
    members: Array
    inverted: Array  # all ones where the member is negated
    costly: Array  # the factor's weight is positive
    spins: bool


class Violations:
    """A factor is violated where it costs more than it has to, as a falsified clause does."""

    def __init__(self, graph: FactorGraph) -> None:
        self._size, self.count = graph.size, len(graph.weights)
        self._factors = _Factors(
            firsts=np.append(0, np.cumsum(graph.factors.lengths)).astype(np.uint32),
            members=graph.factors.values.astype(np.uint32),
            inverted=-graph.negated.astype(np.int8),
            costly=graph.weights > 0,
            spins=graph.spins,
        )
        # Compile off any clock.
        self.variables(self.factors(np.zeros((0, graph.size))))
        self.packed_variables(np.zeros((0, graph.size, 8), dtype=np.int8))

    def factors(self, bits: Array) -> Array:
        """[states, factors]: 1 where it is violated."""
        found = np.zeros((len(bits), self.count), dtype=np.int8)
        _violated(np.ascontiguousarray(bits, dtype=np.int8), self._factors, found)
        return found

    def variables(self, factors: Array) -> Array:
        """[states, variables]: whether it is in one of these factors."""
        if factors.shape[1:] != (self.count,):
            raise ValueError(f"expected {self.count} factors, not {factors.shape[1:]}")
        marked = np.zeros((len(factors), self._size), dtype=np.bool_)
        _mark(np.ascontiguousarray(factors, dtype=np.int8), self._factors, marked)
        return marked

    def packed_variables(self, packed: Array) -> Array:
        """The same straight from states, both in the packed rows of `LaneSweeps`."""
        words = packed.view(np.int64)
        marked = np.zeros_like(words)
        _mark_packed(words, self._factors, marked)
        return marked.view(np.int8)


@inline
def _violating(words: Array, factors: _Factors, factor: int) -> Any:
    """The states that violate a factor. A word holds a variable's bit in each state."""
    is_one = np.int64(-1)  # the states in which the product is 1
    for at in range(factors.firsts[factor], factors.firsts[factor + 1]):
        literal = words[factors.members[at]] ^ factors.inverted[at]
        is_one = is_one ^ ~literal if factors.spins else is_one & literal
    return is_one ^ (np.int64(factors.costly[factor]) - 1)


@kernel
def _mark_packed(words: Array, factors: _Factors, marked: Array) -> None:
    for block in range(len(words)):
        for part in range(words.shape[2]):
            own = words[block, :, part].copy()
            for factor in range(len(factors.costly)):
                violating = _violating(own, factors, factor) & _EVEN_BITS
                if violating:
                    for at in range(factors.firsts[factor], factors.firsts[factor + 1]):
                        marked[block, factors.members[at], part] |= violating


@kernel
def _violated(bits: Array, factors: _Factors, found: Array) -> None:
    words = np.empty(bits.shape[1], np.int64)
    for first in range(0, len(bits), _GROUP):
        count = min(_GROUP, len(bits) - first)
        words[:] = 0
        for state in range(count):
            row = bits[first + state]
            for variable in range(len(words)):
                words[variable] |= np.int64(row[variable]) << state
        for factor in range(len(factors.costly)):
            violated = _violating(words, factors, factor)
            if violated:
                for state in range(count):
                    if violated >> state & 1:
                        found[first + state, factor] = 1


@kernel
def _mark(violated: Array, factors: _Factors, marked: Array) -> None:
    """Few factors are violated, so they are passed over eight at a time, as words."""
    count, flat, firsts = violated.shape[1], violated.reshape(-1), factors.firsts
    words = flat[: len(flat) // 8 * 8].view(np.int64)
    for word in range(len(words) + 1):
        if word == len(words) or words[np.uint64(word)]:
            for at in range(8 * word, min(8 * word + 8, len(flat))):
                if flat[at]:
                    state, factor = divmod(at, count)
                    for member in factors.members[firsts[factor] : firsts[factor + 1]]:
                        marked[state, member] = True
