"""The shops engine: replicas of the orders on a shop's machines."""

import numpy as np

from qubo_rl.engines import threads
from qubo_rl.engines.hardware import Hardware
from qubo_rl.problems import Array, Number
from qubo_rl.search import Search
from qubo_rl.structures.shop import kernel
from qubo_rl.structures.shop.graph import BEST, NONE, State, state_of, tables_of
from qubo_rl.structures.shop.problem import Shop

STEP = 10  # moves
_NODES_PER_CALL = 1_000_000  # that a replica visits: about 10 ms
_ELEMENTS_PER_NODE = 20  # of the work that `threads.share` weighs a job by


class ShopEngine:
    """Building it compiles its kernels. Every replica begins at the times of `start`."""

    def __init__(
        self, shop: Shop, replicas: int, hardware: Hardware, seed: int, start: Array
    ) -> None:
        self._shop, self._threads, self._tables = shop, hardware.thread_count, tables_of(shop)
        self.replicas, self.size = replicas, shop.num_variables
        words = np.random.SeedSequence(seed).generate_state(replicas, np.uint64)
        self._states = [state_of(shop, self._tables, word) for word in words]
        self._nodes = STEP * self.size * (1 if self._tables.is_plain else kernel.TRIED)  # in a step
        for state in self._states:
            state.best[:], state.standings[:2] = start, (shop.violation(start), shop.energy(start))
        self._is_sound = all(self._begin(state, start) for state in self._states)

    def _begin(self, state: State, times: Array) -> bool:
        """Of two items that start together, that of no length is first."""
        first = 0
        for nodes, lags in self._shop.machines:
            order = np.lexsort((lags.sum(axis=(0, 2)), times[nodes].sum(axis=0)))
            for slots in first + len(order) * np.arange(len(nodes))[:, None] + order:
                state.run_after[slots] = [*slots[1:], NONE]
            first += nodes.size
        is_sound = kernel.begin(self._tables, state)
        if is_sound:
            kernel.run(self._tables, state, 0)
        return is_sound

    def drive(self, search: Search) -> None:
        """One call of the kernel."""
        steps = search.stop.allowed(max(1, _NODES_PER_CALL // self._nodes))

        def task(first: int, last: int) -> None:
            for state in self._states[first:last]:
                kernel.run(self._tables, state, steps * STEP)

        if not self._is_sound:  # steps of no length can leave their order in doubt
            search.stop.request("finished")
            return
        elements = _ELEMENTS_PER_NODE * steps * self._nodes * self.replicas
        threads.share(task, self.replicas, self._threads, elements)
        search.work.add(steps=steps, flips=steps * STEP * self.replicas)
        standings = [tuple(each.standings[BEST : BEST + 2].tolist()) for each in self._states]
        late, cost = min(standings)
        search.observe(self, standings.index((late, cost)), cost, late)

    def bits(self) -> Array:
        return np.array([state.head[:-1] for state in self._states])

    def best_bits(self, replica: int) -> Array:
        return self._states[replica].best.copy()

    def best_energies(self) -> list[Number]:
        return [self._shop.energy(state.best) for state in self._states]
