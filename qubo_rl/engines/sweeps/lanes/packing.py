"""The bits of 64 replicas in 16 bytes, so that one narrow load serves a whole block.

Lane 16·q + b is bit 2·q of byte b. The spare bit above each lets three rows be added at once.
"""

# mypy: disable-error-code="misc, untyped-decorator"

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from qubo_rl.engines import simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import inline
from qubo_rl.engines.simd import Vector, shuffled
from qubo_rl.problems import Array

LANES, ROW = 64, 16
TRUE = 0x55  # a byte of a row that is true in every lane
_BITS = np.repeat(np.array([1, 4, 16, 64], dtype=np.int8), ROW)
_ROW_WIDTH = v.width(ROW)


def pack_rows(by_lane: Array) -> Array:
    """[block, 64, variable] zeros and ones as [block, 16, variable] bytes."""
    a, b, c, d = (by_lane[:, at : at + ROW] for at in range(0, LANES, ROW))
    return np.asarray(a + 4 * b + 16 * c + 64 * d)  # NumPy multiplies bytes faster than it shifts


def unpack_lane(rows: Array, lane: int) -> Array:
    quarter, byte = divmod(lane, ROW)
    return np.asarray(rows[..., byte] >> 2 * quarter & 1)


def unpack_rows(rows: Array) -> Array:
    """The reverse of `pack_rows`."""
    return np.concatenate([rows & bit != 0 for bit in _BITS[::ROW]], axis=1).view(np.int8)


@intrinsic
def _join(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        low, high = (shuffled(builder, args[at], args[at + 1], range(2 * ROW)) for at in (0, 2))
        return shuffled(builder, low, high, range(LANES))

    return Vector(types.int8, LANES)(a, b, c, d), emit


@intrinsic
def _or_of_quarters(_: Any, vector: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value = args[0]
        for half in (2 * ROW, ROW):
            parts = (shuffled(builder, value, value, range(at, at + half)) for at in (0, half))
            value = builder.or_(*parts)
        return value

    return Vector(types.int8, ROW)(vector), emit


@inline
def false_row() -> Any:
    return v.no_lanes(_ROW_WIDTH)


@inline
def load_row(array: Array, at: Any) -> Any:
    return v.load(array, at, false_row())


@inline
def pack(mask: Any) -> Any:
    return _or_of_quarters(mask & simd.load(_BITS, 0))


@inline
def unpack(row: Any) -> Any:
    return (_join(row, row, row, row) & simd.load(_BITS, 0)) > 0


@inline
def tally(nibbles: tuple[Any, Any], three_rows: Any) -> tuple[Any, Any]:
    """Add a sum of three rows to counters of four bits, which hold five such sums."""
    return nibbles[0] + (three_rows & 0x33), nibbles[1] + ((three_rows >> 2) & 0x33)


@inline
def counts(nibbles: tuple[Any, Any]) -> Any:
    """The counters of `tally`, a byte for each lane."""
    even, odd = nibbles
    return _join(even & 15, odd & 15, even >> 4, odd >> 4)


# Widening a row to float32 is the slow part of real weights. But a word with one bit of the
# exponent set is already a power of two, so a shuffle and an AND give a float to multiply by.
# Each quarter of the sums then has its own scale, which `real_sums` undoes once for the whole run.
_EXPONENT_BITS = _BITS.astype(np.int32) << 24
_LIFT = 2.0**60  # keeps the products clear of denormal numbers
_DESCALE = (1 / (_LIFT * _EXPONENT_BITS.view(np.float32).astype(float))).astype(np.float32)


@intrinsic
def _words(_: Any, row: Any) -> Any:
    """For each lane, a 32-bit word of four copies of its byte."""
    words = Vector(types.int32, LANES)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        copies = shuffled(builder, args[0], args[0], np.arange(4 * LANES) // 4 % ROW)
        return builder.bitcast(copies, context.get_value_type(words))

    return words(row), emit


@inline
def add_real(sums: Any, row: Any, weight: Any) -> Any:
    """Add a weight of at most 2 to the float32 `sums` of the lanes in which the row is true."""
    powers = v.reinterpret(_words(row) & v.load(_EXPONENT_BITS, 0, sums))
    return sums + powers * (weight * np.float32(_LIFT))


@inline
def real_sums(sums: Any) -> Any:
    return sums * v.load(_DESCALE, 0, sums)
