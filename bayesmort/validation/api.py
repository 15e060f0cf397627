"""Cross-validation of one or more models."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from bayesmort.data import check_data
from bayesmort.data.readiness import FEWEST_YEARS
from bayesmort.errors import (
    DataError,
    Option,
    OptionError,
    check_count,
    check_seed,
    noting_warnings,
)
from bayesmort.executors import as_executor
from bayesmort.fitting.api import chosen_model, prepare, warn_of_unused
from bayesmort.fitting.shocks import check_shock_years
from bayesmort.forecasting.assumptions import Assumptions
from bayesmort.limits import check_limit
from bayesmort.models import Model, Prior
from bayesmort.models.solving import Settings
from bayesmort.progress import progress_bar, showing
from bayesmort.validation.checkpoint import Checkpoint
from bayesmort.validation.fold_results import Finished, FoldResults, Outcome
from bayesmort.validation.life_values import valued_ages
from bayesmort.validation.predictions import PROBABILITIES
from bayesmort.validation.result import STACKED, CrossValidation
from bayesmort.validation.running import run_tasks
from bayesmort.validation.scores import check_score_levels
from bayesmort.validation.splits import Fold, folds
from bayesmort.validation.task import Plan, Task


def cross_validate(
    data: xr.Dataset,
    models: str | Model | Iterable[str | Model] | Mapping[str, str | Model] = "additive",
    *,
    train: int = 10,
    horizon: int = 5,
    window: str = "expanding",
    step: int | None = None,
    method: str = "nuts",
    seed: int | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    annuity_age: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    shock_years: Iterable[int] = (),
    likelihood: str | None = None,
    priors: Mapping[str, Prior] | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    tune: int = Settings.tune,
    thin: int | None = None,
    target_accept: float = Settings.target_accept,
    dynamics: Any = "random-walk",
    jump_off: str | None = None,
    sources: Iterable[str] | None = None,
    transient_shocks: bool | None = None,
    shock_half_life: float | None = None,
    long_term_rate: Any = None,
    convergence_years: int | None = None,
    progress: bool = True,
) -> CrossValidation:
    """Fit models to earlier years, and score their forecasts of the years that followed.

    Parameters
    ----------
    data
        As for `bayesmort.fit`. Nothing from a test year reaches the fit that is tested on it.
    models
        One model, a list of them, or a dict from your own labels to models.
    train, horizon, window, step
        The folds, as in `bayesmort.folds`.
    seed
        The same seed gives the same scores, whatever the executor.
    levels
        The probabilities of the intervals that are scored by default.
    annuity_age
        The age at which life expectancy and the annuity are scored. By default 65, or the first age if
        the data do not cover 65.
    executor
        Any `concurrent.futures` executor, or a Dask client, to spread the models and folds over, each on
        one core. By default they run on local processes, or in this one if there is little to do.
    checkpoint
        A folder that keeps each finished fold. A later call with the same data and settings resumes from it.
    shock_years
        Years that are passing shocks when they fall among the training years. They are still tested.
    method, likelihood, priors, draws, chains, tune, thin, target_accept
        As in `bayesmort.fit`.
    dynamics, jump_off, sources, transient_shocks, shock_half_life, long_term_rate, convergence_years
        As in `Fit.forecast`.
    progress
        Whether to show a progress bar.

    Returns
    -------
    CrossValidation

    Raises
    ------
    DataError
        If the checkpoint folder holds folds of other data or settings, or if every fold fails.

    Warns
    -----
    ConvergenceWarning
        If a fold fails or does not converge. `CrossValidation.diagnostics` lists every fold.
    """
    data, levels = check_data(data), check_score_levels(levels)
    labelled = _labelled(models, likelihood, priors)
    splits = folds(data["year"].values, train, horizon, window, step)
    executor = as_executor(executor)
    sampler = Settings(method, draws, chains, tune, thin, target_accept)
    age = None if annuity_age is None else check_count("annuity_age", annuity_age, 0)
    kept = None if checkpoint is None else Checkpoint(checkpoint)
    sources = sources if sources is None or isinstance(sources, str) else list(sources)
    forecast = {"dynamics": dynamics, "jump_off": jump_off, "sources": sources}
    forecast["transient_shocks"] = transient_shocks
    rate = Assumptions.checked(long_term_rate=long_term_rate).long_term_rate
    assumed: dict[str, Any] = {"shock_half_life": shock_half_life, "convergence_years": convergence_years}
    assumed["long_term_rate"] = dict(rate) if isinstance(rate, tuple) else rate
    forecast |= {name: value for name, value in assumed.items() if value is not None}
    seed = check_seed(kept.seed if seed is None and kept else seed)
    plan = Plan(sampler, seed, check_shock_years(shock_years, data), forecast, age)
    _check_run(data, labelled, splits, plan)
    warn_of_unused(sampler, labelled)
    tasks = {
        (label, number): Task.of(model, fold, data, plan)
        for number, fold in enumerate(splits, 1)
        for label, model in labelled.items()
    }
    outcomes = kept.resume(data, labelled, splits, plan) if kept else {}
    with (
        showing(progress),
        progress_bar("Cross-validating", len(tasks), len(outcomes)) as advance,
        showing(False),
    ):

        def done(key: tuple[str, int], outcome: Outcome) -> None:
            if kept and isinstance(outcome, Finished):
                kept.keep(*key, outcome)
            outcomes[key] = outcome
            advance()

        run_tasks({key: task for key, task in tasks.items() if key not in outcomes}, executor, done)
    results = FoldResults({key: outcomes[key] for key in tasks})
    if not results.models:
        raise DataError("Every fold failed. The first: ", next(iter(results.errors.values())))
    results.announce()
    return CrossValidation(data, labelled, splits, plan, levels, results)


def _labelled(models: Any, likelihood: str | None, priors: Mapping[str, Prior] | None) -> dict[str, Model]:
    if isinstance(models, Mapping):
        labelled = {str(label): chosen_model(model, likelihood, priors) for label, model in models.items()}
    else:
        given = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
        listed = [chosen_model(model, likelihood, priors) for model in given]
        names = Counter(model.name for model in listed)
        labelled = {model.name if names[model.name] == 1 else repr(model): model for model in listed}
        if len(labelled) < len(listed):
            raise OptionError("models", "lists the same model twice. Remove one.")
    if not labelled or STACKED in labelled:
        raise OptionError("models", f"must name at least one model, and none labelled {STACKED!r}.")
    return labelled


def _check_run(data: xr.Dataset, models: dict[str, Model], splits: list[Fold], plan: Plan) -> None:
    """Raise now, before any sampling, for whatever would fail in every fold."""
    if (train := len(splits[0].train)) < FEWEST_YEARS:
        raise DataError(
            Option("train"), f" must be {FEWEST_YEARS} or more years, to estimate a trend; got {train}."
        )
    cells = sum(len(fold.test) for fold in splits) * data.sizes["population"] * data.sizes["age"]
    size = cells * len(models) * len(PROBABILITIES)
    check_limit("VALUES", size, "Test cells × quantiles", "Use fewer folds or models")
    # Data that cannot serve one fold's window may still serve the others'.
    widest = Fold(list(range(splits[0].train[0], splits[-1].test[0])), splits[0].test)
    ages = set()
    with noting_warnings(hold=True):
        for model in models.values():
            task = Task.of(model, widest, data, plan)
            problem = prepare(task.with_enough_history()[0], model, plan.sampler.method)
            task.options(problem.data)
            ages.add(tuple(problem.data["age"].values))
            if plan.annuity_age is not None:
                valued_ages(problem.data, plan.annuity_age)
            if model.priors:
                problem.build()
    if len(ages) > 1:
        raise DataError(
            "The models group the ages differently, so their scores cannot be compared. Use ",
            Option("group_ages"),
            ".",
        )
