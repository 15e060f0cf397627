"""The paragraphs that the commands print."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.cli.terminal import Terminal
from bayesmort.cli.wording import reword
from bayesmort.experience import Scheme
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.report import sentences, tables
from bayesmort.report.longevity import Longevity
from bayesmort.report.study import ONE_YEAR, RUN_OFF
from bayesmort.summaries import with_error
from bayesmort.validation import CrossValidation

_WIDTH = 100


def read_log(data: xr.Dataset, terminal: Terminal) -> list[str]:
    """How the data were read."""
    return reword(data.attrs.get("read", ""), terminal.flags).splitlines()


def of_data(data: xr.Dataset, terminal: Terminal) -> str:
    return _paragraph(f"Data: {sentences.subject(data)}", read_log(data, terminal))


def of_choices(notes: Iterable[str]) -> str:
    return _paragraph("Choices", notes)


def of_sensitivity(table: pd.DataFrame) -> str:
    return _paragraph("The annuity under other models and choices", [], tables.sensitivity(table, "annuity"))


def of_scores(cv: CrossValidation, notes: Iterable[str] = ()) -> str:
    return _paragraph(f"Cross-validation: {sentences.folds(cv)}", notes, tables.scores(cv))


def of_value_scores(values: pd.DataFrame) -> str:
    return _paragraph("Scores of life expectancy and the annuity", [], values)


def of_fit(fit: Fit) -> str:
    return _paragraph(f"Fit: {fit.model.name} by {fit.method}, seed {fit.seed}", [sentences.convergence(fit)])


def of_forecast(forecast: Forecast) -> str:
    lines = [sentences.forecast(forecast), " ".join(sentences.assumptions(forecast))]
    return _paragraph(f"Forecast: {forecast.years[0]}-{forecast.years[-1]}", lines)


def of_scheme(scheme: Scheme, level: float) -> str:
    table = scheme.actual_to_expected("population", level=level)
    shown = table.iloc[:, :2].map("{:,.0f}".format).join(table.iloc[:, 2:].map("{:.1%}".format))
    title = f"Actual and expected deaths, with {100 * level:g}% intervals"
    return _paragraph(title, [f"The fit, with seed {scheme.seed}, has {scheme.diagnostics}."], shown)


def of_longevity(values: Longevity) -> str:
    title = f"Aged {values.age} at the start of {values.year}: means with 95% intervals"
    terms = f"The annuity is 1 a year for life. {sentences.payments(values.payments)}"
    return _paragraph(title, [terms], tables.longevity(values))


def of_book(result: BookValue, levels: Iterable[float], payments: Mapping[str, Any]) -> str:
    best, levels = result.best_estimate, sorted(levels)
    money = ("{:,.0f}" if best >= 10_000 else "{:,.2f}").format
    risks = result.summary(levels).loc[["systematic", "total"] if result.value.size > 1 else ["total"]]
    risks = risks.rename({"systematic": "mortality alone", "total": "with individual deaths"})
    shown = {"sd": risks["sd"].map(money).tolist()}
    for name in (f"{kind}_{100 * level:g}" for level in levels for kind in ("var", "es")):
        shown[name] = list(map(with_error, risks[name], risks[f"mcse_{name}"]))
    stressed, capital = float(result.stressed.mean()), result.capital(levels[-1])[["capital", "mcse"]]
    one_year, run_off = (with_error(*capital.loc[row]) for row in (ONE_YEAR, RUN_OFF))
    notes = [
        "var is the value at risk and es the expected shortfall; both include the best estimate. ± is the "
        "error of simulation.",
        f"Capital at {100 * levels[-1]:g}%: {one_year} over one year, and {run_off} over the run-off.",
        f"With a {result.stress_label}: {money(stressed)}"
        + (f" ({stressed / best - 1:+.1%})." if best else "."),
        *([] if result.value.size > 1 else ["The mortality has no draws, so its own risk is not measured."]),
        *([f"The duration is {result.duration:.1f} years."] if best else []),
        sentences.payments(payments),
        *result.notes,
    ]
    title = f"Book of {result.lives:,} {'annuity' if result.lives == 1 else 'annuities'}"
    return _paragraph(f"{title}: best estimate {money(best)}", notes, pd.DataFrame(shown, risks.index).T)


def of_groups(groups: pd.DataFrame) -> str:
    shown = (
        groups[["lives", "amount", "value"]]
        .map("{:,.0f}".format)
        .assign(duration=groups["duration"].round(1))
    )
    return "\n".join(["Best estimate by group", textwrap.indent(shown.to_string(max_rows=40), "  ")])


def _paragraph(title: str, lines: Iterable[str], table: pd.DataFrame | None = None) -> str:
    rows = [] if table is None else table.rename_axis(None).to_string().splitlines()
    notes = [row for line in lines for row in textwrap.wrap(line, _WIDTH, break_on_hyphens=False)]
    return "\n".join([title, *(f"  {row}" for row in [*rows, *notes])])
