"""SIMD values of 32-bit numbers, as wide as the processor's widest vectors.

A value holds one quantity for `LANES` neighbours of an atom. An index counts the numbers of a
C-contiguous array as if it were flat. No function here checks that an index is within bounds.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, global_constant
from numba.extending import intrinsic

from lmpvisco.compiled.cache import processor_features
from lmpvisco.compiled.lanes import LanesType, broadcast, shuffled

_FEATURES = processor_features()
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx2" in _FEATURES else 4
ROW_BYTES = 16  # the size of a row of four numbers

_FLOATS, _INTEGERS = LanesType(LANES, types.float32), LanesType(LANES, types.int32)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()
_LLVM_INTEGERS = ir.VectorType(_INT32, LANES)


def _operation(typing: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes a function that generates code callable from kernels.

    `typing` returns the signature for the types of the arguments. The decorated function gets
    Numba's context, the builder, the signature, and then the arguments.
    """

    def decorate(generate: Callable[..., Any]) -> Any:
        def with_arguments(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return generate(context, builder, signature, *arguments)

        @wraps(typing)
        def define(*arguments: Any) -> Any:
            return typing(*arguments), with_arguments

        return intrinsic(define)

    return decorate


def _address(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    """Generate the address of a number. The array and the index are the first two arguments."""
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(data, [context.cast(builder, index, index_type, types.intp)])


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, name), arguments)


@_operation(lambda _, array, index: LanesType(LANES, array.dtype)(array, index))
def load(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    """Return the `LANES` numbers that start at an index."""
    pointer = context.get_value_type(signature.return_type).as_pointer()
    address = _address(context, builder, signature, array, index)
    return builder.load(builder.bitcast(address, pointer), align=4)


@_operation(lambda _, array, index, value: types.void(array, index, value))
def store(context: Any, builder: Any, signature: Any, array: Any, index: Any, value: Any) -> None:
    """Store a SIMD value at an index."""
    address = _address(context, builder, signature, array, index)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)


@_operation(lambda _, array, index: types.void(array, index))
def prefetch(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> None:
    """Ask the processor to bring a number into its cache. The index may be out of bounds."""
    address = builder.bitcast(_address(context, builder, signature, array, index), _BYTES)
    to_read, to_keep, is_data = _INT32(0), _INT32(3), _INT32(1)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, to_read, to_keep, is_data)


@_operation(lambda _, number: LanesType(LANES, number)(number))
def filled(context: Any, builder: Any, signature: Any, number: Any) -> Any:
    """Return a SIMD value that has a 32-bit number in every lane."""
    return broadcast(context, builder, number, signature.args[0], signature.return_type)


@_operation(lambda _, value: _FLOATS(value))
def to_floats(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Convert integers to floats."""
    return builder.sitofp(value, context.get_value_type(_FLOATS))


@_operation(lambda _, value: _INTEGERS(value))
def to_integers(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Convert floats to integers, rounding towards zero."""
    return builder.fptosi(value, _LLVM_INTEGERS)


@_operation(lambda _, value: _FLOATS(value))
def bits_as_floats(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Return the floats that have the same bits as these integers."""
    return builder.bitcast(value, context.get_value_type(_FLOATS))


@_operation(lambda _, value, limit: _FLOATS(value, limit))
def within_or_limit(context: Any, builder: Any, signature: Any, value: Any, limit: Any) -> Any:
    """Keep the floats that lie between zero and the limit, and replace the others by the limit."""
    capped = builder.select(builder.fcmp_ordered("<", value, limit), value, limit)
    return builder.select(builder.fcmp_ordered(">", value, value.type(None)), capped, limit)


@_operation(lambda _, value: types.float64(value))
def lane_total(context: Any, builder: Any, signature: Any, value: Any) -> Any:
    """Return the sum of the floats in all lanes."""
    while (half := value.type.count // 2) > 0:
        low, high = (shuffled(builder, value, range(at, at + half)) for at in (0, half))
        value = builder.fadd(low, high)
    return builder.fpext(builder.extract_element(value, _INT32(0)), ir.DoubleType())


@_operation(
    lambda _, table, first, offsets, index: types.UniTuple(LanesType(LANES, table.dtype), 4)(
        table, first, offsets, index
    )
)
def columns(
    context: Any, builder: Any, signature: Any, table: Any, first: Any, offsets: Any, index: Any
) -> Any:
    """Return the four columns of `LANES` rows of a table.

    The rows lie `offsets[index:]` bytes after the number with the index `first`. Each row is one
    load, and the rows are then transposed. This is faster than the processor's gather instructions.
    """
    start = _address(context, builder, signature, table, first)
    start = builder.bitcast(start, _BYTES)
    listed = _address(context, builder, types.void(*signature.args[2:]), offsets, index)
    row_type = context.get_value_type(LanesType(4, signature.args[0].dtype))

    def row(lane: int) -> Any:
        offset = builder.zext(builder.load(builder.gep(listed, [_INT32(lane)])), _INT64)
        address = builder.bitcast(builder.gep(start, [offset]), row_type.as_pointer())
        return builder.load(address, align=4)

    def joined(parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        low, high = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
        return shuffled(builder, low, range(2 * low.type.count), high)

    def interleaved(left: Any, right: Any, *pattern: int) -> Any:
        """Apply a pattern to each group of four lanes. In it, 4 to 7 are the lanes of `right`."""
        lanes = [at + k % 4 + LANES * (k // 4) for at in range(0, LANES, 4) for k in pattern]
        return shuffled(builder, left, lanes, right)

    a, b, c, d = (joined([row(lane) for lane in range(k, LANES, 4)]) for k in range(4))
    result = []
    for pattern in ((0, 4, 1, 5), (2, 6, 3, 7)):
        upper, lower = interleaved(a, b, *pattern), interleaved(c, d, *pattern)
        result += [interleaved(upper, lower, 0, 1, 4, 5), interleaved(upper, lower, 2, 3, 6, 7)]
    return context.make_tuple(builder, signature.return_type, result)


@_operation(lambda _, value, limit: types.int64(value, limit))
def lanes_below(context: Any, builder: Any, signature: Any, value: Any, limit: Any) -> Any:
    """Return an integer whose bit k is set if the float in lane k is below the limit."""
    is_below = builder.fcmp_ordered("<", value, limit)
    return builder.zext(builder.bitcast(is_below, ir.IntType(LANES)), _INT64)


@_operation(lambda _, bits: types.int64(types.int64))
def count_bits(context: Any, builder: Any, signature: Any, bits: Any) -> Any:
    """Return the number of bits that are set."""
    return builder.ctpop(bits)


@_operation(lambda _, bits: _INTEGERS(types.int64))
def offsets_of_bits(context: Any, builder: Any, signature: Any, bits: Any) -> Any:
    """Return k × `ROW_BYTES` for each bit k that is set, in the first lanes."""
    offsets = [ROW_BYTES * lane for lane in range(LANES)]
    if LANES == 16:
        chosen = builder.trunc(bits, ir.IntType(LANES))
        chosen = builder.bitcast(chosen, ir.VectorType(ir.IntType(1), LANES))
        arguments = _LLVM_INTEGERS(offsets), _LLVM_INTEGERS(None), chosen
        return _call(builder, "llvm.x86.avx512.mask.compress.v16i32", _LLVM_INTEGERS, *arguments)
    # Other processors have no such instruction, so the answer for each set of bits is stored.
    name = "lmpvisco_offsets_of_bits"
    if (table := builder.module.globals.get(name)) is None:
        kept = [[at for k, at in enumerate(offsets) if n >> k & 1] for n in range(2**LANES)]
        answers = [_LLVM_INTEGERS(row + [0] * (LANES - len(row))) for row in kept]
        table = global_constant(builder, name, ir.ArrayType(_LLVM_INTEGERS, len(kept))(answers))
    return builder.load(builder.gep(table, [_INT32(0), bits]))
