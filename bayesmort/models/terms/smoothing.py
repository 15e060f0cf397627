"""Priors for curves over age: a smooth part plus a rough part."""

from itertools import product

import numpy as np

_SPREADS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_CORRELATION_YEARS = 15.0


def _covariance(ages: np.ndarray, smooth: float, rough: float) -> np.ndarray:
    # Mortality changes fastest over the first years of life, so those ages are placed further apart.
    place = ages + 6 * np.log1p(ages)
    distance = np.sqrt(3) * abs(place - place[:, None]) / _CORRELATION_YEARS
    return smooth**2 * (1 + distance) * np.exp(-distance) + rough**2 * np.eye(len(ages))


def zero_sum_factor(ages: np.ndarray, smooth: float, rough: float) -> np.ndarray:
    """F, of shape (ages, ages − 1), such that F z sums to zero and has the prior's covariance."""
    centring = np.eye(len(ages)) - 1 / len(ages)
    covariance = centring @ _covariance(ages, smooth, rough) @ centring
    lower = np.linalg.cholesky(covariance[:-1, :-1])
    return np.vstack([lower, -lower.sum(0)])


def fitted_spreads(
    ages: np.ndarray, curves: np.ndarray, precisions: np.ndarray, least: float
) -> tuple[float, float]:
    """The sizes of the smooth and rough parts under which the noisy curves are most probable."""
    noise = np.eye(len(ages)) / np.clip(precisions, 1e-3, 1e8)[:, None, :]

    def surprise(spreads: tuple[float, float]) -> float:
        covariance = _covariance(ages, *spreads) + noise
        solved = np.linalg.solve(covariance, curves[..., None])[..., 0]
        return float(np.linalg.slogdet(covariance)[1].sum() + (solved * curves).sum())

    allowed = [spread for spread in _SPREADS if spread >= least]
    return min(product(allowed, allowed[:-1]), key=surprise)
