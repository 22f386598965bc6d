"""Look-ups in tables of 64 bytes, by AVX-512 with VBMI and GFNI.

With 16-bit entries, sum order is the even lanes and then the odd. With 8 bits it is lane order.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from qubo_rl.engines.jit import has_feature
from qubo_rl.engines.simd import broadcast, called, shuffled
from qubo_rl.problems import Array

NAME = "AVX-512" if all(map(has_feature, ["avx512bw", "avx512vbmi", "gfni"])) else ""
MEMBERS = {8: 6, 16: 5}  # of a group, by the bits of an entry
MOST_DEGREE = np.inf  # up to which its 8-bit tables beat the lanes
_BYTES, _SHORTS = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(16), 32)
_LANES = np.arange(64)
IN_SUMS = {8: _LANES, 16: (_AT := _LANES // 2 + 32 * (_LANES % 2))}
_PACKED = _AT % 8 + 16 * (_AT % 32 // 8) + 8 * (_AT // 32)  # where each is after `packsswb`


def arranged(tables: Array) -> Array:
    return tables


def look_up(builder: Any, table: Any, bits: int, own: Any, members: list[Any], slots: Any) -> Any:
    """Each member has one of the `slots`. Bits of an index beyond the table's size are ignored."""
    words = broadcast(builder, own, 8)
    for nth, word in enumerate(members):
        placed = builder.and_(builder.extract_value(slots, nth), broadcast(builder, word, 8))
        words = builder.xor(words, placed)
    # Each eight lanes get a matrix of 8 by 8 bits, and GFNI transposes it.
    flat = builder.bitcast(words, _BYTES)
    matrices = shuffled(builder, flat, flat, 8 * (7 - _LANES % 8) + _LANES // 8)
    units, zero = ir.Constant(_BYTES, (1 << _LANES % 8).astype(np.int8).tolist()), ir.IntType(8)(0)
    indices = called(builder, "llvm.x86.vgf2p8affineqb.512", _BYTES, units, matrices, zero)
    kind = _BYTES if bits == 8 else _SHORTS
    entries = builder.load(builder.bitcast(table, kind.as_pointer()), align=1, typ=kind)
    if bits == 8:
        return called(builder, "llvm.x86.avx512.permvar.qi.512", _BYTES, entries, indices)
    even = builder.bitcast(indices, _SHORTS)
    halves = (
        called(builder, "llvm.x86.avx512.permvar.hi.512", _SHORTS, entries, each)
        for each in (even, builder.lshr(even, ir.Constant(_SHORTS, [8] * 32)))
    )
    return shuffled(builder, next(halves), next(halves), _LANES)


def packed(builder: Any, sums: Any) -> tuple[Any, Array]:
    """Held within 8 bits; and where each lane then is."""
    halves = (shuffled(builder, sums, sums, half) for half in np.split(_LANES, 2))
    return called(builder, "llvm.x86.avx512.packsswb.512", _BYTES, *halves), _PACKED
