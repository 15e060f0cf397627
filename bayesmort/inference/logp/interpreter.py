"""Running a tape: forwards for values, and backwards for gradients (reverse-mode differentiation)."""

import math

import numpy as np

from bayesmort.inference.logp import tape as codes
from bayesmort.inference.logp.centred import centred_log_likelihood
from bayesmort.inference.logp.likelihood import log_likelihood
from bayesmort.jit import compiled
from bayesmort.simd import WIDTH, load, repeated, store


@compiled
def _digamma(x: float) -> float:
    """By the recurrence up to 10, then the asymptotic series (Abramowitz and Stegun, 6.3.5 and 6.3.18)."""
    total = 0.0
    while 0 < x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    return (
        total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    )


@compiled
def _unary(operation: int, x: float) -> tuple[float, float]:
    """A function's value and slope."""
    if operation == codes.EXP:
        value = math.exp(x)
        return value, value
    if operation == codes.LOG:
        return math.log(x), 1 / x
    if operation == codes.LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if operation == codes.SQRT:
        value = math.sqrt(x)
        return value, 0.5 / value
    if operation == codes.RECIPROCAL:
        return 1 / x, -1 / (x * x)
    if operation == codes.TANH:
        value = math.tanh(x)
        return value, 1 - value * value
    if operation == codes.GAMMALN:
        return math.lgamma(x), _digamma(x)
    if operation == codes.ABS:
        return abs(x), math.copysign(1.0, x)
    small = math.exp(-abs(x))
    sigmoid = (1.0 if x >= 0 else small) / (1 + small)
    if operation == codes.SIGMOID:
        return sigmoid, small / (1 + small) ** 2
    return max(x, 0.0) + math.log1p(small), sigmoid


@compiled
def _add_product(
    source: np.ndarray, matrix: np.ndarray, target: np.ndarray, rows: int, inner: int, columns: int
) -> None:
    """target += source @ matrix. The matrix's padding adds zeros to whatever follows each row."""
    wide = -(-columns // WIDTH) * WIDTH
    for row in range(rows):
        for first in range(0, columns, WIDTH):
            # Two sums, so that one need not wait for the other.
            even = odd = repeated(0.0)
            for at in range(0, inner - 1, 2):
                even += load(matrix, at * wide + first) * source[np.uint64(row * inner + at)]
                odd += load(matrix, (at + 1) * wide + first) * source[np.uint64(row * inner + at + 1)]
            if inner % 2:
                even += load(matrix, (inner - 1) * wide + first) * source[(row + 1) * inner - 1]
            store(target, row * columns + first, load(target, row * columns + first) + even + odd)


@compiled
def forward(
    code: np.ndarray,
    slots: np.ndarray,
    numbers: np.ndarray,
    point: np.ndarray,
    memory: np.ndarray,
    slopes: np.ndarray,
) -> None:
    for line in range(len(code)):
        operation, first, rows, width = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        at, constants, out = slots[code[line, 4] :], numbers[code[line, 5] :], memory[first:]
        if operation == codes.PARAMETERS:
            source = point[width:]
            for row in range(rows):
                out[row] = source[row]
        elif operation == codes.LINEAR and width == 1:
            weights = constants[rows:]
            for row in range(rows):
                out[row] = constants[row] + weights[row] * memory[at[row]]
        elif operation == codes.LINEAR:
            weights, term = constants[rows:], np.uint64(0)
            for row in range(rows):
                total = constants[row]
                for _ in range(width):
                    total += weights[term] * memory[at[term]]
                    term += np.uint64(1)
                out[row] = total
        elif operation == codes.MULTIPLY:
            other = at[rows:]
            for row in range(rows):
                out[row] = memory[at[row]] * memory[other[row]]
        elif operation == codes.SQUARE:
            for row in range(rows):
                out[row] = memory[at[row]] ** 2
        elif operation == codes.MATRIX:
            columns = np.int64(at[1])
            for place in range(rows * columns + WIDTH):
                out[place] = 0.0
            _add_product(memory[at[0] :], constants, out, rows, width, columns)
        else:
            for row in range(rows):
                out[row], slopes[first + row] = _unary(operation, memory[at[row]])


@compiled
def backward(
    code: np.ndarray,
    slots: np.ndarray,
    numbers: np.ndarray,
    memory: np.ndarray,
    slopes: np.ndarray,
    adjoint: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for line in range(len(code) - 1, -1, -1):
        operation, first, rows, width = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        at, constants, out = slots[code[line, 4] :], numbers[code[line, 5] :], adjoint[first:]
        if operation == codes.PARAMETERS:
            target = gradient[width:]
            for row in range(rows):
                target[row] = out[row]
        elif operation == codes.LINEAR and width == 1:
            weights = constants[rows:]
            for row in range(rows):
                adjoint[at[row]] += weights[row] * out[row]
        elif operation == codes.LINEAR:
            weights, term = constants[rows:], np.uint64(0)
            for row in range(rows):
                row_adjoint = out[row]
                for _ in range(width):
                    adjoint[at[term]] += weights[term] * row_adjoint
                    term += np.uint64(1)
        elif operation == codes.MULTIPLY:
            other = at[rows:]
            for row in range(rows):
                adjoint[at[row]] += out[row] * memory[other[row]]
                adjoint[other[row]] += out[row] * memory[at[row]]
        elif operation == codes.SQUARE:
            for row in range(rows):
                adjoint[at[row]] += 2 * out[row] * memory[at[row]]
        elif operation == codes.MATRIX:
            columns = np.int64(at[1])
            transposed = constants[width * (-(-columns // WIDTH) * WIDTH) :]
            _add_product(out, transposed, adjoint[at[0] :], rows, columns, width)
        else:
            for row in range(rows):
                if out[row] != 0:
                    adjoint[at[row]] += out[row] * slopes[first + row]


@compiled
def value_and_gradient(
    code: np.ndarray,
    slots: np.ndarray,
    numbers: np.ndarray,
    layout: np.ndarray,
    data: np.ndarray,
    anchor: np.ndarray,
    by_cell: np.ndarray,
    point: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The tape's last slot plus the fused likelihood. The gradient is written to `gradient`.

    The likelihood is the centred one, unless `anchor` and `by_cell` are empty.
    """
    size = layout[-1]
    memory, slopes, adjoint = np.empty(size + WIDTH), np.empty(size), np.zeros(size + WIDTH)
    forward(code, slots, numbers, point, memory, slopes)
    adjoint[size - 1], value = 1.0, memory[size - 1]
    if len(anchor):
        value += centred_log_likelihood(layout, data, anchor, by_cell, memory, adjoint)
    else:
        value += log_likelihood(layout, data, memory, adjoint, np.int64(0), layout[0])
    backward(code, slots, numbers, memory, slopes, adjoint, gradient)
    return value


@compiled
def evaluate(
    code: np.ndarray,
    slots: np.ndarray,
    numbers: np.ndarray,
    size: int,
    points: np.ndarray,
    results: np.ndarray,
) -> None:
    """Fill each row of `results` with the tape's last slots at one point."""
    memory, slopes = np.empty(size + WIDTH), np.empty(size)
    last = memory[size - results.shape[1] :]
    for row in range(len(points)):
        forward(code, slots, numbers, points[row], memory, slopes)
        for at in range(results.shape[1]):
            results[row, at] = last[at]
