"""Vectors of any width for compiled steps, in generic LLVM IR that every CPU can run.

A *table* is a matrix of integers that is a field of a numpy record. Its shape is part of its type,
so `load` yields a whole row as one value, which LLVM spreads over whatever registers the CPU has.
`+`, `-`, `&` and `|` work lane by lane, and wrap. Keep the number of lanes a power of two: LLVM
takes any other vector apart, lane by lane, to carry it past a branch.

Whatever is marked `@instruction` exists in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any, Final, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
Table: TypeAlias = Any
Lowering: TypeAlias = tuple[Any, Callable[..., Any]]  # a signature, and what emits the code

CACHE_LINE_BYTES: Final = 64
DOUBLE: Final = ir.DoubleType()


def aligned_copy(record: Any) -> Any:
    """A copy of a record that starts on a cache line. Put its tables first, the widest foremost."""
    memory = np.empty(record.nbytes + CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE_BYTES
    copy = memory[start : start + record.nbytes].view(record.dtype)
    copy[0] = record
    return copy[0]


class Register(types.Type):  # type: ignore[misc]
    """The numba type of a bare LLVM value."""

    def __init__(self, llvm: Any) -> None:
        self.llvm = llvm
        super().__init__(f"{type(self).__name__}({llvm})")


class VectorType(Register):
    """The numba type of a `Vector`."""


def register_layout(manager: Any, kind: Register) -> Any:
    return models.PrimitiveModel(manager, kind, kind.llvm)


register_model(VectorType)(register_layout)


def instruction(typer: Callable[..., Lowering]) -> Callable[..., Any]:
    """Mark a function that takes a typing context and argument types, and returns a `Lowering`."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))


def define_operator(kind: type[Register], symbol: Callable[..., Any], opcode: str) -> None:
    """Make an operator between two registers of one type emit an LLVM instruction."""

    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, kind) and left == right else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, opcode)(*values)

    for spelling in symbol, getattr(operator, f"i{symbol.__name__.rstrip('_')}"):
        type_callable(spelling)(lambda context: result)
        lower_builtin(spelling, kind, kind)(emit)


define_operator(VectorType, operator.add, "add")
define_operator(VectorType, operator.sub, "sub")
define_operator(VectorType, operator.and_, "and_")
define_operator(VectorType, operator.or_, "or_")


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def row_pointer(context: Any, builder: Any, signature: Any, values: Any, kind: Register) -> Any:
    """The address that a call's first two arguments, an array and a row, point to."""
    array, row = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, row, builder.extract_value(array.shape, 0))
    return builder.gep(builder.bitcast(array.data, kind.llvm.as_pointer()), [row])


def _row_type(table: Any) -> VectorType:
    _, lanes = table.shape
    return VectorType(ir.VectorType(ir.IntType(table.dtype.bitwidth), lanes))


@instruction
def zeros(typing: Any, table: Any) -> Lowering:
    """A vector of zeros, as wide as a row of the table."""
    kind = _row_type(table)
    return kind(table), lambda context, builder, signature, values: kind.llvm(None)


@instruction
def load(typing: Any, table: Any, row: Any) -> Lowering:
    kind = _row_type(table)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, values, kind), align=1)

    return kind(table, types.intp), emit


@instruction
def store(typing: Any, table: Any, row: Any, vector: Any) -> Lowering:
    kind = _row_type(table)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], row_pointer(context, builder, signature, values, kind), align=1)

    return types.void(table, types.intp, kind), emit


@instruction
def store_part(typing: Any, table: Any, row: Any, part: Any, vector: Any) -> Lowering:
    """Store one of the vectors that lie end to end in a longer row."""
    kind = _row_type(table)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if context.enable_boundscheck:
            parts = values[2].type(kind.llvm.count // vector.llvm.count)
            cgutils.do_boundscheck(context, builder, values[2], parts)
        start = row_pointer(context, builder, signature, values, kind)
        first = builder.bitcast(start, vector.llvm.as_pointer())
        builder.store(values[3], builder.gep(first, [values[2]], source_etype=vector.llvm), align=1)

    return types.void(table, types.intp, types.intp, vector), emit


@instruction
def lane(typing: Any, vector: Any, index: Any) -> Lowering:
    """One lane of a vector of integers, sign-extended."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sext(builder.extract_element(*values), ir.IntType(64))

    return types.int64(vector, types.intp), emit


@instruction
def filled(typing: Any, vector: Any, number: Any) -> Lowering:
    """A vector of the same type, with the number's low bits in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.trunc(values[1], vector.llvm.element)
        first = builder.insert_element(vector.llvm(None), value, ir.IntType(32)(0))
        everywhere = ir.VectorType(ir.IntType(32), vector.llvm.count)(None)
        return builder.shuffle_vector(first, first, everywhere)

    return vector(vector, types.int64), emit


@instruction
def less(typing: Any, left: Any, right: Any) -> Lowering:
    """All ones, or -1, in each lane where the left is less than the right, unsigned; else 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sext(builder.icmp_unsigned("<", *values), left.llvm)

    return left(left, left), emit


@instruction
def larger(typing: Any, left: Any, right: Any) -> Lowering:
    """The larger of each pair of lanes, unsigned."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_unsigned("<", *values), values[1], values[0])

    return left(left, left), emit


@instruction
def not_less(typing: Any, left: Any, right: Any) -> Lowering:
    """A bit for each lane where the left is at least the right, unsigned."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_unsigned(">=", *values), ir.IntType(left.llvm.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), emit


@instruction
def greatest(typing: Any, vector: Any) -> Lowering:
    """The greatest lane, unsigned."""
    element = vector.llvm.element

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.umax.v{vector.llvm.count}i{element.width}"
        return builder.zext(call_llvm(builder, name, element, values[0]), ir.IntType(64))

    return types.int64(vector), emit


def _cut(builder: Any, vector: Any, start: int, stop: int) -> Any:
    chosen = ir.Constant(ir.VectorType(ir.IntType(32), stop - start), list(range(start, stop)))
    return builder.shuffle_vector(vector, vector, chosen)


def _halves(builder: Any, vector: Any) -> tuple[Any, Any]:
    count = vector.type.count
    return _cut(builder, vector, 0, count // 2), _cut(builder, vector, count // 2, count)


def _splat(llvm: Any, value: float) -> Any:
    return ir.Constant(llvm, [value] * llvm.count)


def _high_product(builder: Any, left: Any, right: Any) -> Any:
    """The upper half of each lane's signed product."""
    bits = left.type.element.width
    wide = ir.VectorType(ir.IntType(2 * bits), left.type.count)
    product = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    return builder.trunc(builder.lshr(product, _splat(wide, bits)), left.type)


@instruction
def pair_products(typing: Any, vector: Any) -> Lowering:
    """Lane 0 times lane 1, lane 2 times lane 3, and so on, in lanes twice as wide."""
    bits, count = vector.llvm.element.width, vector.llvm.count // 2
    kind = VectorType(ir.VectorType(ir.IntType(2 * bits), count))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Shifts within the wide lanes take the place of shuffles, which are slower.
        pairs, half = builder.bitcast(values[0], kind.llvm), _splat(kind.llvm, bits)
        low = builder.shl(pairs, half)
        if bits == 8:  # Vector units have this product for 16-bit lanes, and it saves two shifts.
            return _high_product(builder, low, builder.and_(pairs, _splat(kind.llvm, -1 << bits)))
        return builder.mul(builder.ashr(low, half), builder.ashr(pairs, half))

    return kind(vector), emit


@instruction
def column_products(typing: Any, matrix: Any, columns: Any) -> Lowering:
    """Read a vector of int32 as a matrix, row after row, and multiply down each column.

    The products are doubles, and one that comes out below 2^53 in magnitude is exact: a factor of
    zero makes it zero, and otherwise no partial product was any larger, so none was rounded.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products = builder.sitofp(values[0], ir.VectorType(DOUBLE, matrix.llvm.count))
        while products.type.count > columns.literal_value:
            products = builder.fmul(*_halves(builder, products))
        return products

    return VectorType(ir.VectorType(DOUBLE, columns.literal_value))(matrix, columns), emit


@instruction
def all_within(typing: Any, doubles: Any, bound: Any) -> Lowering:
    """Whether every lane is below a constant in magnitude."""
    count = doubles.llvm.count

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sizes = call_llvm(builder, f"llvm.fabs.v{count}f64", doubles.llvm, values[0])
        below = builder.fcmp_ordered("<", sizes, _splat(doubles.llvm, float(bound.literal_value)))
        return call_llvm(builder, f"llvm.vector.reduce.and.v{count}i1", ir.IntType(1), below)

    return types.boolean(doubles, bound), emit


@instruction
def whole_sum(typing: Any, doubles: Any) -> Lowering:
    """The sum of 2^k whole numbers, as an integer. Their magnitudes must total at most 2^53."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while vector.type.count > 1:
            vector = builder.fadd(*_halves(builder, vector))
        return builder.fptosi(builder.extract_element(vector, ir.IntType(32)(0)), ir.IntType(64))

    return types.int64(doubles), emit


@instruction
def keep_compact(typing: Any) -> Lowering:
    """Stop LLVM from unrolling the calling function's loops, and from copying it into its callers.

    Code that is already in vectors gains nothing from either, and would take longer to compile.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.discard("alwaysinline")
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), emit
