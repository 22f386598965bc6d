"""Who attends to whom in a factor graph. Both forms of the policy read this layout."""

from typing import NamedTuple

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.problems.factors import Ragged, ramps
from qubo_rl.system import limits


class Neighbourhoods(NamedTuple):
    """Three ragged levels, each sorted by variable.

    A *pair* is a variable and a distinct neighbour, itself first: one attention score, however
    many factors they share. A *seat* is a variable in one of its factors: one softmax. A *slot*
    is a seat and a member of that factor, and names their pair.
    """

    first_pairs: Array  # [variables + 1]
    neighbours: Array  # [pairs]
    first_seats: Array  # [variables + 1]
    first_slots: Array  # [seats + 1]
    slots: Array  # [slots]: a pair, counted from the variable's first

    @classmethod
    def of(cls, size: int, members: Ragged) -> "Neighbourhoods":
        """An isolated variable is given a factor of its own."""
        alone = np.flatnonzero(np.bincount(members.values, minlength=size) == 0)
        factors = Ragged(
            np.append(members.lengths, np.ones_like(alone)),
            np.append(members.values, alone),
        )
        limits.require_entries(int((factors.lengths**2).sum()), "attention within the factors")
        seats = np.argsort(factors.values, kind="stable")
        owners = factors.owners[seats]
        orders = factors.lengths[owners]
        variable = np.repeat(factors.values[seats], orders)
        member = factors.values[np.repeat(factors.starts[owners], orders) + ramps(orders)]
        keys, pairs = np.unique(variable * size + (member - variable) % size, return_inverse=True)
        first_pairs = np.searchsorted(keys, np.arange(size + 1) * size)
        parts = (
            first_pairs,
            (keys // size + keys) % size,
            np.searchsorted(factors.values[seats], np.arange(size + 1)),
            np.append(0, np.cumsum(orders)),
            pairs - first_pairs[variable],
        )
        return cls(*(part.astype(np.uint32) for part in parts))

    @property
    def size(self) -> int:
        return len(self.first_pairs) - 1
