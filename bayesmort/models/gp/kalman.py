"""The Kalman filter and disturbance smoother of one layer (Durbin and Koopman, 2012, chapter 4, 6.2 and 7.3).

    z[t] = level[t] + X[t] β + ε[t],    ε[t] ~ N(0, H[t]),     β ~ N(0, V)
    α[t+1] = T α[t] + η[t],             η[t] ~ N(0, Q),        α[0] ~ N(0, P)

The state α is (level, slope, slow slope), and T is never formed:

    level[t+1] = φ level[t] + slope[t] + u slow[t],   slope[t+1] = ρ slope[t],   slow[t+1] = ψ slow[t]

The constants β stay out of the state, which halves it: the columns of X are filtered like data, and β is
then a regression on their innovations. This is the augmented filter of de Jong (1991).

`transition` is (φ, ρ, ψ, u). Arrays run over years first. Several data sets are columns of the last axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayesmort.jit import compiled


@dataclass(frozen=True, eq=False)
class Filtered:
    """Columns of data after the filter.

    `errors` are their standardised innovations less the regression, and `regressors` those of X. `squares`
    is each column's quadratic form, and `log_root` half the log determinant of their covariance.
    """

    arguments: tuple[np.ndarray, np.ndarray, np.ndarray]
    errors: np.ndarray
    regressors: np.ndarray
    information: np.ndarray
    covariance: np.ndarray
    squares: np.ndarray
    log_root: float

    @classmethod
    def of(
        cls,
        data: np.ndarray,
        design: np.ndarray,
        system: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        transition: np.ndarray,
    ) -> "Filtered":
        """`design` is X, and `system` is (H, P, Q, V)."""
        *moving, prior = system
        whitening, gain, log_root = _gains(*moving, transition)
        arguments, count = (whitening, gain, transition), len(prior)
        both = _innovations(np.concatenate([design, data], axis=2), *arguments).reshape(
            -1, count + data.shape[2]
        )
        regressors, errors = both[:, :count], both[:, count:]
        information = regressors.T @ regressors
        # V may be singular, so the posterior covariance of β is (I + V S)⁻¹ V.
        factors, _, covariance, _ = lapack.dgesv(np.eye(count) + prior @ information, prior)
        left = errors - regressors @ (covariance @ (regressors.T @ errors))
        log_root += np.log(abs(factors.diagonal())).sum() / 2
        squares = np.einsum("ic,ic->c", errors, left)
        return cls(
            arguments, left.reshape(data.shape), regressors, information, covariance, squares, log_root
        )

    @property
    def by_constants(self) -> np.ndarray:
        """The derivative b of the log likelihood by the prior mean of β. Its posterior mean is V b."""
        return self.regressors.T @ self.errors.reshape(len(self.regressors), -1)

    def smooth(self) -> tuple[np.ndarray, np.ndarray]:
        """u and r, for which the smoothed values are ε[t] = H u[t], α[0] = P r[0] and η[t−1] = Q r[t]."""
        return _smooth(self.errors, *self.arguments)

    def gradient(self) -> tuple[np.ndarray, ...]:
        """Twice the derivatives of the first column's log likelihood by H, P, Q and V."""
        u, r, b = (each[..., 0] for each in (*self.smooth(), self.by_constants))
        by_u, by_r = _smooth(self.regressors.reshape(*u.shape, -1).copy(), *self.arguments)
        of_u, of_first, of_steps = _information(*self.arguments)

        def outer(means: np.ndarray, slopes: np.ndarray) -> np.ndarray:
            return means.T @ means + (slopes @ self.covariance @ slopes.mT).sum(0)

        return (
            outer(u, by_u) - of_u,
            outer(r[:1], by_r[:1]) - of_first,
            outer(r[1:], by_r[1:]) - of_steps,
            outer(b[None], self.information[None]) - self.information,
        )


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
def _gains(
    noise: np.ndarray, first: np.ndarray, disturbance: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """For innovation covariances F = L L': each year's L⁻¹ and L⁻¹ cov(level, α), and the sum of log |L|."""
    years, size, states = len(noise), noise.shape[1], len(first)
    whitening, gain, total = np.zeros((years, size, size)), np.empty((years, size, states)), 0.0
    covariance, work = first.copy(), np.empty((states, states))
    for t in range(years):
        innovation = noise[t].copy()
        _add(innovation, covariance[:size, :size], 1.0)
        total += _invert_cholesky(innovation, whitening[t])
        np.dot(whitening[t], covariance[:size], gain[t])
        np.dot(gain[t].T, gain[t], work)
        _add(covariance, work, -1.0)
        _advance(covariance, transition)
        _transpose(covariance)
        _advance(covariance, transition)
        _add(covariance, disturbance, 1.0)
    return whitening, gain, total


@compiled
def _innovations(
    data: np.ndarray, whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> np.ndarray:
    """The standardised errors of the one-year-ahead predictions. They overwrite the data."""
    _, size, states = gain.shape
    state, work = np.zeros((states, data.shape[2])), np.empty((states, data.shape[2]))
    for t in range(len(data)):
        error = data[t].copy()
        _add(error, state[:size], -1.0)
        np.dot(whitening[t], error, data[t])
        np.dot(gain[t].T, data[t], work)
        _add(state, work, 1.0)
        _advance(state, transition)
    return data


@compiled
def _smooth(
    errors: np.ndarray, whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    years, _, states = gain.shape
    u, r = np.empty(errors.shape), np.zeros((years, states, errors.shape[2]))
    for t in range(years - 1, -1, -1):
        if t < years - 1:
            _add(r[t], r[t + 1], 1.0)
            _retreat(r[t], transition)
        error = errors[t].copy()
        _add(error, gain[t] @ r[t], -1.0)
        np.dot(whitening[t].T, error, u[t])
        _add(r[t], u[t], 1.0)
    return u, r


@compiled
def _information(
    whitening: np.ndarray, gain: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Given β, the variances of the smoother's results: Σ var u[t], var r[0], and Σ var r[t] for t > 0."""
    years, size, states = gain.shape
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
        _add(of_r, cross, -1.0)
        _transpose(of_r)
        _add(of_r, cross, -1.0)
        _add(of_r, variance, 1.0)
    return of_u, of_r, later


@compiled
def states(first: np.ndarray, disturbances: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """α[t] from α[0] and η[0], η[1], ..."""
    path = np.zeros((len(disturbances) + 1, first.shape[0], first.shape[1]))
    _add(path[0], first, 1.0)
    for t in range(len(disturbances)):
        _add(path[t + 1], path[t], 1.0)
        _advance(path[t + 1], transition)
        _add(path[t + 1], disturbances[t], 1.0)
    return path
