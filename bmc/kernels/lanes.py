"""Eight doubles at a time, for kernels.

The hot loops are about as long as the rank, which is too short for LLVM to vectorise well by
itself. `Lanes` is its portable vector type: one register with AVX-512, two with AVX2, four with
NEON. It supports + − × ÷, with floats too. Arrays read this way are contiguous, and padded with
zeros to a multiple of `WIDTH`. `load` and `store` check that only under NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bmc.arrays import Floats
from bmc.kernels.compiler import CHECKED, inline, kernel

Lanes: TypeAlias = Any
WIDTH = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, with each scalar copied to every lane."""
    vectors = []
    for kind, value in zip(signature.args, arguments, strict=True):
        if kind != _lanes:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: emit(
        builder, *_as_vectors(context, builder, signature, arguments)
    )


def _define_operator(operations: tuple[Any, Any], instruction: str) -> None:
    lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for pair in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
            lower_builtin(operation, *pair)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    if CHECKED:
        starts = builder.sub(array.nitems, array.nitems.type(WIDTH - 1))
        cgutils.do_boundscheck(context, builder, arguments[1], starts)
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _DOUBLES.as_pointer())


def _is_packed(array: Any) -> bool:
    return array.ndim == 1 and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array[start : start + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes(array, types.intp), emit) if _is_packed(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, value: Any) -> Any:
    """array[start : start + WIDTH] = value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, _lanes), emit) if _is_packed(array) else None


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to load a contiguous array's entry into the cache. One beyond its end does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return (types.void(array, types.intp), emit) if array.layout == "C" else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanes(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def where_positive(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where test > 0, and `otherwise` in the rest."""

    def emit(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, _DOUBLES(None)), then, otherwise)

    return _lanes(test, then, otherwise), _lanewise(emit)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return _lanes(value), _lanewise(emit)


@intrinsic
def power_of_two(_: Any, shifted: Any) -> Any:
    """2ⁿ, given n + 1.5 · 2⁵², whose low bits hold the whole number n."""

    def emit(builder: Any, shifted: Any) -> Any:
        exponent = builder.add(builder.bitcast(shifted, _INTEGERS), _INTEGERS([1023] * WIDTH))
        return builder.bitcast(builder.shl(exponent, _INTEGERS([52] * WIDTH)), _DOUBLES)

    return _lanes(shifted), _lanewise(emit)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _DOUBLES])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [ir.DoubleType()(-0.0), vector], fastmath=["reassoc"])

    return types.float64(value), _lanewise(emit)


@inline
def padded(size: int) -> int:
    """The size rounded up to whole vectors."""
    return (size + WIDTH - 1) // WIDTH * WIDTH


@kernel
def padded_zeros(rows: int, columns: int) -> Floats:
    """A table of zeros whose rows are whole vectors, each on a cache line of its own."""
    width = padded(columns)
    block = np.zeros(rows * width + WIDTH)
    skip = -(np.int64(block.ctypes.data) // 8) % WIDTH
    return block[skip : skip + rows * width].reshape(rows, width)
