"""One model's future, simulated a year at a time so that it is never all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count as counting

import numpy as np

from bayesmort.data.conversion import central_exposure
from bayesmort.data.dataset import observed_rates
from bayesmort.errors import DataWarning, ForecastWarning, warn
from bayesmort.forecasting import long_run
from bayesmort.forecasting.age_correlation import age_correlation_root
from bayesmort.forecasting.indices import Extension
from bayesmort.forecasting.misfit import Misfit, learn_misfit
from bayesmort.forecasting.options import Options
from bayesmort.inference.estimate import Estimate
from bayesmort.inference.threads import one_thread
from bayesmort.limits import check_limit
from bayesmort.models.protocol import Surface

_SHARED_STREAM, _OWN_STREAM, _NOISE_STREAM = 1, 2, 3
_POINT_ESTIMATE_DRAWS = 4000
_FEW_DRAWS = 10


@dataclass(frozen=True, eq=False)
class Projection:
    estimate: Estimate
    options: Options

    @property
    def layout(self) -> tuple[int, int]:
        """The numbers of chains and draws."""
        if self.options.draws is None and self.estimate.count > 1:
            return self.estimate.posterior.sizes["chain"], self.estimate.posterior.sizes["draw"]
        return 1, self.options.draws or _POINT_ESTIMATE_DRAWS

    @property
    def count(self) -> int:
        return self.layout[0] * self.layout[1]

    @property
    def years(self) -> range:
        first = int(self.estimate.cells.years[-1]) + 1
        return range(first, first + self.options.horizon)

    @cached_property
    def extension(self) -> Extension:
        populations, ages, years = self.estimate.cells.shape
        size = self.count * populations * (8 * ages + years + self.options.horizon)
        check_limit(
            "VALUES", size, "The number of values that the forecast holds at once", "Ask for fewer draws"
        )
        with one_thread():
            return Extension(self.estimate, self.options, self.count)

    def check(self) -> None:
        """Do now whatever can fail or warn, so that reading the rates later cannot."""
        extension, estimate = self.extension, self.estimate
        long_run.warn_of_rising_mortality(estimate, self.options.horizon, self._smooths_trends)
        everyone = np.arange(len(estimate.cells.populations))
        some = extension.values.isel(draw=slice(None, None, max(self.count // 200, 1)))
        final = np.median(estimate.model.surface(some, estimate.cells)(self.years[-1], everyone), axis=0)
        final = final + self._smoothing * long_run.smoothed_years(self.options.horizon)
        long_run.warn_of_implausible_rates(estimate, final, self.years[-1])
        if not self._series_walk:
            long_run.warn_of_fast_improvement(estimate, final, self.years[-1])
        if self.options.jump_off == "fitted":
            long_run.warn_of_distant_start(estimate)
        if estimate.method != "mle" and estimate.count < _FEW_DRAWS:
            warn(
                f"The fit holds only {estimate.count} draws, too few for intervals. Fit with more draws.",
                ForecastWarning,
            )
        if self.options.jump_off == "observed" and (unusable := ~np.isfinite(self._last_observed)).any():
            warn(
                f"{unusable.sum()} cells of the last year are zero or missing, "
                "and start from their fitted rate.",
                DataWarning,
            )

    def sweep(self, years: range, populations: np.ndarray, predictive: bool = False) -> Iterator[np.ndarray]:
        """Rates on the data's scale, over (draw, population, age), for each of some future years."""
        scale = self.estimate.cells.link
        offset = self._jump_off(populations)
        for year, departure in zip(
            range(self.years[0], years[-1] + 1), self._departures(populations), strict=False
        ):
            if year in years:
                smoothing = self._smoothing[populations] * long_run.smoothed_years(year - self.years[0] + 1)
                mean = scale.mean(self._surface(year, populations) + offset + departure + smoothing)
                if predictive and "noise" in self.options.sources and not self._series_walk:
                    mean = self._with_noise(mean, year, populations)
                yield scale.to_data(mean)

    @cached_property
    def _surface(self) -> Surface:
        values = self.extension.values
        if self.options.jump_off == "filtered":
            values = self.estimate.structural(values)
        if self._series_walk and "drift" not in self.options.sources:
            values = values.assign(drift=values["drift"] * 0 + self.estimate.mean_values["drift"].values)
        return self.estimate.model.surface(values, self.estimate.cells)

    @cached_property
    def _series_walk(self) -> bool:
        return any(trend.kind == "series" for trend in self.estimate.model.trends())

    @property
    def _smooths_trends(self) -> bool:
        return "misfit" in self.options.sources and not self._series_walk

    @cached_property
    def _smoothing(self) -> np.ndarray:
        return (
            long_run.trend_smoothing(self.estimate)
            if self._smooths_trends
            else np.zeros(self.estimate.cells.shape[:2])
        )

    @cached_property
    def _misfit(self) -> Misfit:
        with one_thread():
            return learn_misfit(self.estimate)

    @cached_property
    def _last_years(self) -> np.ndarray:
        """Where each population's data end, as a place among the years."""
        seen = self.estimate.cells.years_observed
        return seen.shape[1] - 1 - np.argmax(seen[:, ::-1], axis=1)

    @cached_property
    def _last_observed(self) -> np.ndarray:
        scale, rates = self.estimate.cells.link, observed_rates(self.estimate.data).values
        with np.errstate(divide="ignore", invalid="ignore"):
            return scale.predictor(scale.from_data(rates[np.arange(len(rates)), :, self._last_years]))

    def _jump_off(self, populations: np.ndarray) -> np.ndarray | float:
        """What ties every draw to one starting point.

        The filtered misfit carries the uncertainty about today's level, so the draws' own is taken out.
        """
        if self.options.jump_off == "fitted" or self._series_walk:
            return 0.0
        if self.options.jump_off == "filtered" and "misfit" not in self.options.sources:
            return 0.0
        offsets = []
        for population in populations:
            at = self._last_years[population]
            drawn = self._surface(self.estimate.cells.years[at], np.array([population]))
            if self.options.jump_off == "observed":
                target = self._last_observed[population]
                offsets.append(np.where(np.isfinite(target), target - drawn, 0))
            else:
                seen = self.estimate.cells.observed[population].any(1)
                offsets.append((self.estimate.structural_predictor[population, :, at] - drawn) * seen)
        return np.concatenate(offsets, axis=1)

    def _departures(self, populations: np.ndarray) -> Iterator[np.ndarray | float]:
        """How far the rates stray from the model's predictor, for each future year in turn."""
        options = self.options
        random, filtered = "misfit" in options.sources, options.jump_off == "filtered"
        shared = None
        if self._series_walk:
            paths = (
                [self._walk(population) for population in populations] if "shocks" in options.sources else []
            )
        elif random or filtered:
            misfit = self._misfit
            paths = [
                misfit.own.paths(at, self.count, options.rng(_OWN_STREAM, at), filtered, random)
                for at in populations
            ]
            if misfit.shared is not None:
                shared = misfit.shared.paths(0, self.count, options.rng(_SHARED_STREAM), filtered, random)
        else:
            paths = []
        while True:
            with one_thread():
                own = np.stack([next(path) for path in paths], axis=1) if paths else 0.0
                total = own if shared is None else own + next(shared)[:, None]
            yield total

    @cached_property
    def _series_root(self) -> np.ndarray:
        cells = self.estimate.cells
        trend = long_run.yearly_trend(self.estimate, self.estimate.mean_values)[0, ..., None]
        detrended = self.estimate.predictor - trend * np.arange(len(cells.years))
        return age_correlation_root(detrended, cells.observed * 1e-12, cells.ages, 1)

    def _walk(self, population: int) -> Iterator[np.ndarray]:
        """The shocks of a model in which each series walks on its own."""
        rng = self.options.rng(_OWN_STREAM, population)
        sigma = self.extension.values["sigma"].values[:, population]
        idle = np.argmax(self.estimate.cells.observed[population, :, ::-1], axis=1)
        level = sigma * np.sqrt(idle) * (rng.standard_normal(sigma.shape) @ self._series_root)
        for _ in counting():
            level = level + sigma * (rng.standard_normal(sigma.shape) @ self._series_root)
            yield level

    @cached_property
    def _last_size(self) -> np.ndarray:
        """Each series' latest size, or a typical one for its age if it has none."""
        cells = self.estimate.cells
        last = cells.shape[2] - 1 - np.argmax(cells.observed[..., ::-1], axis=2)
        size = np.take_along_axis(cells.size, last[..., None], axis=2)[..., 0]
        typical = size.sum(0) / np.maximum((size > 0).sum(0), 1)
        return np.where(size > 0, size, np.where(typical > 0, typical, size[size > 0].min()))

    def _with_noise(self, mean: np.ndarray, year: int, populations: np.ndarray) -> np.ndarray:
        estimate, exposure = self.estimate, self.options.exposure
        size = self._last_size if exposure is None else exposure.sel(year=year).values
        learned = "misfit" in self.options.sources
        phi = self._misfit.dispersion if learned else np.exp(estimate.log_dispersion(estimate.mean_values)[0])
        observed = np.empty_like(mean)
        for column, at in enumerate(populations):
            expected, lives = mean[:, column], size[at]
            if (
                exposure is not None
                and estimate.cells.link.binomial
                and estimate.cells.link.rate_name == "mx"
            ):
                lives = lives / central_exposure(1, expected)
            ratio = phi[at] if learned else estimate.likelihood.variance_ratio(phi[at], expected, lives)
            rng = self.options.rng(_NOISE_STREAM, at, year)
            observed[:, column] = estimate.likelihood.draw(rng, expected, lives, ratio)
        return observed
