"""Look-ups in tables of 16 entries, by AVX2's `vpshufb` or NEON's `tbl`.

Shifts and masks gather four neighbours' bits of a lane into a nibble. Byte b of 64-bit element q
has lane 8b + q in its low nibble, and lane 8b + q + 4 in its high one. A table of 16-bit entries
has their low bytes, and then their high bytes.
"""

import platform
from typing import Any

import numpy as np
from llvmlite import ir

from qubo_rl.engines.jit import has_feature
from qubo_rl.engines.simd import broadcast, called, shuffled
from qubo_rl.problems import Array

_IS_ARM = platform.machine().lower() in ("aarch64", "arm64")
NAME = "NEON" if _IS_ARM else "AVX2" if has_feature("avx2") else ""
MEMBERS = {8: 4, 16: 4}  # of a group, by the bits of an entry
MOST_DEGREE = 8  # up to which its 8-bit tables beat the lanes
_WORDS, _BYTES = ir.VectorType(ir.IntType(64), 4), ir.VectorType(ir.IntType(8), 32)
_TABLE = ir.VectorType(ir.IntType(8), 16)
_LANES = np.arange(64)
_AT = 8 * (_LANES % 8) + _LANES // 8  # among the low nibbles and then the high
# The bytes that `vpunpcklbw` and then `vpunpckhbw` take.
_UNPACKED = np.r_[0:8, 16:24, 8:16, 24:32]
IN_SUMS = {8: _AT, 16: _AT // 32 * 32 + np.argsort(_UNPACKED)[_AT % 32]}


def arranged(tables: Array) -> Array:
    """[tables, entries], with the bytes of each apart."""
    parts = tables.view(np.uint8).reshape(*tables.shape, tables.itemsize)
    apart = np.ascontiguousarray(parts.transpose(0, 2, 1))
    return apart.reshape(len(tables), 16 * tables.itemsize).view(tables.dtype)


def look_up(builder: Any, table: Any, bits: int, own: Any, members: list[Any], _: Any) -> Any:
    words = [broadcast(builder, word, 4) for word in members]
    even, odd = (shuffled(builder, words[at], words[at + 2], [0, 1, 6, 7]) for at in (0, 1))
    pairs = _merged(builder, even, odd, [0, 1, 0, 1], 0x55)
    first, second = (shuffled(builder, pairs, pairs, each) for each in ([0, 1, 0, 1], [2, 3, 2, 3]))
    nibbles = builder.xor(
        _merged(builder, first, second, [0, 0, 2, 2], 0x33), _spread(builder, own)
    )
    parts = [_loaded(builder, table, nth) for nth in range(bits // 8)]
    halves = []
    for each in nibbles, builder.lshr(nibbles, _constant([4] * 4)):
        indices = builder.bitcast(builder.and_(each, _bytes_of(0x0F)), _BYTES)
        found = [_shuffle(builder, part, indices) for part in parts]
        if bits == 16:
            woven = shuffled(builder, found[0], found[1], np.c_[_UNPACKED, _UNPACKED + 32].flat)
            found = [builder.bitcast(woven, ir.VectorType(ir.IntType(16), 32))]
        halves.append(found[0])
    return shuffled(builder, halves[0], halves[1], _LANES)


def packed(builder: Any, sums: Any) -> tuple[Any, Array]:
    """Held within 8 bits; and where each lane then is."""
    if _IS_ARM:
        for name, limit in ("smax", -128), ("smin", 127):
            ends = ir.Constant(sums.type, [limit] * 64)
            sums = called(builder, f"llvm.{name}.v64i16", sums.type, sums, ends)
        return builder.trunc(sums, ir.VectorType(ir.IntType(8), 64)), IN_SUMS[16]
    parts = [shuffled(builder, sums, sums, each) for each in np.split(_LANES, 4)]
    low, high = (
        called(builder, "llvm.x86.avx2.packsswb", _BYTES, *parts[at : at + 2]) for at in (0, 2)
    )
    return shuffled(builder, low, high, _LANES), _AT


def _constant(values: list[int]) -> Any:
    return ir.Constant(_WORDS, values)


def _bytes_of(byte: int) -> Any:
    return _constant(np.full(32, byte, np.uint8).view(np.int64).tolist())


def _merged(builder: Any, low: Any, high: Any, shifts: list[int], mask: int) -> Any:
    """One step of a transposition. The bits of `low` take the places that the mask marks."""
    down = builder.lshr(low, _constant(shifts))
    up = builder.shl(high, _constant([max(shifts) - each for each in shifts]))
    return builder.or_(
        builder.and_(down, _bytes_of(mask)), builder.and_(up, _bytes_of(0xFF ^ mask))
    )


def _spread(builder: Any, word: Any) -> Any:
    """Each lane's bit, in all four places of its nibble."""
    shifted = builder.lshr(broadcast(builder, word, 4), _constant([0, 1, 2, 3]))
    ones = builder.and_(shifted, _bytes_of(0x11))
    return builder.sub(builder.shl(ones, _constant([4] * 4)), ones)


def _loaded(builder: Any, table: Any, nth: int) -> Any:
    start = builder.gep(
        builder.bitcast(table, ir.IntType(8).as_pointer()),
        [ir.IntType(64)(16 * nth)],
        source_etype=ir.IntType(8),
    )
    return builder.load(builder.bitcast(start, _TABLE.as_pointer()), align=1, typ=_TABLE)


def _shuffle(builder: Any, table: Any, indices: Any) -> Any:
    if not _IS_ARM:
        twice = shuffled(builder, table, table, np.arange(32) % 16)
        return called(builder, "llvm.x86.avx2.pshuf.b", _BYTES, twice, indices)
    low, high = (
        called(
            builder,
            "llvm.aarch64.neon.tbl1.v16i8",
            _TABLE,
            table,
            shuffled(builder, indices, indices, half),
        )
        for half in np.split(np.arange(32), 2)
    )
    return shuffled(builder, low, high, np.arange(32))
