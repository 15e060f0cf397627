"""`bayesmort value`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from bayesmort import plot, tables
from bayesmort.actuarial import value_book
from bayesmort.actuarial.portfolio.members import read_book
from bayesmort.actuarial.risk import check_tails, risk_table
from bayesmort.cli import flags, summaries
from bayesmort.cli.options import forecast_options, given, refuse_flags, unique
from bayesmort.cli.output import Folder
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_saved
from bayesmort.cli.terminal import Terminal
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.report.longevity import last_age_read

_FILES = ("value.csv", "value_by_population.csv", "cash_flows.csv", "value.png")


def execute(args: Namespace, terminal: Terminal) -> None:
    levels = check_tails(args.levels)
    out = None if args.out is None else Folder(args.out, "value", _FILES, [args.book, *args.mortality])
    path = Path(args.mortality[0]).expanduser()
    is_saved = len(args.mortality) == 1 and (path.is_file() or path.suffix == ".nc")
    source = _forecast(args, path, terminal) if is_saved else _tables(args, terminal)
    options = given(args, "stress", "seed", *flags.PAYMENTS, *flags.LIFE_TABLE)
    result = value_book(args.book, source, year=args.valuation_year, **options)
    terminal.show(summaries.of_book(result, levels, given(args, *flags.PAYMENTS)))
    if out:
        summary = result.summary(levels).rename_axis("risk")
        if result.value.size == 1:
            # One table says nothing of systematic risk, and a spread of 0 would claim that there is none.
            summary.loc[["systematic", "stressed"], summary.columns[1:]] = float("nan")
        out.table("value.csv", summary.rename(columns={"lower": "lower_95", "upper": "upper_95"}))
        out.table("value_by_population.csv", risk_table(result.by_population, levels))
        out.table("cash_flows.csv", risk_table(result.cash_flows, ()))
        out.figure("value.png", plot.value(result, level=max(levels)))
        out.finish(terminal)


def _forecast(args: Namespace, path: Path, terminal: Terminal) -> Forecast:
    remedy = "holds a cross-validation. Stack its models with 'bayesmort forecast --save-draws'."
    saved = read_saved(str(path), Fit | Forecast, remedy, terminal)
    if isinstance(saved, Forecast):
        refuse_flags(args, [*flags.FORECAST, "draws"], "cannot change a saved forecast. Give the fit instead")
        forecast = saved
    else:
        last_year = int(saved.data["year"][-1])
        year = last_year + 1 if args.valuation_year is None else args.valuation_year
        youngest = int(read_book(args.book, year)[0]["age"].min())
        horizon = max(1, year + max(0, last_age_read(saved.data, args.last_age) - youngest) - last_year)
        forecast = saved.forecast(horizon, **given(args, "seed", "draws"), **forecast_options(args))
    terminal.show(summaries.of_forecast(forecast))
    return forecast


def _tables(args: Namespace, terminal: Terminal) -> Any:
    refuse_flags(
        args, [*flags.FORECAST, *flags.LIFE_TABLE, "draws"], "applies to a fit, not to a published table"
    )
    named = [text.rpartition("=")[::2] for text in args.mortality]
    if len(named) > 1 and not all(population for population, _ in named):
        raise UsageError("MORTALITY is one saved file, one table, or POPULATION=TABLE for each population.")
    loaded = {population: tables.load(name) for population, name in unique("A table", named).items()}
    terminal.show("Mortality: " + ", ".join(f"{name} for {who or 'every life'}" for who, name in named))
    if "" not in loaded:
        return loaded
    lives = read_book(args.book, args.valuation_year)[0]
    if "population" in lives and (count := lives["population"].nunique()) > 1:
        terminal.warn(
            f"All {count} populations of the book are valued on {named[0][1]}. To give each its own table, "
            "write POPULATION=TABLE for each."
        )
    return loaded[""]
