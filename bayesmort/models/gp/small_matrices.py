"""Products and Cholesky factors of matrices with a few dozen rows, for compiled loops.

BLAS repacks its operands on every call, which at this size takes longer than the arithmetic. Here a tile of
the product stays in vector registers, and the operands are read where they lie (Goto and van de Geijn, 2008).
"""

import numpy as np
from numba import njit, types

from bayesmort.jit import compiled
from bayesmort.simd import WIDTH, load, repeated, store

# A tile of four vectors takes half of AVX2's registers, and leaves the rest for the operands.
_HEIGHT = 4
_MATRIX = types.float64[:, :]
Place = tuple[int, int]


@njit(inline="always")
def mix(
    keep: float, target: np.ndarray, at: Place, factor: float, source: np.ndarray, start: Place, length: int
) -> None:
    """target ← keep × target + factor × source, along one contiguous row of each, from two places."""
    (row, first), (source_row, source_first), tail = at, start, length - WIDTH
    if tail < 0:
        for step in range(length):
            added = factor * source[source_row, source_first + step]
            target[row, first + step] = keep * target[row, first + step] + added
        return
    # The last vector may overlap the one before, so it is worked out from the old values and stored last.
    last = load(target, (row, first + tail)) * keep + load(source, (source_row, source_first + tail)) * factor
    for step in range(0, tail, WIDTH):
        vector = load(source, (source_row, source_first + step)) * factor
        store(target, (row, first + step), load(target, (row, first + step)) * keep + vector)
    store(target, (row, first + tail), last)


@compiled(signature=types.void(_MATRIX, _MATRIX, _MATRIX, types.float64, types.boolean))
def add_product(target: np.ndarray, left: np.ndarray, right: np.ndarray, factor: float, upper: bool) -> None:
    """target += factor × left @ right. With `upper`, what lies below the diagonal may be left out.

    The rows of `target` and `right` must be contiguous, and of a `padded_length`.
    """
    if target.shape != (left.shape[0], right.shape[1]) or left.shape[1] != right.shape[0]:
        raise ValueError("The shapes do not match.")
    if target.shape[1] % WIDTH or target.strides[1] != 8 or right.strides[1] != 8:
        raise ValueError("The rows must be contiguous and padded.")
    last = len(target) - 1
    for a in range(0, len(target), _HEIGHT):
        # Past the last row, a tile works out the last row again.
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for column in range(a - a % WIDTH if upper else 0, target.shape[1], WIDTH):
            first = second = third = fourth = repeated(0.0)
            for at in range(len(right)):
                values = load(right, (at, column))
                first += values * left[a, at]
                second += values * left[b, at]
                third += values * left[c, at]
                fourth += values * left[d, at]
            first = load(target, (a, column)) + first * factor
            second = load(target, (b, column)) + second * factor
            third = load(target, (c, column)) + third * factor
            fourth = load(target, (d, column)) + fourth * factor
            store(target, (a, column), first)
            store(target, (b, column), second)
            store(target, (c, column), third)
            store(target, (d, column), fourth)


@compiled(signature=types.intp(types.intp))
def padded_length(length: int) -> int:
    return length + -length % WIDTH


@compiled(signature=types.void(_MATRIX, _MATRIX, types.float64, types.intp))
def add(target: np.ndarray, source: np.ndarray, factor: float, first: int) -> None:
    """Add factor × source to target from the column `first` on, as far as both reach."""
    length = max(min(source.shape[1], target.shape[1] - first), 0)
    if length > 1 and (target.strides[1] != 8 or source.strides[1] != 8):
        raise ValueError("The rows must be contiguous.")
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
