"""The commands and their arguments. Nothing here imports the library, so that --help is instant."""

import argparse
import difflib
from collections.abc import Sequence
from typing import Any, NoReturn

from bayesmort import __version__
from bayesmort.cli import flags


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would change its meaning when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message.removeprefix('argument ')}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The arguments, with their `argv`, the `flags` of all commands, and single ones that were `repeated`."""
    parser, commands = _build()
    args, unknown = parser.parse_known_args(_attach_replacements(argv))
    command = commands[args.command]
    args.argv = list(argv)
    args.flags = {flag for each in commands.values() for flag in _flags_of(each)}
    given = [word.partition("=")[0] for word in argv]
    single = (action for action in command._actions if isinstance(action, argparse._StoreAction))
    args.repeated = [flag for action in single for flag in action.option_strings if given.count(flag) > 1]
    if unknown:
        near = difflib.get_close_matches(unknown[0].partition("=")[0], _flags_of(command), 1, 0.7)
        command.error(
            f"{unknown[0]} is not understood" + (f"; the nearest flag is {near[0]}" if near else "")
        )
    return args


def _flags_of(parser: argparse.ArgumentParser) -> list[str]:
    return [flag for action in parser._actions for flag in action.option_strings]


def _attach_replacements(argv: Sequence[str]) -> list[str]:
    """Cells such as -999 are the usual thing to replace, and argparse would take them for flags."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] == "--replace" and "=" in word:
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _build() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(
        prog="bayesmort",
        description="Bayesian mortality forecasts for several populations, from raw data to annuity values.",
        epilog="Start with: bayesmort run denmark --out demo",
    )
    parser.add_argument("--version", action="version", version=f"bayesmort {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, usage: str, purpose: str, out: str) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        added = commands.add_parser(
            name,
            prog=f"bayesmort {name}",
            usage=f"%(prog)s {usage} [options]",
            help=purpose,
            description=sentence,
        )
        place = "FILE" if name == "fit" else "DIR"
        added.add_argument("--out", metavar=place, required="--out" in usage, help=out)
        added.add_argument("--quiet", action="store_true", help="print only warnings and errors")
        added.add_argument("--traceback", action="store_true", help="show where an error arose")
        return added

    run = command(
        "run",
        "DATA --out DIR",
        "compare models, forecast with the best, value an annuity, and write a report",
        "the folder for the report, the fit, the tables and the fan chart",
    )
    run.add_argument(
        "--horizon", type=int, metavar="YEARS", help="to forecast (default: 30, or what the annuity needs)"
    )
    run.add_argument(
        "--no-shock-years", action="store_true", help="take no year as a shock, not even 2020-22"
    )
    run.add_argument("--no-cv", action="store_true", help="skip the cross-validation")
    flags.add_levels(run, (0.8, 0.95), "of the intervals of the rates, the parameters and the scores")
    flags.add_reading(run)
    flags.add_fitting(run, several=True)
    flags.add_forecasting(run)
    flags.add_folds(run, "--cv-horizon", "what leaves three test periods")
    flags.add_annuity(run, whole_book=False)

    fit = command("fit", "DATA --out FILE", "fit one model and save it", "the netCDF file, such as fit.nc")
    flags.add_reading(fit)
    flags.add_fitting(fit, several=False)

    forecast = command(
        "forecast",
        "FIT --out DIR",
        "forecast from a saved fit, or stack the models of a saved cross-validation",
        "the folder for the tables and the fan chart",
    )
    forecast.add_argument("saved", metavar="FIT", help="a fit.nc, or a cv.nc whose models are then stacked")
    forecast.add_argument("--horizon", type=int, default=30, metavar="YEARS", help="(default: 30)")
    forecast.add_argument("--save-draws", action="store_true", help="also write forecast.nc, which is large")
    flags.add_levels(forecast, (0.8, 0.95), "of the intervals")
    flags.add_paths(forecast)
    flags.add_forecasting(forecast)

    cv = command(
        "cv", "DATA", "score models on years they have not seen", "a folder for cv.nc and the scores"
    )
    cv.add_argument(
        "--annuity-age",
        type=int,
        metavar="AGE",
        help="of the annuity and life expectancy scored (default: 65)",
    )
    flags.add_levels(cv, (0.8, 0.95), "of the intervals that are scored")
    flags.add_reading(cv)
    flags.add_fitting(cv, several=True)
    flags.add_forecasting(cv, future=False)
    flags.add_folds(cv, "--horizon", "10")

    experience = command(
        "experience",
        "RECORDS REFERENCE --start DATE --end DATE --out DIR",
        "fit a scheme's own mortality against a national forecast or a table",
        "the folder for scheme.nc, the tables and the plot",
    )
    flags.add_study(experience)
    flags.add_levels(experience, (0.95,), "of the intervals")
    flags.add_records(experience)
    flags.add_forecasting(experience)

    value = command(
        "value",
        "BOOK MORTALITY --interest RATE",
        "value a scheme's members or a book of annuities, with its longevity risk",
        "a folder for the report, the workbook and the tables",
    )
    value.add_argument(
        "book",
        metavar="BOOK",
        help="a CSV or xlsx file with a row for each member: amount, date_of_birth, ...",
    )
    value.add_argument(
        "mortality",
        metavar="MORTALITY",
        nargs="+",
        help="a saved fit, forecast or scheme; a table such as DAV2004R.male; or POPULATION=TABLE, repeated",
    )
    flags.add_levels(value, (0.95, 0.995), "of the value at risk and the expected shortfall")
    flags.add_annuity(value, whole_book=True)
    value.add_argument(
        "--dask", metavar="ADDRESS", help="value the members on this Dask scheduler, or on a 'local' cluster"
    )
    flags.add_report(value)
    flags.add_records(value)
    flags.add_paths(value)
    flags.add_forecasting(value)
    return parser, dict(commands.choices)
