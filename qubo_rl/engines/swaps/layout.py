"""The feasible set of one-hot constraints, as slots that each choose one variable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.problems.factors import ramps


class Layout(NamedTuple):
    """A slot is a row of a grid, a one-hot group, or a free variable and the dummy `size`.

    The rows of a grid choose distinct columns, its *places*. A grid may have spare places.
    """

    size: int
    starts: Array  # of each slot in `members`, and the end of the last
    members: Array
    first_places: Array  # of each slot's grid, among the places of all grids; -1 outside a grid

    @classmethod
    def of(cls, size: int, grids: Sequence[Array], lengths: Array, members: Array) -> "Layout":
        """`lengths` and `members` are the plain groups. All other variables are free."""
        bound = np.concatenate([*(grid.reshape(-1) for grid in grids), members])
        free = np.flatnonzero(np.bincount(bound, minlength=size) == 0)
        shapes = np.array([grid.shape for grid in grids], dtype=np.int64).reshape(-1, 2)
        rows, columns = shapes.T
        counts = np.concatenate([columns.repeat(rows), lengths, np.full(len(free), 2)])
        first_places = np.full(len(counts), -1)
        first_places[: rows.sum()] = (np.cumsum(columns) - columns).repeat(rows)
        pairs = np.column_stack([np.full(len(free), size), free]).reshape(-1)
        return cls(size, np.append(0, np.cumsum(counts)), np.append(bound, pairs), first_places)

    @classmethod
    def of_grid(cls, grid: Array) -> "Layout":
        none = np.zeros(0, dtype=np.int64)
        return cls.of(grid.size, [grid], none, none)

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @property
    def places(self) -> int:
        return int((self.first_places + self.counts)[self.first_places >= 0].max(initial=0))

    @property
    def groups(self) -> int:
        """The slots that are neither in a grid nor a free variable."""
        return int(((self.first_places < 0) & (self.members[self.starts[:-1]] < self.size)).sum())

    def bits(self, choices: Array) -> Array:
        """From [replicas, slots] to [replicas, variables]."""
        bits = np.zeros((len(choices), self.size + 1), dtype=np.int8)
        np.put_along_axis(bits, self.members[self.starts[:-1] + choices], 1, axis=1)
        return bits[:, :-1]

    def choices(self, bits: Array) -> Array:
        """Of feasible bits."""
        chosen = np.pad(bits, ((0, 0), (0, 1)))[:, self.members] * ramps(self.counts)
        return np.asarray(np.add.reduceat(chosen, self.starts[:-1], axis=1), dtype=np.int32)

    def random(self, replicas: int, rng: np.random.Generator) -> Array:
        """Uniform feasible choices."""
        counts = self.counts
        choices = rng.integers(counts, size=(replicas, len(counts)), dtype=np.int32)
        for first in np.unique(self.first_places[self.first_places >= 0]):
            rows = np.flatnonzero(self.first_places == first)
            choices[:, rows] = rng.random((replicas, counts[rows[0]])).argsort()[:, : len(rows)]
        return choices

    def owners(self, choices: Array) -> Array:
        """[replicas, places]: the slot in each place, or -1."""
        owners = np.full((len(choices), self.places), -1, dtype=np.int32)
        rows = np.flatnonzero(self.first_places >= 0)
        np.put_along_axis(owners, self.first_places[rows] + choices[:, rows], rows, axis=1)
        return owners

    def tries(self) -> Array:
        """The attempts that a sweep gives each slot: about one for each distinct move."""
        return np.where(self.first_places >= 0, self.counts // 2, self.counts - 1)
