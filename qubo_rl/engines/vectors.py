"""Arithmetic on vectors of any number of lanes, for kernels that hold a replica in each lane.

Vectors of one type take + - * / & | ^ << >> and the comparisons < <= >. Integers wrap. A scalar
on the right is spread over the lanes. A *mask* is int8 lanes of -1 (true) or 0. An argument
called `like` gives only its number of lanes. Loads and stores check no bounds.
"""

# mypy: disable-error-code="misc, untyped-decorator"

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

from qubo_rl.engines.jit import inline
from qubo_rl.engines.simd import Vector, broadcast, called, compare, loaded, maximum, minimum
from qubo_rl.problems import Array

_LOG2_E = math.log2(math.e)


def width(lanes: int) -> tuple[bool, ...]:
    """A power of two as a value whose type tells it, so that a kernel compiles for each."""
    return (True,) * lanes.bit_length()


@intrinsic
def no_lanes(_: Any, width: Any) -> Any:
    """The mask of this `width` that is false everywhere."""
    mask = Vector(types.int8, 1 << (len(width) - 1))
    return mask(width), lambda context, *_: ir.Constant(context.get_value_type(mask), None)


@intrinsic
def load(_: Any, array: Any, at: Any, like: Any) -> Any:
    vector = Vector(array.dtype, like.lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return loaded(context, builder, array, args[0], args[1], like.lanes)

    return vector(array, types.intp, like), emit


@intrinsic
def spread(_: Any, value: Any, typed: Any, like: Any) -> Any:
    """`value` in every lane, in the element type of the array or vector `typed`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return broadcast(builder, context.cast(builder, args[0], value, typed.dtype), like.lanes)

    return Vector(typed.dtype, like.lanes)(value, typed, like), emit


@intrinsic
def convert(_: Any, vector: Any, typed: Any) -> Any:
    """To the element type of `typed`. Integers are signed, and floats round towards zero."""
    result = Vector(typed.dtype, vector.lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if result == vector:
            return args[0]
        wider = result.dtype.bitwidth > vector.dtype.bitwidth
        cast = {
            (False, False): builder.sext if wider else builder.trunc,
            (False, True): builder.sitofp,
            (True, False): builder.fptosi,
            (True, True): builder.fpext if wider else builder.fptrunc,
        }[vector.is_float, result.is_float]
        return cast(args[0], context.get_value_type(result))

    return result(vector, typed), emit


@intrinsic
def floor_for(_: Any, vector: Any, typed: Any) -> Any:
    """Of float32 lanes, rounded down if `typed` holds integers."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        if isinstance(typed.dtype, types.Float):
            return args[0]
        return called(builder, f"llvm.floor.v{vector.lanes}f32", args[0].type, args[0])

    return vector(vector, typed), emit


@intrinsic
def reinterpret(_: Any, vector: Any) -> Any:
    """The bits of float32 lanes as int32, or the reverse."""
    result = Vector(types.int32 if vector.is_float else types.float32, vector.lanes)
    return result(vector), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(result)
    )


def _widened(builder: Any, mask: Any, vector: Vector) -> Any:
    return builder.sext(mask, ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.lanes))


def _is_set(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, ir.Constant(mask.type, None))


@intrinsic
def masked(_: Any, mask: Any, vector: Any) -> Any:
    """The vector where the mask is true, and 0 elsewhere."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = _widened(builder, args[0], vector)
        kept = builder.and_(builder.bitcast(args[1], wide.type), wide)
        return builder.bitcast(kept, args[1].type)

    return vector(mask, vector), emit


@intrinsic
def negated(_: Any, mask: Any, vector: Any) -> Any:
    """The vector, with the other sign where the mask is true."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = _widened(builder, args[0], vector)
        if not vector.is_float:
            return builder.sub(builder.xor(args[1], wide), wide)
        sign = builder.shl(wide, ir.Constant(wide.type, [vector.dtype.bitwidth - 1] * vector.lanes))
        return builder.bitcast(builder.xor(builder.bitcast(args[1], wide.type), sign), args[1].type)

    return vector(mask, vector), emit


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return yes(mask, yes, yes), lambda _context, builder, _signature, args: builder.select(
        _is_set(builder, args[0]), *args[1:]
    )


@intrinsic
def choose(_: Any, word: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes whose bit of the word is set, and `no` in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        flags = builder.bitcast(args[0], ir.VectorType(ir.IntType(1), yes.lanes))
        return builder.select(flags, *args[1:])

    return yes(word, yes, yes), emit


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = builder.bitcast(_is_set(builder, args[0]), ir.IntType(mask.lanes))
        return builder.icmp_unsigned("!=", word, word.type(0))

    return types.boolean(mask), emit


def _binary(operation: Callable[..., Any], build: Callable[..., Any], mask: bool = False) -> None:
    """Lowered in place: `overload` would compile a function for each operator and type."""

    @type_callable(operation)
    def declare(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)):
                return Vector(types.int8, a.lanes) if mask else a
            return None

        return result

    @lower_builtin(operation, Vector, Vector)
    @lower_builtin(operation, Vector, types.Number)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (a, b), (left, right) = signature.args, args
        if not isinstance(b, Vector):
            right = broadcast(builder, context.cast(builder, right, b, a.dtype), a.lanes)
        return build(builder, a, left, right)


def _arithmetic(whole: str, real: str = "") -> Callable[..., Any]:
    def build(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        if vector.is_float:
            return getattr(builder, real)(a, b, flags=("contract",))
        return getattr(builder, whole)(a, b)

    return build


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: builder.sext(
        compare(builder, vector, symbol, a, b), ir.VectorType(ir.IntType(8), vector.lanes)
    )


for _operation, _names in {
    operator.add: ("add", "fadd"),
    operator.sub: ("sub", "fsub"),
    operator.mul: ("mul", "fmul"),
    operator.truediv: ("sdiv", "fdiv"),
    operator.and_: ("and_",),
    operator.or_: ("or_",),
    operator.xor: ("xor",),
    operator.lshift: ("shl",),
    operator.rshift: ("lshr",),
}.items():
    _binary(_operation, _arithmetic(*_names))
for _operation, _symbol in {operator.lt: "<", operator.le: "<=", operator.gt: ">"}.items():
    _binary(_operation, _comparison(_symbol), mask=True)


@inline
def copy(target: Array, source: Array) -> None:
    """Numba's own slice assignment checks for overlap, and may allocate."""
    for at in range(len(target)):
        target[at] = source[at]


@inline
def exp(x: Any) -> Any:
    """In float32: 2^n times a polynomial in the remainder, to about 2e-7. x is clipped to ±80."""
    x = minimum(maximum(x, spread(-80, x, x)), spread(80, x, x)) * _LOG2_E
    rounded = x + (3 << 22) + 127  # leaves n + 127 in the low bits of the mantissa
    r = x - (rounded - ((3 << 22) + 127))
    p = ((r * 1.3400432e-3 + 9.6760363e-3) * r + 5.5503272e-2) * r + 2.4022107e-1
    return ((p * r + 6.9314719e-1) * r + 1.0000001) * reinterpret(reinterpret(rounded) << 23)
