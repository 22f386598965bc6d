"""The host's side of Adaptive Bulk Search: a pool of solutions, and targets bred from it."""

import bisect
import threading

import numpy as np

from qubo_rl.problems import Array, Number


class Pool:
    """Distinct solutions, sorted by energy. Any thread may use it; it computes no energy.

    It is emptied, and a new `era` begins, when its leader has stood for `patience` insertions
    and for as many as it took to find.
    """

    def __init__(self, size: int, capacity: int, patience: float) -> None:
        self.size, self.capacity, self._patience = size, capacity, patience
        self.members: list[tuple[Number, bytes]] = []
        self.best: tuple[Array, Number] = np.zeros(size, np.int8), 0  # of all eras
        self.era = self._insertions = self._improved_at = 0
        self._known: set[bytes] = set()  # rounding may give one solution two energies
        self._lock = threading.Lock()

    def insert(self, x: Array, energy: Number, era: int) -> None:
        """A new solution takes the place of the worst, unless it is the worst itself."""
        key = x.astype(np.int8, copy=False).tobytes()
        with self._lock:
            if energy < self.best[1]:
                self.best = x, energy
            if era != self.era:
                return
            self._insertions += 1
            if key not in self._known:
                if not self.members or energy < self.members[0][0]:
                    self._improved_at = self._insertions
                self._known.add(key)
                bisect.insort(self.members, (energy, key))
                if len(self.members) > self.capacity:
                    self._known.remove(self.members.pop()[1])
            if self._insertions - self._improved_at > max(self._patience, self._improved_at):
                self.members, self._known = [], set()
                self.era, self._insertions, self._improved_at = era + 1, 0, 0

    def _parents(self, count: int, rng: np.random.Generator) -> Array:
        """Better members more often. Places that are still empty hold random bits."""
        places = (self.capacity * rng.random(count) ** 2).astype(int)
        parents = self._random(count, rng)
        with self._lock:
            is_filled = places < len(self.members)
            distinct, which = np.unique(places[is_filled], return_inverse=True)
            keys = b"".join(self.members[place][1] for place in distinct)
        parents[is_filled] = np.frombuffer(keys, np.int8).reshape(-1, self.size)[which]
        return parents

    def _random(self, count: int, rng: np.random.Generator) -> Array:
        packed = rng.integers(256, size=(count, self.size // 8 + 1), dtype=np.uint8)
        return np.unpackbits(packed, axis=1, count=self.size).view(np.int8)

    def targets(
        self,
        count: int,
        mutation: float,
        crossover: float,
        mutated: float,
        rng: np.random.Generator,
    ) -> Array:
        """Each by mutation or crossover, with these chances, or else by copy."""
        (children, mates), draws = np.split(self._parents(2 * count, rng), 2), rng.random(count)
        mutants = np.flatnonzero(draws < mutation)[:, None]
        bits = rng.integers(self.size, size=(len(mutants), max(1, round(mutated * self.size))))
        children[mutants, bits] ^= 1
        is_crossed = (draws >= mutation) & (draws < mutation + crossover)
        children ^= (children ^ mates) & self._random(count, rng) & is_crossed[:, None]
        return np.asarray(children)
