"""What the smooth terms leave in single cells: sampling noise, and each age's own misfit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis
from bayesmort.models.observation.cells import Cells

# Graduated tables have next to no noise, and the filter would lose its precision on them.
_MIN_VARIANCE = 1e-3**2
# Neighbouring second differences are correlated, so that each holds about half a degree of freedom.
_DEGREES_A_DIFFERENCE = 18 / 35


def working_data(
    cells: Cells, predictor: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals from a predictor and their variances, given the dispersion over (population, age)."""
    residuals, variances = cells.residuals(predictor, dispersion[..., None])
    return residuals, variances + _MIN_VARIANCE


def estimate_dispersion(basis: Basis, predictor: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The sampling variance over the Poisson or binomial one, by population and age.

    It is measured on second differences in time, which slow misfit hardly touches, of the residuals that the
    age basis leaves, which no period term touches. Each estimate is shrunk to that of a wider group.
    """
    cells = basis.cells
    residuals, variances = working_data(cells, predictor, guess)
    left = np.where(cells.observed, variances, 0)
    if basis.size < len(basis.ages):
        for at, precision in enumerate(1 / variances):
            projection = basis.projection(precision)[1]
            residuals[at] -= np.einsum(
                "ab,tb->at", basis.functions, np.einsum("tba,at->tb", projection, residuals[at])
            )
            left[at] *= np.maximum(1 - np.einsum("ab,tba->at", basis.functions, projection), 0)
    else:
        residuals = residuals + predictor
    seen = cells.observed[..., 2:] & cells.observed[..., 1:-1] & cells.observed[..., :-2]
    expected = left[..., 2:] + 4 * left[..., 1:-1] + left[..., :-2] + _MIN_VARIANCE
    # A squared Pearson residual has variance 2 + 1 / deaths, so a cell with few deaths says little.
    degrees = _DEGREES_A_DIFFERENCE * seen * cells.degrees[..., 1:-1] / (1 + variances[..., 1:-1] / 2)
    total, count = (degrees * np.diff(residuals, 2) ** 2 / expected).sum(-1) * guess, degrees.sum(-1)

    estimate = np.ones(guess.shape) if cells.counted else np.full(guess.shape, np.median(guess))
    estimate *= (total.sum() / estimate[0, 0] + 1e-9) / (count.sum() + 1e-9)
    for pool in (
        lambda sums: sums.sum(1, keepdims=True),
        lambda sums: (
            ndimage.uniform_filter1d(sums.sum(0), int(constants.BASIS_SPACING)) * constants.BASIS_SPACING
        ),
        lambda sums: sums.sum(0),
        lambda sums: sums,
    ):
        estimate = estimate * _shrunk_ratio(pool(total / estimate), pool(count))
    return np.maximum(estimate, 1e-6 * guess)


def _shrunk_ratio(total: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Empirical Bayes estimates of variances around 1, from chi-squared totals."""
    count = np.maximum(degrees, 1e-9)
    squares = ((total - count) ** 2 / count).sum()
    between = max((squares - 2 * (degrees > 0).sum()) / count.sum(), 1e-9)
    prior = max(2 / between, 1e-3)
    return (total + prior) / (count + prior)


@dataclass(frozen=True)
class OwnMisfit:
    """An AR(1) for each population and age: its sd, and its mean and sd in the last year."""

    sd: np.ndarray
    last_mean: np.ndarray
    last_sd: np.ndarray

    @classmethod
    def fit(cls, residuals: np.ndarray, variances: np.ndarray) -> "OwnMisfit":
        """The variance comes from the autocovariance at lag 1, which sampling noise does not raise."""
        decay, prior = constants.OWN_DECAY, constants.OWN_SD**-4
        padded = variances + constants.OWN_SD**2
        weights = decay**2 / (padded[..., 1:] * padded[..., :-1])
        total, information = (
            (weights * residuals[..., 1:] * residuals[..., :-1] / decay).sum(-1),
            weights.sum(-1),
        )
        pooled = np.maximum(total.sum(1), 0)[:, None] / (information.sum(1)[:, None] + prior)
        variance = np.maximum((total + prior * pooled) / (information + prior), pooled / 2)
        mean, error = np.zeros(variance.shape), variance
        for residual, noise in zip(np.moveaxis(residuals, -1, 0), np.moveaxis(variances, -1, 0), strict=True):
            mean, error = decay * mean, decay**2 * error + (1 - decay**2) * variance
            gain = error / (error + noise)
            mean, error = mean + gain * (residual - mean), error * (1 - gain)
        return cls(np.sqrt(variance), mean, np.sqrt(error))

    def years(
        self, population: int, count: int, rng: np.random.Generator | None, filtered: bool
    ) -> Iterator["OwnYear"]:
        """Each future year, from the last estimate if `filtered`, else from 0. Without `rng`, the means."""
        sd, mean, error = (
            each[population].astype(np.float32) for each in (self.sd, self.last_mean, self.last_sd)
        )
        decay, step = np.float32(constants.OWN_DECAY), sd * np.float32(np.sqrt(1 - constants.OWN_DECAY**2))

        def normal() -> np.ndarray:
            shape = (len(sd), count)
            return np.zeros(shape, np.float32) if rng is None else rng.standard_normal(shape, np.float32)

        level = (mean[:, None] + normal() * error[:, None]) * np.float32(filtered)
        while True:
            yield OwnYear(level, decay, step, normal())


class OwnYear(NamedTuple):
    """Whoever reads it must set `level`, over (age, draw), to `level * decay + normals * step[:, None]`."""

    level: np.ndarray
    decay: np.float32
    step: np.ndarray
    normals: np.ndarray
