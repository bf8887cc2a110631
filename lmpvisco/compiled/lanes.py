"""Eight columns at a time: a SIMD value for kernels.

Numba does not vectorise a short loop over columns reliably, so a row of an (n, 8) array is loaded as one
LLVM vector, which lowers to whatever the processor has. The same calls on a 1-D array work on plain floats,
so one kernel source serves a block and a single vector.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from lmpvisco.arrays import Array

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    """The Numba type of a row of eight floats."""

    def __init__(self) -> None:
        super().__init__(name="lmpvisco.Lanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no row of eight straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + WIDTH)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def _row_type(array: Any) -> Any:
    if array.layout != "C" or array.dtype != types.float64:
        raise TypeError("rows are loaded from C-contiguous float64 arrays")
    return _LANES if array.ndim == 2 else types.float64


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_row_type(array)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], index, types.intp)], inbounds=True)


def _load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _row_type(array)(array, index), generate


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return types.void(array, index, _row_type(array)), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _arithmetic(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def spread(value: Any) -> Any:
                if value.type == _VECTOR:
                    return value
                first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
                return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

            return getattr(builder, instruction)(*map(spread, arguments), flags=("contract",))

        return _LANES(left, right), generate

    @overload(operation, jit_options={"forceinline": True})
    def implementation(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's signature
        if _LANES in (left, right) and {left, right} <= {_LANES, types.float64}:
            return lambda left, right: apply(left, right)
        return None


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.isub, "fsub"),
    (operator.mul, "fmul"),
):
    _arithmetic(_operation, _instruction)
