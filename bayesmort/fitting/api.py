"""Fitting a model to data."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import check_data, check_fit_ready
from bayesmort.errors import DataError, Message, Option, check_count, check_seed, noting_warnings
from bayesmort.fitting.result import Fit
from bayesmort.fitting.shocks import check_shock_years, with_shock_effects
from bayesmort.fitting.unusual_years import warn_of_unusual_years
from bayesmort.inference.engine import solve
from bayesmort.inference.estimate import Estimate, cells_to_fit
from bayesmort.inference.prior import draw_from_prior
from bayesmort.models import Model, Prior
from bayesmort.models.registry import as_model
from bayesmort.models.solving import Settings

_MIN_YEARS = 3


def prepare(data: Any, model: Model, method: str, shock_years: Any = ()) -> Estimate:
    """An estimate that has no posterior yet, once it has passed every check that needs no sampling."""
    method = model.fitting_method(method)
    data = model.prepare_data(check_data(data))
    check_fit_ready(data)
    model, years = model.resolve(data, method), check_shock_years(shock_years, data)
    if method == "mle" and (model.priors or model.likelihood_for(data).kind == "mixed"):
        raise ValueError(
            Message(
                Option("method", "mle"),
                " takes neither priors nor the negative binomial. Use 'laplace' or 'nuts'.",
            )
        )
    cells = cells_to_fit(model, data, years)
    seen = cells.years_observed
    counts = seen.any(0, keepdims=True).sum(1) if model.shares_trends() else seen.sum(1)
    if counts.min() < _MIN_YEARS or not seen.any(1).all():
        raise DataError(
            f"Population {cells.populations[seen.sum(1).argmin()]!r} has {seen.sum(1).min()} usable "
            f"years, and a trend needs {_MIN_YEARS}. Give it more years, or lower ",
            Option("clip"),
            " or ",
            Option("shock_years"),
            ".",
        )
    return Estimate(model, data, xr.Dataset(), method, years)


def chosen_model(model: Any, likelihood: str | None, priors: Mapping[str, Prior] | None) -> Model:
    model = as_model(model)
    if priors is not None:
        model = replace(model, priors={**model.priors, **priors} if isinstance(priors, Mapping) else priors)
    return model if likelihood is None else replace(model, likelihood=likelihood)


def fit(
    data: xr.Dataset,
    model: str | Model = "additive",
    *,
    method: str = "nuts",
    seed: int | None = None,
    shock_years: Iterable[int] = (),
    likelihood: str | None = None,
    priors: Mapping[str, Prior] | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    tune: int = Settings.tune,
    thin: int | None = None,
    target_accept: float = Settings.target_accept,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a mortality model, and check that it has converged.

    Parameters
    ----------
    data
        Deaths and exposures, `mx` or `qx` over (population, age, year), as from `bayesmort.read`.
    model
        A name such as "cfm", or an instance of a class in `bayesmort.models`.
    method
        "nuts" for the full posterior, "laplace" for fast approximate draws, or "mle" for the
        classical weighted fit.
    seed
        The same seed gives the same draws. By default one is chosen, and kept as `Fit.seed`.
    shock_years
        Years, such as those of a pandemic, that get a passing effect of their own at each age. They
        bend neither the drift, the volatility nor the start of a forecast.
    likelihood, priors
        Short for the options of the same names of `bayesmort.models.Model`.
    draws, chains
        The number of draws kept from each chain, and the number of chains.
    tune, target_accept
        NUTS's number of warm-up iterations and its target acceptance rate.
    thin
        The number of iterations for each kept draw. By default 1, and a run of 500 or more draws that
        has not converged is extended, up to 16.
    cores
        The number of chains to run at once. It does not change the draws.
    progress
        Whether NUTS shows a progress bar.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the fit has not converged.
    ForecastWarning
        If the last years look like a shock that was not declared.
    DataWarning
        If cells are left out, or a year's deaths look incomplete.
    """
    settings = Settings(method, draws, chains, tune, thin, target_accept, cores, progress)
    return fit_with(data, chosen_model(model, likelihood, priors), settings, check_seed(seed), shock_years)


def fit_with(data: xr.Dataset, model: Model, settings: Settings, seed: int, shock_years: Any) -> Fit:
    """As `fit`, once the arguments have been checked."""
    settings = replace(settings, method=model.fitting_method(settings.method))
    with noting_warnings() as warnings:
        estimate = prepare(data, model, settings.method, shock_years)
        warn_of_unusual_years(estimate.cells, estimate.shock_years)
        solution, diagnostics = solve(estimate, settings, seed)
    estimate = with_shock_effects(
        replace(estimate, posterior=solution.posterior), np.random.default_rng([seed, 1])
    )
    return Fit(estimate, diagnostics, solution.sample_stats, settings, seed, warnings)


def build(data: xr.Dataset, model: str | Model = "additive", *, shock_years: Iterable[int] = ()) -> Any:
    """The plain `pymc.Model` that `fit` samples, to inspect or extend.

    Its observed variable, "rate", runs over the cells that have weight.
    """
    return prepare(data, as_model(model), "nuts", shock_years).build().pymc_model


def prior_predictive(
    data: xr.Dataset, model: str | Model = "additive", *, draws: int = 200, seed: int | None = None
) -> xr.Dataset:
    """Draws of the parameters, the `rates` and the `predictive` rates from the priors alone."""
    problem = prepare(data, as_model(model), "nuts")
    drawn = draw_from_prior(problem.build(), check_count("draws", draws), check_seed(seed))
    return drawn.isel(population=slice(len(problem.cells.populations)))
