"""One task for CaDiCaL, in the worker's process.

Each soft clause has a literal that says that it holds, and a call asks for some of those. Several
searches share the solver, a call each in turn, so that it keeps what any of them has learned.
"""

import queue
import time
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from pysat.card import ITotalizer
from pysat.solvers import Cadical195

from qubo_rl.exact.task import Array, Formula, Offer, Send, Status, Task

_CONFLICTS, _MOST_CONFLICTS, _FEW_CONFLICTS = 2000, 50_000, 300  # of a call
_JITTER = 0.3  # the deviation of the logarithm of a weight, so that passes differ
_PATIENCE = 8  # clauses that an exchange gives up at most
_CALL = 2000  # propagations that a call is charged besides its own
Turns = Iterator[None]  # it yields after each call


class Solving:
    def __init__(
        self, formula: Formula, task: Task, offers: "queue.SimpleQueue[Offer]", send: Send
    ) -> None:
        self._task, self._offers, self._send = task, offers, send
        self._rng, self._free = (
            np.random.default_rng(task.seed),
            np.flatnonzero(task.lower < task.upper),
        )
        self._soft, self._hard, self._weights, fixed = _reduced(formula, task)
        self._size = self._top = len(self._free)
        # Sums of these are exact.
        kind: Any = int if self._weights.dtype.kind == "i" else Fraction
        self._exact: list[Any] = list(map(kind, self._weights.tolist()))
        self._fixed = sum(map(kind, fixed.tolist()))
        self._bound: Any = 0
        self._cost: Any = np.inf
        self._work = 0
        self._status: Status | None = None

    def solve(self) -> Status:
        if not all(self._hard):
            return "infeasible"
        self._load()
        self._send("bound", _plain(self._fixed))
        searches = {self._at_once(): 0.0, self._from_the_hard(): 0.0}
        task, began, calls = self._task, time.perf_counter(), 0
        self._searches = searches
        self._offer(task.start)
        while self._status is None and self._cost > self._bound:
            is_late = task.seconds is not None and time.perf_counter() > began + task.seconds
            if is_late or calls == task.nodes:
                return "unsettled"
            while not self._offers.empty():
                self._offer(self._offers.get().x)
            search, before = min(searches, key=searches.__getitem__), self._work
            if next(search, True):
                del searches[search]
            else:
                searches[search] += self._work - before
                calls += 1
        return self._status or "optimal"

    def _load(self) -> None:
        """A lone unit clause is its own literal."""
        lengths = np.fromiter(map(len, self._soft), np.int64, len(self._soft))
        self._literals = np.array([each for clause in self._soft for each in clause], np.int64)
        self._owners = np.arange(len(lengths)).repeat(lengths)
        firsts = self._literals[np.cumsum(lengths) - lengths]
        units = np.bincount(abs(firsts[lengths == 1]), minlength=self._size + 1)
        is_lone = (lengths == 1) & (units[abs(firsts)] == 1)
        self._holds = np.where(is_lone, firsts, self._size + np.cumsum(~is_lone))
        self._top += int((~is_lone).sum())
        self._clause_of = {literal: at for at, literal in enumerate(self._holds.tolist())}
        self._solver: Any = None
        self._latest = self._best = np.zeros(len(lengths), dtype=bool)  # satisfied clauses
        self._bits = np.zeros(self._size, dtype=bool)

    def _call(self, solver: Any, wanted: list[int], conflicts: int) -> bool | None:
        """None if it ran out of conflicts."""
        before = solver.accum_stats()["propagations"]
        solver.conf_budget(conflicts)
        answer: bool | None = solver.solve_limited(wanted)
        self._work += solver.accum_stats()["propagations"] - before + _CALL + len(wanted)
        if answer:
            bits, model = np.zeros(self._size, dtype=bool), solver.get_model()[: self._size]
            bits[: len(model)] = np.array(model) > 0
            if self._take(bits):
                x = self._task.lower.copy()
                x[self._free] = bits
                self._send("found", x)
        return answer

    def _ask(self, wanted: Array, conflicts: int) -> bool | None:
        return self._call(self._solver, self._holds[wanted].tolist(), conflicts)

    def _core(self) -> Array:
        return np.array([self._clause_of[each] for each in self._solver.get_core()])

    def _take(self, bits: Array) -> bool:
        """Whether this feasible state is the best."""
        is_true = bits[abs(self._literals) - 1] == (self._literals > 0)
        self._latest = np.bincount(self._owners, is_true, len(self._holds)) > 0
        cost = sum(self._exact[at] for at in np.flatnonzero(~self._latest).tolist())
        if cost >= self._cost:
            return False
        self._cost, self._best, self._bits = cost, self._latest, bits
        self._lean()
        return True

    def _lean(self) -> None:
        """Towards the best state."""
        if self._solver is not None and self._cost < np.inf:
            own = np.where(self._bits, 1, -1) * np.arange(1, self._size + 1)
            self._solver.set_phases(own.tolist() + self._holds[self._holds > self._size].tolist())

    def _offer(self, x: Array | None) -> None:
        if x is not None:
            bits = x[self._free] > 0
            true = set((np.where(bits, 1, -1) * np.arange(1, self._size + 1)).tolist())
            if not any(map(true.isdisjoint, self._hard)):
                self._take(bits)

    def _raise(self, bound: Any) -> None:
        if bound > self._bound:
            self._bound = bound
            self._send("bound", _plain(bound + self._fixed))

    def _at_once(self) -> Turns:
        """All the clauses may hold, and that is found far sooner without their literals."""
        with Cadical195(self._hard + self._soft) as solver:
            conflicts = 5 * _CONFLICTS
            while (answer := self._call(solver, [], conflicts)) is None:
                yield
        if not answer and not self._soft:
            self._status = "infeasible"
        elif not answer:
            self._raise(min(self._exact))

    def _from_the_hard(self) -> Turns:
        """A first state, and then the other searches."""
        self._solver = solver = Cadical195(self._hard)
        for clause, literal in zip(self._soft, self._holds.tolist(), strict=True):
            if literal > self._size:
                solver.add_clause([*clause, -literal])
        solver.set_phases(self._holds.tolist())
        self._lean()
        while self._cost == np.inf:
            if self._call(solver, [], _MOST_CONFLICTS // 5) is False:
                self._status = "infeasible"
            yield
        spent = min(self._searches.values())
        self._searches |= dict.fromkeys([self._passes(), self._exchanges(), self._cores()], spent)

    def _worth(self) -> Array:
        return np.asarray(self._weights * self._rng.lognormal(0, _JITTER, len(self._weights)))

    def _passes(self) -> Turns:
        """Ask for all. The lightest clause of each conflict is given up, and tried again last."""
        patience = _CONFLICTS
        while True:
            worth, wanted = self._worth(), np.ones(len(self._holds), dtype=bool)
            patience = min(2 * patience, _MOST_CONFLICTS)
            while (answer := self._ask(wanted, patience)) is False:
                core = self._core()
                wanted[core[worth[core].argmin()]] = False
                yield
            wanted = (self._latest if answer else self._best).copy()
            yield
            for clause in np.argsort(-worth):
                if not wanted[clause]:
                    wanted[clause] = True
                    answer = self._ask(wanted, _CONFLICTS)
                    wanted[clause] = False
                    wanted |= self._latest & bool(answer)
                    yield

    def _exchanges(self) -> Turns:
        """From the best state, take one more clause, and give up lighter ones for it."""
        while True:
            worth, wanted = self._worth(), self._best.copy()
            clause = np.argmax(self._weights * ~wanted / self._rng.exponential(size=len(worth)))
            wanted[clause], worth[clause], left = True, np.inf, self._weights[clause]
            for _ in range(_PATIENCE):
                answer = self._ask(wanted, _FEW_CONFLICTS)
                if answer is False:
                    core = self._core()
                    lightest = core[worth[core].argmin()]
                    wanted[lightest], left = False, left - self._weights[lightest]
                yield
                if answer is not False or left < 0 or not wanted[clause]:
                    break

    def _cores(self) -> Turns:
        """The bound, by OLL (Morgado, Dodaro and Marques-Silva 2014), heavy literals first."""
        weights = defaultdict(int, zip(self._holds.tolist(), self._exact, strict=True))
        sums: dict[int, tuple[Any, int]] = {}  # a literal that allows so many of a core to fail
        bound, level, conflicts = 0, max(self._exact) / 2, _CONFLICTS
        while True:
            wanted = [literal for literal, weight in weights.items() if weight > level]
            answer = self._call(self._solver, wanted, conflicts)
            conflicts = min(2 * conflicts, _MOST_CONFLICTS) if answer is None else _CONFLICTS
            if answer:  # where nothing was left out, that state's cost is the bound
                level = max((each for each in weights.values() if each <= level), default=0) / 2
            elif answer is False:
                core = self._solver.get_core()
                least = min(weights[each] for each in core)
                bound += least
                self._raise(bound)
                counts = [sums[each] for each in core if each in sums]
                for literal in core:
                    weights[literal] -= least
                if len(core) > 1:
                    counts.append((self._counter(core), 0))
                for counter, most in counts:
                    if most + 1 < len(counter.lits):
                        literal = self._at_most(counter, most + 1)
                        weights[literal] += least
                        sums[literal] = counter, most + 1
            yield

    def _counter(self, core: list[int]) -> Any:
        counter = ITotalizer([-each for each in core], 1, self._top)
        self._solver.append_formula(counter.cnf.clauses)
        self._top = counter.top_id
        return counter

    def _at_most(self, counter: Any, most: int) -> int:
        if most >= len(counter.rhs):
            counter.increase(most, self._top)
            self._solver.append_formula(
                counter.cnf.clauses[len(counter.cnf.clauses) - counter.nof_new :]
            )
            self._top = max(self._top, counter.top_id)
        return -int(counter.rhs[most])


def _plain(number: Any) -> float:
    return number if isinstance(number, int) else float(number)


def _reduced(formula: Formula, task: Task) -> tuple[list[Any], list[Any], Array, Array]:
    """Over the free variables: soft clauses, hard ones, and weights; and those that are lost."""
    (lengths, literals, weights), is_free = formula, task.lower < task.upper
    owners, variables = np.arange(len(lengths)).repeat(lengths), abs(literals) - 1
    stays = is_free[variables]
    is_true = ~stays & ((task.lower[variables] > 0) == (literals > 0))
    is_open = np.bincount(owners, is_true, len(lengths)) == 0
    stays &= is_open[owners]
    counts = np.bincount(owners[stays], minlength=len(lengths))
    own = (np.sign(literals) * np.cumsum(is_free)[variables])[stays].tolist()
    ends, is_soft = np.cumsum(counts), np.arange(len(lengths)) < len(weights)

    def clauses(marked: Array) -> list[list[int]]:
        spans = zip((ends - counts)[marked].tolist(), ends[marked].tolist(), strict=True)
        return [own[start:stop] for start, stop in spans]

    kept, lost = (is_open & is_soft & each for each in (counts > 0, counts == 0))
    soft = len(weights)
    return clauses(kept), clauses(is_open & ~is_soft), weights[kept[:soft]], weights[lost[:soft]]
