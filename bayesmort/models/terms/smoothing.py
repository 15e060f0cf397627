"""The prior of a curve over age: a Gaussian process with a Matérn-3/2 kernel, plus white noise.

Cov(f[x], f[y]) = smooth² (1 + d) exp(−d) + rough² [x = y],  d = √3 |x − y| / length
"""

from itertools import product

import numpy as np

# The candidates for both standard deviations, as shares of an even loading.
_SCALES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_LENGTH_YEARS = 15.0


def age_covariance(ages: np.ndarray, smooth: float, rough: float) -> np.ndarray:
    # Mortality changes fastest over the first years of life, so those ages are placed further apart.
    place = ages + 6 * np.log1p(ages)
    distance = np.sqrt(3) * abs(place - place[:, None]) / _LENGTH_YEARS
    return smooth**2 * (1 + distance) * np.exp(-distance) + rough**2 * np.eye(len(ages))


def zero_sum_factor(ages: np.ndarray, smooth: float, rough: float) -> np.ndarray:
    """F, of shape (ages, ages − 1), such that F z sums to zero and has the prior's covariance."""
    centring = np.eye(len(ages)) - 1 / len(ages)
    covariance = centring @ age_covariance(ages, smooth, rough) @ centring
    lower = np.linalg.cholesky(covariance[:-1, :-1])
    return np.vstack([lower, -lower.sum(0)])


def empirical_bayes_scales(
    ages: np.ndarray, curves: np.ndarray, precisions: np.ndarray, least: float
) -> tuple[float, float]:
    """The smooth and rough standard deviations that maximise the marginal likelihood of noisy curves."""
    noise = np.eye(len(ages)) / np.clip(precisions, 1e-3, 1e8)[:, None, :]

    def marginal_deviance(scales: tuple[float, float]) -> float:
        covariance = age_covariance(ages, *scales) + noise
        solved = np.linalg.solve(covariance, curves[..., None])[..., 0]
        return float(np.linalg.slogdet(covariance)[1].sum() + (solved * curves).sum())

    allowed = [scale for scale in _SCALES if scale >= least]
    return min(product(allowed, allowed[:-1]), key=marginal_deviance)
