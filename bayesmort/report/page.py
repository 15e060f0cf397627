"""One self-contained HTML page about a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from bayesmort import plot
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot.expectancy import draw_expectancy
from bayesmort.plot.periods import Expectancies
from bayesmort.plot.trends import SPAN
from bayesmort.report import names, sentences, tables
from bayesmort.report.layout import Figure, Section, figure, page
from bayesmort.report.longevity import Longevity, by_year
from bayesmort.validation import CrossValidation

_MAX_TILES = 4
_VALUES_TESTED = (
    "The table scores each test year's period life expectancy, and an annuity at 2% that one cohort draws "
    "during the test years. Errors in one fold move together, so these are fewer trials than they seem. "
)


@dataclass(frozen=True, eq=False)
class Findings:
    """Everything a run found. `cv` and `values` are None where it had to leave them out.

    `used` is the label in `cv` of the model that was fitted, which may have become a simpler one.
    `chart` is the PNG of the forecast.
    """

    used: str
    fit: Fit
    forecast: Forecast
    cv: CrossValidation | None
    values: Longevity | None
    read_log: Sequence[str]
    command: str
    choices: Sequence[str]
    fold_notes: Sequence[str]
    chart: bytes
    periods: Expectancies | None
    sensitivity: pd.DataFrame | None


def render(findings: Findings, warnings: Callable[[], Sequence[str]]) -> str:
    """The page. `warnings` is asked last, so that any from drawing the figures stand at the top too."""
    sections = [
        *_choices(findings),
        *_values(findings),
        *_sensitivity(findings),
        _forecast(findings),
        *_validation(findings),
        _convergence(findings.fit),
        _data(findings),
    ]
    fit, labels = findings.fit, findings.fit.data["population"].values.tolist()
    subject = (
        f"{names.in_text(sentences.subject(fit.data), labels)}. The {names.model(fit.model.name)} model, "
        f"fitted by {names.method(fit.method)}."
    )
    sections = [_in_lay_words(section, labels) for section in sections]
    headline = _headline(findings.values)
    return page("Mortality forecast", subject, sections, warnings(), findings.command, headline=headline)


def _headline(values: Longevity | None) -> list[tuple[str, str, str]]:
    if values is None or len(values.annuities) > _MAX_TILES:
        return []
    cohort = values.expectancies.query("basis == 'cohort'")["mean"]
    remark = f"left to live at age {values.age} in {values.year}. An annuity of 1 a year is worth"
    return [
        (names.population(label), f"{cohort[label]:.1f} years", f"{remark} {annuity:.2f}.")
        for label, annuity in values.annuities["mean"].items()
    ]


def _in_lay_words(section: Section, labels: Sequence[str]) -> Section:
    table = section.table
    if table is not None:
        table = table.rename(index=names.model_with_flag if table.index.name == "model" else names.population)
        table = table.rename(columns=names.population)
    lead, note = (names.in_text(text, labels) for text in (section.lead, section.note))
    return replace(section, lead=lead, note=note, table=table)


def _choices(findings: Findings) -> list[Section]:
    lead = "These choices affect every figure below."
    return [Section("What was fitted", lead, findings.choices)] if findings.choices else []


def _sensitivity(findings: Findings) -> list[Section]:
    if (table := findings.sensitivity) is None:
        return []
    lead = "The annuity's value under other models and choices, with the change from the one reported."
    note = (
        "Each row changes one thing. The other rows come from quicker, approximate fits, so a change of "
        "0.3% or less may be chance."
    )
    return [
        Section(
            "How much the answer depends on the choices",
            lead,
            table=tables.sensitivity(table, "annuity").rename_axis(""),
        ),
        Section(
            "",
            "The same for the cohort's life expectancy.",
            table=tables.sensitivity(table, "life_expectancy").rename_axis(""),
            note=note,
        ),
    ]


def _at_birth(findings: Findings) -> list[Section]:
    if findings.periods is None or len(findings.periods.future) < 2:
        return []
    future = findings.forecast.years
    table = tables.at_birth(by_year(findings.periods), [future[0] - 1, future[-1]])
    curve = partial(draw_expectancy, findings.forecast, findings.periods, 0)
    lead = "Life expectancy at birth, at the rates of the last year of the data and of the forecast."
    return [Section("", lead, table=table, figures=[figure("Period life expectancy at birth", curve)])]


def _values(findings: Findings) -> list[Section]:
    if (values := findings.values) is None or findings.periods is None:
        return [Section("Life expectancy and annuity values", "Left out: the warnings at the top say why.")]
    closure = "a linear run-off" if values.table_options.get("closure") == "linear" else "a Kannisto curve"
    curve = partial(draw_expectancy, findings.forecast, findings.periods, values.age)
    return [
        Section(
            "Life expectancy",
            sentences.expectancy(values),
            table=tables.expectancies(values),
            note="Means with 95% intervals, in years. The cohort figure allows for future improvement; "
            f"a period figure holds one year's rates fixed. Ages above {values.last_age} follow "
            f"{closure}, whose own error is not in the intervals.",
            figures=[figure(f"Period life expectancy at {values.age}", curve)],
        ),
        *_at_birth(findings),
        Section(
            "Annuity values",
            sentences.annuity(values),
            table=tables.annuities(values),
            note=f"{sentences.payments(values.payments)} Valued at the start of {values.year}, with 95% "
            "intervals. ± is the error of simulation. "
            "The value at risk (VaR) and the expected shortfall are for the whole run-off of a "
            "large book: they leave out the chance of individual deaths.",
            figures=[
                figure(
                    "The annuity's value over the simulated futures",
                    partial(plot.value, values.draws, title="Value of the annuity"),
                )
            ],
        ),
    ]


def _forecast(findings: Findings) -> Section:
    forecast, fit = findings.forecast, findings.fit
    drawn = [figure("Excess mortality by year", partial(plot.excess, forecast))] if fit.shock_years else []
    span = min(SPAN, fit.data.sizes["year"])
    return Section(
        "Forecast",
        sentences.improvement(forecast),
        sentences.assumptions(forecast),
        note=sentences.forecast(forecast),
        figures=[
            Figure.of("Observed and forecast death rates", findings.chart),
            figure("Past and future improvement by age", partial(plot.improvement, forecast, span=span)),
            *drawn,
        ],
    )


def _validation(findings: Findings) -> list[Section]:
    if (cv := findings.cv) is None:
        return [Section("Models compared", "Nothing was cross-validated, so the forecast is untested.")]
    used, values = findings.used, tables.value_scores(cv)
    years = len(cv.folds[0].test)
    notes = "These notes on the test fits bear on the comparison, and not on the values above."
    return [
        Section(
            "Models compared",
            sentences.comparison(cv, used),
            table=tables.scores(cv),
            note=f"From {sentences.folds(cv)}. CRPS is the error of the whole forecast distribution and "
            "MAE that of its mean, both in the logarithm of the death rate, so 0.05 is about 5% and every "
            "age counts alike. Lower is better.",
            figures=[figure("Forecast error on unseen years", partial(plot.scores, cv, of=tables.CHOSEN_ON))],
        ),
        *([Section("", notes, findings.fold_notes)] if findings.fold_notes else []),
        Section(
            "Calibration",
            sentences.calibration(cv, used),
            table=None if values.empty else values,
            note=("" if values.empty else _VALUES_TESTED)
            + f"These folds look at most {years} {'year' if years == 1 else 'years'} ahead. An annuity for "
            "life rests on decades, which they do not test.",
            figures=[figure("How often the intervals held what happened", partial(plot.calibration, cv))],
        ),
    ]


def _convergence(fit: Fit) -> Section:
    return Section(
        "Convergence and fit",
        sentences.convergence(fit),
        note=f"Model: {fit.model!r}, with the {fit.model.describe(fit.data)} likelihood.",
        figures=[
            figure("The fitted parameters", partial(plot.parameters, fit)),
            figure("Residuals by age and year", partial(plot.residuals, fit)),
        ],
    )


def _data(findings: Findings) -> Section:
    data = findings.fit.data
    rates = "probabilities of death" if "qx" in data else "central death rates"
    kind = "deaths and exposures" if "deaths" in data and "exposure" in data else rates
    labels = list(data["population"].values)
    listed = [f"Populations: {', '.join(labels)}."] if len(labels) > 3 else []
    return Section(
        "How the data were read",
        f"The model saw {kind} for {sentences.subject(data)}.",
        [*findings.read_log, *listed],
    )
