"""Adaptive importance sampling of a few hyperparameters, for models that integrate the rest out.

References
----------
Cornuet, Marin, Mira and Robert (2012). Adaptive multiple importance sampling. Scandinavian Journal of
Statistics 39, 798-812.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

_BATCH = 128
# The proposal's tails must be heavier than the posterior's, or a few weights would swamp the rest.
_TAIL_DEGREES = 12
# The curvature is a difference of gradients over this step, and counts as no less than this in any direction.
_STEP, _MIN_CURVATURE = 0.02, 0.3


def effective_size(weights: np.ndarray) -> float:
    """The number of independent draws that weighted ones amount to."""
    return float(1 / (weights**2).sum())


def laplace_covariance(gradient: Callable[[np.ndarray], np.ndarray], mode: np.ndarray) -> np.ndarray:
    """The inverse Hessian at the mode, from the gradient of minus the log density."""
    curvature = scipy.optimize.approx_fprime(mode, gradient, _STEP)
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return (vectors / np.maximum(values, _MIN_CURVATURE)) @ vectors.T


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t distribution. Importing SciPy's would take longer than a small fit."""

    centre: np.ndarray
    shape: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        spread = np.sqrt(rng.chisquare(_TAIL_DEGREES, (count, 1)) / _TAIL_DEGREES)
        return self.centre + rng.multivariate_normal(0 * self.centre, self.shape, count) / spread

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Less a constant that depends on the dimension alone."""
        root = np.linalg.cholesky(self.shape)
        squares = (np.linalg.solve(root, (points - self.centre).T) ** 2).sum(0)
        power = (_TAIL_DEGREES + len(root)) / 2
        return -np.log(root.diagonal()).sum() - power * np.log1p(squares / _TAIL_DEGREES)


def sample(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    shape: np.ndarray,
    wanted: float,
    most: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights: until the effective sample size is `wanted`, or there are `most` points.

    The first batch comes from a t distribution around the mode, and each later one from a t distribution
    fitted to the weighted points so far. All are weighed against the mixture of these.
    """
    proposals, points, target = [], np.empty((0, len(centre))), np.empty(0)
    while True:
        proposals.append(Proposal(centre, shape))
        batch = proposals[-1].draw(min(_BATCH, most), rng)
        points, target = np.vstack([points, batch]), np.append(target, log_density(batch))
        mixture = special.logsumexp([each.log_density(points) for each in proposals], 0)
        weights = special.softmax(target - mixture)
        if (size := effective_size(weights)) >= wanted or len(points) >= most:
            return points, weights
        # Few effective points estimate a covariance badly, so the proposal moves only part of the way.
        step = size / (size + len(centre) ** 2)
        centre = centre + step * (weights @ points - centre)
        shape = shape + step * ((weights * (points - centre).T) @ (points - centre) - shape)


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The places of `count` points, by systematic resampling, in random order."""
    places = np.searchsorted(weights.cumsum()[:-1], (rng.random() + np.arange(count)) / count)
    return rng.permutation(places)
