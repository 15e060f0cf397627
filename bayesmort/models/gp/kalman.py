"""The Kalman filter and disturbance smoother of one layer (Durbin and Koopman, 2012, chapter 4, 6.2 and 7.3).

    z[t] = level[t] + X[t] β + ε[t],    ε[t] ~ N(0, N[t] + H),     β ~ N(m, V)
    α[t+1] = T α[t] + η[t],             η[t] ~ N(0, Q),            α[0] ~ N(0, P)

The state α is (level, slope, slow slope), and T is never formed:

    level[t+1] = φ level[t] + slope[t] + u slow[t],   slope[t+1] = ρ slope[t],   slow[t+1] = ψ slow[t]

The constants β stay out of the state, which halves it: the columns of X are filtered like data, and β is
then a regression on their innovations. This is the augmented filter of de Jong (1991).

A pass of the filter leaves a block of rows for each year. If L L' is the covariance of that year's
innovations, they are L⁻¹ times [L L', cov(level, α), the innovations of X, I].
"""

from typing import NamedTuple

import numpy as np

from bayesmort.jit import compiled
from bayesmort.models.gp.small_matrices import add, add_product, eliminate, mirror, mix, padded_length


class Model(NamedTuple):
    """What does not depend on the scales: N and X, with the years first, and (φ, ρ, ψ, u) as a row."""

    noise: np.ndarray
    design: np.ndarray
    transition: np.ndarray


class System(NamedTuple):
    """H, P, Q and V, or roots of them, with several values of the scales along a first axis."""

    noise: np.ndarray
    first: np.ndarray
    steps: np.ndarray
    constants: np.ndarray


def log_likelihood(
    model: Model, system: System, mean: np.ndarray, data: np.ndarray, gradient: bool = False
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """For each system and its row of `mean`, up to a constant. Here `system.constants` holds roots of V.

    With `gradient` there is one system. The second result then holds twice the derivatives by H, P, Q and V,
    and the derivative by m.
    """
    model = model._replace(design=np.concatenate([model.design, data[..., None]], axis=2))
    rows = rows_for(model, gradient)
    products, roots, log_root = _passes(model, system, rows)
    information, with_data = products[:, :-1, :-1], products[:, :-1, -1]
    score = with_data - (information @ mean[..., None])[..., 0]
    whitened = (roots @ score[..., None])[..., 0]
    squares = products[:, -1, -1] - (mean * (with_data + score)).sum(1) - (whitened**2).sum(1)
    values = -squares / 2 - log_root
    if not gradient:
        return values, ()

    # The smoother's sums of squares, averaged over β: its mean, and each column of its covariance's root.
    count, shift = mean.shape[1], whitened[0] @ roots[0]
    constants = np.zeros((count + 1, padded_length(count + 1)))
    constants[:count, :count], constants[:count, count], constants[-1, count] = (
        roots[0].T,
        mean[0] + shift,
        -1,
    )
    u = np.zeros((*data.shape, constants.shape[1]))
    r = smooth(rows, model.transition, u, constants)
    by_mean, scatter = score[0] - information[0] @ shift, roots[0] @ information[0]
    by_system = (
        (each @ each.mT).sum(0) - variance[:, : len(variance)]
        for each, variance in zip((u, r[:1], r[1:]), _information(rows, model.transition), strict=True)
    )
    return values, (*by_system, np.outer(by_mean, by_mean) + scatter.T @ scatter - information[0], by_mean)


def rows_for(model: Model, smoothing: bool) -> np.ndarray:
    """Room for the filter's rows. A likelihood needs one year's at a time, and not their last block."""
    years, size, count = model.design.shape
    width = padded_length(size) + padded_length(2 * size + 1 + count)
    return np.empty((years, size, width + padded_length(size)) if smoothing else (1, size, width))


@compiled
def advance(x: np.ndarray, transition: np.ndarray) -> None:
    """x ← T x, for the first rows of x."""
    size, width = transition.shape[1] - 3, x.shape[1]
    for level in range(size):
        slope, slow = size + level, 2 * size
        mix(transition[0, 0], x, (level, 0), 1.0, x, (slope, 0), width)
        mix(1.0, x, (level, 0), transition[0, 3 + level], x, (slow, 0), width)
        mix(transition[0, 1], x, (slope, 0), 0.0, x, (slope, 0), width)
    mix(transition[0, 2], x, (2 * size, 0), 0.0, x, (2 * size, 0), width)


@compiled
def _advance_columns(x: np.ndarray, transition: np.ndarray) -> None:
    """x ← x T', for the top left of x."""
    size = transition.shape[1] - 3
    for row in range(2 * size + 1):
        mix(transition[0, 0], x, (row, 0), 1.0, x, (row, size), size)
        mix(1.0, x, (row, 0), x[row, 2 * size], transition, (0, 3), size)
        mix(transition[0, 1], x, (row, size), 0.0, x, (row, size), size)
        x[row, 2 * size] *= transition[0, 2]


@compiled
def _retreat(x: np.ndarray, transition: np.ndarray) -> None:
    """x ← T' x, for the first rows of x."""
    size, width = transition.shape[1] - 3, x.shape[1]
    mix(transition[0, 2], x, (2 * size, 0), 0.0, x, (2 * size, 0), width)
    for level in range(size):
        mix(1.0, x, (2 * size, 0), transition[0, 3 + level], x, (level, 0), width)
        mix(transition[0, 1], x, (size + level, 0), 1.0, x, (level, 0), width)
        mix(transition[0, 0], x, (level, 0), 0.0, x, (level, 0), width)


@compiled
def _transpose(x: np.ndarray) -> None:
    for row in range(len(x)):
        for column in range(row):
            x[row, column], x[column, row] = x[column, row], x[row, column]


@compiled
def run_filter(
    model: Model, system: System, at: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """One pass under one of the systems, whose `constants` are roots of V. It fills `rows`.

    Returns the inner products S of X's standardised innovations; C such that C'C is the posterior covariance
    of β, both with padded rows; and half the log determinant of the data's covariance.
    """
    years, size, count = model.design.shape
    states, start, total = 2 * size + 1, padded_length(size), 0.0
    # One update serves the covariance of α, minus its predictions from X, and −S.
    joint = np.zeros((states + count, padded_length(states + count)))
    end = start + joint.shape[1]
    add(joint, system.first[at], 1.0, 0)
    for year in range(years):
        block = rows[year % len(rows)]
        block.fill(0.0)
        add(block, model.noise[year], 1.0, 0)
        add(block, system.noise[at], 1.0, 0)
        add(block[:, :size], joint, 1.0, 0)
        for row in range(size if end < block.shape[1] else 0):
            block[row, end + row] = 1.0
        add(block, joint, 1.0, start)
        add(block, model.design[year], 1.0, start + states)
        total += eliminate(block)
        add_product(joint, block[:, start : start + len(joint)].T, block[:, start:end], -1.0, True)
        mirror(joint[:states])
        advance(joint, model.transition)
        _advance_columns(joint, model.transition)
        add(joint, system.steps[at], 1.0, 0)
    mirror(joint[states:, states:])
    products = np.zeros((count, padded_length(count)))
    add(products, joint[states:, states : len(joint)], -1.0, 0)
    posterior, log_root = _regression(products, system.constants[at])
    return products, posterior, total + log_root


@compiled
def _regression(products: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, float]:
    """V = R R' may be singular, so the posterior covariance of β is found as R (I + R'S R)⁻¹ R'."""
    count, width = len(root), padded_length(len(root))
    wide, half, rows = np.zeros((count, width)), np.zeros((count, width)), np.zeros((count, 2 * width))
    add(wide, root, 1.0, 0)
    add_product(half, products[:count, :count], wide, 1.0, False)
    add_product(rows[:, :width], root.T, half, 1.0, True)
    for row in range(count):
        rows[row, row] += 1.0
        for column in range(count):
            rows[row, width + column] = root[column, row]
    log_root = eliminate(rows)
    return rows[:, width:], log_root


@compiled
def _passes(model: Model, system: System, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points, count, columns = len(system.first), system.constants.shape[1], model.design.shape[2]
    products, roots = np.zeros((points, columns, columns)), np.zeros((points, count, count))
    log_roots = np.empty(points)
    for at in range(points):
        inner, root, log_roots[at] = run_filter(model, system, at, rows)
        add(products[at], inner, 1.0, 0)
        add(roots[at], root, 1.0, 0)
    return products, roots, log_roots


@compiled
def innovations(rows: np.ndarray, transition: np.ndarray, data: np.ndarray, count: int) -> np.ndarray:
    """Overwrite columns of data with their standardised innovations, and return their products with X's."""
    years, size, columns = data.shape
    states, start = 2 * size + 1, padded_length(size)
    joint, error = np.zeros((states + count, columns)), np.zeros((size, columns))
    for year in range(years):
        block, result = rows[year], data[year]
        for row in range(size):
            mix(0.0, error, (row, 0), 1.0, result, (row, 0), columns)
        add(error, joint, -1.0, 0)
        result.fill(0.0)
        add_product(result, block[:, -start:][:, :size], error, 1.0, False)
        add_product(joint, block[:, start : start + len(joint)].T, result, 1.0, False)
        advance(joint, transition)
    return joint[states:]


@compiled
def smooth(rows: np.ndarray, transition: np.ndarray, errors: np.ndarray, constants: np.ndarray) -> np.ndarray:
    """Overwrite columns of innovations with u, and return r, given a column of β for each.

    The smoothed values are ε[t] = H u[t], α[0] = P r[0] and η[t−1] = Q r[t].
    """
    years, size, columns = errors.shape
    states, start = 2 * size + 1, padded_length(size)
    r, error = np.zeros((years, states, columns)), np.zeros((size, columns))
    joint = np.zeros((states + len(constants), columns))
    add(joint[states:], constants, 1.0, 0)
    for year in range(years - 1, -1, -1):
        block, u = rows[year], errors[year]
        _retreat(joint, transition)
        for row in range(size):
            mix(0.0, error, (row, 0), 1.0, u, (row, 0), columns)
        u.fill(0.0)
        add_product(error, block[:, start : start + len(joint)], joint, -1.0, False)
        add_product(u, block[:, -start:][:, :size].T, error, 1.0, False)
        add(joint, u, 1.0, 0)
        add(r[year], joint, 1.0, 0)
    return r


@compiled
def _information(rows: np.ndarray, transition: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Given β, the variances of the smoother's results: Σ var u[t], var r[0], and Σ var r[t] for t > 0."""
    years, size, _ = rows.shape
    states, start = 2 * size + 1, padded_length(size)
    of_u, of_r, later = np.zeros((size, start)), np.zeros((states, states)), np.zeros((states, states))
    for year in range(years - 1, -1, -1):
        add(later, of_r, 1.0, 0)
        _retreat(of_r, transition)
        _transpose(of_r)
        _retreat(of_r, transition)
        whitening = rows[year, :, -start:]
        gain, cross, variance = np.zeros((states, start)), np.zeros((states, start)), np.zeros((size, start))
        add_product(gain, rows[year, :, start : start + states].T, whitening, 1.0, False)
        add_product(cross, of_r, gain, 1.0, False)
        add_product(variance, gain[:, :size].T, cross, 1.0, False)
        add_product(variance, whitening[:, :size].T, whitening, 1.0, False)
        add(of_u, variance, 1.0, 0)
        add(of_r, cross[:, :size], -1.0, 0)
        _transpose(of_r)
        add(of_r, cross[:, :size], -1.0, 0)
        add(of_r, variance[:, :size], 1.0, 0)
    return of_u, of_r, later
