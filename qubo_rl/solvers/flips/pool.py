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

    def _parent(self, rng: np.random.Generator) -> Array:
        """Better members more often. Places that are still empty hold random bits."""
        place = int(self.capacity * rng.random() ** 2)
        with self._lock:
            key = self.members[place][1] if place < len(self.members) else None
        return self._random(rng) if key is None else np.frombuffer(key, np.int8)

    def _random(self, rng: np.random.Generator) -> Array:
        packed = np.frombuffer(rng.bytes(self.size // 8 + 1), np.uint8)
        return np.unpackbits(packed, count=self.size).view(np.int8)

    def target(
        self, mutation: float, crossover: float, mutated: float, rng: np.random.Generator
    ) -> Array:
        """By mutation or crossover, with these chances, or else by copy."""
        child, draw = self._parent(rng).copy(), rng.random()
        if draw < mutation:
            child[rng.integers(self.size, size=max(1, round(mutated * self.size)))] ^= 1
        elif draw < mutation + crossover:
            child ^= (child ^ self._parent(rng)) & self._random(rng)
        return child
