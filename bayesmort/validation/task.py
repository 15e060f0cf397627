"""One model on one fold: the unit of work that is spread over processes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.dataset import describe_cells, observed_rates
from bayesmort.data.readiness import FEWEST_YEARS
from bayesmort.errors import DataError, DataWarning, noting_warnings, warn
from bayesmort.fitting import estimate_of
from bayesmort.fitting.api import fit_with
from bayesmort.forecasting.options import Options, check_options
from bayesmort.forecasting.projection import Projection
from bayesmort.models import Model
from bayesmort.models.solving import Settings
from bayesmort.threads import one_thread
from bayesmort.validation.fold_results import Failed, Finished, Outcome
from bayesmort.validation.life_values import LifeValues
from bayesmort.validation.predictions import from_draws
from bayesmort.validation.splits import Fold

FORECAST_DRAWS = 1000
_TIES_STREAM = 9


@dataclass(frozen=True)
class Plan:
    """Everything but the data, the models and the years that decides a fold's result."""

    sampler: Settings
    seed: int
    shock_years: tuple[int, ...]
    forecast: dict[str, Any]
    annuity_age: int | None = None

    def as_json(self) -> dict[str, Any]:
        # JSON has no numbers as keys, so rates by age are saved as pairs.
        rate = self.forecast.get("long_term_rate")
        pairs = {"long_term_rate": list(rate.items())} if isinstance(rate, dict) else {}
        return {
            "sampler": self.sampler.as_json(),
            "seed": self.seed,
            "shock_years": self.shock_years,
            "forecast": self.forecast | pairs,
            "annuity_age": self.annuity_age,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Plan":
        rate = saved["forecast"].get("long_term_rate")
        forecast = saved["forecast"] | ({"long_term_rate": dict(rate)} if isinstance(rate, list) else {})
        return cls(
            Settings(**saved["sampler"]),
            saved["seed"],
            tuple(saved["shock_years"]),
            forecast,
            saved.get("annuity_age"),
        )


@dataclass(frozen=True, eq=False)
class Task:
    """`training` and `test` are apart from the start, so that no step of a fit can see a test year."""

    model: Model
    training: xr.Dataset
    test: xr.Dataset
    plan: Plan

    @classmethod
    def of(cls, model: Model, fold: Fold, data: xr.Dataset, plan: Plan) -> "Task":
        return cls(model, data.sel(year=_between(fold.train)), data.sel(year=_between(fold.test)), plan)

    def options(self, data: xr.Dataset) -> Options:
        # The seed follows the fold's years, so a result does not depend on what else is being run.
        first, last = self.training["year"].values[[0, -1]].tolist()
        seed = int(np.random.SeedSequence([self.plan.seed, first, last]).generate_state(1)[0])
        method, horizon = self.plan.sampler.method, self.test.sizes["year"]
        return check_options(
            self.model, data, method, horizon, seed=seed, draws=FORECAST_DRAWS, **self.plan.forecast
        )

    def run(self, cores: int | None = None) -> Outcome:
        with noting_warnings(hold=True) as messages, one_thread():
            try:
                training, test = self.with_enough_history()
                options = self.options(training)
                shock_years = [year for year in self.plan.shock_years if year in training["year"].values]
                sampler = replace(self.plan.sampler, cores=cores, kept=FORECAST_DRAWS)
                fit = fit_with(training, self.model, sampler, options.seed, shock_years)
                projection = Projection(estimate_of(fit).thinned(FORECAST_DRAWS), options)
                projection.check()
                predictions = _scored(projection, self.model.prepare_data(test), self.plan.annuity_age)
            except Exception as error:  # One bad fold must not cost the others. The result reports it.
                return Failed.by(error, tuple(dict.fromkeys(messages)))
        warnings = tuple(dict.fromkeys(messages))
        return Finished(fit.diagnostics, projection.estimate, options, predictions, warnings)

    def with_enough_history(self) -> tuple[xr.Dataset, xr.Dataset]:
        """Both periods, without the populations whose data start too late for this fold."""
        ordinary = ~np.isin(self.training["year"].values, self.plan.shock_years)
        seen = _usable_rates(self.training).notnull().values[..., ordinary]
        enough = seen.any(1).sum(1) >= FEWEST_YEARS
        if enough.all() or not enough.any():
            return self.training, self.test
        warn(
            f"{', '.join(map(repr, self.training['population'].values[~enough]))}: fewer than {FEWEST_YEARS} "
            "training years are observed, so the fold neither fits nor scores them.",
            DataWarning,
        )
        return self.training.isel(population=enough), self.test.isel(population=enough)


def _scored(projection: Projection, test: xr.Dataset, age: int | None) -> dict[str, xr.Dataset]:
    observed = _usable_rates(test).reset_coords(drop=True).drop_attrs()
    if (missing := observed.isnull() & (test.get("weight", 1) != 0)).any():
        warn(f"Test cells without a rate are not scored, at {describe_cells(missing)}.", DataWarning)
    draws = projection.sweep(projection.years, np.arange(test.sizes["population"]), predictive=True)
    try:
        values = LifeValues(test, observed, age)
    except DataError:  # The ages make no life table. The result says so if its values are asked for.
        values = None
    rng = projection.options.rng(_TIES_STREAM)
    rates = from_draws(values.collect(draws) if values else draws, observed, rng)
    if not np.isfinite(rates["mean"]).all():
        raise FloatingPointError("the forecast is not finite")
    return {"rates": rates, **(values.predictions(rng) if values else {})}


def _usable_rates(data: xr.Dataset) -> xr.DataArray:
    rates = observed_rates(data)
    for name in ("exposure", "weight"):
        if name in data:
            rates = rates.copy(data=np.where(data[name].values > 0, rates.values, np.nan))
    return rates


def _between(years: list[int]) -> slice:
    return slice(years[0], years[-1])
