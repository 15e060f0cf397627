"""The random walk with drift and the AR(1), as every model declares and estimates them."""

from typing import Any

import numpy as np

STUDENT_DEGREES = 4.0


def hyperparameter(role: str, index: str) -> str:
    """The name of an index's drift, sigma or rho: plain for kt, as in drift_k2 for any other."""
    return role if index == "kt" else f"{role}_{index}"


def running_sum(count: int) -> np.ndarray:
    """The matrix that turns count − 1 steps into count levels that sum to zero."""
    levels = np.triu(np.ones((count - 1, count)), 1)
    return levels - levels.mean(1, keepdims=True)


def fill_gaps(series: np.ndarray, known: np.ndarray, trending: bool) -> np.ndarray:
    """Interpolate along the last axis. The ends continue the mean step if `trending`, else stay level."""
    if known.all():
        return series
    filled = np.atleast_2d(series).copy()
    steps = np.arange(filled.shape[-1])
    for row, seen in zip(filled, np.atleast_2d(known), strict=True):
        if (at := np.flatnonzero(seen)).size:
            drift = (row[at[-1]] - row[at[0]]) / max(at[-1] - at[0], 1) if trending else 0
            row[:] = np.interp(steps, at, row[at]) + drift * (steps - np.clip(steps, at[0], at[-1]))
    return filled.reshape(series.shape)


def draw_autoregression(rho: np.ndarray, sigma: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    """Stationary AR(1) paths along the last axis."""
    paths = rng.standard_normal(size) * sigma
    rho = np.broadcast_to(rho, paths.shape)[..., 0]
    paths[..., 0] /= np.sqrt(1 - rho**2)
    for step in range(1, paths.shape[-1]):
        paths[..., step] += rho * paths[..., step - 1]
    return paths
