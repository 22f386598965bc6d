"""Explicit vectors for Numba kernels.

Numba widens small integers to 64 bits and will not vectorise a minimum of floats, so plain
loops run several times slower. These intrinsics use LLVM's generic vector type, which it
lowers to whatever the CPU has. A vector here is 64 bytes. Loads and stores check no bounds.
"""

# mypy: disable-error-code="misc, untyped-decorator"

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from qubo_rl.problems.arrays import VECTOR_BYTES

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int | None = None) -> None:
        self.dtype = dtype
        self.lanes = lanes or VECTOR_BYTES * 8 // dtype.bitwidth
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(name=f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, lanes: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), lanes)
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def loaded(context: Any, builder: Any, array_type: Any, array: Any, at: Any, lanes: int) -> Any:
    place = address(context, builder, array_type, array, at, lanes)
    element = context.get_data_type(array_type.dtype)
    return builder.load(place, align=1, typ=ir.VectorType(element, lanes))


def broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))


def shuffled(builder: Any, a: Any, b: Any, order: Any) -> Any:
    indices = [int(index) for index in order]
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(indices)), indices))


def called(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """One of LLVM's intrinsics."""
    signature = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def compare(builder: Any, vector: Vector, operator: str, a: Any, b: Any) -> Any:
    return (builder.fcmp_ordered if vector.is_float else builder.icmp_signed)(operator, a, b)


def _pick(builder: Any, vector: Vector, operator: str, a: Any, b: Any) -> Any:
    return builder.select(compare(builder, vector, operator, a, b), a, b)


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """How many of the array's elements fill a vector; a constant once compiled."""
    return types.intp(array), lambda *_: _I64(Vector(array.dtype).lanes)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return loaded(context, builder, array, args[0], args[1], vector.lanes)

    return vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        place = address(context, builder, array, args[0], args[1], vector.lanes)
        builder.store(args[2], place, align=1)

    return types.void(array, types.intp, Vector(array.dtype, vector.lanes)), emit


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Any:
    """A vector of the array's type with `value` in every lane."""
    vector = Vector(array.dtype)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return broadcast(builder, context.cast(builder, args[1], value, array.dtype), vector.lanes)

    return vector(array, value), emit


@intrinsic
def signed(_: Any, vector: Any, values: Any, signs: Any, at: Any, sign: Any) -> Any:
    """values[at:] in the vector's type, each negated where signs[at:] ^ sign is -1, not 0.

    Bytes are negated before they are widened, which fits more lanes in a register. Other types
    are widened first, so that they may hold their most negative value.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        terms = loaded(context, builder, values, args[1], args[3], vector.lanes)
        mask = loaded(context, builder, signs, args[2], args[3], vector.lanes)
        flip = context.cast(builder, args[4], sign, signs.dtype)
        mask = builder.xor(mask, broadcast(builder, flip, vector.lanes))
        if vector.is_float:
            whole = ir.VectorType(_I64, vector.lanes)
            sign_bits = builder.shl(
                builder.sext(mask, whole), ir.Constant(whole, [63] * vector.lanes)
            )
            return builder.bitcast(
                builder.xor(builder.bitcast(terms, whole), sign_bits), terms.type
            )
        if values.dtype.bitwidth > 8:
            terms, mask = builder.sext(terms, args[0].type), builder.sext(mask, args[0].type)
        return builder.sext(builder.sub(builder.xor(terms, mask), mask), args[0].type)

    return vector(vector, values, signs, types.intp, sign), emit


def _lanewise(operator: str) -> Callable[..., Any]:
    def typer(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _context, builder, _signature, args: _pick(
            builder, a, operator, *args
        )

    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


def _across(operator: str) -> Callable[..., Any]:
    def typer(_: Any, vector: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            value, lanes = args[0], vector.lanes
            if not vector.is_float:
                suffix = f"v{lanes}i{vector.dtype.bitwidth}"
                name = f"llvm.vector.reduce.{'smin' if operator == '<' else 'smax'}.{suffix}"
                return called(builder, name, value.type.element, value)
            while lanes := lanes // 2:
                order = [(lane + lanes) % vector.lanes for lane in range(vector.lanes)]
                indices = ir.Constant(ir.VectorType(_I32, vector.lanes), order)
                turned = builder.shuffle_vector(value, value, indices)
                value = _pick(builder, vector, operator, value, turned)
            return builder.extract_element(value, _I32(0))

        return vector.dtype(vector), emit

    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


minimum, maximum = _lanewise("<"), _lanewise(">")
lowest_lane, highest_lane = _across("<"), _across(">")


@intrinsic
def sum_of_lanes(_: Any, vector: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value, lanes = args[0], vector.lanes
        while lanes := lanes // 2:
            halves = [
                builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, lanes), order))
                for order in (list(range(lanes)), list(range(lanes, 2 * lanes)))
            ]
            value = (builder.fadd if vector.is_float else builder.add)(*halves)
        return builder.extract_element(value, _I32(0))

    return vector.dtype(vector), emit


@intrinsic
def where_at_most(_: Any, vector: Any, limit: Any, yes: Any, no: Any) -> Any:
    """`yes` in the lanes where vector <= limit, and `no` in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(compare(builder, vector, "<=", args[0], args[1]), *args[2:])

    return vector(vector, limit, yes, no), emit


@intrinsic
def at_most(_: Any, vector: Any, limit: Any) -> Any:
    """A word whose bit i says whether lane i is at most the limit's."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        flags = compare(builder, vector, "<=", *args)
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), _I64)

    return types.int64(vector, limit), emit


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return word(word), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic
def store_eight(_: Any, target: Any, at: Any, source: Any, start: Any, shift: Any) -> Any:
    """target[at : at + 8] = source[start : start + 8] + shift, for integers."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        values = loaded(context, builder, source, args[2], args[3], 8)
        added = broadcast(builder, context.cast(builder, args[4], shift, source.dtype), 8)
        place = address(context, builder, target, args[0], args[1], 8)
        builder.store(builder.add(values, added), place, align=1)

    return types.void(target, types.intp, source, types.intp, shift), emit
