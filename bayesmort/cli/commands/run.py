"""`bayesmort run`: the whole job, from a file to a report."""

import shlex
from argparse import Namespace
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.cli import flags, summaries
from bayesmort.cli.commands.cv import validate
from bayesmort.cli.options import (
    chosen_models,
    compared_by_default,
    forecast_of,
    forecast_options,
    given,
    grouped,
    refuse_flags,
)
from bayesmort.cli.output import CV_FILES, FORECAST_FILES, Folder, save_fit
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_data
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import (
    ConvergenceWarning,
    DataError,
    Message,
    category_of,
    check_count,
    check_levels,
    check_seed,
    noting_warnings,
)
from bayesmort.fitting import Fit
from bayesmort.fitting.api import fit_with, prepare, warn_of_unused
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.loading import Loading
from bayesmort.forecasting.options import check_options
from bayesmort.models import Model
from bayesmort.models.solving import Settings
from bayesmort.report import names, sentences
from bayesmort.report.choices import OLD_AGE, PANDEMIC, Choices, choose
from bayesmort.report.longevity import LEFT_OUT, Longevity, Valuation, by_year
from bayesmort.report.page import Findings, render
from bayesmort.report.tables import CHOSEN_ON
from bayesmort.threads import one_thread
from bayesmort.validation import CrossValidation

_VALUE_FILES = ("life_expectancy.csv", "life_expectancy_by_year.csv", "annuity.csv", "sensitivity.csv")
_OWN_FILES = ("report.html", "fit.nc", "parameters.csv", *_VALUE_FILES)
_CV_FLAGS = ("train", "cv_horizon", "window", "step", "checkpoint", "dask")
_HORIZON, _TEST_YEARS, _TEST_PERIODS = 30, 5, 3
_USUAL_TRAINING, _MIN_TRAINING = 10, 6
_QUICK_DRAWS = 2000  # An annuity's mean is then within about 0.1%.


@one_thread()
def execute(args: Namespace, terminal: Terminal) -> None:
    out = Folder(args.out, "run", [*_OWN_FILES, *FORECAST_FILES, *CV_FILES], [args.data, args.exposure])
    with noting_warnings() as read_warnings:
        data = read_data(args)
    terminal.show(summaries.of_data(data, terminal))
    if args.no_shock_years:
        refuse_flags(args, ["shock_years"], "contradicts --no-shock-years")
    choices = choose(data, () if args.no_shock_years else args.shock_years, _ranges_given(args))
    data, args.shock_years = choices.data, choices.shock_years
    if choices.notes:
        terminal.show(summaries.of_choices(choices.notes))
    tested = _years_to_test(args, data)
    folds = _folds(args, tested.sizes["year"])
    default = compared_by_default(data.sizes["population"])
    models = chosen_models(args, default if folds else default[:1])
    if not folds and len(models) > 1:
        raise UsageError("Without cross-validation nothing can choose between models. Give one --model.")
    _check_before_sampling(args, data, models)
    if not folds:
        reason = (
            "--no-cv was given" if args.no_cv else f"{data.sizes['year']} years are too few to cross-validate"
        )
        terminal.warn(f"Nothing shows how well the model forecasts: {reason}.")

    cv = _validate(args, terminal, tested, models, folds) if folds else None
    name = _best(cv, terminal) if cv else next(iter(models))
    terminal.begin(f"Fitting {name}")
    settings = Settings(**given(args, *flags.SAMPLER), progress=terminal.progress)
    if not cv:  # The cross-validation has weighed them against all the models.
        warn_of_unused(settings, models)
    fit = fit_with(data, models[name], settings, cv.seed if cv else check_seed(args.seed), args.shock_years)
    save_fit(fit, out.file("fit.nc"), read_warnings)
    out.table("parameters.csv", fit.summary(args.levels))
    if cv:
        out.scores(cv)
    terminal.show(summaries.of_fit(fit))

    terminal.begin("Forecasting")
    forecast, values = _forecast_and_value(args, fit, terminal)
    terminal.show(summaries.of_forecast(forecast))
    chart = out.forecast(forecast, args.levels)
    periods = sensitivity = None
    if values:
        terminal.show(summaries.of_longevity(values))
        out.table("life_expectancy.csv", values.expectancies)
        out.table("annuity.csv", values.annuities)
        periods = values.periods(forecast)
        out.table("life_expectancy_by_year.csv", by_year(periods))
        if (sensitivity := _sensitivity(args, choices, models, name, fit, values, terminal)) is not None:
            terminal.show(summaries.of_sensitivity(sensitivity))
            out.table("sensitivity.csv", sensitivity)

    terminal.begin("Writing the report")
    command = shlex.join(["bayesmort", *args.argv, *(["--seed", str(fit.seed)] if args.seed is None else [])])
    read_log, notes = summaries.read_log(data, terminal), list(map(terminal.reword, _fold_notes(cv)))
    findings = Findings(
        name, fit, forecast, cv, values, read_log, command, choices.notes, notes, chart, periods, sensitivity
    )
    page = render(findings, lambda: terminal.warnings)
    out.file("report.html").write_text(page, encoding="utf-8")
    out.finish(terminal)


def _ranges_given(args: Namespace) -> set[str]:
    """The dimensions for which the user has set the first year, or the last age."""
    where, ranges = grouped(args.where), set(grouped(args.drop))
    if args.train or not all(text.strip().startswith("..") for text in where.get("year", ())):
        ranges.add("year")
    if (
        args.group_ages
        or args.last_age
        or not all(text.strip().endswith("..") for text in where.get("age", ()))
    ):
        ranges.add("age")
    return ranges | ({"age"} if (args.annuity_age or 0) >= OLD_AGE else set())


def _years_to_test(args: Namespace, data: xr.Dataset) -> xr.Dataset:
    """No model foresees a pandemic, so they are compared on the years before it, if there are enough."""
    first = min(set(args.shock_years) & set(PANDEMIC), default=None)
    if first is None or args.train or args.cv_horizon:
        return data
    before = data.sel(year=slice(None, first - 1))
    return before if before.sizes["year"] > _MIN_TRAINING else data


def _validate(
    args: Namespace, terminal: Terminal, data: xr.Dataset, models: dict[str, Model], folds: dict[str, Any]
) -> CrossValidation:
    """The folds' own warnings are kept apart, since they do not bear on the reported numbers."""
    shock_years = [year for year in args.shock_years if year in data["year"].values]
    # Today's assumptions about the future say nothing of the years that followed an earlier origin.
    past = Namespace(**vars(args) | dict.fromkeys(flags.ASSUMPTIONS) | {"shock_years": shock_years})
    with noting_warnings(hold=True) as held:
        cv = validate(past, terminal, data, models, folds)
    notes = _fold_notes(cv)
    terminal.show(summaries.of_scores(cv, ["Notes on the test fits are in folds.csv."] if notes else []))
    for warning in held:
        if warning not in notes:
            terminal.warn(warning)
    return cv


def _fold_notes(cv: CrossValidation | None) -> list[str]:
    return [note for note in cv.warnings if category_of(note) is not ConvergenceWarning] if cv else []


def _sensitivity(
    args: Namespace,
    choices: Choices,
    models: dict[str, Model],
    used: str,
    fit: Fit,
    values: Longevity,
    terminal: Terminal,
) -> pd.DataFrame | None:
    """The values under each other model and each other choice of data, from quick approximate fits."""
    bases = {
        f"The {names.model(name)} model": (model, choices.data, choices.shock_years)
        for name, model in models.items()
        if name != used and not model.baseline
    } | {label: (models[used], *other) for label, other in choices.others.items()}
    if not bases:
        return None
    terminal.begin("Trying other models and choices")
    settings = Settings("mle" if args.method == "mle" else "laplace", draws=_QUICK_DRAWS, chains=1)
    cohort = values.expectancies.query("basis == 'cohort'")
    rows = {
        "As reported": pd.DataFrame({"life_expectancy": cohort["mean"], "annuity": values.annuities["mean"]})
    }
    for label, (model, data, shock_years) in bases.items():
        try:
            with noting_warnings(hold=True):  # Only a failure to converge is worth the reader's time here.
                other = fit_with(data, model, settings, fit.seed, shock_years)
                terms = Valuation.plan(
                    other.data, values.age, values.year, values.payments, values.table_options
                )
                assert terms is not None
                means = terms.means(forecast_of(other, args, terms.horizon))
        except (ValueError, ArithmeticError) as error:
            terminal.warn(Message(f"The comparison '{label}' is left out. ", error))
        else:
            rows[label + ("" if other.diagnostics.converged else " (not converged)")] = means
    return pd.concat(rows, names=["basis"])


def _folds(args: Namespace, years: int) -> dict[str, Any]:
    """The arguments of `folds`: by default the last three periods, or what a short series allows."""
    if args.no_cv:
        refuse_flags(args, _CV_FLAGS, "has no use with --no-cv")
        return {}
    train, horizon = args.train, args.cv_horizon
    for name, value in given(args, "train", "cv_horizon").items():
        check_count(name, value)
    if train is None and horizon is None and years <= _MIN_TRAINING:
        refuse_flags(args, _CV_FLAGS, f"has no use: {years} years are too few to cross-validate")
        return {}
    if horizon is None:
        horizon = max(1, min(_TEST_YEARS, years - (train or _MIN_TRAINING)))
    if train is None:
        train = max(years - _TEST_PERIODS * horizon, min(_USUAL_TRAINING, years - horizon), 3)
    if train + horizon > years:
        raise DataError(
            f"--train {train} and --cv-horizon {horizon} need {train + horizon} years, and the data have "
            f"{years}. Lower one of them, or use --no-cv."
        )
    return {"train": train, "horizon": horizon, **given(args, "window", "step")}


def _check_before_sampling(args: Namespace, data: xr.Dataset, models: dict[str, Model]) -> None:
    """Raise for whatever would fail after the cross-validation, whichever model wins it."""
    check_levels(args.levels)
    Settings(**given(args, *flags.SAMPLER))
    if args.loading is not None:
        Loading().times(args.loading, data)
    if args.shock_probability and args.shock_size is None and not args.shock_years:
        raise UsageError("--shock-probability needs a --shock-size, since there are no shock years.")
    for model in models.values():
        with noting_warnings(hold=True):  # The fit and the valuation give them again.
            problem = prepare(data, model, args.method, args.shock_years or ())
            horizon = _horizon(args, _valuation(args, problem.data))
        check_options(
            problem.model, problem.data, args.method, horizon, seed=args.seed, **forecast_options(args)
        )


def _valuation(args: Namespace, data: xr.Dataset) -> Valuation | None:
    payments, table = given(args, *flags.PAYMENTS), given(args, *flags.LIFE_TABLE)
    return Valuation.plan(data, args.annuity_age, args.valuation_year, payments, table)


def _horizon(args: Namespace, valuation: Valuation | None) -> int:
    return max(_HORIZON, valuation.horizon if valuation else 0) if args.horizon is None else args.horizon


def _best(cv: CrossValidation, terminal: Terminal) -> str:
    """The model of least CRPS in log rates, other than a baseline, which is no basis for a reserve."""
    ranking = cv.compare(of=CHOSEN_ON).dropna(subset="rank").index
    best = next((name for name in ranking if not cv.models[name].baseline), ranking[0])
    if cv.models[best].baseline and len(cv.models) > 1:
        raise RuntimeError(f"Only the {best} baseline could be cross-validated. See the warnings above.")
    if best != ranking[0]:
        terminal.warn(
            f"The {ranking[0]} baseline forecast the test years better than {best}, which is used all the "
            "same. Try other models with --model."
        )
    if sentences.too_narrow(cv, best):
        terminal.warn(sentences.calibration(cv, best))
    return best


def _forecast_and_value(args: Namespace, fit: Fit, terminal: Terminal) -> tuple[Forecast, Longevity | None]:
    valuation = _valuation(args, fit.data)
    forecast = forecast_of(fit, args, _horizon(args, valuation))
    forecast.keep_in_memory()  # The tables and figures read it a dozen times.
    if valuation is None:
        return forecast, None
    lifelong = (
        forecast if len(forecast.years) >= valuation.horizon else forecast_of(fit, args, valuation.horizon)
    )
    try:
        values = valuation.value(lifelong, forecast.years[-1])
    except DataError as error:
        terminal.warn(Message(LEFT_OUT, ". ", error))
        return forecast, None
    return forecast, values
