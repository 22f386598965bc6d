"""What a model can state besides rows: indicators, special ordered sets and semi-continuity."""

from typing import Any, NamedTuple, Self

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.models.feasibility import CONTINUOUS
from qubo_rl.problems.arrays import Array


class Indicators(NamedTuple):
    """Each `row` has to hold only where its `bit` has its `value`."""

    row: Array
    bit: Array
    value: Array

    @classmethod
    def given(cls, indicators: Any, count: int, size: int) -> Self:
        if isinstance(indicators, cls):
            return indicators
        try:
            items = [(row, bit, value) for row, (bit, value) in dict(indicators or {}).items()]
            table = np.array(items, dtype=np.float64).reshape(-1, 3)
        except (TypeError, ValueError):
            raise InputError("indicators must be a dict from a row to (variable, 0 or 1)") from None
        wrong = table[((table < 0) | (table >= [count, size, 2]) | (table % 1 != 0)).any(1)]
        if len(wrong):
            cause = f"of the {count} rows, one of the {size} variables, and 0 or 1"
            raise InputError(
                f"an indicator needs the index of one {cause}, not {wrong[0].tolist()}"
            )
        return cls(*table.T.astype(np.int64))

    def are_off(self, values: Array) -> Array:
        return np.asarray(values[..., self.bit] != self.value)


class Sets(NamedTuple):
    """In a set of order 1, at most one member is not 0. In one of order 2, two neighbours."""

    order: Array
    starts: Array  # of each one's members, and their end
    members: Array
    names: list[str]

    @classmethod
    def given(cls, sos: Any, size: int) -> Self:
        """From (order, variables) or (order, variables, name) for each."""
        if isinstance(sos, cls):
            return sos
        orders, groups, names = [], [], []
        for at, each in enumerate(sos or ()):
            try:
                order, members, name = (*each, f"set {at}")[:3]
                members = list(members)
                is_sound = order in (1, 2) and all(one in range(size) for one in members)
            except (TypeError, ValueError):
                is_sound = False
            if not is_sound or len(set(members)) < len(members):
                raise InputError(f"an SOS is 1 or 2 and distinct variables, not {each!r:.60}")
            if len(members) > int(order):  # a smaller one always holds
                orders.append(order)
                groups.append(members)
                names.append(str(name))
        members = np.array([one for group in groups for one in group], dtype=np.int64)
        return cls(np.array(orders, np.int64), np.cumsum([0, *map(len, groups)]), members, names)

    @property
    def owners(self) -> Array:
        return np.arange(len(self.order)).repeat(np.diff(self.starts))

    def each(self) -> list[Array]:
        """The members of each."""
        return np.split(self.members, self.starts[1:])[:-1]

    def windows(self) -> tuple[Array, Array]:
        """The first and the last place, among `members`, of each stretch that may be non-zero."""
        firsts = np.arange(len(self.members))
        lasts = firsts + self.order[self.owners] - 1
        fits = lasts < self.starts[self.owners + 1]
        return firsts[fits], lasts[fits]

    def window_sums(self, values: Array) -> Array:
        sizes, (firsts, lasts) = abs(values[..., self.members]), self.windows()
        return np.asarray(sizes[..., firsts] + sizes[..., lasts] * (lasts > firsts))

    def excess(self, values: Array) -> Array:
        """The sum of the magnitudes that lie outside each set's best window."""
        begins = np.searchsorted(self.windows()[0], self.starts[:-1])
        best = np.maximum.reduceat(self.window_sums(values), begins, axis=-1)
        total = np.add.reduceat(abs(values[..., self.members]), self.starts[:-1], axis=-1)
        return np.where(total - best > CONTINUOUS, total - best, 0.0)


class Semi(NamedTuple):
    """Each `variable` is 0, or else from `least` to `most`."""

    variable: Array
    least: Array
    most: Array

    def excess(self, values: Array) -> Array:
        own = values[..., self.variable]
        distance = np.minimum(abs(own), np.maximum(self.least - own, own - self.most))
        return np.where(distance > CONTINUOUS, distance, 0.0)
