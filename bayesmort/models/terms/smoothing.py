"""The prior of a curve over age: a Gaussian process with a Matérn-3/2 kernel, plus white noise.

Cov(f[x], f[y]) = smooth² (1 + d) exp(−d) + rough² [x = y],  d = √3 |x − y| / length
"""

from itertools import product

import numpy as np

# The candidates for both standard deviations, as shares of an even loading.
_SCALES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_LENGTH_YEARS = 15.0
# The median and log sd of a prior on the rough part, which is this small in large countries. Without it, the
# noise of a small population passes for roughness, which in turn weakens its trend.
_ROUGH_PRIOR = (0.02, 0.9)
# The smooth and rough scales of a typical loading.
_TYPICAL = (0.4, 0.05)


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


def smoothed_loadings(ages: np.ndarray, loadings: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The posterior means of noisy loadings, along the last axis, under a typical prior."""
    prior = (age_covariance(ages, *_TYPICAL) + 1) / len(ages) ** 2
    score = (precisions * (loadings - 1 / len(ages)))[..., None]
    solved = np.linalg.solve(np.eye(len(ages)) + precisions[..., None] * prior, score)[..., 0]
    return 1 / len(ages) + solved @ prior


def empirical_bayes_scales(
    ages: np.ndarray, curves: np.ndarray, precisions: np.ndarray, least: float
) -> tuple[float, float]:
    """The most probable smooth and rough standard deviations, given noisy curves.

    Scaling a curve to a fixed sum shifts it by a noisy amount, so each has a free constant.
    """
    noise = np.eye(len(ages)) / np.clip(precisions, 1e-3, 1e8)[:, None, :]

    def marginal_deviance(scales: tuple[float, float]) -> float:
        covariance = age_covariance(ages, *scales) + noise + 1
        solved = np.linalg.solve(covariance, curves[..., None])[..., 0]
        prior = (np.log(scales[1] / _ROUGH_PRIOR[0]) / _ROUGH_PRIOR[1]) ** 2
        return float(np.linalg.slogdet(covariance)[1].sum() + (solved * curves).sum() + prior)

    allowed = [scale for scale in _SCALES if scale >= least]
    return min(product(allowed, allowed[:-1]), key=marginal_deviance)
