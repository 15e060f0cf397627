"""The excess mortality of declared years, how it runs off, and shocks still to come.

    predictor[t] = trend[t] + excess[L] g(t − L),       g(h) = π + (1 − π) 2^(−h / half-life)

L is the last declared year. The trend walks on unseen through the declared years, and through the few after
them, which may still hold some excess. Those *run-off years* then inform the half-life, π and the trend
together: the first two by importance weights, and the trend by an ensemble Kalman update (Evensen, 2003) on a
few means over age.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from bayesmort.forecasting.adjustments import Predictor
from bayesmort.forecasting.options import Options, Stream
from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import UNINFORMATIVE, Basis
from bayesmort.models.time_series import ar1_paths

# The prior of the half-life and π is a grid of so many quantiles of each.
_GRID = 16
# The update uses the leading age functions, which hold the level, the slope and the bend.
_FUNCTIONS = 3


@dataclass(frozen=True, eq=False)
class _Update:
    """Each draw's change is `weights` times the trend's covariance with `centred` reference draws."""

    centred: np.ndarray
    weights: np.ndarray

    def __call__(self, reference: np.ndarray) -> np.ndarray:
        # Transposed, so that each age's draws lie together as they do in the forecast.
        return (reference.T @ self.centred / (len(reference) - 1) @ self.weights.T).T


@dataclass(frozen=True, eq=False)
class RunOff:
    """The trend given the run-off years, as a `Predictor`, and the excess on top of it.

    `reference` is an ensemble with every source on, which measures the trend's covariances. It may be
    `inner`.
    """

    inner: Predictor
    reference: Predictor
    estimate: Estimate
    options: Options
    count: int

    def fitted(self, year: int, populations: np.ndarray) -> np.ndarray:
        drawn = self.inner.fitted(year, populations)
        if not self.estimate.run_off_years or year < self._last_declared:
            return drawn
        return drawn + self._change(self.reference.fitted(year, populations), populations)

    def future(self, populations: np.ndarray) -> Iterator[np.ndarray]:
        if not self.estimate.run_off_years:
            return self.inner.future(populations)
        if self.reference is self.inner:
            return (drawn + self._change(drawn, populations) for drawn in self.inner.future(populations))
        both = zip(self.inner.future(populations), self.reference.future(populations), strict=False)
        return (drawn + self._change(reference, populations) for drawn, reference in both)

    def observed_excess(self, year: int, populations: np.ndarray) -> np.ndarray:
        """Draws of a year's excess over the trend, given its data. It is smooth in age."""
        values, variances = (each[populations, :, year - self.estimate.cells.years[0]] for each in self._data)
        excess, random = self.fitted(year, populations).astype(float), "parameters" in self.options.sources
        functions = self._basis.functions
        prior = np.linalg.inv(self._basis.kernels["excess"])
        for column, at in enumerate(populations):
            weighted = functions.T / variances[column]
            covariance = np.linalg.inv(weighted @ functions + prior)
            drawn = (values[column] - excess[:, column]) @ weighted.T @ covariance
            if random and weighted.any():
                normal = self.options.rng(Stream.SHOCK, 1, at, year).standard_normal(drawn.shape)
                drawn += normal @ np.linalg.cholesky(covariance).T
            excess[:, column] = drawn @ functions.T
        return excess

    def future_excess(self, populations: np.ndarray) -> Iterator[np.ndarray | float]:
        """What is left of the last declared year's excess, plus that of new shocks, in each future year."""
        estimate, assumed = self.estimate, self.options.assumptions
        left = self._last_excess(populations) if estimate.runs_off else None
        size: np.ndarray | float = np.log1p(assumed.shock_size or 0)
        if assumed.shock_probability and assumed.shock_size is None:
            size = np.mean(
                [self.observed_excess(year, populations) for year in estimate.shock_years], axis=(0, 1)
            )
        for ahead, new in enumerate(self._new_shocks.T, 1):
            total = new[:, None, None] * size if assumed.shock_probability else 0.0
            if left is not None:
                lags = estimate.cells.years[-1] + ahead - self._declared_years[populations]
                total = total + left * np.asfortranarray(self._remaining(lags))[..., None]
            yield total

    def _last_excess(self, populations: np.ndarray) -> np.ndarray:
        years = self._declared_years
        each = [self.observed_excess(years[at], np.array([at]))[:, 0].T for at in populations]
        return np.moveaxis(np.array(each), -1, 0)

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.estimate.cells)

    @cached_property
    def _data(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed predictor and its variance, in all years."""
        estimate = self.estimate
        residuals, variances = estimate.all_cells.residuals(estimate.predictor, estimate.dispersion)
        return estimate.predictor + residuals, variances + constants.OWN_SD**2

    @property
    def _last_declared(self) -> int:
        return max(self.estimate.shock_years)

    @cached_property
    def _declared_years(self) -> np.ndarray:
        """L for each population: its data may end before the others', in one of the years declared before."""
        cells, last = self.estimate.all_cells, self._last_declared
        ends = cells.years[-1] - np.argmax(cells.years_observed[:, ::-1], axis=1)
        return np.where(np.isin(ends, self.estimate.shock_years), ends, last)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Equally likely values of the yearly decay and of π."""
        if (half_life := self.options.assumptions.shock_half_life) is not None:
            return np.array([0.5 ** (1 / half_life) if half_life else 0.0]), np.zeros(1)
        places = (np.arange(_GRID) + 0.5) / _GRID
        median, sd = constants.SHOCK_HALF_LIFE
        half_lives = median * np.exp(sd * special.ndtri(places))
        return np.repeat(0.5 ** (1 / half_lives), _GRID), np.tile(
            special.betaincinv(*constants.SHOCK_LASTING, places), _GRID
        )

    def _curves(self, lags: np.ndarray) -> np.ndarray:
        """g, over (grid, lag)."""
        decay, lasting = (each[:, None] for each in self._grid)
        return lasting + (1 - lasting) * decay**lags

    @cached_property
    def _probabilities(self) -> np.ndarray:
        """Of the grid, given the run-off years of all populations together."""
        if not self.estimate.run_off_years or (pooled := self._pooled) is None:
            return np.full(len(self._grid[0]), 1 / len(self._grid[0]))
        _, reference, noise = pooled
        contrasts, covariances = self._contrasts(reference, noise)
        errors = contrasts @ reference.mean(0)
        squares = (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(1)
        return special.softmax(-(squares + np.linalg.slogdet(covariances)[1]) / 2)

    @cached_property
    def _chosen(self) -> np.ndarray:
        """Each draw's place on the grid."""
        uniform = self.options.rng(Stream.SHOCK, 2).random(self.count)
        return np.searchsorted(self._probabilities.cumsum()[:-1], uniform)

    def _remaining(self, lags: np.ndarray) -> np.ndarray:
        """g, over (draw, lag)."""
        curves = self._curves(lags)
        return (
            curves[self._chosen]
            if "parameters" in self.options.sources
            else self._probabilities[None] @ curves
        )

    @cached_property
    def _new_shocks(self) -> np.ndarray:
        """The excess over (draw, future year), in shocks. They strike all populations at once."""
        options, chance = self.options, self.options.assumptions.shock_probability
        if "shocks" not in options.sources or not chance:
            return chance * (self._probabilities[None] @ self._curves(np.arange(options.horizon))).cumsum(1)
        strikes = chance > options.rng(Stream.SHOCK, 3).random((options.horizon, self.count)).T
        decay, lasting = (each[self._chosen] for each in self._grid)
        passing = ar1_paths(np.zeros(self.count), decay, strikes)
        return lasting[:, None] * strikes.cumsum(1) + (1 - lasting[:, None]) * passing

    @cached_property
    def _summaries(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each population's data less its trend, in L and the run-off years, on the leading functions.

        These are over (draw, year and function), for the draws and for the reference, with their noise
        covariance.
        """
        functions, found = self._basis.functions[:, :_FUNCTIONS], []
        years = np.array([self._last_declared, *self.estimate.run_off_years])
        for at, (values, variances) in enumerate(zip(*self._data, strict=True)):
            places = years - self.estimate.cells.years[0]
            weighted = functions.T / variances[:, places].T[:, None]
            noise = np.linalg.inv(weighted @ functions + np.eye(functions.shape[1]) / UNINFORMATIVE)
            drawn, reference = (
                np.hstack(
                    [
                        (values[:, place] - each.fitted(year, np.array([at]))[:, 0]) @ projection.T
                        for year, place, projection in zip(years, places, noise @ weighted, strict=True)
                    ]
                )
                for each in (self.inner, self.reference)
            )
            found.append((drawn, reference, linalg.block_diag(*noise)))
        return found

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each population's weight in the pooled summary: none if it lacks a year, less if it is small."""
        noise = np.array([np.trace(each[2]) / len(each[2]) for each in self._summaries])
        complete = self.estimate.all_cells.years_observed[:, -len(self.estimate.run_off_years) - 1 :].all(1)
        weights = complete / (noise + constants.POOLING_SD**2)
        return weights / (weights.sum() or 1)

    @cached_property
    def _pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        if not self._shares.any():
            return None
        drawn, reference, noise = (np.array(each) for each in zip(*self._summaries, strict=True))
        return (
            np.tensordot(self._shares, drawn, 1),
            np.tensordot(self._shares, reference, 1),
            np.tensordot(self._shares**2, noise, 1),
        )

    def _contrasts(self, reference: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over the grid: the matrix that takes the run-off out of a summary, and the covariance left."""
        years = len(self.estimate.run_off_years)
        size, curves = reference.shape[1] // (years + 1), self._curves(np.arange(1, years + 1))
        by_year = np.concatenate([-curves[..., None], np.tile(np.eye(years), (len(curves), 1, 1))], axis=2)
        contrasts = np.kron(by_year, np.eye(size)[None])
        # No excess follows its curve exactly, in a year or at an age. It strays most when half is left.
        straying = (
            constants.SHOCK_IRREGULARITY**2
            * (reference.mean(0)[:size] ** 2).sum()
            * 4
            * curves
            * (1 - curves)
        )
        covariances = contrasts @ (np.atleast_2d(np.cov(reference.T)) + noise) @ contrasts.mT
        return contrasts, covariances + np.repeat(straying, size, axis=1)[..., None] * np.eye(years * size)

    def _update(self, drawn: np.ndarray, reference: np.ndarray, noise: np.ndarray, stream: int) -> _Update:
        contrasts, covariances = self._contrasts(reference, noise)
        gains = np.linalg.solve(covariances, contrasts).mT
        if "parameters" not in self.options.sources:
            return _Update(
                reference.mean(0) - reference,
                drawn @ np.tensordot(self._probabilities, gains @ contrasts, 1).T,
            )
        # Each draw sees the data with noise of its own, which gives the ensemble the posterior's spread.
        unexplained = covariances - contrasts @ np.atleast_2d(np.cov(reference.T)) @ contrasts.mT
        normal = self.options.rng(Stream.SHOCK, 4, stream).standard_normal(
            (self.count, contrasts.shape[1], 1)
        )
        errors = (
            contrasts[self._chosen] @ drawn[..., None]
            + np.linalg.cholesky(unexplained)[self._chosen] @ normal
        )
        return _Update(reference.mean(0) - reference, (gains[self._chosen] @ errors)[..., 0])

    @cached_property
    def _updates(self) -> list[list[_Update]]:
        """For each population: the update by all together, and that by its own departure from them."""
        if (pooled := self._pooled) is None:
            return [[self._update(*own, at + 1)] for at, own in enumerate(self._summaries)]
        shared, updates = self._update(*pooled, 0), []
        for at, (share, (drawn, reference, noise)) in enumerate(
            zip(self._shares, self._summaries, strict=True)
        ):
            own = (drawn - pooled[0], reference - pooled[1], (1 - 2 * share) * noise + pooled[2])
            updates.append([shared] if share == 1 else [shared, self._update(*own, at + 1)])
        return updates

    def _change(self, reference: np.ndarray, populations: np.ndarray) -> np.ndarray:
        changes: list[Any] = [
            sum(update(reference[:, column]) for update in self._updates[at])
            for column, at in enumerate(populations)
        ]
        return np.moveaxis(np.stack([change.T for change in changes]), -1, 0)
