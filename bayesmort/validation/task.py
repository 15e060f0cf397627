"""One model on one fold: the unit of work that is spread over processes and kept on disk."""

import json
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort import storage
from bayesmort.data.dataset import observed_rates
from bayesmort.errors import noting_warnings
from bayesmort.fitting.api import fit_with
from bayesmort.forecasting.options import Options, check_options
from bayesmort.forecasting.projection import Projection
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimate import Estimate
from bayesmort.inference.settings import Settings
from bayesmort.models import Model
from bayesmort.models.registry import from_json, to_json
from bayesmort.validation.predictions import from_draws
from bayesmort.validation.splits import Fold

_FORECAST_DRAWS = 1000


@dataclass(frozen=True)
class Plan:
    """Everything but the data and the models that decides a fold's result."""

    sampler: Settings
    seed: int
    shock_years: tuple[int, ...]
    forecast: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        sampler = {
            name: value for name, value in asdict(self.sampler).items() if name not in ("cores", "progress")
        }
        return {
            "sampler": sampler,
            "seed": self.seed,
            "shock_years": self.shock_years,
            "forecast": self.forecast,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Plan":
        return cls(
            Settings(**saved["sampler"]), saved["seed"], tuple(saved["shock_years"]), saved["forecast"]
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished fold. One that failed has an `error`, and none of the results."""

    error: str | None = None
    warnings: tuple[str, ...] = ()
    diagnostics: Diagnostics = Diagnostics(False)
    projection: Projection | None = None
    prediction: xr.Dataset | None = None

    def to_record(self) -> storage.Record:
        settings = {"error": self.error, "warnings": self.warnings, "diagnostics": asdict(self.diagnostics)}
        if self.projection is None or self.prediction is None:
            return storage.Record(settings)
        fitted = self.projection.estimate.to_record()
        settings |= {**fitted.settings, "options": self.projection.options.as_json()}
        return storage.Record(settings, {**fitted.groups, "prediction": self.prediction})

    @classmethod
    def from_record(cls, record: storage.Record) -> "Outcome":
        saved = record.settings
        if saved["error"] is not None:
            return cls(saved["error"], tuple(saved["warnings"]))
        projection = Projection(Estimate.from_record(record), Options.from_json(saved["options"]))
        return cls(
            None,
            tuple(saved["warnings"]),
            Diagnostics(**saved["diagnostics"]),
            projection,
            record.groups["prediction"],
        )


@dataclass(frozen=True, eq=False)
class Task:
    model: Model
    fold: Fold
    data: xr.Dataset
    plan: Plan

    @property
    def training_data(self) -> xr.Dataset:
        return self.data.sel(year=self.fold.train)

    @property
    def shock_years(self) -> list[int]:
        return [year for year in self.plan.shock_years if year in self.fold.train]

    def options(self, model: Model, data: xr.Dataset) -> Options:
        # The seed follows the fold's years, so a result does not depend on what else is being run.
        seed = np.random.SeedSequence(
            [self.plan.seed, self.fold.train[0], self.fold.train[-1]]
        ).generate_state(1)[0]
        method, horizon = self.plan.sampler.method, len(self.fold.test)
        return check_options(
            model, data, method, horizon, seed=int(seed), draws=_FORECAST_DRAWS, **self.plan.forecast
        )

    def fingerprint(self) -> dict[str, Any]:
        """What a kept result must have been made from, to stand for this task."""
        parts = {
            "data": storage.checksum(str(self.data.attrs.get("total")), {"data": self.data}),
            "model": to_json(self.model),
            "years": asdict(self.fold),
            **self.plan.as_json(),
        }
        return json.loads(json.dumps(parts))

    def file_name(self, label: str) -> str:
        """A name made of our own characters only, whatever the user's label holds."""
        return f"fold-{self.fold.train[0]}-{self.fold.train[-1]}-{zlib.crc32(label.encode()):08x}.nc"

    def run(self) -> Outcome:
        with noting_warnings(hold=True) as warnings:
            try:
                diagnostics, projection, prediction = self._fit_and_score()
            except Exception as error:  # One bad fold must not cost the others. The result reports it.
                return Outcome(f"{type(error).__name__}: {error}", tuple(warnings))
        return Outcome(
            None,
            tuple(warnings),
            diagnostics,
            Projection(projection.estimate, projection.options),
            prediction,
        )

    def _fit_and_score(self) -> tuple[Diagnostics, Projection, xr.Dataset]:
        training = self.training_data
        options = self.options(self.model, training)
        fit = fit_with(training, self.model, self.plan.sampler, options.seed, self.shock_years)
        projection = Projection(fit._estimate.thinned(_FORECAST_DRAWS), options)
        # Only now are the test years touched.
        test = self.model._prepare(self.data.sel(year=self.fold.test))
        observed = (
            observed_rates(test).where(test["weight"] > 0) if "weight" in test else observed_rates(test)
        )
        draws = projection.sweep(projection.years, np.arange(test.sizes["population"]), predictive=True)
        prediction = from_draws(draws, observed.reset_coords(drop=True), options.rng(9))
        if not np.isfinite(prediction["mean"]).all():
            raise FloatingPointError("the forecast is not finite")
        return fit.diagnostics, projection, prediction


def models_to_json(models: dict[str, Model]) -> dict[str, Any]:
    return {label: to_json(model) for label, model in models.items()}


def models_from_json(saved: dict[str, Any]) -> dict[str, Model]:
    return {label: from_json(model) for label, model in saved.items()}
