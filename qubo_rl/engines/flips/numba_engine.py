"""The flips engine on a CPU: owns the arrays, and spreads the kernels over threads."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qubo_rl.engines.flips import cyclic_kernel, start_kernel, threshold_kernel, weighted_kernel
from qubo_rl.engines.flips.base import STATISTICS, WEIGHTED, FlipsEngine, Move, Rule, Status
from qubo_rl.engines.flips.state import Penalty, new_deltas, new_state
from qubo_rl.engines.flips.statistics import statistics
from qubo_rl.engines.links import Links
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array, FactorGraph, Function

_ELEMENTS_PER_CALL = 100_000_000
_FLIP_OVERHEAD = 500  # what a flip costs beyond its pass over Δ, in elements
_RULE_COSTS = {Rule.REJECTION_FREE: 15, Rule.METROPOLIS: 0.3}
_MEMBER_COST = 60  # of a factor's member, which is read alone


class NumbaFlips(FlipsEngine):
    """Each replica has its own random stream, so the thread count never changes a result."""

    def __init__(
        self, function: Function, replicas: int, threads: int, penalty: Function | None = None
    ) -> None:
        super().__init__(function, replicas, penalty)
        self._threads = threads
        self._step_cost = replicas * sum(_flip_cost(each) for each in (function, penalty) if each)
        self.steps_per_call = max(1, _ELEMENTS_PER_CALL // self._step_cost)
        self._links, self._state = Links.of(function), new_state(function, replicas)
        self._penalty = None
        if penalty is not None:
            self._penalty = Penalty(new_deltas(penalty, replicas), Links.of(penalty))
        self._state.best_violation[:] = self._first_violation
        self._has_frozen = self._has_tabu = False
        self.seed(0)
        self.reset()

    def call_length(self, rule: Rule) -> int:
        return max(1, int(self.steps_per_call / _RULE_COSTS.get(rule, 1)))

    def seed(self, seed: int) -> None:
        self._state.streams[:] = np.random.SeedSequence(seed).generate_state(
            self.replicas, np.uint64
        )

    def _reset(self, which: Array, bits: Array | None) -> None:
        state = self._state
        state.delta[which, : self.size] = self.function.linear
        if self._penalty is not None and self.penalty is not None:
            self._penalty.delta[which, : self.size] = self.penalty.linear
        state.violation[which] = self._first_violation
        for field in (state.signs, state.energy, state.moved, state.distance, state.last):
            field[which] = 0
        self._clear_tabu(which)
        if bits is not None:
            task = partial(start_kernel.run, state, self._links, self._penalty, which, bits)
            share(task, self.replicas, self._threads, self._step_cost * self.size)
        self._forget(which)
        self._find_optima()
        tied = state.violation == state.best_violation
        better = np.where(tied, state.energy < state.best, state.violation < state.best_violation)
        state.best[better], state.best_signs[better] = state.energy[better], state.signs[better]
        state.best_violation[better] = state.violation[better]

    def _forget(self, which: Array) -> None:
        state = self._state
        state.lowest[which], state.lowest_signs[which] = state.energy[which], state.signs[which]
        state.lowest_violation[which] = state.violation[which]

    def _freeze(self, mask: Array) -> None:
        state, self._has_frozen = self._state, True
        np.negative(mask.view(np.int8), out=state.frozen[:, : self.size])
        self._clear_tabu(slice(None))
        travelling = state.distance > 0
        if travelling.any():
            self._settle(travelling, state.settled[travelling, : self.size] != 0)
        self._find_optima()

    def _aim(self, which: Array, targets: Array) -> None:
        self._settle(which, (self._state.signs[which, : self.size] != 0) == targets[which])

    def _settle(self, which: Array, arrived: Array) -> None:
        state = self._state
        settled = -arrived.view(np.int8) | state.frozen[which, : self.size]
        state.settled[which, : self.size] = settled
        state.distance[which] = self.size + settled.sum(axis=1, dtype=np.int32)

    def _clear_tabu(self, which: Array | slice) -> None:
        if self._has_tabu:
            self._state.barred[which], self._state.due[which] = self._state.frozen[which], 0

    def _find_optima(self) -> None:
        state = self._state
        state.at_optimum[:] = ((state.delta >= 0) | (state.frozen < 0)).all(axis=1)

    def _run(self, move: Move, steps: int, level: Array) -> None:
        self._state.left[:] = steps
        kernels = [self._kernel(move, level)]
        if move.rule != Rule.STRAIGHT and self._state.distance.any():
            straight = move._replace(rule=Rule.STRAIGHT, until_optimum=False)
            kernels.insert(0, self._kernel(straight, level))

        def task(first: int, last: int) -> None:
            for kernel in kernels:
                kernel(first, last)

        share(task, self.replicas, self._threads, self._step_cost * steps)

    def _kernel(self, move: Move, level: Array) -> Callable[[int, int], None]:
        state, links, size, rule = self._state, self._links, self.size, move.rule
        if rule == Rule.CYCLIC_MIN:
            return partial(cyclic_kernel.run, state, links, size, move.neighbours, level)
        if rule in WEIGHTED:
            betas = np.asarray(move.beta_cost), np.asarray(move.beta_penalty)
            weighted = rule == Rule.REJECTION_FREE, move.memory, *betas
            return partial(weighted_kernel.run, state, links, self._penalty, size, weighted)
        masks = state.frozen if self._has_frozen else None
        if rule == Rule.STRAIGHT:
            masks = state.settled
        elif rule == Rule.TABU:
            if not self._has_tabu:
                state.barred[:], self._has_tabu = state.frozen, True
            masks = state.barred
        spread = np.asarray(move.spread)
        plain = int(rule), spread, move.until_optimum, move.neighbours, *move.tenure
        return partial(threshold_kernel.run, state, links, masks, size, plain, level)

    def status(self) -> Status:
        return Status(*(getattr(self._state, name).copy() for name in Status._fields))

    def statistics(self) -> Array:
        out = np.zeros((self.replicas, len(STATISTICS)))
        if self.size:
            task = partial(statistics, self._state, self.size, out)
            share(task, self.replicas, self._threads, self._step_cost * 20)
        return out

    def bits(self) -> Array:
        return -self._state.signs[:, : self.size]

    def deltas(self) -> Array:
        return np.array(self._state.delta[:, : self.size])

    def lowest_bits(self, replica: int) -> Array:
        return -self._state.lowest_signs[replica, : self.size]

    def best_bits(self, replica: int) -> Array:
        return -self._state.best_signs[replica, : self.size]


def _flip_cost(function: Function) -> int:
    cost = function.num_variables + _FLIP_OVERHEAD
    if isinstance(function, FactorGraph):
        members = int((function.factors.lengths**2).sum())
        cost += _MEMBER_COST * members // max(function.size, 1)
    return cost
