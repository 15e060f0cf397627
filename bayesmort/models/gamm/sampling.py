"""Independent draws: the prior scales by importance resampling, and the coefficients exactly given them."""

from collections.abc import Iterator

import numpy as np

from bayesmort.models import importance
from bayesmort.models.gamm.regression import Mode

_MAX_POINTS, _TARGET_ESS, MIN_ESS = 1536, 100, 20


def weighted_scales(mode: Mode, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Log scales and their importance weights."""
    regression = mode.regression

    def log_density(points: np.ndarray) -> np.ndarray:
        return np.array([regression.log_posterior(point, regression.given(point)) for point in points])

    shape = importance.laplace_covariance(lambda point: regression.cost(point)[1], mode.log_scales)
    return importance.sample(log_density, mode.log_scales, shape, _TARGET_ESS, _MAX_POINTS, rng)


def coefficient_draws(
    mode: Mode, proposals: np.ndarray, chosen: np.ndarray, rng: np.random.Generator | None
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """The draws that have chosen one proposal, and their coefficients, for each proposal in turn."""
    for proposal in np.unique(chosen):
        draws = np.flatnonzero(chosen == proposal)
        yield draws, mode.regression.given(proposals[proposal]).draw(len(draws), rng)
