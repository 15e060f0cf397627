"""The random walk with drift and the AR(1), for every model and forecast. Time runs along the last axis.

random walk    k[t] = k[t − 1] + drift + σ ε[t]
AR(1)          y[t] = ρ y[t − 1] + σ ε[t],  stationary: Var y = σ² / (1 − ρ²)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

# The degrees of freedom of heavy-tailed steps.
STUDENT_DEGREES = 4.0
# A classical estimate of ρ stays this far inside the stationary region.
_MAX_RHO = 0.98


def hyperparameter(role: str, index: str) -> str:
    """The name of an index's drift, sigma or rho: plain for kt, as in drift_k2 for any other."""
    return role if index == "kt" else f"{role}_{index}"


def running_sum(count: int) -> np.ndarray:
    """The matrix that turns count − 1 steps into count levels that sum to zero."""
    levels = np.triu(np.ones((count - 1, count)), 1)
    return levels - levels.mean(1, keepdims=True)


def fill_gaps(series: np.ndarray, known: np.ndarray, trending: bool) -> np.ndarray:
    """Interpolate linearly. The ends continue the mean step if `trending`, and otherwise stay level."""
    if known.all():
        return series
    filled, times = series.reshape(-1, series.shape[-1]).copy(), np.arange(series.shape[-1])
    for row, seen in zip(filled, known.reshape(filled.shape), strict=True):
        if (at := np.flatnonzero(seen)).size:
            drift = (row[at[-1]] - row[at[0]]) / max(at[-1] - at[0], 1) if trending else 0
            row[:] = np.interp(times, at, row[at]) + drift * (times - np.clip(times, at[0], at[-1]))
    return filled.reshape(series.shape)


@dataclass(frozen=True)
class RandomWalk:
    """The least-squares fit of random walks with drift to series that may have gaps.

    A step across g years has mean g × drift and variance g σ². The drift is thus the whole change over the
    `span` of years, with standard error σ / √span. `shocks` are (step − g × drift) / √g, or NaN.
    """

    drift: np.ndarray
    span: np.ndarray
    shocks: np.ndarray

    @classmethod
    def fit(cls, series: np.ndarray, known: np.ndarray) -> "RandomWalk":
        known = np.broadcast_to(known, series.shape)
        latest = np.maximum.accumulate(np.where(known, np.arange(series.shape[-1]), -1), axis=-1)
        gaps = np.where(latest[..., :-1] >= 0, np.diff(latest), 0)
        steps = np.where(gaps > 0, series[..., 1:] - np.take_along_axis(series, latest[..., :-1], -1), 0)
        span = np.maximum(gaps.sum(-1), 1)
        drift = steps.sum(-1) / span
        return cls(drift, span, (steps - drift[..., None] * gaps) / np.sqrt(np.where(gaps > 0, gaps, np.nan)))

    @property
    def sum_of_squares(self) -> np.ndarray:
        return np.nansum(self.shocks**2, -1)

    @property
    def degrees_of_freedom(self) -> np.ndarray:
        return np.maximum(np.isfinite(self.shocks).sum(-1) - 1, 0)

    @property
    def sigma(self) -> np.ndarray:
        return np.sqrt(self.sum_of_squares / np.maximum(self.degrees_of_freedom, 1))


def ar1_paths(last: np.ndarray, rho: np.ndarray | float, innovations: np.ndarray) -> np.ndarray:
    """The values that follow `last`."""
    paths = np.empty(innovations.shape)
    for step in range(innovations.shape[-1]):
        paths[..., step] = last = rho * last + innovations[..., step]
    return paths


def ar1_random(rho: np.ndarray, sigma: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    """Stationary paths of shape `size`."""
    innovations = rng.standard_normal(size) * sigma
    rho = np.broadcast_to(rho, innovations.shape)[..., 0]
    innovations[..., 0] /= np.sqrt(1 - rho**2)
    return ar1_paths(np.zeros(rho.shape), rho, innovations)


def ar1_fit(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Yule-Walker estimates of ρ and σ, about the mean of the values that are not NaN."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.nansum(values, -1) / np.maximum(np.isfinite(values).sum(-1), 1)

    centred = series - mean(series)[..., None]
    now, before = centred[..., 1:], centred[..., :-1]
    rho = np.clip(np.nansum(now * before, -1) / (np.nansum(centred**2, -1) + 1e-300), -_MAX_RHO, _MAX_RHO)
    return rho, np.sqrt(mean((now - rho[..., None] * before) ** 2))


def ar1_mean(series: np.ndarray, rho: np.ndarray, sigma: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The generalised least-squares estimate of a stationary path's mean, plus `noise` standard errors."""
    weight = (series.shape[-1] - 2) * (1 - rho) + 2
    mean = ((1 - rho) * series[..., 1:-1].sum(-1) + series[..., 0] + series[..., -1]) / weight
    return mean + noise * sigma / np.sqrt((1 - rho) * weight)


def ar1_logp(value: Any, rho: Any, sigma: Any, xp: Any) -> Any:
    """The log density of a stationary path, shared out among its elements. `xp` is that of a `Builder`."""
    first = value[..., :1] * xp.sqrt(1 - rho**2)
    innovations = xp.concatenate([first, value[..., 1:] - rho * value[..., :-1]], axis=-1)
    shared = xp.log1p(-(rho**2)) / (2 * value.shape[-1])
    return shared - xp.log(sigma) - (innovations / sigma) ** 2 / 2 - np.log(2 * np.pi) / 2


def ar1_steps_logp(centred: Any, rho: Any, sigma: Any, xp: Any) -> Any:
    """The same for the differences of a path, given the path less its average.

    This is the restricted likelihood: `ar1_logp` with the mean integrated out under a flat prior.
    """
    steps = centred.shape[-1] - 1
    first, last = centred[..., :1], centred[..., -1:]
    mean_precision = (1 - rho) * ((steps - 1) * (1 - rho) + 2)
    ends = (1 - rho**2) * first**2 - ((1 - rho) * rho * (first + last)) ** 2 / mean_precision
    shared = (xp.log((1 - rho**2) / mean_precision) - ends / sigma**2) / (2 * steps)
    innovations = centred[..., 1:] - rho * centred[..., :-1]
    return shared - xp.log(sigma) - np.log(2 * np.pi) / 2 - innovations**2 * (0.5 / sigma**2)
