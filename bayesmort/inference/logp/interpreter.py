"""Running a tape: forwards for values, and backwards for gradients (reverse-mode differentiation)."""

import math

import numpy as np

from bayesmort.inference.logp import tape as codes
from bayesmort.inference.logp.likelihood import log_likelihood
from bayesmort.jit import compiled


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
    if operation == codes.POSITIVE:
        return (1.0 if x > 0 else 0.0), 0.0
    small = math.exp(-abs(x))
    sigmoid = (1.0 if x >= 0 else small) / (1 + small)
    if operation == codes.SIGMOID:
        return sigmoid, small / (1 + small) ** 2
    return max(x, 0.0) + math.log1p(small), sigmoid


@compiled
def forward(
    code: np.ndarray, slots: np.ndarray, numbers: np.ndarray, memory: np.ndarray, slopes: np.ndarray
) -> None:
    for line in range(len(code)):
        operation, first, rows, width = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        at, constants, out = slots[code[line, 4] :], numbers[code[line, 5] :], memory[first:]
        if operation == codes.LINEAR:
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
        elif operation == codes.SWITCH:
            for row in range(rows):
                out[row] = memory[at[row + (rows if memory[at[row]] != 0 else 2 * rows)]]
        elif operation == codes.MATRIX:
            source, columns = memory[at[0] :], np.int64(at[1])
            for row in range(rows):
                target = out[row * columns :]
                for column in range(columns):
                    target[column] = 0.0
                for inner in range(width):
                    factor, matrix_row = source[row * width + inner], constants[inner * columns :]
                    for column in range(columns):
                        target[column] += factor * matrix_row[column]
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
) -> None:
    for line in range(len(code) - 1, -1, -1):
        operation, first, rows, width = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        at, constants, out = slots[code[line, 4] :], numbers[code[line, 5] :], adjoint[first:]
        if operation == codes.LINEAR:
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
        elif operation == codes.SWITCH:
            for row in range(rows):
                adjoint[at[row + (rows if memory[at[row]] != 0 else 2 * rows)]] += out[row]
        elif operation == codes.MATRIX:
            source, columns = adjoint[at[0] :], np.int64(at[1])
            for row in range(rows):
                row_adjoints = out[row * columns :]
                for inner in range(width):
                    total, matrix_row = 0.0, constants[inner * columns :]
                    for column in range(columns):
                        total += row_adjoints[column] * matrix_row[column]
                    source[row * width + inner] += total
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
    point: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """The tape's last slot plus the fused likelihood. The gradient is written to `gradient`."""
    size = layout[-1]
    memory, slopes, adjoint = np.empty(size), np.empty(size), np.zeros(size)
    for at in range(len(point)):
        memory[at] = point[at]
    forward(code, slots, numbers, memory, slopes)
    adjoint[size - 1] = 1.0
    value = memory[size - 1] + log_likelihood(layout, data, memory, adjoint)
    backward(code, slots, numbers, memory, slopes, adjoint)
    for at in range(len(point)):
        gradient[at] = adjoint[at]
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
    memory, slopes = np.empty(size), np.empty(size)
    for row in range(len(points)):
        for at in range(points.shape[1]):
            memory[at] = points[row, at]
        forward(code, slots, numbers, memory, slopes)
        for at in range(results.shape[1]):
            results[row, at] = memory[size - results.shape[1] + at]
