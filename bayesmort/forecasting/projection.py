"""One model's future rates, simulated a year at a time so that they are never all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort.data.conversion import central_exposure
from bayesmort.errors import DataWarning, ForecastWarning, Message, Option, OptionError, warn
from bayesmort.forecasting import long_run
from bayesmort.forecasting.adjustments import LongTermRate, ObservedStart, Predictor, last_observed
from bayesmort.forecasting.options import SOURCES, Options, Stream
from bayesmort.forecasting.run_off import RunOff
from bayesmort.inference.estimate import Estimate
from bayesmort.limits import check_limit
from bayesmort.progress import showing
from bayesmort.threads import one_thread

if TYPE_CHECKING:
    from bayesmort.forecasting.paths import Paths

_POINT_ESTIMATE_DRAWS = 4000
_FEW_DRAWS, _FEW_PATHS = 10, 100
# So many draws measure the covariances with which the run-off years update the trend.
_ENSEMBLE = 1000


@dataclass(frozen=True, eq=False)
class Projection:
    """`cores` and `progress` are those of `bayesmort.fit`, and change no draw."""

    estimate: Estimate
    options: Options
    cores: int = 1
    progress: bool = False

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
        return Paths.of(self.estimate, self.options, self.count, self.cores)

    def check(self) -> None:
        """Do now whatever can fail or warn, so that reading the rates later cannot."""
        estimate, options = self.estimate, self.options
        assumed = options.assumptions
        if assumed.shock_probability and assumed.shock_size is None and not estimate.shock_years:
            raise OptionError(
                "shock_probability",
                "needs a ",
                Option("shock_size"),
                ", since the fit declared no ",
                Option("shock_years"),
                ".",
            )
        with one_thread(), showing(self.progress):
            outlook = self.paths.outlook()
            # Under a long-term rate the model's own trend does not last.
            if assumed.long_term_rate is not None:
                few = replace(self, options=replace(options, draws=min(self.count, _FEW_PATHS)))
                outlook = next(
                    islice(few._future(np.arange(estimate.cells.shape[0])), options.horizon - 1, None)
                )[0]
            long_run.warn_of_implausible_future(estimate, options, outlook)
        unused = self.paths.unused()
        if options.exposure is not None and "noise" not in options.sources:
            unused["exposure"] = "it sets only the sampling noise, which is not among the sources"
        if assumed.shock_half_life and not (estimate.runs_off or assumed.shock_probability):
            unused["shock_half_life"] = "no shock was declared in the last years of the data"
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
        if options.jump_off == "observed" and (unusable := ~np.isfinite(last_observed(estimate)[1])).any():
            warn(
                f"{unusable.sum()} cells of the last year are zero or missing, "
                "and start from their fitted rate.",
                DataWarning,
            )

    def sweep(self, years: range, populations: np.ndarray, predictive: bool = False) -> Iterator[np.ndarray]:
        """Rates on the data's scale, over (draw, population, age), for each of some future years."""
        from bayesmort.forecasting.kernels import inverse_link

        link, noisy = self.estimate.cells.link, predictive and "noise" in self.options.sources
        future = self._future(populations)
        for year in range(self.years[0], years[-1] + 1):
            with one_thread(), showing(self.progress):
                trend, excess = next(future)
                if year not in years:
                    continue
                if np.ndim(excess):
                    trend = np.add(trend, excess, out=np.empty_like(trend, float))
                mean = inverse_link(trend, link.binomial)
                if noisy and not self.paths.includes_noise:
                    mean = self._with_noise(mean, year, populations)
            yield link.to_data(mean)

    def excess(self, populations: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """Each declared, run-off and future year, with its expected deaths without and with the excess."""
        estimate, size = self.estimate, self._last_size[populations]
        years = (*estimate.shock_years, *estimate.run_off_years)
        with one_thread():
            past = [
                (self._run_off.fitted(year, populations), self._run_off.observed_excess(year, populations))
                for year in years
            ]
        for year, (trend, excess) in zip(
            (*years, *self.years), chain(past, self._future(populations)), strict=False
        ):
            # A population's year without data has no measured excess.
            seen = (
                year in self.years
                or estimate.all_cells.years_observed[populations, year - estimate.cells.years[0], None]
            )
            yield (
                year,
                *(
                    np.where(seen, size, np.nan) * estimate.cells.link.mean(each)
                    for each in (trend, trend + excess)
                ),
            )

    def _started(self, paths: "Paths") -> Predictor:
        return ObservedStart(paths, self.estimate) if self.options.jump_off == "observed" else paths

    @cached_property
    def _run_off(self) -> RunOff:
        inner = reference = self._started(self.paths)
        if self.estimate.run_off_years and (
            self.count < _ENSEMBLE or not set(SOURCES[:-1]) <= set(self.options.sources)
        ):
            whole = replace(self, options=replace(self.options, sources=SOURCES, draws=_ENSEMBLE))
            reference = self._started(whole.paths)
        return RunOff(inner, reference, self.estimate, self.options, self.count)

    def _future(self, populations: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray | float]]:
        """The trend and the excess of shocks in each future year."""
        assumed, trend = self.options.assumptions, self._run_off
        future = (
            trend if assumed.long_term_rate is None else LongTermRate(trend, self.estimate, assumed)
        ).future
        yield from zip(future(populations), self._run_off.future_excess(populations), strict=False)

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
