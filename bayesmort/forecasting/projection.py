"""One model's future rates, simulated a year at a time so that they are never all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmort.data.conversion import central_exposure
from bayesmort.data.dataset import observed_rates
from bayesmort.errors import DataWarning, ForecastWarning, Message, Option, warn
from bayesmort.forecasting import long_run
from bayesmort.forecasting.options import Options, Stream
from bayesmort.inference.estimate import Estimate
from bayesmort.inference.threads import one_thread
from bayesmort.limits import check_limit

if TYPE_CHECKING:
    from bayesmort.forecasting.paths import Paths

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
    def paths(self) -> "Paths":
        # This imports Numba, which is slow, and which a saved forecast does not need.
        from bayesmort.forecasting.paths import Paths

        populations, ages, years = self.estimate.cells.shape
        size = self.count * populations * (8 * ages + years + self.options.horizon)
        check_limit(
            "VALUES", size, "The number of values that the forecast holds at once", "Ask for fewer draws"
        )
        return Paths.of(self.estimate, self.options, self.count)

    def check(self) -> None:
        """Do now whatever can fail or warn, so that reading the rates later cannot."""
        estimate, options = self.estimate, self.options
        with one_thread():
            long_run.warn_of_implausible_future(estimate, options, self.paths.outlook())
        unused = self.paths.unused()
        if options.exposure is not None and "noise" not in options.sources:
            unused["exposure"] = "it sets only the sampling noise, which is not among the sources"
        for name, reason in unused.items():
            warn(Message(Option(name), f" has no effect here: {reason}."), ForecastWarning)
        if estimate.method != "mle" and estimate.count < _FEW_DRAWS:
            warn(
                Message(
                    f"The fit holds only {estimate.count} draws, too few for intervals. Fit with more ",
                    Option("draws"),
                    ".",
                ),
                ForecastWarning,
            )
        if options.jump_off == "observed" and (unusable := ~np.isfinite(self._last_observed)).any():
            warn(
                f"{unusable.sum()} cells of the last year are zero or missing, "
                "and start from their fitted rate.",
                DataWarning,
            )

    def sweep(self, years: range, populations: np.ndarray, predictive: bool = False) -> Iterator[np.ndarray]:
        """Rates on the data's scale, over (draw, population, age), for each of some future years."""
        link, noisy = self.estimate.cells.link, predictive and "noise" in self.options.sources
        with one_thread():
            offset, future = self._jump_off(populations), self.paths.future(populations)
        for year in range(self.years[0], years[-1] + 1):
            with one_thread():
                predictor = next(future)
                if year not in years:
                    continue
                mean = link.mean(predictor + offset)
                if noisy and not self.paths.includes_noise:
                    mean = self._with_noise(mean, year, populations)
            yield link.to_data(mean)

    @cached_property
    def _last_years(self) -> np.ndarray:
        """Where each population's data end, as a place among the years."""
        seen = self.estimate.cells.years_observed
        return seen.shape[1] - 1 - np.argmax(seen[:, ::-1], axis=1)

    @cached_property
    def _last_observed(self) -> np.ndarray:
        link, rates = self.estimate.cells.link, observed_rates(self.estimate.data).values
        with np.errstate(divide="ignore", invalid="ignore"):
            return link.predictor(link.from_data(rates[np.arange(len(rates)), :, self._last_years]))

    def _jump_off(self, populations: np.ndarray) -> np.ndarray | float:
        """What moves every draw's start to the last observed rates, if that is asked for."""
        if self.options.jump_off != "observed":
            return 0.0
        years = self.estimate.cells.years[self._last_years]
        drawn = np.concatenate([self.paths.fitted(years[at], np.array([at])) for at in populations], axis=1)
        target = self._last_observed[populations]
        return np.where(np.isfinite(target), target - drawn, 0)

    @cached_property
    def _last_size(self) -> np.ndarray:
        """Each series' latest size, or a typical one for its age if it has none."""
        cells = self.estimate.cells
        last = cells.shape[2] - 1 - np.argmax(cells.observed[..., ::-1], axis=2)
        size = np.take_along_axis(cells.size, last[..., None], axis=2)[..., 0]
        typical = size.sum(0) / np.maximum((size > 0).sum(0), 1)
        return np.where(size > 0, size, np.where(typical > 0, typical, size[size > 0].min()))

    def _with_noise(self, mean: np.ndarray, year: int, populations: np.ndarray) -> np.ndarray:
        estimate, exposure, link = self.estimate, self.options.exposure, self.estimate.cells.link
        size = self._last_size if exposure is None else exposure.sel(year=year).values
        revised = self.paths.dispersion
        phi = np.exp(estimate.log_dispersion(estimate.mean_values)[0]) if revised is None else revised
        observed = np.empty_like(mean)
        for column, at in enumerate(populations):
            expected, lives = mean[:, column], size[at]
            if exposure is not None and link.binomial and link.rate_name == "mx":
                lives = lives / central_exposure(1, expected)
            ratio = (
                estimate.likelihood.variance_ratio(phi[at], expected, lives) if revised is None else phi[at]
            )
            rng = self.options.rng(Stream.NOISE, at, year)
            observed[:, column] = estimate.likelihood.draw(rng, expected, lives, ratio)
        return observed
