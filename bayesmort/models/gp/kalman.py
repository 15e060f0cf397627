"""The Kalman filter and disturbance smoother of one layer (Durbin and Koopman, 2012, sections 4.3-4.9, 7.3).

    z[t] = Z[t] α[t] + ε[t],        ε[t] ~ N(0, H[t])
    α[t+1] = T α[t] + η[t],         η[t] ~ N(0, Q),     α[0] ~ N(0, P)

The state is (level, slope, slow slope, constants), and T is never formed:

    level[t+1] = φ level[t] + slope[t] + u slow[t],   slope[t+1] = ρ slope[t],   slow[t+1] = ψ slow[t]

`transition` is (φ, ρ, ψ, u). Arrays run over years first. Several data sets are columns of the last axis.
"""

import numpy as np

from bayesmort.jit import compiled


@compiled
def _advance(x: np.ndarray, transition: np.ndarray) -> None:
    """x ← T x."""
    size = len(transition) - 3
    for row in range(size):
        for column in range(x.shape[1]):
            slope = x[size + row, column]
            x[row, column] = (
                transition[0] * x[row, column] + slope + transition[3 + row] * x[2 * size, column]
            )
            x[size + row, column] = transition[1] * slope
    for column in range(x.shape[1]):
        x[2 * size, column] *= transition[2]


@compiled
def _retreat(x: np.ndarray, transition: np.ndarray) -> None:
    """x ← T' x."""
    size = len(transition) - 3
    for column in range(x.shape[1]):
        x[2 * size, column] *= transition[2]
    for row in range(size):
        for column in range(x.shape[1]):
            level = x[row, column]
            x[2 * size, column] += transition[3 + row] * level
            x[size + row, column] = transition[1] * x[size + row, column] + level
            x[row, column] = transition[0] * level


@compiled
def _add(target: np.ndarray, source: np.ndarray, factor: float) -> None:
    """Add factor × source to the top left of target."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] += factor * source[row, column]


@compiled
def _transpose(x: np.ndarray) -> None:
    for row in range(len(x)):
        for column in range(row):
            x[row, column], x[column, row] = x[column, row], x[row, column]


@compiled
def _invert_cholesky(matrix: np.ndarray, inverse: np.ndarray) -> float:
    """Write L⁻¹ for matrix = L L' into zeros, overwriting the matrix, and return log |L|."""
    total = 0.0
    for i in range(len(matrix)):
        inverse[i, i] = 1.0
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = value = value * inverse[j, j]
                for k in range(j + 1):
                    inverse[i, k] -= value * inverse[j, k]
        root = np.sqrt(value)
        total += np.log(root)
        for k in range(i + 1):
            inverse[i, k] /= root
    return total


@compiled
def gains(
    design: np.ndarray, noise: np.ndarray, first: np.ndarray, disturbance: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """For innovation covariances F = L L': each year's L⁻¹ and L⁻¹ Z P, and the sum of log |L|."""
    years, size, states = design.shape
    whitening, gain, total = np.zeros((years, size, size)), np.empty((years, size, states)), 0.0
    covariance, work = first.copy(), np.empty((states, states))
    for t in range(years):
        cross = design[t] @ covariance
        innovation = cross @ design[t].T
        _add(innovation, noise[t], 1.0)
        total += _invert_cholesky(innovation, whitening[t])
        np.dot(whitening[t], cross, gain[t])
        np.dot(gain[t].T, gain[t], work)
        _add(covariance, work, -1.0)
        _advance(covariance, transition)
        _transpose(covariance)
        _advance(covariance, transition)
        _add(covariance, disturbance, 1.0)
    return whitening, gain, total


@compiled
def innovations(
    data: np.ndarray, design: np.ndarray, whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> np.ndarray:
    """The standardised errors of the one-year-ahead predictions."""
    errors, state = np.empty(data.shape), np.zeros((design.shape[2], data.shape[2]))
    for t in range(len(data)):
        error = data[t].copy()
        _add(error, design[t] @ state, -1.0)
        np.dot(whitening[t], error, errors[t])
        _add(state, gain[t].T @ errors[t], 1.0)
        _advance(state, transition)
    return errors


@compiled
def smooth(
    errors: np.ndarray, design: np.ndarray, whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """u and r, for which the smoothed values are ε[t] = H u[t], α[0] = P r[0] and η[t−1] = Q r[t]."""
    years, _, states = design.shape
    u, r = np.empty(errors.shape), np.zeros((years, states, errors.shape[2]))
    for t in range(years - 1, -1, -1):
        if t < years - 1:
            _add(r[t], r[t + 1], 1.0)
            _retreat(r[t], transition)
        error = errors[t].copy()
        _add(error, gain[t] @ r[t], -1.0)
        np.dot(whitening[t].T, error, u[t])
        _add(r[t], design[t].T @ u[t], 1.0)
    return u, r


@compiled
def information(
    design: np.ndarray, whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variances of `smooth`'s results: Σ var u[t], var r[0], and Σ var r[t] over the later years."""
    years, size, states = design.shape
    of_u, of_r, later = np.zeros((size, size)), np.zeros((states, states)), np.zeros((states, states))
    for t in range(years - 1, -1, -1):
        _add(later, of_r, 1.0)
        _retreat(of_r, transition)
        _transpose(of_r)
        _retreat(of_r, transition)
        kalman = whitening[t].T @ gain[t]
        cross = kalman @ of_r
        variance = cross @ kalman.T
        _add(variance, whitening[t].T @ whitening[t], 1.0)
        _add(of_u, variance, 1.0)
        _add(cross, variance @ design[t], -0.5)
        half = design[t].T @ cross
        _add(of_r, half, -1.0)
        _transpose(half)
        _add(of_r, half, -1.0)
    return of_u, of_r, later


@compiled
def states(first: np.ndarray, disturbances: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """α[t] from α[0] and η[0], η[1], ..., which may leave out the constants' rows."""
    path = np.zeros((len(disturbances) + 1, first.shape[0], first.shape[1]))
    _add(path[0], first, 1.0)
    for t in range(len(disturbances)):
        _add(path[t + 1], path[t], 1.0)
        _advance(path[t + 1], transition)
        _add(path[t + 1], disturbances[t], 1.0)
    return path
