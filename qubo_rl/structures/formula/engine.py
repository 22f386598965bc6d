"""The walks engine: replicas of a formula's state, each with its falsified clauses."""

import numpy as np

from qubo_rl.engines import threads
from qubo_rl.engines.hardware import Hardware
from qubo_rl.problems import Array, FactorGraph, Number
from qubo_rl.problems.factors import Ragged
from qubo_rl.search import Search
from qubo_rl.structures.formula import kernel

_VISITS_PER_CALL = 1_000_000  # to clauses, by one replica: a few milliseconds
_ELEMENTS_PER_VISIT = 10  # of the work that `threads.share` weighs a job by
_MOST_BREAKS = 64
# probSAT's settings. With three literals, a chance is a power of the breaks; with more, each break
# divides it by a base that depends on the clauses' length.
_SHIFT, _POWER = 0.9, -2.06
_BASES = {4: 2.85, 5: 3.7, 6: 5.1, 7: 5.4}


def counts_clauses(graph: FactorGraph) -> bool:
    """Whether its energy is the number of its falsified clauses, and a constant."""
    return not graph.spins and bool((graph.weights == 1).all())


def _chances(length: int) -> Array:
    breaks = np.arange(_MOST_BREAKS, dtype=np.float64)
    if length < min(_BASES):
        return np.asarray((_SHIFT + breaks) ** _POWER)
    return np.asarray(_BASES[min(length, max(_BASES))] ** -breaks)


def _clauses_of(formula: FactorGraph) -> kernel.Clauses:
    lengths, variables = formula.factors
    literals = 2 * variables + formula.negated  # a factor is 0, and so a clause true, at that value
    tables = (
        np.append(0, np.cumsum(lengths)),
        variables,
        np.append(0, np.cumsum(np.bincount(literals, minlength=2 * formula.size))),
        formula.factors.owners[np.argsort(literals)],
    )
    clause_at, variable, literal_at, clause = (each.astype(np.uint32) for each in tables)
    usual_length = round(len(variables) / max(len(lengths), 1))
    return kernel.Clauses(clause_at, variable, literal_at, clause, _chances(usual_length))


def prepare() -> None:
    """Compile the kernels, or load them."""
    clauses = _clauses_of(FactorGraph(1, Ragged(np.ones(1, int), np.zeros(1, int)), [1]))
    kernel.run(clauses, _state_at(clauses, np.zeros(1), np.random.default_rng(0)), 0)


def _state_at(clauses: kernel.Clauses, x: Array, rng: np.random.Generator) -> kernel.State:
    size, count = len(x), len(clauses.clause_at) - 1
    state = kernel.State(
        x=x.astype(np.int8),
        best=np.zeros(size, dtype=np.int8),
        tally=np.zeros(count, dtype=np.uint64),
        breaks=np.zeros(size + 1, dtype=np.int32),
        falsified=np.zeros(count, dtype=np.uint32),
        place=np.zeros(count, dtype=np.uint32),
        moved=np.zeros(size + 1, dtype=np.uint32),
        has_moved=np.zeros(size, dtype=np.int8),
        counts=np.zeros(3, dtype=np.int64),
        random=rng.integers(2**64, size=1, dtype=np.uint64),
    )
    kernel.begin(clauses, state)
    return state


class WalksEngine:
    """A replica begins at each of the `starts`."""

    def __init__(
        self, formula: FactorGraph, starts: Array, hardware: Hardware, rng: np.random.Generator
    ) -> None:
        self._formula, self._threads = formula, hardware.thread_count
        self.replicas, self.size = starts.shape
        self._clauses = _clauses_of(formula)
        self._states = [_state_at(self._clauses, x, rng) for x in starts]
        occurrences = np.bincount(formula.factors.values).astype(np.float64)
        visits = occurrences @ occurrences / max(occurrences.sum(), 1)  # hubs flip the most often
        self._flips = 1 + int(_VISITS_PER_CALL / (1 + visits))

    @property
    def fewest(self) -> int:
        """The falsified clauses of the best state so far."""
        return min(int(state.counts[kernel.FEWEST]) for state in self._states)

    def drive(self, search: Search) -> None:
        """One call of the kernel."""
        made = [0] * self.replicas

        def task(first: int, last: int) -> None:
            for at in range(first, last):
                made[at] = kernel.run(self._clauses, self._states[at], self._flips)

        elements = _ELEMENTS_PER_VISIT * _VISITS_PER_CALL * self.replicas
        threads.share(task, self.replicas, self._threads, elements)
        search.work.add(steps=1, flips=sum(made), updates=sum(made))
        energies = self.best_energies()
        search.observe(self, energies.index(min(energies)), min(energies))

    def bits(self) -> Array:
        return np.array([state.x for state in self._states])

    def best_bits(self, replica: int) -> Array:
        return self._states[replica].best.copy()

    def best_energies(self) -> list[Number]:
        return [int(state.counts[kernel.FEWEST]) + self._formula.offset for state in self._states]
