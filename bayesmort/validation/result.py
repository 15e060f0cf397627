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
from bayesmort.data.dataset import describe_data
from bayesmort.display import Displayed, Overview
from bayesmort.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ForecastWarning,
    Message,
    check_choice,
    check_count,
    check_levels,
    check_seed,
    noting_warnings,
    warn,
)
from bayesmort.fitting.summary import summarise_posterior
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.projection import Projection
from bayesmort.models import Model
from bayesmort.models.registry import from_json, to_json
from bayesmort.validation import scores
from bayesmort.validation.fold_results import FoldResults, outcome_from_record
from bayesmort.validation.life_values import valued_ages
from bayesmort.validation.predictions import mixture, on_log_scale
from bayesmort.validation.splits import Fold
from bayesmort.validation.stacking import Weights, learn_weights, stacked_forecast
from bayesmort.validation.task import Plan

STACKED = "stacked"
QUANTITIES = ("rates", "log_rates", "life_expectancy", "annuity")
_GROUPINGS = ("age", "population", "fold", "horizon", "year")
_NOTHING_OBSERVED = {
    "life_expectancy": "Every test year has a missing rate at an age that the life expectancy needs.",
    "annuity": "In every fold, a rate is missing for the annuity's cohort.",
}


class CrossValidation(Displayed):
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

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and estimation.
    *Journal of the American Statistical Association* 102, 359-378.

    Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. (2018). Using stacking to average Bayesian predictive
    distributions. *Bayesian Analysis* 13, 917-1007.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(70, 79), year=slice(1998, 2012))
    >>> cv = bm.cross_validate(data, ["cfm", "naive"], train=10, horizon=5, method="mle", seed=1)
    >>> cv.scores()["cells"].to_dict()
    {'cfm': 100, 'naive': 100}
    """

    def __init__(
        self,
        data: xr.Dataset,
        models: dict[str, Model],
        folds: list[Fold],
        plan: Plan,
        levels: tuple[float, ...],
        results: FoldResults,
        weights: Weights | None = None,
    ) -> None:
        self.data, self.models, self.folds, self.levels, self.seed = data, models, folds, levels, plan.seed
        self._plan, self._results, self._saved_weights = plan, results, weights
        self._predictions: dict[tuple[str, str, int], xr.Dataset] = {}

    def scores(
        self,
        by: str | Iterable[str] | None = None,
        *,
        of: str = "rates",
        levels: Iterable[float] | None = None,
        mape: str = "observed",
        stacked: bool = False,
    ) -> pd.DataFrame:
        """Scores of the posterior predictive distribution, pooled over the test cells.

        Parameters
        ----------
        by
            None for a row a model; or "age", "population", "fold", "horizon", "year", or a list of them.
        of
            "rates" on the scale of the data, where the oldest ages weigh most; "log_rates"; the period
            "life_expectancy" in each test year; or an "annuity" of 1 a year in advance at 2%, on the rates
            that one cohort meets during the test years. The last two start at the `annuity_age` of
            `cross_validate`, and stop at the last age of the data or at 100.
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
        groups = (
            [] if by is None else list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
        )
        for group in groups:
            check_choice("by", group, _GROUPINGS)
        check_choice("mape", mape, ("observed", "predicted"))
        levels = self.levels if levels is None else scores.check_score_levels(levels)
        cells = self.predictions(of=of, levels=levels, stacked=stacked)
        keys = [cells[key] for key in dict.fromkeys(["model", *groups])]
        table = scores.pool(scores.cell_losses(cells, levels, mape), keys)
        return table if groups else table.reindex([*self.models, *[STACKED] * stacked])

    def compare(self, score: str = "crps", *, of: str = "rates", stacked: bool = False) -> pd.DataFrame:
        """The models from best to worst, with each one's distance from the best and its standard error.

        Parameters
        ----------
        score
            "crps", "mse", "mae", "mape" or an interval score such as "interval_score_95".
        of, stacked
            As for `scores`.

        Returns
        -------
        pandas.DataFrame
            rank, the score, its difference from the best, the standard error `se` of that difference, and
            the stacking weight. Years and folds, not cells, are the units of evidence for `se`.
        """
        cells = self.predictions(of=of, stacked=stacked)
        losses = scores.cell_losses(cells, self.levels, "observed")
        check_choice("score", score, [name for name in losses if not name.startswith(("coverage", "width"))])
        table = scores.ranking(cells, losses[score])
        failed = [label for label in self.models if label not in table.index]
        return table.reindex([*table.index, *failed]).rename_axis("model").assign(weight=self.weights)

    def predictions(
        self, *, of: str = "rates", levels: Iterable[float] | None = None, stacked: bool = False
    ) -> pd.DataFrame:
        """A row for each model, fold and observed test cell, with its interval, residual, PIT value and CRPS.

        A fold in which a model failed is left out for all, so that they are compared on the same cells.
        """
        levels = self.levels if levels is None else scores.check_score_levels(levels)
        check_choice("of", of, QUANTITIES)
        cells = self._cells(of, levels, stacked)
        if cells.empty:
            reason = self._results.problems or _NOTHING_OBSERVED.get(of, "No test cell is observed.")
            raise DataError("No fold can be scored. ", reason)
        self._results.announce_problems()
        return cells

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each model and fold: convergence, whether it is part of the scores, any error, and warnings."""
        return self._results.table()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the folds warned of, each message once."""
        return tuple(filter(None, [self._results.problems, *self._results.notes]))

    def forecast(self, model: str, fold: int) -> Forecast:
        """The forecast that was scored for one model in one fold, counted from 1.

        Its draws are simulated again from the kept posterior, with a warning if they no longer give the
        predictions of a saved result.
        """
        outcome = self._results.finished(model, fold)
        projection = Projection(outcome.estimate, outcome.options)
        with noting_warnings(hold=True):  # The outcome holds these already.
            projection.check()
        with noting_warnings() as changes:
            if outcome.restored and not _predicts(projection, outcome.predictions["rates"]):
                warn(
                    f"These are not the draws that were scored in fold {fold} of {model}: those were "
                    "simulated by another version. predictions() has the figures that were scored.",
                    ForecastWarning,
                )
        return Forecast({model: projection}, outcome.options.seed, [*outcome.warnings, *changes])

    def parameters(self, model: str, fold: int, levels: Iterable[float] = (0.95,)) -> pd.DataFrame:
        """A summary of one model's parameters in one fold, counted from 1."""
        posterior = self._results.finished(model, fold).estimate.posterior
        return summarise_posterior(posterior, check_levels(levels), False)

    @property
    def weights(self) -> pd.Series:
        """Stacking weights from all folds: those of least CRPS, shrunk a little towards equal weights."""
        weights = pd.Series(self._weights.final, self._results.models, name="weight")
        return weights.reindex(list(self.models), fill_value=0.0).rename_axis("model")

    def stack(
        self,
        horizon: int,
        *,
        seed: int | None = None,
        draws: int = 4000,
        exposure: Any = None,
        shock_half_life: float | None = None,
        shock_probability: float | None = None,
        shock_size: float | None = None,
        long_term_rate: Any = None,
        convergence_years: int | None = None,
        progress: bool = True,
    ) -> Forecast:
        """Fit every model to all the years, with the settings that were validated, and mix their forecasts.

        Each model supplies a share of the `draws` equal to its weight. The other arguments are as in
        `Fit.forecast`. An assumption that is not given stays as it was in `cross_validate`.
        """
        assumed = {
            "shock_half_life": shock_half_life,
            "shock_probability": shock_probability,
            "shock_size": shock_size,
            "long_term_rate": long_term_rate,
            "convergence_years": convergence_years,
        }
        options = self._plan.forecast | {name: value for name, value in assumed.items() if value is not None}
        plan = replace(self._plan, seed=check_seed(self.seed if seed is None else seed), forecast=options)
        draws = check_count("draws", draws)
        if not self._results.folds:
            raise DataError("No fold can be scored, so there are no weights. ", self._results.problems)
        self._results.announce_problems()
        category = ConvergenceWarning if self._results.unconverged else DataWarning
        caveat = Message("In cross-validation: ", self._results.problems, category=category)
        caveats: list[str] = [caveat] if self._results.problems else []
        return stacked_forecast(
            self.data, self.models, self.weights, plan, horizon, draws, exposure, progress, caveats
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file that `bayesmort.load` opens."""
        groups, outcomes = {"data": self.data}, []
        for number, ((model, fold), outcome) in enumerate(self._results.outcomes.items()):
            record = outcome.to_record()
            outcomes.append({"label": model, "fold": fold, **record.settings})
            groups |= record.under(f"outcome_{number}")
        settings = {
            "models": {label: to_json(model) for label, model in self.models.items()},
            "folds": [asdict(fold) for fold in self.folds],
            "levels": self.levels,
            "weights": asdict(self._weights),
            "outcomes": outcomes,
            **self._plan.as_json(),
        }
        storage.write(path, "cross-validation", storage.Record(settings, groups))

    def _cells(self, of: str, levels: tuple[float, ...], stacked: bool) -> pd.DataFrame:
        tables = {
            (model, fold): scores.cell_table(
                self._prediction(of, model, fold), self.folds[fold - 1].train[-1], levels
            )
            for model in self._results.models + [STACKED] * stacked
            for fold in self._results.folds
        }
        if not tables:
            return pd.DataFrame()
        return (
            pd.concat(tables, names=["model", "fold"]).reset_index(["model", "fold"]).reset_index(drop=True)
        )

    def _prediction(self, of: str, model: str, fold: int) -> xr.Dataset:
        if (key := (of, model, fold)) not in self._predictions:
            self._predictions[key] = self._predict(*key)
        return self._predictions[key]

    def _predict(self, of: str, model: str, fold: int) -> xr.Dataset:
        if of == "log_rates":
            return on_log_scale(self._prediction("rates", model, fold), self._prepared)
        if model == STACKED:
            weights, rng = np.array(self._weights.by_fold[fold - 1]), np.random.default_rng([self.seed, fold])
            return mixture([self._prediction(of, each, fold) for each in self._results.models], weights, rng)
        if of not in (kept := self._results.finished(model, fold).predictions):
            valued_ages(self._prepared, self._plan.annuity_age)  # This raises if the ages are the reason.
            raise DataError(
                f"Fold {fold} of {model} was saved by the first release, which kept no joint draws, so only "
                "its rates and log rates can be scored. Run the cross-validation again."
            )
        return kept[of]

    @cached_property
    def _prepared(self) -> xr.Dataset:
        """All the years, with the ages grouped as the models group them."""
        with noting_warnings(hold=True):  # The folds have given these already.
            return self.models[self._results.models[0]].prepare_data(self.data)

    @cached_property
    def _weights(self) -> Weights:
        return self._saved_weights or learn_weights(self._results, self.folds, self._plan.shock_years)

    def _overview(self) -> Overview:
        first, last = self.folds[0], self.folds[-1]
        ahead = "1 year ahead" if len(first.test) == 1 else f"up to {len(first.test)} years ahead"
        facts = {
            "data": describe_data(self.data),
            "folds": f"{len(self.folds)}, testing {first.test[0]}-{last.test[-1]} {ahead}",
            "method": f"{self._plan.sampler.method} (seed {self.seed})",
        }
        table = None
        if not (cells := self._cells("rates", self.levels, False)).empty:
            table = scores.pool(scores.cell_losses(cells, self.levels, "observed"), [cells["model"]])
            table = table.filter(regex="^(mse|mae|mape|crps|coverage_.*)$").sort_values("crps")
        return Overview("Cross-validation", facts, self.warnings, table)


def cross_validation_from_record(record: storage.Record) -> CrossValidation:
    saved = record.settings
    outcomes = {
        (outcome["label"], outcome["fold"]): outcome_from_record(record.part(f"outcome_{at}", outcome))
        for at, outcome in enumerate(saved["outcomes"])
    }
    return CrossValidation(
        record.groups["data"],
        {label: from_json(model) for label, model in saved["models"].items()},
        [Fold(**fold) for fold in saved["folds"]],
        Plan.from_json(saved),
        tuple(saved["levels"]),
        FoldResults(outcomes),
        Weights(**saved["weights"]),
    )


def _predicts(projection: Projection, prediction: xr.Dataset) -> bool:
    everyone = np.arange(prediction.sizes["population"])
    means = [draws.mean(0) for draws in projection.sweep(projection.years, everyone, predictive=True)]
    return np.allclose(np.stack(means, axis=-1), prediction["mean"].values, rtol=1e-6, atol=0)
