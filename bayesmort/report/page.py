"""One self-contained HTML page about a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from bayesmort import plot
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot.trends import SPAN
from bayesmort.report import sentences, tables
from bayesmort.report.layout import Section, figure, page
from bayesmort.report.longevity import Longevity
from bayesmort.validation import CrossValidation

_VALUES_TESTED = (
    "The table scores each test year's period life expectancy, and an annuity at 2% that one cohort draws "
    "during the test years. Errors in one fold move together, so these are fewer trials than they seem. "
)


@dataclass(frozen=True, eq=False)
class Findings:
    """Everything a run found. `cv` and `values` are None where it had to leave them out.

    `used` is the label in `cv` of the model that was fitted, which may have become a simpler one.
    """

    used: str
    fit: Fit
    forecast: Forecast
    cv: CrossValidation | None
    values: Longevity | None
    read_log: Sequence[str]
    command: str


def render(findings: Findings, warnings: Callable[[], Sequence[str]]) -> str:
    """The page. `warnings` is asked last, so that any from drawing the figures stand at the top too."""
    sections = [
        *_values(findings),
        _forecast(findings),
        *_validation(findings),
        _convergence(findings.fit),
        _data(findings),
    ]
    fit = findings.fit
    subject = f"{sentences.subject(fit.data)}. The {fit.model.name} model, fitted by {fit.method}."
    return page("Mortality forecast", subject, sections, warnings(), findings.command)


def _values(findings: Findings) -> list[Section]:
    if (values := findings.values) is None:
        return [Section("Life expectancy and annuity values", "Left out: the warnings at the top say why.")]
    closure = "a linear run-off" if values.table_options.get("closure") == "linear" else "a Kannisto curve"
    curve = partial(plot.life_expectancy, findings.forecast, age=values.age, **values.table_options)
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
        Section(
            "Annuity values",
            sentences.annuity(values),
            table=tables.annuities(values),
            note=f"{sentences.payments(values.payments)} Valued at the start of {values.year}, with 95% "
            "intervals. The value at risk (VaR) and the expected shortfall are for the whole run-off of a "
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
    shocks = ", ".join(map(str, fit.shock_years))
    span = min(SPAN, fit.data.sizes["year"])
    return Section(
        "Forecast",
        sentences.improvement(forecast),
        note=sentences.forecast(forecast) + (f" Taken as passing shocks: {shocks}." if shocks else ""),
        figures=[
            figure("Observed and forecast death rates", partial(plot.forecast, forecast)),
            figure("Past and future improvement by age", partial(plot.improvement, forecast, span=span)),
        ],
    )


def _validation(findings: Findings) -> list[Section]:
    if (cv := findings.cv) is None:
        return [Section("Models compared", "Nothing was cross-validated, so the forecast is untested.")]
    used, values = findings.used, tables.value_scores(cv)
    years = len(cv.folds[0].test)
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
