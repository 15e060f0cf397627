"""The result of a cross-validation: scores, comparisons and the stacked forecast."""

import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import storage
from bayesmort.data.description import describe_data
from bayesmort.display import as_html, as_text
from bayesmort.errors import (
    ConvergenceWarning,
    DataWarning,
    check_choice,
    check_count,
    check_levels,
    check_seed,
    warn,
)
from bayesmort.fitting.api import fit_with
from bayesmort.fitting.summary import summarise_posterior
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.options import check_options
from bayesmort.models import Model
from bayesmort.validation import scores, stacking
from bayesmort.validation.predictions import mixture
from bayesmort.validation.splits import Fold
from bayesmort.validation.task import Outcome, Plan, models_from_json, models_to_json

STACKED = "stacked"
_GROUPINGS = ("age", "population", "fold", "horizon", "year")


class CrossValidation:
    """How models' forecasts compared with what then happened. Made by `bayesmort.cross_validate`.

    Attributes
    ----------
    data : xarray.Dataset
        All the data, training and test years alike.
    models : dict
        The models by label.
    folds : list
        The training and test years. Tables number the folds from 1.
    levels : tuple of float
        The intervals that are scored by default.
    seed : int
        The seed that gives these scores again.
    """

    def __init__(
        self,
        data: xr.Dataset,
        models: dict[str, Model],
        folds: list[Fold],
        plan: Plan,
        levels: tuple[float, ...],
        outcomes: dict[tuple[str, int], Outcome],
    ) -> None:
        self.data, self.models, self.folds, self.levels, self.seed = data, models, folds, levels, plan.seed
        self._plan, self._outcomes = plan, outcomes

    def scores(
        self,
        by: str | Iterable[str] | None = None,
        *,
        levels: Iterable[float] | None = None,
        mape: str = "observed",
        stacked: bool = False,
    ) -> pd.DataFrame:
        """Scores of the posterior predictive on the scale of the data, pooled over the test cells.

        Parameters
        ----------
        by
            None for a row a model; or "age", "population", "fold", "horizon", "year", or a list of them.
        levels
            The intervals to score, up to 0.99.
        mape
            Whether the MAPE divides by the "observed" rate or by the "predicted" one.
        stacked
            Whether to add the stacked forecast, each fold of which is weighted by earlier years only.

        Returns
        -------
        pandas.DataFrame
            sse, mse, mae and mape of the predictive mean; crps; coverage, width and interval_score for
            each level; the number of cells; and mape_excluded, the cells with a zero divisor.
        """
        groups = [] if by is None else [by] if isinstance(by, str) else list(by)
        for group in groups:
            check_choice("by", group, _GROUPINGS)
        check_choice("mape", mape, ("observed", "predicted"))
        levels = self.levels if levels is None else scores.check_score_levels(levels)
        cells = self.predictions(levels=levels, stacked=stacked)
        self._announce_problems()
        table = scores.pool(
            scores.cell_losses(cells, levels, mape), [cells[key] for key in ("model", *groups)]
        )
        return table if groups else table.reindex(self._labels(stacked))

    def compare(self, score: str = "crps", *, stacked: bool = False) -> pd.DataFrame:
        """The models from best to worst, with each one's distance from the best and its standard error.

        `score` is "crps", "mse", "mae", "mape" or an interval score such as "interval_score_95". The
        standard error treats years, not cells, as the units of evidence.
        """
        cells = self.predictions(stacked=stacked)
        losses = scores.cell_losses(cells, self.levels, "observed")
        check_choice("score", score, [name for name in losses if not name.startswith(("coverage", "width"))])
        self._announce_problems()
        wide = cells.assign(loss=losses[score]).pivot(
            index=["fold", "population", "age", "year"], columns="model", values="loss"
        )
        means, years = wide.mean().sort_values(), wide.index.get_level_values("year")
        differences = wide[means.index].sub(wide[means.index[0]], axis=0)
        errors = {
            model: scores.standard_error(differences[model], years, len(self.folds[0].test))
            for model in means.index
        }
        table = {
            "rank": range(1, len(means) + 1),
            score: means,
            "difference": differences.mean(),
            "se": errors,
        }
        return pd.DataFrame(table, means.index).assign(weight=self.weights)

    def predictions(self, *, levels: Iterable[float] | None = None, stacked: bool = False) -> pd.DataFrame:
        """A row for each model, fold and observed test cell, with its interval, residual, PIT value and CRPS.

        Folds in which a model failed are left out for all models, so that they are compared on the same cells.
        """
        levels = self.levels if levels is None else scores.check_score_levels(levels)
        if not self._scored_folds:
            raise RuntimeError(f"No fold can be scored. {self._problems()}")
        tables = {
            (model, number): scores.cell_table(self._prediction(model, number), levels)
            for model in self._labels(stacked)
            if model in (*self._working_models, STACKED)
            for number in self._scored_folds
        }
        return (
            pd.concat(tables, names=["model", "fold"]).reset_index(["model", "fold"]).reset_index(drop=True)
        )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each model and fold: whether it converged, R-hat, ESS, divergences, any error, and warnings."""
        rows = {
            key: {
                **asdict(outcome.diagnostics),
                "error": outcome.error or "",
                "warnings": " ".join(outcome.warnings),
            }
            for key, outcome in self._outcomes.items()
        }
        return (
            pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "fold"]).loc[list(self.models)]
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the folds warned of, each message once."""
        return tuple(filter(None, [self._problems(), *self._notes()]))

    def forecast(self, model: str, fold: int) -> Forecast:
        """The forecast that was scored for one model in one fold, counted from 1."""
        projection, outcome = self._projection(model, fold), self._outcomes[model, fold]
        return Forecast({model: projection}, projection.options.seed, outcome.warnings)

    def parameters(self, model: str, fold: int, levels: Iterable[float] = (0.95,)) -> pd.DataFrame:
        """A summary of one model's parameters in one fold, counted from 1."""
        return summarise_posterior(
            self._projection(model, fold).estimate.posterior, check_levels(levels), False
        )

    @property
    def weights(self) -> pd.Series:
        """Stacking weights from all folds: those of least CRPS, drawn a little towards equal weights."""
        weights = pd.Series(self._weights_until(np.inf), self._working_models, name="weight")
        return weights.reindex(list(self.models), fill_value=0.0).rename_axis("model")

    def stack(
        self,
        horizon: int,
        *,
        seed: int | None = None,
        draws: int = 4000,
        exposure: Any = None,
        progress: bool = True,
    ) -> Forecast:
        """Fit every model to all the years, with the settings that were validated, and mix their forecasts.

        Each model supplies a share of the `draws` equal to its weight. `horizon`, `seed` and `exposure`
        are as in `Fit.forecast`.
        """
        plan, seed = self._plan, check_seed(self.seed if seed is None else seed)
        weights = self.weights
        counts = stacking.share_draws(weights.to_numpy(), check_count("draws", draws))
        options = {**plan.forecast, "exposure": exposure}
        for model in self.models.values():
            check_options(model, model._prepare(self.data), plan.sampler.method, horizon, **options)
        self._announce_problems()
        parts, warnings = {}, []
        seeds = np.random.SeedSequence(seed).generate_state(len(counts))
        for label, count, own_seed in zip(weights.index, counts, seeds, strict=True):
            if count:
                fit = fit_with(
                    self.data,
                    self.models[label],
                    replace(plan.sampler, progress=progress),
                    int(own_seed),
                    plan.shock_years,
                )
                forecast = fit.forecast(horizon, draws=int(count), **options)
                parts[label] = forecast._parts[fit.model.name]
                warnings.extend(forecast.warnings)
        return Forecast(parts, seed, warnings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file that `bayesmort.load` opens."""
        groups, outcomes = {"data": self.data.drop_attrs(deep=False)}, []
        for number, ((model, fold), outcome) in enumerate(self._outcomes.items()):
            record = outcome.to_record()
            outcomes.append({"label": model, "fold": fold, **record.settings})
            groups |= record.under(f"outcome_{number}")
        settings = {
            "models": models_to_json(self.models),
            "folds": [asdict(fold) for fold in self.folds],
            "levels": self.levels,
            "data_attributes": self.data.attrs,
            "outcomes": outcomes,
            **self._plan.as_json(),
        }
        storage.write(path, "cross-validation", storage.Record(settings, groups))

    @classmethod
    def _from_record(cls, record: storage.Record) -> "CrossValidation":
        saved = record.settings
        outcomes = {
            (outcome["label"], outcome["fold"]): Outcome.from_record(
                record.part(f"outcome_{number}", outcome)
            )
            for number, outcome in enumerate(saved["outcomes"])
        }
        data = record.groups["data"].assign_attrs(saved["data_attributes"])
        folds = [Fold(**fold) for fold in saved["folds"]]
        return cls(
            data,
            models_from_json(saved["models"]),
            folds,
            Plan.from_json(saved),
            tuple(saved["levels"]),
            outcomes,
        )

    def _labels(self, stacked: bool) -> list[str]:
        return [*self.models, STACKED] if stacked else list(self.models)

    def _projection(self, model: str, fold: int) -> Any:
        check_choice("model", model, self.models)
        check_choice("fold", fold, range(1, len(self.folds) + 1))
        if (outcome := self._outcomes[model, fold]).projection is None:
            raise ValueError(f"Fold {fold} of {model} failed: {outcome.error}")
        return outcome.projection

    @cached_property
    def _working_models(self) -> list[str]:
        worked = {model for (model, _), outcome in self._outcomes.items() if outcome.error is None}
        return [model for model in self.models if model in worked]

    @cached_property
    def _scored_folds(self) -> list[int]:
        failed = {
            fold
            for (model, fold), outcome in self._outcomes.items()
            if outcome.error and model in self._working_models
        }
        return [fold for fold in range(1, len(self.folds) + 1) if fold not in failed and self._working_models]

    def _prediction(self, model: str, fold: int) -> Any:
        return self._stacked[fold] if model == STACKED else self._outcomes[model, fold].prediction

    def _members(self, fold: int) -> list[xr.Dataset]:
        return [self._prediction(model, fold) for model in self._working_models]

    @cached_property
    def _evidence(self) -> list[stacking.Evidence]:
        return [year for fold in self._scored_folds for year in stacking.gather_evidence(self._members(fold))]

    def _weights_until(self, last_year: float) -> np.ndarray:
        # A declared shock says nothing about which model forecasts ordinary years well.
        known = [e for e in self._evidence if e.year <= last_year and e.year not in self._plan.shock_years]
        return stacking.stacking_weights(known, len(self._working_models))

    @cached_property
    def _stacked(self) -> dict[int, xr.Dataset]:
        return {
            fold: mixture(
                self._members(fold),
                self._weights_until(self.folds[fold - 1].train[-1]),
                np.random.default_rng([self.seed, fold]),
            )
            for fold in self._scored_folds
        }

    def _problems(self) -> str:
        failed = {key: outcome.error for key, outcome in self._outcomes.items() if outcome.error}
        unsettled = [
            key
            for key, outcome in self._outcomes.items()
            if not outcome.error and not outcome.diagnostics.converged
        ]
        sentences = []
        if failed:
            sentences.append(
                f"Failed: {_list_folds(failed)} ({next(iter(failed.values()))}). The scores compare "
                f"{', '.join(self._working_models) or 'no model'} on {len(self._scored_folds)} of {len(self.folds)} folds."
            )
        if unsettled:
            worst = self._outcomes[unsettled[0]].diagnostics
            detail = (
                f" (in the first, {worst.worst_rhat} has R-hat {worst.max_rhat:.3f})"
                if worst.worst_rhat
                else ""
            )
            sentences.append(
                f"Not converged, yet part of the scores: {_list_folds(unsettled)}{detail}. Raise draws or thin."
            )
        return " ".join([*sentences, "See the result's diagnostics."]) if sentences else ""

    def _notes(self) -> list[str]:
        """The folds' other warnings, with only the first of those that differ in their figures alone."""
        notes: dict[str, str] = {}
        for (model, fold), outcome in self._outcomes.items():
            for message in outcome.warnings:
                if "has not converged" not in message:
                    notes.setdefault(
                        "".join(filter(str.isalpha, message)), f"In fold {fold} of {model}: {message}"
                    )
        return list(notes.values())

    def _announce_problems(self) -> None:
        if problems := self._problems():
            warn(problems, ConvergenceWarning)

    def _announce(self) -> None:
        if not self._working_models:
            raise RuntimeError(f"Every fold failed. The first: {next(iter(self._outcomes.values())).error}")
        self._announce_problems()
        for note in self._notes():
            warn(note, DataWarning)

    def _display(self) -> tuple[str, dict[str, str], tuple[str, ...], pd.DataFrame | None]:
        first, last = self.folds[0], self.folds[-1]
        facts = {
            "data": describe_data(self.data),
            "folds": f"{len(self.folds)}, testing {first.test[0]}-{last.test[-1]} up to {len(first.test)} years ahead",
            "method": f"{self._plan.sampler.method} (seed {self.seed})",
        }
        table = None
        if self._scored_folds:
            cells = self.predictions()
            table = scores.pool(scores.cell_losses(cells, self.levels, "observed"), [cells["model"]])
            table = table.filter(regex="^(mse|mae|mape|crps|coverage_.*)$").sort_values("crps")
        return "Cross-validation", facts, self.warnings, table

    def __repr__(self) -> str:
        return as_text(*self._display())

    def _repr_html_(self) -> str:
        return as_html(*self._display())


def _list_folds(keys: Iterable[tuple[str, int]]) -> str:
    by_model: dict[str, list[str]] = {}
    for model, fold in keys:
        by_model.setdefault(model, []).append(str(fold))
    return "; ".join(f"{model} in fold {', '.join(folds)}" for model, folds in by_model.items())
