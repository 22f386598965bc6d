"""The x86 instructions that turn words into table entries. They need AVX-512 with VBMI and GFNI.

A table of 16-bit entries gives a block's 64 lanes in *sum order*: the even lanes, then the odd.
With 8 bits, sum order is lane order. An argument called `tables` gives only their type.
"""

# mypy: disable-error-code="misc, untyped-decorator"

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qubo_rl.engines.simd import Vector, shuffled

FEATURES = "avx512bw", "avx512vbmi", "gfni"
LANES = 64
_BYTES, _SHORTS = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(16), 32)
_LANES = np.arange(LANES)
IN_SUMS = _LANES // 2 + 32 * (_LANES % 2)  # where each lane is, in sum order
_PACKED = IN_SUMS % 8 + 16 * (IN_SUMS % 32 // 8) + 8 * (IN_SUMS // 32)  # and after `packsswb`


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


@intrinsic
def look_up(_: Any, table: Any, words: Any) -> Any:
    """Bit j of a lane's index is its bit of words[j]. Bits beyond the table's size are ignored."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        # Each eight lanes get a matrix of 8 by 8 bits, and GFNI transposes it.
        flat = builder.bitcast(args[1], _BYTES)
        matrices = shuffled(builder, flat, flat, 8 * (7 - _LANES % 8) + _LANES // 8)
        units = ir.Constant(_BYTES, (1 << _LANES % 8).astype(np.int8).tolist())
        zero = ir.IntType(8)(0)
        indices = _call(builder, "llvm.x86.vgf2p8affineqb.512", _BYTES, units, matrices, zero)
        if table.lanes == LANES:
            return _call(builder, "llvm.x86.avx512.permvar.qi.512", _BYTES, args[0], indices)
        even = builder.bitcast(indices, _SHORTS)
        halves = (
            _call(builder, "llvm.x86.avx512.permvar.hi.512", _SHORTS, args[0], each)
            for each in (even, builder.lshr(even, ir.Constant(_SHORTS, [8] * 32)))
        )
        return shuffled(builder, next(halves), next(halves), _LANES)

    return Vector(table.dtype, LANES)(table, words), emit


@intrinsic
def excess(_: Any, sums: Any, limits: Any) -> Any:
    """sums - limits, from sum order into lane order, and held within 8 bits."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = _call(builder, f"llvm.ssub.sat.v64i{sums.dtype.bitwidth}", args[0].type, *args)
        if sums.dtype.bitwidth == 8:
            return wide
        halves = (shuffled(builder, wide, wide, half) for half in np.split(_LANES, 2))
        packed = _call(builder, "llvm.x86.avx512.packsswb.512", _BYTES, *halves)
        return shuffled(builder, packed, packed, _PACKED)

    return Vector(types.int8, LANES)(sums, limits), emit


@intrinsic
def below(_: Any, vector: Any, limits: Any) -> Any:
    """The word of the lanes that are from 0 up to just under their limit."""
    return types.int64(vector, limits), lambda _context, builder, _signature, args: builder.bitcast(
        builder.icmp_unsigned("<", *args), ir.IntType(LANES)
    )


def _reordering(order: Any) -> Any:
    def typer(_: Any, vector: Any, tables: Any) -> Any:
        own = order if tables.dtype.bitwidth == 16 else _LANES
        return vector(vector, tables), lambda _context, builder, _signature, args: shuffled(
            builder, args[0], args[0], own
        )

    return intrinsic(typer)


in_lane_order, in_sum_order = _reordering(IN_SUMS), _reordering(np.argsort(IN_SUMS))
