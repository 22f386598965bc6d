"""The rows engine: replicas of a model's state, each with its rows' loads and weights."""

from collections.abc import Callable

import numpy as np

from qubo_rl.engines import threads
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.rows import chain_kernel, duals, updates, weighting_kernel
from qubo_rl.engines.rows.tables import (
    ADRIFT,
    CHAINS,
    FLIPS,
    LOWEST,
    NOW,
    WORK,
    State,
    states_of,
    tables_of,
)
from qubo_rl.errors import InputError
from qubo_rl.models import Model
from qubo_rl.problems import Array, Number, Problem, View
from qubo_rl.search import Search

STEP = 50_000  # units of the kernels' work: about a tenth of a millisecond
STEPS_PER_CALL = 100
_PASSES_PER_CALL = 4  # if that is more, as scoring a new best state takes some passes too
_VARIABLE_WORK = 20  # units for looking at a variable, where a non-zero takes one
_ELEMENTS_PER_UNIT = 4  # of the work that `threads.share` weighs a job by
_FIRM, _COLD, _DEPTH, _BREADTH = 1e6, 1e-3, 8, 16  # of a descent; the first two in typical changes
_FRESH = 300  # passes over a model with decimals, after which its running sums are made afresh


def prepare() -> None:
    """Compile the kernels, or load them. They run on the host, as a chain of repairs is serial."""
    tables = tables_of(Model([1]))
    (state,) = states_of(tables, 1)
    updates.rebuild(tables, state)
    chain_kernel.run(tables, state, 0, 1.0, 1, 1, 1.0, False)
    weighting_kernel.begin(tables, state)
    weighting_kernel.run(tables, state, 0)


class RowsEngine:
    """It searches the problem as a model, and gives states and energies in the problem's terms.

    A standing is a total violation and then a cost, without the offset. Each replica also keeps
    its `pooled` best distinct feasible states.
    """

    def __init__(
        self,
        problem: Problem,
        view: View[Model],
        replicas: int,
        hardware: Hardware,
        pooled: int = 0,
    ) -> None:
        self.problem, self.view, self.size = problem, view, problem.num_variables
        self.model = model = view.problem
        if model.products.size:
            row = model.row_name(model.products.row[0])
            raise InputError(
                f"the row {row!r} has a product that is no bounded integer's; use auto"
            )
        self.replicas, self._threads = replicas, hardware.thread_count
        self.tables = tables = tables_of(model)
        self._states = states_of(tables, replicas, pooled)
        self._best = np.tile(model.start, (replicas, 1))
        self._best_standings = np.full((replicas, 2), np.inf)
        self._work = self._fresh_at = 0
        # The work of looking once at everything, in steps.
        self.steps_per_pass = (len(tables.row_of) + _VARIABLE_WORK * model.num_variables) / STEP
        self._lengths = np.maximum(np.diff(tables.row_at), 1)
        self._units = (
            np.bincount(tables.row_of, abs(tables.coefficient), len(self._lengths)) / self._lengths
        )
        self.typical = self._typical_change()
        self._is_tilted = False
        self.hedges = False  # whether a chain that breaks no row goes on along the couplings

    def _typical_change(self) -> float:
        """Of the cost, when one variable changes by 1. It scales the temperatures."""
        tables, model = self.tables, self.model
        reach = (
            np.maximum(np.ptp(model.box(1), axis=0), 1) / 4
        )  # of a value, in a state near a bound
        prices = (tables.price[tables.row_of] * tables.coefficient) ** 2
        pulls = (tables.coupling * reach[tables.partner]) ** 2, (tables.square * reach) ** 2
        squares = tables.linear @ tables.linear + prices.sum() / 4 + sum(map(np.sum, pulls))
        return float(squares / max(len(reach), 1)) ** 0.5 or 1.0

    @property
    def can_weigh(self) -> bool:
        """Whether row weighting applies: to a linear cost over bits, under hard rows alone."""
        are_bits = self.tables.is_bit.all()
        return bool(
            are_bits and self.model.is_linear and 0 < self.tables.hard == len(self._lengths)
        )

    def seed(self, seed: int) -> None:
        words = np.random.SeedSequence(seed).generate_state(self.replicas, np.uint64)
        for state, word in zip(self._states, words, strict=True):
            state.random[0], state.counts[CHAINS] = word, 0

    def restart(
        self, which: Array, starts: Array | None, temperature: float | None, is_tilted: bool = True
    ) -> None:
        """From these states of the problem, or from scratch. With no temperature, to weigh."""
        tables, model = self.tables, self.model
        if is_tilted and temperature is not None and not self._is_tilted:  # a part of the search
            tables.tilt[:], self._is_tilted = duals.tilt(model, self.typical), True
        for replica in np.flatnonzero(which):
            state = self._states[replica]
            x = model.start if starts is None else self.view.project(starts[replica])
            state.x[:] = np.clip(x, model.lower, model.upper)
            state.totals[LOWEST:], state.counts[ADRIFT], state.counts[WORK] = np.inf, 0, self._work
            updates.rebuild(tables, state)
            if temperature is None:
                state.weight[:] = 1 / abs(tables.largest)
                weighting_kernel.begin(tables, state)
            else:
                state.weight[:] = temperature / self._units
                state.weight[tables.hard :] = tables.price[tables.hard :]
        self._collect()

    def anneal(
        self,
        steps: int,
        temperatures: Array,
        depths: Array,
        breadths: Array,
        focus: float = chain_kernel.FOCUS,
    ) -> None:
        def advance(replica: int, state: State) -> None:
            setting = float(temperatures[replica]), int(depths[replica]), int(breadths[replica])
            chain_kernel.run(self.tables, state, self._work, *setting, focus, self.hedges)

        self._run(steps, advance)

    def descend(self, steps: int) -> None:
        """Cold chains, under weights so high that mending a row comes before any cost."""
        for state in self._states:
            hard = state.weight[: self.tables.hard]
            np.maximum(hard, _FIRM * self.typical / self._units[: len(hard)], out=hard)
        each = np.ones(self.replicas)
        self.anneal(steps, _COLD * self.typical * each, _DEPTH * each, _BREADTH * each, 1.0)

    def weigh(self, steps: int) -> None:
        self._run(steps, lambda _, state: weighting_kernel.run(self.tables, state, self._work))

    def _run(self, steps: int, advance: Callable[[int, State], None]) -> None:
        self._work += steps * STEP
        is_due = self._work - self._fresh_at > _FRESH * self.steps_per_pass * STEP
        self._fresh_at = self._work if is_due else self._fresh_at
        refresh = is_due and not self.model.is_whole.all()

        def task(first: int, last: int) -> None:
            for replica in range(first, last):
                state = self._states[replica]
                advance(replica, state)
                if refresh:
                    updates.rebuild(self.tables, state)

        elements = _ELEMENTS_PER_UNIT * steps * STEP * self.replicas
        threads.share(task, self.replicas, self._threads, elements)
        self._collect()

    def _collect(self) -> None:
        for replica, state in enumerate(self._states):
            if tuple(state.totals[LOWEST:]) < tuple(self._best_standings[replica]):
                self._best[replica] = self.model.nearest(state.lowest_x)
                self._best_standings[replica] = state.totals[LOWEST:]

    def counts(self) -> Array:
        """[replicas, the places that `tables` names]."""
        return np.array([state.counts for state in self._states])

    def standings(self, lowest: bool) -> Array:
        """[replicas, 2]: the lowest since each one's restart, or else the current."""
        place = LOWEST if lowest else NOW
        return np.array([state.totals[place : place + 2] for state in self._states])

    def pooled(self) -> list[Array]:
        found = (state.pool[state.pool_costs < np.inf] for state in self._states)
        return [self.view.lift(self.model.answer(x)) for pool in found for x in pool]

    def drive(self, search: Search, steps: int, call: Callable[[int], None]) -> int:
        """One call of `anneal` or `weigh`, of at most so many steps, which are returned."""
        most = max(STEPS_PER_CALL, int(_PASSES_PER_CALL * self.steps_per_pass))
        steps, before = search.stop.allowed(min(steps, most)), self.counts()
        call(steps)
        made = (self.counts() - before).sum(axis=0)
        search.work.add(steps=steps, flips=int(made[FLIPS]), updates=int(made[CHAINS]))
        leader = int(np.lexsort(self._best_standings.T[::-1])[0])
        violation, cost = self._best_standings[leader].tolist()
        search.observe(self, leader, cost, violation)
        return steps

    def bits(self) -> Array:
        return np.array([self.view.lift(self.model.nearest(state.x)) for state in self._states])

    def best_bits(self, replica: int) -> Array:
        return self.view.lift(self.model.answer(self._best[replica]))

    def best_energies(self) -> list[Number]:
        return [self.problem.energy(self.best_bits(each)) for each in range(self.replicas)]
