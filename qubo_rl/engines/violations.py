"""Which factors a batch of states violates, and which variables those factors hold."""

import numpy as np

from qubo_rl.engines.jit import kernel
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import FactorGraph

_GROUP = 64  # states in the bits of a word


class Violations:
    """A factor is violated where it costs more than it has to, as a falsified clause does."""

    def __init__(self, graph: FactorGraph) -> None:
        self._size, self._spins, self._costly = graph.size, graph.spins, graph.weights > 0
        self.count = len(graph.weights)
        self._firsts = np.append(0, np.cumsum(graph.factors.lengths)).astype(np.uint64)
        self._members = graph.factors.values.astype(np.uint32)
        self._inverted = -graph.negated.astype(np.int64)
        self.variables(self.factors(np.zeros((0, graph.size))))  # compile off any clock

    def factors(self, bits: Array) -> Array:
        """[states, factors]: 1 where it is violated."""
        found = np.zeros((len(bits), self.count), dtype=np.int8)
        graph = self._firsts, self._members, self._inverted, self._costly, self._spins
        _violated(np.ascontiguousarray(bits, dtype=np.int8), *graph, found)
        return found

    def variables(self, factors: Array) -> Array:
        """[states, variables]: whether it is in one of these factors."""
        if factors.shape[1:] != (self.count,):
            raise ValueError(f"expected {self.count} factors, not {factors.shape[1:]}")
        marked = np.zeros((len(factors), self._size), dtype=np.bool_)
        _mark(np.ascontiguousarray(factors, dtype=np.int8), self._firsts, self._members, marked)
        return marked


@kernel
def _violated(
    bits: Array,
    firsts: Array,
    members: Array,
    inverted: Array,
    costly: Array,
    spins: bool,
    found: Array,
) -> None:
    """A word holds a variable's bit in each state of a group, so one pass serves them all."""
    words = np.empty(bits.shape[1], np.int64)
    for first in range(0, len(bits), _GROUP):
        count = min(_GROUP, len(bits) - first)
        words[:] = 0
        for state in range(count):
            row = bits[first + state]
            for variable in range(len(words)):
                words[variable] |= np.int64(row[variable]) << state
        for factor in range(len(costly)):
            is_one = np.int64(-1)  # the states in which the product is 1
            for at in range(firsts[factor], firsts[factor + 1]):
                literal = words[members[at]] ^ inverted[at]
                is_one = is_one ^ ~literal if spins else is_one & literal
            violated = is_one if costly[factor] else ~is_one
            if violated:
                for state in range(count):
                    if violated >> state & 1:
                        found[first + state, factor] = 1


@kernel
def _mark(factors: Array, firsts: Array, members: Array, marked: Array) -> None:
    """Few factors are violated, so they are passed over eight at a time, as words."""
    count, flat = factors.shape[1], factors.reshape(-1)
    words = flat[: len(flat) // 8 * 8].view(np.int64)
    for word in range(len(words) + 1):
        if word == len(words) or words[np.uint64(word)]:
            for at in range(8 * word, min(8 * word + 8, len(flat))):
                if flat[at]:
                    state, factor = divmod(at, count)
                    for member in members[firsts[factor] : firsts[factor + 1]]:
                        marked[state, member] = True
