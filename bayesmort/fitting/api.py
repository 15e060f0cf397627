"""Fitting a model to data."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import check_data, check_fit_ready
from bayesmort.errors import DataError, DataWarning, Message, Option, check_seed, noting_warnings, warn
from bayesmort.fitting.result import Fit
from bayesmort.fitting.shocks import check_shock_years, run_off_years, with_shock_effects
from bayesmort.fitting.unusual_years import warn_of_unusual_years
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.engine import solve
from bayesmort.inference.estimate import Estimate, cells_to_fit
from bayesmort.models import Model, Prior
from bayesmort.models.registry import as_model
from bayesmort.models.solving import Settings, Solution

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
    return Estimate(model, data, xr.Dataset(), method, years, run_off_years(cells, years))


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
        Years, such as those of a pandemic, that get an effect of their own at each age, and bend neither the
        drift nor the volatility. If the data end in one, or up to three years after it, its excess runs off
        in the forecast. Those later years are then left to the forecast, which tells excess from trend in
        them.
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
        Whether the long steps of the fit, and of its forecasts, show a progress bar.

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
        If cells are left out, a year's deaths look incomplete, or an argument is set that this model and
        method do not read, such as `tune` under "laplace".
    RuntimeWarning
        If the fit is valid but slow: NUTS reached its maximum tree depth.

    References
    ----------
    Hoffman and Gelman (2014). The No-U-Turn Sampler. Journal of Machine Learning Research 15, 1593-1623.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(1990, None))
    >>> bm.fit(data, "cfm", method="laplace", seed=1).posterior["kt"].shape
    (4, 1000, 23)
    """
    settings = Settings(method, draws, chains, tune, thin, target_accept, cores, progress)
    model, seed = chosen_model(model, likelihood, priors), check_seed(seed)
    warn_of_unused(settings, {model.name: model})
    return fit_with(data, model, settings, seed, shock_years)


def fit_with(data: xr.Dataset, model: Model, settings: Settings, seed: int, shock_years: Any) -> Fit:
    """As `fit`, once the arguments have been checked."""
    settings = replace(settings, method=model.fitting_method(settings.method))
    with noting_warnings() as warnings:
        estimate = prepare(data, model, settings.method, shock_years)
        warn_of_unusual_years(estimate)
        solution, diagnostics = solve(estimate, settings, seed)
    return as_fit(estimate, solution, diagnostics, settings, seed, warnings)


def as_fit(
    estimate: Estimate,
    solution: Solution,
    diagnostics: Diagnostics,
    settings: Settings,
    seed: int,
    warnings: Iterable[str],
    added: xr.Dataset | None = None,
) -> Fit:
    rng = np.random.default_rng([seed, 1])
    estimate = with_shock_effects(replace(estimate, posterior=solution.posterior), rng)
    groups = {"sample_stats": solution.sample_stats, "latent": solution.latent, "added": added}
    given = {name: group for name, group in groups.items() if group is not None}
    return Fit(estimate, diagnostics, given, settings, seed, warnings)


def warn_of_unused(settings: Settings, models: Mapping[str, Model]) -> None:
    """Warn of each setting that differs from its default, and that none of the labelled models will read."""
    used: set[str] = set()
    for model in models.values():
        method = model.fitting_method(settings.method)
        used.update(model.settings_used(method), ["method"] if method == settings.method else [])
    for name, value in settings.as_json().items():
        if name not in used and value != getattr(Settings, name):
            under = () if name == "method" else (" under ", Option("method", settings.method))
            warn(
                Message(Option(name, value), f" has no effect on {', '.join(models)}", *under, "."),
                DataWarning,
            )
