"""How a QUBO's couplings are held: dense or sparse, in the narrowest exact type."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix

# Above this share of non-zero couplings, one vectorised row beats a scatter over neighbours.
_DENSE_SHARE = 0.04
_BLOCK = 1 << 21  # entries that are widened at once


class Storage(NamedTuple):
    """The couplings are `unit` * `values`.

    A symmetric Q has even couplings, and their halves fit the type that Q does. A negative unit
    lets a negated problem share its memory. Sparse couplings have a unit of 1.
    """

    values: Matrix
    unit: int = 1
    rows: Array | None = None  # dense `values` with their padding, as kernels read them

    @classmethod
    def of(cls, matrix: Matrix) -> "Storage":
        """Q + Q' with a zero diagonal. A dense Q is never widened whole."""
        size = matrix.shape[0]
        whole = arrays.symmetrised(matrix) if arrays.is_sparse(matrix) else None

        def blocks() -> Iterator[tuple[slice, Matrix]]:
            for span in spans(size):
                yield span, _pairs(matrix, span) if whole is None else whole[span]

        count = low = high = odd = 0
        for block in (each for _, each in blocks()) if whole is None else [whole.data]:
            count += int(np.count_nonzero(block))
            if block.dtype.kind == "i":
                low, high = block.min(initial=low), block.max(initial=high)
                odd |= int(np.bitwise_or.reduce(block, axis=None)) & 1
        is_real = matrix.dtype.kind == "f"
        dtype = np.dtype(np.float64) if is_real else arrays.narrowest(max(-int(low), high))
        if count < _DENSE_SHARE * size**2:
            if whole is None:
                whole = sparse.vstack([sparse.csr_array(block) for _, block in blocks()])
            return cls(sparse.csr_array(whole).astype(dtype))

        unit = 1
        if not is_real:
            dtype = _row_type(low, high)
            if not odd and (halved := _row_type(low // 2, high // 2)) != dtype:
                dtype, unit = halved, 2
        rows = arrays.padded(size, size, dtype)
        for span, block in blocks():
            entries = block if whole is None else block.toarray()
            rows[span, :size] = entries >> 1 if unit == 2 else entries
        return cls(rows[:, :size], unit, rows)

    def negated(self) -> "Storage":
        return Storage(-self.values) if self.rows is None else self._replace(unit=-self.unit)

    def blocks(self) -> Iterator[Matrix]:
        """Consecutive rows of the couplings, in a type that holds them."""
        if self.rows is None:
            yield self.values
            return
        for span in spans(len(self.values)):
            yield _widened(self.values[span]) * self.unit

    def times(self, x: Array) -> Array:
        """couplings·x, for a vector of bits in the type of the result."""
        if self.rows is None:
            return np.asarray(self.values @ x)
        ones, total = np.flatnonzero(x), np.zeros_like(x)
        for span in spans(len(x)):
            total += self.values[ones[span]].sum(axis=0, dtype=x.dtype)
        return total * self.unit


def spans(size: int) -> Iterator[slice]:
    """Blocks of the rows of a square matrix."""
    step = max(1, _BLOCK // max(size, 1))
    return (slice(start, start + step) for start in range(0, size, step))


def _widened(block: Array) -> Array:
    """A copy in which the sum of two entries fits."""
    if block.dtype.kind == "f":
        return block.astype(np.float64)
    return block.astype(np.int32 if block.dtype.itemsize <= 2 else np.int64)


def _pairs(matrix: Array, span: slice) -> Array:
    block: Array = _widened(matrix[span]) + _widened(matrix[:, span]).T
    np.fill_diagonal(block[:, span], 0)
    return block


def _row_type(low: int, high: int) -> np.dtype[Any]:
    """Kernels widen 16-bit entries before they negate them, so -32,768 fits."""
    return arrays.narrowest(max(32767 if low == -32768 else -int(low), high))
