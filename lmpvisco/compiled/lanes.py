"""SIMD values for kernels: several floats, called lanes, that the processor handles at once.

Eight lanes hold one row of a block of eight vectors. Four lanes hold the x, y and z components for
one atom, and one unused value.

Numba does not vectorise such short loops reliably. So the values are loaded as LLVM vectors, which
LLVM translates into the instructions that the processor has. No function here checks that an index
is within bounds.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from lmpvisco.arrays import Array

WIDTH = 8


class LanesType(types.Type):
    """The Numba type of a SIMD value that holds `width` numbers of the type `element`."""

    def __init__(self, width: int, element: Any = types.float64) -> None:
        self.width, self.element = width, element
        super().__init__(name=f"lmpvisco.Lanes({width} x {element})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def aligned_zeros(*shape: int, dtype: DTypeLike = float) -> Array:
    """Return zeros that start on a cache line, so that no SIMD value spans two cache lines."""
    size = math.prod(shape)
    raw = np.zeros(size + 16, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size].reshape(shape)


def _accessors(item: Any) -> tuple[Any, Any]:
    """Return the functions `load(array, index)` and `store(array, index, value)` for a type.

    They treat a C-contiguous array as a flat list of values of the type `item`.
    """

    def pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index = signature.args[:2]
        if array.layout != "C" or array.dtype != types.float64:
            raise TypeError("lanes are loaded from C-contiguous float64 arrays")
        data = context.make_array(array)(context, builder, arguments[0]).data
        items = builder.bitcast(data, context.get_value_type(item).as_pointer())
        return builder.gep(
            items, [context.cast(builder, arguments[1], index, types.intp)], inbounds=True
        )

    def read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(pointer(context, builder, signature, arguments), align=8)

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], pointer(context, builder, signature, arguments), align=8)

    return (
        intrinsic(lambda typing, array, index: (item(array, index), read)),
        intrinsic(lambda typing, array, index, value: (types.void(array, index, item), write)),
    )


load, store = _accessors(types.float64)
load4, store4 = _accessors(LanesType(4))
load8, store8 = _accessors(LanesType(WIDTH))


def shuffled(builder: Any, value: Any, lanes: Sequence[int], second: Any = None) -> Any:
    """Generate code that selects lanes. Those of `second` are numbered after those of `value`."""
    selection = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(value, value if second is None else second, selection)


def broadcast(context: Any, builder: Any, value: Any, given: Any, lanes: LanesType) -> Any:
    """Generate code that puts a number of the type `given` in every lane. SIMD values pass."""
    if given == lanes:
        return value
    number = context.cast(builder, value, given, lanes.element)
    empty = context.get_value_type(lanes)(ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return shuffled(builder, first, [0] * lanes.width)


def _lane_sum(typing: Any, lanes: LanesType) -> Any:
    """Generate code that sums four lanes and puts the sum in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = builder.fadd(arguments[0], shuffled(builder, arguments[0], [1, 0, 3, 2]))
        return builder.fadd(pairs, shuffled(builder, pairs, [2, 3, 0, 1]))

    return lanes(lanes), generate


lane_sum: Any = intrinsic(_lane_sum)


def _define_arithmetic(operation: Any, instruction: str) -> None:
    """Define a Python operator for two SIMD values, or for a SIMD value and a number."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, LanesType) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [
                broadcast(context, builder, value, given, lanes)
                for value, given in zip(arguments, signature.args, strict=True)
            ]
            if isinstance(lanes.element, types.Integer):
                return getattr(builder, instruction)(*operands)
            return getattr(builder, f"f{instruction}")(*operands, flags=("contract",))

        return lanes(left, right), generate

    # This function has no annotations, because Numba requires the same signature as the lambda's.
    @overload(operation, jit_options={"forceinline": True})
    def implementation(left, right):  # type: ignore[no-untyped-def]
        kinds = {kind for kind in (left, right) if not isinstance(kind, types.Number)}
        if len(kinds) == 1 and isinstance(kinds.pop(), LanesType):
            return lambda left, right: apply(left, right)
        return None


for _operation, _instruction in (
    (operator.add, "add"),
    (operator.iadd, "add"),
    (operator.sub, "sub"),
    (operator.isub, "sub"),
    (operator.mul, "mul"),
):
    _define_arithmetic(_operation, _instruction)
