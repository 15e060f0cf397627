"""Adjustments that wrap any model's paths: a start from the observed rates, and a long-term rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmort.data.dataset import observed_rates
from bayesmort.forecasting.assumptions import Assumptions
from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp.basis import Basis


class Predictor(Protocol):
    """Draws of the predictor, over (draw, population, age), without any shock."""

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        """In a year of the data, as the future continues it."""

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        """In each future year in turn."""


def last_observed(estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """Each population's last year in the fit, and its observed predictor then, over (population, age)."""
    cells, rates = estimate.cells, observed_rates(estimate.data).values
    at = cells.shape[2] - 1 - np.argmax(cells.years_observed[:, ::-1], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return cells.years[at], cells.link.predictor(
            cells.link.from_data(rates[np.arange(len(rates)), :, at])
        )


@dataclass(frozen=True, eq=False)
class ObservedStart:
    """Every draw is moved to start from the last observed rates, where those have a logarithm."""

    inner: Predictor
    estimate: Estimate

    @cached_property
    def _last(self) -> tuple[np.ndarray, np.ndarray]:
        return last_observed(self.estimate)

    def _offset(self, populations: np.ndarray) -> np.ndarray:
        years, target = self._last[0], self._last[1][populations]
        drawn = np.concatenate([self.inner.fitted(years[at], np.array([at])) for at in populations], axis=1)
        return np.where(np.isfinite(target), target - drawn, 0)

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        return self.inner.fitted(year, populations) + self._offset(populations)

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        offset = self._offset(populations)
        return (predictor + offset for predictor in self.inner.future(populations))


@dataclass(frozen=True, eq=False)
class LongTermRate:
    """The mean improvement moves from the model's own to a chosen rate, and the draws keep their spread.

    With u = years ahead / convergence years, the chosen rate has the weight 3u² − 2u³: a cubic with flat
    ends. An improvement is the relative fall in the force of mortality, and the mean is that of its
    logarithm.
    """

    inner: Predictor
    estimate: Estimate
    assumptions: Assumptions

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        return self.inner.fitted(year, populations)

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        cells, link, years = self.estimate.cells, self.estimate.cells.link, self.assumptions.convergence_years

        def log_hazard(predictor: np.ndarray) -> np.ndarray:
            return np.log(np.logaddexp(0, predictor)) if link.binomial else predictor

        step = np.log1p(-self.assumptions.rates_at(Basis(cells).ages))
        before, shift = log_hazard(self.inner.fitted(cells.years[-1], populations)).mean(0), 0.0
        for ahead, predictor in enumerate(self.inner.future(populations), 1):
            logs, share = log_hazard(predictor), min(ahead / max(years, 1), 1)
            mean = logs.mean(0)
            shift, before = shift + share**2 * (3 - 2 * share) * (step - (mean - before)), mean
            yield np.log(np.expm1(np.exp(logs + shift))) if link.binomial else logs + shift
