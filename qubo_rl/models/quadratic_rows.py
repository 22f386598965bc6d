"""Products of two variables in a model's rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array


class Products(NamedTuple):
    """Each adds value · x[one] · x[other] to its row. They are sorted, with one ≤ other."""

    row: Array
    one: Array
    other: Array
    value: Array

    @classmethod
    def of(
        cls, row: ArrayLike = (), one: ArrayLike = (), other: ArrayLike = (), value: ArrayLike = ()
    ) -> Self:
        """Those that repeat add."""
        keys = np.array([row, one, other], dtype=np.int64)
        keys[1:].sort(axis=0)
        keys = keys[:, order := np.lexsort(keys[::-1])]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        values = arrays.weights(value, "the products").astype(np.float64)[order]
        sums = np.add.reduceat(values, firsts)
        return cls(keys[0, firsts], keys[1, firsts], keys[2, firsts], sums).among(sums != 0)

    @classmethod
    def given(cls, products: "Mapping[int, Any] | Self | None", count: int, size: int) -> Self:
        """From a square matrix M for each row that has x'Mx in it."""
        if isinstance(products, cls):
            return products
        products = products or {}
        if not isinstance(products, Mapping):
            raise InputError("products must be a dict from a row's index to a square matrix")
        parts = []
        for row, matrix in products.items():
            if row not in range(count):
                raise InputError(f"products has the key {row!r}, but there are {count} rows")
            terms = sparse.coo_array(arrays.square(matrix, f"the products of row {row}"))
            if terms.shape[0] != size:
                raise InputError(f"the products of row {row} must be {size} by {size}")
            parts.append((np.full(terms.nnz, row), *terms.coords, terms.data))
        return cls.of(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.row)

    def of_row(self, row: int) -> Self:
        return self.among(slice(*np.searchsorted(self.row, [row, row + 1])))

    def among(self, kept: Array | slice) -> Self:
        return type(self)(*(part[kept] for part in self))

    def sums(self, terms: Array, count: int) -> Array:
        """For each of so many rows, from a number for each product along the last axis."""
        ends = self.row, np.arange(self.size)
        owners = sparse.csr_array((np.ones(self.size), ends), (count, self.size))
        return np.asarray((owners @ terms.T).T)

    def terms(self, values: Array) -> Array:
        """In one state, or in rows of them."""
        return np.asarray(self.value * values[..., self.one] * values[..., self.other])

    def ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the most of each product, times its value."""
        ends = 1.0 * np.stack([lower, upper])
        with np.errstate(invalid="ignore"):
            corners = (ends[:, None, self.one] * ends[None, :, self.other]).reshape(4, self.size)
        corners[np.isnan(corners)] = 0  # of 0 and an infinite bound
        corners = self.value * np.where(self.one == self.other, corners.clip(0), corners)
        return corners.min(axis=0), corners.max(axis=0)
