"""The mode of the coefficients and of their prior scales, by iteratively reweighted least squares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from bayesmort.models.gamm.nested import NestedGaussian
from bayesmort.models.gamm.terms import Part, Term
from bayesmort.models.observation.cells import Cells, pooled_ratio

_PRIOR_SD = 1.5
_MAX_SWEEPS, _TOLERANCE = 60, 2e-3
# No cell is taken as more exact than this on the link's scale, which keeps noiseless data solvable.
_MIN_VARIANCE = 1e-4**2


@dataclass(frozen=True, eq=False)
class Regression:
    """A normal model for `response`, over (population, age, year), with known `weights`."""

    terms: list[Term]
    columns: np.ndarray
    group: np.ndarray
    response: np.ndarray
    weights: np.ndarray

    @cached_property
    def learned(self) -> list[Part]:
        return [part for term in self.terms for part in term.parts if part.learned]

    @cached_property
    def prior_mean(self) -> np.ndarray:
        return np.log([part.typical for part in self.learned])

    @cached_property
    def products(self) -> np.ndarray:
        rows = np.concatenate([self.columns, self.response[..., None]], -1) * np.sqrt(self.weights)[..., None]
        return (rows.mT @ rows).reshape(-1, rows.shape[-1], rows.shape[-1])

    @cached_property
    def _owners(self) -> list[list[Part]]:
        """For each tier, the part that each column belongs to."""
        return [
            [part for term in self.terms if term.tier == tier for part in term.parts for _ in part.basis.T]
            for tier in range(3)
        ]

    def _scales(self, log_scales: np.ndarray) -> list[np.ndarray]:
        given = dict(zip(self.learned, np.exp(log_scales), strict=True))
        return [np.array([given.get(part, part.typical) for part in parts]) for parts in self._owners]

    def given(self, log_scales: np.ndarray) -> NestedGaussian:
        return NestedGaussian(self.products, self.group.ravel(), self._scales(log_scales))

    def log_posterior(self, log_scales: np.ndarray, gaussian: NestedGaussian) -> float:
        """Of the scales, with the coefficients integrated out."""
        return gaussian.log_evidence - (((log_scales - self.prior_mean) / _PRIOR_SD) ** 2).sum() / 2

    def _by_part(self, log_scales: np.ndarray, gaussian: NestedGaussian) -> dict[Part, np.ndarray]:
        """Each part's effective degrees of freedom, and the sum of its squared standardised coefficients."""
        sums: dict[Part, np.ndarray] = {}
        tiers = (self._owners, self._scales(log_scales), gaussian.draw(1, None), gaussian.covariances())
        for parts, scales, means, covariances in zip(*tiers, strict=True):
            for at, (part, scale) in enumerate(zip(parts, scales, strict=True)):
                edf, squares = 1 - covariances[:, at, at] / scale**2, (means[:, at, 0] / scale) ** 2
                sums[part] = sums.get(part, 0) + np.array([edf.sum(), squares.sum()])
        return sums

    def cost(self, log_scales: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of the scales, and its gradient."""
        gaussian = self.given(log_scales)
        sums = self._by_part(log_scales, gaussian)
        edf, squares = np.transpose([sums[part] for part in self.learned])
        gradient = edf - squares + (log_scales - self.prior_mean) / _PRIOR_SD**2
        return -self.log_posterior(log_scales, gaussian), gradient

    def edf(self, log_scales: np.ndarray) -> list[float]:
        """Each term's effective degrees of freedom."""
        sums = self._by_part(log_scales, self.given(log_scales))
        return [sum(sums[part][0] for part in term.parts) for term in self.terms]

    def fitted(self, log_scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fitted values, and each series' degrees of freedom over (population, age)."""
        gaussian = self.given(log_scales)
        series, groups, shared = gaussian.draw(1, None)
        means = np.hstack([series, groups[self.group.ravel()], shared.repeat(len(series), 0)])
        fitted = self.columns @ means.reshape(*self.group.shape, -1, 1)
        leverage = (gaussian.covariances()[0] * self.products[:, :-1, :-1]).sum((1, 2))
        return fitted[..., 0], leverage.reshape(self.group.shape)


@dataclass(frozen=True, eq=False)
class Mode:
    regression: Regression
    log_scales: np.ndarray
    predictor: np.ndarray
    dispersion: np.ndarray
    settled: bool


def find_mode(
    start: Regression, cells: Cells, levels: np.ndarray, offset: np.ndarray, errors: str, exact: bool
) -> Mode:
    """Alternate between the weights and the scales. An `exact` likelihood keeps its dispersion at 1."""
    regression, log_scales, seen = start, start.prior_mean, cells.observed
    bounds = [(mean - 6 * _PRIOR_SD, mean + 4 * _PRIOR_SD) for mean in log_scales]
    predictor, settled = np.where(seen, levels, 0), False
    for _ in range(_MAX_SWEEPS):
        fitted, used = regression.fitted(log_scales)
        moved = abs(fitted + offset - predictor) * np.minimum(np.sqrt(regression.weights), 10)
        predictor = fitted + offset
        mean = np.clip(cells.link.mean(predictor), 1e-12, 1 - 1e-12 if cells.link.binomial else np.inf)
        slope = cells.link.variance(mean)
        dispersion = _dispersion(cells, predictor, slope * cells.size, used)
        if settled := moved.max() < _TOLERANCE and regression is not start:
            break
        if errors == "equal":
            left = max(seen.sum() - used.sum(), 1)
            response, variance = levels, ((levels - predictor)[seen] ** 2).sum() / left
        else:
            response = predictor + (cells.rate - mean) / slope
            variance = (1 if exact else dispersion[..., None]) / (slope * np.where(seen, cells.size, 1))
        weights = seen / np.maximum(variance, _MIN_VARIANCE)
        regression = replace(regression, response=np.where(seen, response - offset, 0), weights=weights)
        log_scales = scipy.optimize.minimize(
            regression.cost, log_scales, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 15}
        ).x
    return Mode(regression, log_scales, predictor, dispersion, bool(settled))


def _dispersion(cells: Cells, predictor: np.ndarray, expected: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Deviance over the degrees of freedom that the fit has not `used`, over (population, age)."""
    deviance = np.maximum(cells.deviances(predictor).sum(-1), _MIN_VARIANCE * expected.sum(-1))
    count = cells.observed.sum(-1)
    left = np.maximum(1 - used / np.maximum(count, 1), 0.05)
    unit = 1 if cells.counted else np.median(pooled_ratio(deviance, left * count), 1)[:, None, None]
    # A cell that expects far less than one death has little deviance whatever the dispersion is.
    return pooled_ratio(deviance, left * np.minimum(4 * expected / unit, 1).sum(-1))
