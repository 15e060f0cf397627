"""Continuing a random walk with drift or an AR(1), whose shocks need not be independent.

Part of a step may be undone the next year (a passing shock), and part may be a pace that lasts for years
(a spell of faster or slower improvement). Each draw learns the size of both from its own path.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesmort.models.time_series import ar1_paths

# Variances as shares of a step's, with their prior probabilities. A step holds two passing shocks.
_PASSING = {0.0: 0.35, 0.075: 0.22, 0.15: 0.17, 0.225: 0.12, 0.3: 0.08, 0.375: 0.04, 0.45: 0.02}
_PACE = {0.0: 0.25, 0.04: 0.2, 0.1: 0.2, 0.25: 0.2, 0.6: 0.15}
_PACE_DECAY = 0.95
_FADING_YEARS = 15.0


@dataclass(frozen=True)
class Steps:
    """For each draw: the drift, the three parts' standard deviations, and the last year's state."""

    drift: np.ndarray
    lasting_sd: np.ndarray
    passing_sd: np.ndarray
    pace_sd: np.ndarray
    last_shock: np.ndarray
    last_pace: np.ndarray

    @classmethod
    def independent(cls, drift: np.ndarray, sigma: np.ndarray) -> "Steps":
        zeros = np.zeros(len(drift))
        return cls(drift, sigma, zeros, zeros, zeros, zeros)

    def future(self, shocks: np.ndarray) -> np.ndarray:
        """Steps over (draw, year), from standardised lasting, passing and pace shocks of that shape."""
        lasting, passing, pace = shocks
        spread = np.sqrt(1 - _PACE_DECAY**2) * fading(np.arange(pace.shape[1]))
        paces = ar1_paths(self.last_pace, _PACE_DECAY, self.pace_sd[:, None] * spread * pace)
        undone = np.diff(self.passing_sd[:, None] * passing, prepend=self.last_shock[:, None])
        return self.drift[:, None] + paces + self.lasting_sd[:, None] * lasting + undone


def fading(ahead: np.ndarray | int) -> np.ndarray:
    """The size of new changes of pace. Over a century such spells offset each other, and do not pile up."""
    return np.exp(-((ahead / _FADING_YEARS) ** 2))


def learn_steps(
    index: np.ndarray,
    informed: np.ndarray,
    drift: np.ndarray,
    sigma: np.ndarray,
    rng: np.random.Generator,
    *,
    passing: bool,
    pace: bool,
    keep_drift: bool,
) -> Steps:
    """Split the steps between the informed years of (draw, year) paths.

    With passing shocks the end points say less about the drift and the years between them more. Unless
    `keep_drift`, each draw's drift takes its own rank in that revised distribution.
    """
    years = np.flatnonzero(informed)
    gaps, steps = np.diff(years).astype(float), np.diff(index[:, years])
    grid = list(product(_PASSING if passing else [0.0], _PACE if pace else [0.0]))
    prior = np.array([_PASSING[share] * _PACE[size] for share, size in grid])
    shares, sizes = np.transpose(grid)
    # About half of a pace hides in the mean step, so that sigma has not seen it.
    variances = np.array([1 - 2 * shares, shares, sizes]) / (1 + sizes / 2)
    parts, to_last = _covariances(years, index.shape[1])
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
        # A pace is a departure from the drift, and leaves the long run as it is.
        steady = np.searchsorted(shares, shares[chosen])
        spread = np.sqrt(information[0] / information[steady])
        drift = means[np.arange(len(chosen)), steady] + (drift - means[:, 0]) * spread

    shared = variances[1:].T[..., None] * to_last
    gains = shared @ precisions
    values, vectors = np.linalg.eigh(variances[1:].T[..., None] * np.eye(2) - gains @ shared.mT)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    noise = sigma[:, None, None] * rng.standard_normal((len(chosen), 2, 1))
    last = gains[chosen] @ (steps - drift[:, None] * gaps)[..., None] + roots[chosen] @ noise
    return Steps(drift, *(sigma * np.sqrt(variances[:, chosen])), *last[..., 0].T)


def _covariances(years: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit covariances of the steps under each part, and with the last passing shock and the last pace."""
    every, steps = np.arange(count), len(years) - 1
    spans = ((every > years[:-1, None]) & (every <= years[1:, None])).astype(float)
    paces = _PACE_DECAY ** abs(every - every[:, None]) @ spans.T
    undone = 2 * np.eye(steps) - np.eye(steps, k=1) - np.eye(steps, k=-1)
    return np.stack([spans @ spans.T, undone, spans @ paces]), np.stack([np.eye(steps)[-1], paces[-1]])
