"""`bayesmort value`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from bayesmort import plot
from bayesmort.actuarial import value_book
from bayesmort.actuarial.interest import read_curve
from bayesmort.actuarial.portfolio.members import ValuationDate, read_members
from bayesmort.actuarial.risk import check_tails, risk_table
from bayesmort.cli import flags, summaries
from bayesmort.cli.options import forecast_of, given, record_options, refuse_flags
from bayesmort.cli.output import Folder
from bayesmort.cli.parser import UsageError
from bayesmort.cli.source import read_saved, read_tables
from bayesmort.cli.terminal import Terminal
from bayesmort.errors import noting_warnings
from bayesmort.experience import Scheme
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.report.longevity import last_age_read

_FILES = (
    "value.csv",
    "value_by_population.csv",
    "value_by_group.csv",
    "value_by_member.csv",
    "cash_flows.csv",
    "interest_sensitivity.csv",
    "value.png",
)


def execute(args: Namespace, terminal: Terminal) -> None:
    levels, payments = check_tails(args.levels), given(args, *flags.PAYMENTS)
    if args.by_member and args.out is None:
        raise UsageError("--by-member writes a file, so it needs --out.")
    inputs = [args.book, *args.mortality, str(args.interest)]
    out = None if args.out is None else Folder(args.out, "value", _FILES, inputs)
    if isinstance(args.interest, Path):
        payments["interest"] = read_curve(args.interest)
    path = Path(args.mortality[0]).expanduser()
    is_saved = len(args.mortality) == 1 and (path.is_file() or path.suffix == ".nc")
    source = _forecast(args, path, terminal) if is_saved else _tables(args, terminal)
    options = given(args, "date", "spouse_age_difference", "stress", "seed", *flags.LIFE_TABLE)
    result = value_book(
        args.book, source, year=args.valuation_year, **payments, **options, **record_options(args)
    )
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
        summary = result.summary(levels).rename_axis("risk")
        if result.value.size == 1:
            # One table says nothing of systematic risk, and a spread of 0 would claim that there is none.
            summary.loc[["systematic", "stressed"], summary.columns[1:]] = float("nan")
        out.table("value.csv", summary.rename(columns={"lower": "lower_95", "upper": "upper_95"}))
        out.table("value_by_population.csv", risk_table(result.by_population, levels))
        if groups is not None:
            out.table("value_by_group.csv", groups)
        if args.by_member:
            out.table("value_by_member.csv", result.by())
        out.table("cash_flows.csv", risk_table(result.cash_flows, ()))
        out.table("interest_sensitivity.csv", result.interest_sensitivity())
        out.figure("value.png", plot.value(result, level=max(levels)))
        out.finish(terminal)


def _forecast(args: Namespace, path: Path, terminal: Terminal) -> Forecast:
    remedy = "holds a cross-validation. Stack its models with 'bayesmort forecast --save-draws'."
    saved = read_saved(str(path), Fit | Forecast | Scheme, remedy, terminal)
    saved = saved.forecast if isinstance(saved, Scheme) else saved
    if isinstance(saved, Forecast):
        refuse_flags(args, [*flags.FORECAST, "draws"], "cannot change a saved forecast. Give the fit instead")
        forecast = saved
    else:
        forecast = forecast_of(saved, args, _horizon(args, saved), **given(args, "seed", "draws"))
    terminal.show(summaries.of_forecast(forecast))
    return forecast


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
