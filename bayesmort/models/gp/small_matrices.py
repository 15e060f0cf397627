"""Products and Cholesky factors of matrices with a few dozen rows, for compiled loops.

BLAS repacks its operands on every call, which at this size takes longer than the arithmetic. Here a tile of
the product stays in vector registers, and the operands are read where they lie (Goto and van de Geijn, 2008).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmort.jit import compiled

# A tile of 4 × 8 doubles takes half of AVX2's registers, and leaves the rest for the operands.
_HEIGHT, WIDTH = 4, 8


_MATRIX = types.float64[:, :]


class _Vectors:
    """Emits LLVM instructions on so many adjacent doubles. LLVM splits them to suit any processor."""

    def __init__(self, builder: Any, length: int, strided: bool = False) -> None:
        self.builder, self.type, self.strided = builder, ir.VectorType(ir.DoubleType(), length), strided

    def place(self, matrix: Any, row: Any, column: Any) -> Any:
        builder, (down, along) = self.builder, cgutils.unpack_tuple(self.builder, matrix.strides)
        start = builder.gep(builder.bitcast(matrix.data, cgutils.voidptr_t), [builder.mul(down, row)])
        place = builder.gep(start, [builder.mul(along if self.strided else along.type(8), column)])
        return builder.bitcast(place, self.type.as_pointer())

    def load(self, matrix: Any, row: Any, column: Any) -> Any:
        return self.builder.load(self.place(matrix, row, column), align=8)

    def store(self, values: Any, matrix: Any, row: Any, column: Any) -> None:
        self.builder.store(values, self.place(matrix, row, column), align=8)

    def times(self, number: Any, values: Any) -> Any:
        first = self.builder.insert_element(self.type(None), number, ir.IntType(32)(0))
        everywhere = ir.VectorType(ir.IntType(32), self.type.count)(None)
        return self.builder.fmul(
            self.builder.shuffle_vector(first, first, everywhere), values, flags=["contract"]
        )

    def plus(self, first: Any, second: Any) -> Any:
        return self.builder.fadd(first, second, flags=["contract"])


@intrinsic
def _add_tile(_: Any, target: Any, left: Any, right: Any, factor: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, left, right = (context.make_array(_MATRIX)(context, builder, each) for each in arguments[:3])
        (factor, row, column), wide, single = (
            arguments[3:],
            _Vectors(builder, WIDTH),
            _Vectors(builder, 1, True),
        )
        height, depth = cgutils.unpack_tuple(builder, left.shape)
        # Past the last row, a tile works out the last row again.
        rows, last = (
            [builder.add(row, row.type(at)) for at in range(_HEIGHT)],
            builder.sub(height, row.type(1)),
        )
        rows = [builder.select(builder.icmp_signed("<", each, last), each, last) for each in rows]
        sums = [cgutils.alloca_once_value(builder, wide.type(None)) for _ in rows]
        with cgutils.for_range(builder, depth) as loop:
            values = wide.load(right, loop.index, column)
            for each, total in zip(rows, sums, strict=True):
                number = builder.extract_element(single.load(left, each, loop.index), row.type(0))
                builder.store(wide.plus(builder.load(total), wide.times(number, values)), total)
        before = [wide.load(target, each, column) for each in rows]
        for each, old, total in zip(rows, before, sums, strict=True):
            wide.store(wide.plus(old, wide.times(factor, builder.load(total))), target, each, column)

    return types.void(_MATRIX, _MATRIX, _MATRIX, types.float64, types.intp, types.intp), generate


@intrinsic
def mix(_: Any, keep: Any, target: Any, at: Any, factor: Any, source: Any, start: Any, length: Any) -> Any:
    """target ← keep × target + factor × source, along one row of each, from two (row, column) places.

    Rows must be contiguous. Numba's own vector loops pay only on rows far longer than these.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        keep, target, at, factor, source, start, length = arguments
        target, source = (context.make_array(_MATRIX)(context, builder, each) for each in (target, source))
        (row, first), (source_row, source_first) = (
            cgutils.unpack_tuple(builder, each) for each in (at, start)
        )

        def step(index: Any, count: int) -> None:
            vectors, column = _Vectors(builder, count), builder.add(first, index)
            added = vectors.times(factor, vectors.load(source, source_row, builder.add(source_first, index)))
            kept = vectors.times(keep, vectors.load(target, row, column))
            vectors.store(vectors.plus(kept, added), target, row, column)

        with cgutils.for_range(builder, builder.ashr(length, length.type(2))) as loop:
            step(builder.mul(loop.index, length.type(4)), 4)
        for count in (2, 1):
            with builder.if_then(cgutils.is_true(builder, builder.and_(length, length.type(count)))):
                step(builder.and_(length, length.type(-2 * count)), count)

    place = types.UniTuple(types.intp, 2)
    return types.void(types.float64, _MATRIX, place, types.float64, _MATRIX, place, types.intp), generate


@compiled(signature=types.void(_MATRIX, _MATRIX, _MATRIX, types.float64, types.boolean))
def add_product(target: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, upper: bool) -> None:
    """target += factor × left @ right. With `upper`, what lies below the diagonal may be left out.

    The rows of `target` and `right` must be contiguous, and of a `padded` length.
    """
    if target.shape != (left.shape[0], right.shape[1]) or left.shape[1] != right.shape[0]:
        raise ValueError("The shapes do not match.")
    if target.shape[1] % WIDTH or target.strides[1] != 8 or right.strides[1] != 8:
        raise ValueError("The rows must be contiguous and padded.")
    for row in range(0, len(target), _HEIGHT):
        for column in range(row - row % WIDTH if upper else 0, target.shape[1], WIDTH):
            _add_tile(target, left, right, factor, row, column)


@compiled(signature=types.intp(types.intp))
def padded(length: int) -> int:
    return length + -length % WIDTH


@compiled(signature=types.void(_MATRIX, _MATRIX, types.float64, types.intp))
def add(target: np.ndarray, source: np.ndarray, factor: float, first: int) -> None:
    """Add factor × source to target from the column `first` on, as far as both reach."""
    length = max(min(source.shape[1], target.shape[1] - first), 0)
    for row in range(min(len(source), len(target))):
        mix(1.0, target, (row, first), factor, source, (row, 0), length)


@compiled(signature=types.void(_MATRIX))
def mirror(matrix: np.ndarray) -> None:
    """Copy the upper triangle to the lower one."""
    for row in range(len(matrix)):
        for column in range(row):
            matrix[row, column] = matrix[column, row]


@compiled
def eliminate(rows: np.ndarray) -> float:
    """Turn [A B] into [L' L⁻¹B], where A = L L', and return log |L|. Only A's upper triangle is used."""
    total = 0.0
    for first in range(0, len(rows), _HEIGHT):
        end, start = min(first + _HEIGHT, len(rows)), first - first % WIDTH
        add_product(rows[first:end, start:], rows[:first, first:end].T, rows[:first, start:], -1.0, False)
        determinant, length = 1.0, rows.shape[1] - first
        for pivot in range(first, end):
            root = np.sqrt(rows[pivot, pivot])
            determinant *= root
            mix(1 / root, rows, (pivot, first), 0.0, rows, (pivot, first), length)
            for row in range(pivot + 1, end):
                mix(1.0, rows, (row, first), -rows[pivot, row], rows, (pivot, first), length)
        total += np.log(determinant)
    return total
