"""Turning words into table entries, with the shuffles that this CPU has.

They give a block's 64 lanes in an order of their own, the *sum order*. An argument called `tables`
gives only their type.
"""

# mypy: disable-error-code="misc, untyped-decorator"

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qubo_rl.engines.simd import Vector, called, shuffled
from qubo_rl.engines.sweeps.table import narrow, wide

LANES = 64
# The first that the CPU has. With none the kernel is never compiled.
FORM: Any = wide if wide.NAME else narrow
IN_SUMS: Any = FORM.IN_SUMS[16]  # where each lane is, in the sum order of 16 bits


@intrinsic
def members_of(_: Any, tables: Any) -> Any:
    """Of a group; a constant once compiled."""
    count = FORM.MEMBERS[tables.dtype.bitwidth]
    return types.intp(tables), lambda *_: ir.IntType(64)(count)


@intrinsic
def look_up(_: Any, tables: Any, at: Any, own: Any, words: Any, slots: Any) -> Any:
    """In the table at tables[at]. Bit j of a lane's index is its bit of words[j] ^ own."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = tables.dtype.bitwidth
        table = builder.gep(context.make_array(tables)(context, builder, args[0]).data, [args[1]])
        members = [builder.extract_value(args[3], nth) for nth in range(FORM.MEMBERS[bits])]
        return FORM.look_up(builder, table, bits, args[2], members, args[4])

    return Vector(tables.dtype, LANES)(tables, types.intp, own, words, slots), emit


@intrinsic
def excess(_: Any, sums: Any, limits: Any) -> Any:
    """sums - limits, from sum order into lane order, and held within 8 bits."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = sums.dtype.bitwidth
        found = called(builder, f"llvm.ssub.sat.v64i{bits}", args[0].type, *args)
        found, order = (found, FORM.IN_SUMS[8]) if bits == 8 else FORM.packed(builder, found)
        return shuffled(builder, found, found, order)

    return Vector(types.int8, LANES)(sums, limits), emit


@intrinsic
def below(_: Any, vector: Any, limits: Any) -> Any:
    """The word of the lanes that are from 0 up to just under their limit."""
    return types.int64(vector, limits), lambda _context, builder, _signature, args: builder.bitcast(
        builder.icmp_unsigned("<", *args), ir.IntType(LANES)
    )


def _reordering(order_of: Any) -> Any:
    def typer(_: Any, vector: Any, tables: Any) -> Any:
        order = order_of(FORM.IN_SUMS[tables.dtype.bitwidth])
        return vector(vector, tables), lambda _context, builder, _signature, args: shuffled(
            builder, args[0], args[0], order
        )

    return intrinsic(typer)


in_lane_order, in_sum_order = _reordering(np.asarray), _reordering(np.argsort)
