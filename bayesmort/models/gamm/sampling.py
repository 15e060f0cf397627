"""Independent draws: the prior scales by importance resampling, and the coefficients exactly given them."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special, stats

from bayesmort.models.gamm.regression import Mode

_BATCH, _MAX_BATCHES = 128, 12
_TARGET_ESS, MIN_ESS = 100, 20
_TAIL_DEGREES = 8


def importance_ess(weights: np.ndarray) -> float:
    """Kish's effective sample size of normalised weights."""
    return float(1 / (weights**2).sum())


def weighted_scales(mode: Mode, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Log scales and their importance weights.

    The first batch comes from a t distribution around the mode, and each later one from a t distribution
    fitted to the weighted draws so far. All are weighted against the mixture of these. This is adaptive
    multiple importance sampling (Cornuet and others, 2012).
    """
    regression, centre = mode.regression, mode.log_scales
    curvature = optimize.approx_fprime(centre, lambda point: regression.cost(point)[1], 0.02)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    shape = (vectors / np.maximum(values, 0.3)) @ vectors.T
    sources, points, target = [], np.empty((0, len(centre))), []
    for _ in range(_MAX_BATCHES):
        sources.append(stats.multivariate_t(centre, shape, df=_TAIL_DEGREES))
        batch = sources[-1].rvs(_BATCH, rng)
        points = np.vstack([points, batch])
        target += [regression.log_posterior(point, regression.given(point)) for point in batch]
        weights = special.softmax(
            target - special.logsumexp([source.logpdf(points) for source in sources], 0)
        )
        if importance_ess(weights) >= _TARGET_ESS:
            break
        shrinkage = importance_ess(weights) / (importance_ess(weights) + len(centre))
        centre = centre + shrinkage * (weights @ points - centre)
        shape = shape + shrinkage * ((weights * (points - centre).T) @ (points - centre) - shape)
    return points, weights


def coefficient_draws(
    mode: Mode, proposals: np.ndarray, chosen: np.ndarray, rng: np.random.Generator | None
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """The draws that have chosen one proposal, and their coefficients, for each proposal in turn."""
    for proposal in np.unique(chosen):
        draws = np.flatnonzero(chosen == proposal)
        yield draws, mode.regression.given(proposals[proposal]).draw(len(draws), rng)
