"""Continuing a period index as a damped local linear trend (Harvey, 1989, section 2.3).

    k[t] = level[t] + e[t]
    level[t] = level[t − 1] + drift + slope[t] + η[t]
    slope[t] = ρ slope[t − 1] + ζ[t]

These are the time kernels of the Gaussian-process model, for one series. The fit gives the variance of a
step. Each draw divides it among e, η and the slope by Bayes' rule on a grid, given its own path of the index.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesmort.models.gp.constants import INDEX_NOISE_SHARES, INDEX_SLOPE_DECAY, INDEX_SLOPE_SHARES
from bayesmort.models.time_series import ar1_paths


@dataclass(frozen=True)
class LocalTrend:
    """For each draw: the drift, the sds of η, of e and of the slope, and e and the slope in the last year."""

    drift: np.ndarray
    walk_sd: np.ndarray
    noise_sd: np.ndarray
    slope_sd: np.ndarray
    last_noise: np.ndarray
    last_slope: np.ndarray

    @classmethod
    def random_walk(cls, drift: np.ndarray, sigma: np.ndarray) -> "LocalTrend":
        zeros = np.zeros(len(drift))
        return cls(drift, sigma, zeros, zeros, zeros, zeros)

    def steps(self, shocks: np.ndarray) -> np.ndarray:
        """Future steps over (draw, year), from standardised η, e and ζ of that shape."""
        walk, noise, slope = shocks
        innovations = self.slope_sd[:, None] * np.sqrt(1 - INDEX_SLOPE_DECAY**2) * slope
        slopes = ar1_paths(self.last_slope, INDEX_SLOPE_DECAY, innovations)
        transitory = np.diff(self.noise_sd[:, None] * noise, prepend=self.last_noise[:, None])
        return self.drift[:, None] + slopes + self.walk_sd[:, None] * walk + transitory


def fit_local_trend(
    index: np.ndarray,
    informed: np.ndarray,
    drift: np.ndarray,
    sigma: np.ndarray,
    rng: np.random.Generator,
    *,
    noise: bool,
    slope: bool,
    keep_drift: bool,
) -> LocalTrend:
    """Draw a local trend for each (draw, year) path, from the steps between its informed years.

    One-year noise makes the end points say less about the drift, and a slope makes all the steps say less.
    Unless `keep_drift`, each draw's drift moves to the same quantile of its revised distribution.
    """
    years = np.flatnonzero(informed)
    gaps, steps = np.diff(years).astype(float), np.diff(index[:, years])
    grid = list(product(INDEX_NOISE_SHARES if noise else [0.0], INDEX_SLOPE_SHARES if slope else [0.0]))
    prior = np.array([INDEX_NOISE_SHARES[first] * INDEX_SLOPE_SHARES[second] for first, second in grid])
    noise_shares, slope_shares = np.transpose(grid)
    parts, to_last = _covariances(years, index.shape[1])
    # σ is the scatter of the steps around their mean, which takes in only this share of a slope's variance.
    visible = (np.trace(parts[2] / gaps) - parts[2].sum() / gaps.sum()) / (len(gaps) - 1)
    variances = np.array([1 - 2 * noise_shares, noise_shares, slope_shares]) / (1 + visible * slope_shares)
    covariances = np.tensordot(variances.T, parts, 1)
    precisions = np.linalg.inv(covariances)
    weights = precisions @ gaps
    information = weights @ gaps
    means = steps @ weights.T / information
    squares = np.stack([np.einsum("ds,ds->d", steps @ precision, steps) for precision in precisions], axis=1)
    score = np.log(prior) - np.linalg.slogdet(covariances)[1] / 2
    unexplained = squares - means**2 * information
    if keep_drift:
        unexplained += (drift[:, None] - means) ** 2 * information
    else:
        score = score - np.log(information) / 2
    score = score - unexplained / (2 * sigma[:, None] ** 2)
    chosen = np.argmax(score + rng.gumbel(size=score.shape), axis=1)
    if not keep_drift:
        widening = np.sqrt(information[0] / information[chosen])
        drift = means[np.arange(len(chosen)), chosen] + (drift - means[:, 0]) * widening

    shared = variances[1:].T[..., None] * to_last
    gains = shared @ precisions
    values, vectors = np.linalg.eigh(variances[1:].T[..., None] * np.eye(2) - gains @ shared.mT)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    normal = sigma[:, None, None] * rng.standard_normal((len(chosen), 2, 1))
    last = gains[chosen] @ (steps - drift[:, None] * gaps)[..., None] + roots[chosen] @ normal
    return LocalTrend(drift, *(sigma * np.sqrt(variances[:, chosen])), *last[..., 0].T)


def _covariances(years: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit covariances of the steps under η, e and the slope, and with the last e and the last slope."""
    every, steps = np.arange(count), len(years) - 1
    spans = ((every > years[:-1, None]) & (every <= years[1:, None])).astype(float)
    slopes = INDEX_SLOPE_DECAY ** abs(every - every[:, None]) @ spans.T
    differenced = 2 * np.eye(steps) - np.eye(steps, k=1) - np.eye(steps, k=-1)
    return np.stack([spans @ spans.T, differenced, spans @ slopes]), np.stack([np.eye(steps)[-1], slopes[-1]])
