"""Vectors of `WIDTH` numbers for Numba, which LLVM maps to whatever vector instructions the processor has.

The compiler vectorises only long loops, and ours run over a few dozen ages or years. Vectors add, subtract,
multiply and divide, with each other and with a number. Nothing checks bounds, so arrays must be padded.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_LANE = ir.IntType(32)


def padded(values: np.ndarray) -> np.ndarray:
    """With zeros that fill the last axis up to whole vectors."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % WIDTH)])


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH))


def _index_type(at: Any) -> Any:
    return types.UniTuple(types.int64, 2) if isinstance(at, types.BaseTuple) else types.int64


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    """`at` counts from the array's start, or is a row and a column of a matrix whose rows are contiguous."""
    array = context.make_array(kind)(context, builder, array)
    start = array.data
    if isinstance(at.type, ir.ArrayType):
        row, at = cgutils.unpack_tuple(builder, at)
        start = cgutils.pointer_add(builder, start, builder.mul(row, builder.extract_value(array.strides, 0)))
    vector = context.get_value_type(_Vector(kind.dtype))
    return builder.bitcast(builder.gep(start, [at]), vector.as_pointer())


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    """A number in every lane, or a vector in a precision that is no lower."""
    vector = context.get_value_type(wanted)
    if isinstance(given, _Vector):
        return value if given == wanted else builder.fpext(value, vector)
    number = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(vector(None), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, WIDTH)(None))


@intrinsic
def load(typing_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _Vector(array.dtype)(array, _index_type(at)), generate


@intrinsic
def store(typing_context: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.none(array, _index_type(at), _Vector(array.dtype)), generate


@intrinsic
def repeated(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(context, builder, arguments[0], number, signature.return_type)

    return _Vector(number)(number), generate


@intrinsic
def summed(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, count = arguments[0], WIDTH
        while count := count // 2:
            places = ([*range(count)], [*range(count, 2 * count)])
            halves = (builder.shuffle_vector(value, value, ir.VectorType(_LANE, count)(at)) for at in places)
            value = builder.fadd(*halves)
        return builder.extract_element(value, _LANE(0))

    return vector.dtype(vector), generate


def _lane_by_lane(instruction: Callable[..., Any]) -> Any:
    """The result has the highest precision among the vectors. A number never raises it."""

    @intrinsic
    def apply(typing_context: Any, first: Any, second: Any) -> Any:
        vectors = (kind for kind in (first, second) if isinstance(kind, _Vector))
        result = max(vectors, key=lambda kind: kind.dtype.bitwidth)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return instruction(builder, *(_converted(context, builder, *pair, result) for pair in pairs))

        return result(first, second), generate

    return apply


def _define(name: str, *operators: Any) -> None:
    apply = _lane_by_lane(lambda builder, *operands: getattr(builder, name)(*operands, flags=("contract",)))

    def implementation(first, second):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        if isinstance(first, _Vector) or isinstance(second, _Vector):
            return lambda first, second: apply(first, second)
        return None

    for each in operators:
        overload(each)(implementation)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
maximum = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
