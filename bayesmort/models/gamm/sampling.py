"""Independent draws: the prior scales by importance resampling, and the coefficients exactly given them."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from bayesmort.models.gamm.regression import Mode

PROPOSALS = 256
_TAIL_DEGREES = 8


def weighted_scales(mode: Mode, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Log scales from a t distribution around the mode, and their importance weights."""
    regression, size = mode.regression, len(mode.log_scales)
    curvature = optimize.approx_fprime(mode.log_scales, lambda point: regression.cost(point)[1], 0.02)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    standard = rng.standard_normal((PROPOSALS, size))
    standard *= np.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES, (PROPOSALS, 1)))
    proposals = mode.log_scales + (standard / np.sqrt(np.maximum(values, 0.3))) @ vectors.T
    proposed = -(_TAIL_DEGREES + size) / 2 * np.log1p((standard**2).sum(1) / _TAIL_DEGREES)
    target = [regression.log_posterior(point, regression.given(point)) for point in proposals]
    return proposals, special.softmax(target - proposed)


def coefficient_draws(
    mode: Mode, proposals: np.ndarray, chosen: np.ndarray, rng: np.random.Generator | None
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """The draws that have chosen one proposal, and their coefficients, for each proposal in turn."""
    for proposal in np.unique(chosen):
        draws = np.flatnonzero(chosen == proposal)
        yield draws, mode.regression.given(proposals[proposal]).draw(len(draws), rng)
