"""`bayesmort value`."""

import hashlib
import shlex
from argparse import Namespace
from pathlib import Path
from typing import Any

from bayesmort import plot
from bayesmort.actuarial import compare_bases, value_book
from bayesmort.actuarial.interest import read_curve
from bayesmort.actuarial.portfolio.members import ValuationDate, read_members
from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.actuarial.risk import check_tails, risk_table
from bayesmort.cli import flags, summaries
from bayesmort.cli.cluster import dask_client
from bayesmort.cli.options import forecast_of, given, record_options, refuse_flags, unique
from bayesmort.cli.output import Folder
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_saved, read_tables
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import noting_warnings
from bayesmort.experience import Scheme
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.report import names, sentences
from bayesmort.report.longevity import last_age_read
from bayesmort.report.study import Study, sheets, usual_hedges
from bayesmort.report.study_page import render
from bayesmort.report.workbook import write_workbook
from bayesmort.validation.life_values import PENSION_AGE

_FILES = (
    "value.html",
    "value.xlsx",
    "value.csv",
    "value_by_population.csv",
    "value_by_group.csv",
    "value_by_member.csv",
    "cash_flows.csv",
    "interest_sensitivity.csv",
    "value.png",
)
_BEST = "Best estimate"
_SENSITIVITIES = {"Mortality 10% lower": {"stress": 0.1}, "Mortality 10% higher": {"stress": -0.1}}


def execute(args: Namespace, terminal: Terminal) -> None:
    with dask_client(args.dask) as client:
        _value(args, terminal, client)


def _value(args: Namespace, terminal: Terminal, client: Any) -> None:
    levels, payments = check_tails(args.levels), given(args, *flags.PAYMENTS)
    if args.by_member and args.out is None:
        raise UsageError("--by-member writes a file, so it needs --out.")
    if args.out is None:
        refuse_flags(args, ["title", "compare", "no_sensitivities"], "is for the report, so it needs --out")
    compared = {name: _words(text) for name, text in unique("--compare", args.compare).items()}
    if taken := compared.keys() & {_BEST, *_SENSITIVITIES}:
        raise UsageError(
            f"The report has a basis named {taken.pop()!r} already. Give --compare another name."
        )
    inputs = [args.book, *args.mortality, str(args.interest), *(each[0] for each in compared.values())]
    out = None if args.out is None else Folder(args.out, "value", _FILES, inputs)
    if isinstance(args.interest, Path):
        payments["interest"] = read_curve(args.interest)
    is_saved = _is_saved(args.mortality)
    loaded = _saved(args, args.mortality[0], terminal, True) if is_saved else _tables(args, terminal)
    source = _source(loaded)
    options = given(args, "date", "spouse_age_difference", "seed", *flags.LIFE_TABLE)
    options |= {"year": args.valuation_year, "executor": client, **payments, **record_options(args)}
    result = value_book(args.book, source, **options, **given(args, "stress"))
    groups = result.by(*args.by) if args.by else None
    terminal.show(summaries.of_book(result, levels, payments))
    if groups is not None:
        terminal.show(summaries.of_groups(groups))
    if (
        not is_saved
        and not isinstance(source, dict)
        and (count := result.by_population.sizes["population"]) > 1
    ):
        terminal.warn(
            f"All {count} populations of the book are valued on {args.mortality[0]}. To give each its own "
            "table, write POPULATION=TABLE for each."
        )
    if out:
        # Everything that can fail comes before the first file, which removes those of an earlier run.
        bases = {_BEST: source, **({} if args.no_sensitivities else _SENSITIVITIES)}
        bases |= {name: _other(args, name, words, terminal) for name, words in compared.items()}
        study = Study(
            title=args.title or "Valuation report",
            day=_day(result),
            result=result,
            level=max(levels),
            capital=result.capital(max(levels)),
            variance=result.variance_split(),
            hedges=usual_hedges(result, max(levels)),
            sensitivities=compare_bases(args.book, bases, **options) if len(bases) > 1 else None,
            scheme=loaded if isinstance(loaded, Scheme) else None,
            groups=groups,
            members=result.by() if args.by_member else None,
            assumptions=_assumptions(args, source, result, payments),
            command=shlex.join(["bayesmort", *args.argv]),
            inputs={name: _digest(path) for name in inputs if (path := Path(name).expanduser()).is_file()},
        )
        summary = result.summary(levels).rename_axis("risk")
        if result.value.size == 1:
            # One table says nothing of systematic risk, and a spread of 0 would claim that there is none.
            summary.loc[["systematic", "stressed"], summary.columns[1:]] = float("nan")
        out.table("value.csv", summary.rename(columns={"lower": "lower_95", "upper": "upper_95"}))
        out.table("value_by_population.csv", risk_table(result.by_population, levels))
        if groups is not None:
            out.table("value_by_group.csv", groups)
        if study.members is not None:
            out.table("value_by_member.csv", study.members)
        out.table("cash_flows.csv", risk_table(result.cash_flows, ()))
        out.table("interest_sensitivity.csv", result.interest_sensitivity())
        out.figure("value.png", plot.value(result, level=max(levels)))
        out.file("value.html").write_text(render(study, lambda: terminal.warnings), encoding="utf-8")
        write_workbook(sheets(study, terminal.warnings), out.file("value.xlsx"))
        out.finish(terminal)


def _is_saved(words: list[str]) -> bool:
    path = Path(words[0]).expanduser()
    return len(words) == 1 and (path.is_file() or path.suffix == ".nc")


def _words(text: str) -> list[str]:
    """The MORTALITY of --compare: a file, whose name may hold commas, or tables between commas."""
    return [text] if _is_saved([text]) else text.split(",")


def _source(loaded: Any) -> Any:
    return loaded.forecast if isinstance(loaded, Scheme) else loaded


def _saved(args: Namespace, name: str, terminal: Terminal, main: bool) -> Forecast | Scheme:
    """What a file holds, with a fit forecast as far as the book needs."""
    remedy = "holds a cross-validation. Stack its models with 'bayesmort forecast --save-draws'."
    saved = read_saved(name, Fit | Forecast | Scheme, remedy, terminal)
    if isinstance(saved, Fit):
        saved = forecast_of(saved, args, _horizon(args, saved), **given(args, "seed", "draws"))
    elif main:
        refuse_flags(args, [*flags.FORECAST, "draws"], "cannot change a saved forecast. Give the fit instead")
    terminal.show(summaries.of_forecast(_source(saved)))
    return saved


def _other(args: Namespace, name: str, words: list[str], terminal: Terminal) -> Any:
    terminal.show(f"To compare: {name}")
    if _is_saved(words):
        return _source(_saved(args, words[0], terminal, False))
    return read_tables(words, "The MORTALITY of --compare", terminal)


def _day(result: BookValue) -> str:
    return next((note for note in result.notes if note.startswith("Valued ")), "")


def _life_expectancy(args: Namespace, forecast: Forecast, result: BookValue) -> dict[str, str]:
    """The figure by which a board knows a basis, if the forecast reaches that far."""
    year = int(result.cash_flows["year"][0])
    try:
        with noting_warnings(hold=True):  # the valuation has given them
            cohort = forecast.cohort(
                year - PENSION_AGE, from_age=PENSION_AGE, **given(args, *flags.LIFE_TABLE)
            )
            draws: Any = cohort.expectancy(PENSION_AGE)
    except ValueError:
        return {}
    means = draws.mean(["chain", "draw"]).to_series().filter(result.by_population["population"].values)
    listed = "; ".join(f"{names.population(label)} {years:.1f}" for label, years in means.items())
    said = f"At age {PENSION_AGE} in {year}, in years and with future improvement: {listed}."
    return {"Life expectancy": said} if listed else {}


def _assumptions(args: Namespace, source: Any, result: BookValue, payments: dict[str, Any]) -> dict[str, str]:
    stated = {
        "Members": " ".join(note for note in result.notes if note != _day(result)) or "Read as they stand.",
        "Payments": f"{sentences.payments(payments)} A member's own terms in the file come first.",
    }
    if not isinstance(source, Forecast):
        return stated | {"Mortality": f"{', '.join(args.mortality)}, taken as certain."}
    forecast = getattr(source, "reference", source)
    models = " and ".join(map(names.model, source.weights.index))
    if isinstance(forecast, Forecast):
        subject = names.in_text(sentences.subject(forecast.data), forecast.data["population"].values)
        stated["Mortality"] = f"The {models} model, fitted to {subject}. {sentences.forecast(forecast)}"
    else:
        stated["Mortality"] = f"{models}, taken as certain."
    stated |= sentences.assumed(source)
    if forecast is not source:
        stated["The scheme"] = "Its mortality is a multiple of the above, fitted to its own deaths."
    closure = "a linear run-off" if args.closure == "linear" else "a Kannisto curve"
    last = last_age_read(source.data, args.last_age)
    stated["The oldest ages"] = f"Above {last}, mortality follows {closure}."
    return stated | _life_expectancy(args, source, result)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _horizon(args: Namespace, fit: Fit) -> int:
    """The years that take the youngest member or spouse to the last age of the rates."""
    last_year = int(fit.data["year"][-1])
    when = ValuationDate.of(args.date, args.valuation_year, last_year + 1)
    with noting_warnings(hold=True):  # the valuation reads the book again, and reports on it then
        lives = read_members(args.book, when, 0, args.spouse_age_difference, **record_options(args)).lives
    ages, born = (lives[[name, f"spouse_{name}"]].to_numpy() for name in ("age", "born"))
    youngest = born[ages >= int(fit.data["age"][0])].max(initial=0)
    return int(max(last_year + 1, when.time, youngest + last_age_read(fit.data, args.last_age))) - last_year


def _tables(args: Namespace, terminal: Terminal) -> Any:
    refuse_flags(
        args, [*flags.FORECAST, *flags.LIFE_TABLE, "draws"], "applies to a fit, not to a published table"
    )
    return read_tables(args.mortality, "MORTALITY", terminal)
