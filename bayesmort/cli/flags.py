"""The flags that commands share. Most are None unless given, so that the library's default holds."""

from argparse import ArgumentParser, BooleanOptionalAction
from functools import partial

from bayesmort.cli import syntax

SAMPLER = ("method", "draws", "chains", "tune", "thin", "target_accept")
DYNAMICS = ("dynamics", "jump_off", "sources", "transient_shocks")
ASSUMPTIONS = ("shock_half_life", "long_term_rate", "convergence_years", "shock_probability", "shock_size")
FORECAST = (*DYNAMICS, *ASSUMPTIONS, "loading")
LIFE_TABLE = ("closure", "last_age", "conversion")
PAYMENTS = ("interest", "frequency", "timing", "indexation")
RECORDS = ("sheet", "decimal", "encoding", "day_first", "latest_year")


def add_reading(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a CSV, workbook, HMD, R, Parquet or Stata file; HMD's folder or zip; or a data set: denmark",
    )
    flag = parser.add_argument_group("choosing data").add_argument
    pairs = partial(flag, type=syntax.pair, action="append")
    pairs(
        "--where",
        metavar="NAME=VALUE",
        help="keep a population, sex, age or year, or a column's value: age=60..89, Cause=All; repeatable",
    )
    pairs("--drop", metavar="NAME=VALUE", help="leave out a population or ages: population=Spain; repeatable")
    flag("--sex", help="female, male or total (default: both sexes)")
    flag("--countries", type=syntax.names, action="extend", metavar="CODES", help="of an HMD folder: AUT,CZE")
    flag(
        "--group-ages",
        type=syntax.edges,
        metavar="EDGES",
        help="merge ages: lower bounds, then the age that closes the last group, as in 0,1,5..95/5,inf",
    )

    note = "Most files need none of these. An error names the one to add."
    flag = parser.add_argument_group("reading a file", note).add_argument
    flag("--exposure", metavar="FILE", help="the exposures or the population, if DATA holds deaths alone")
    flag("--measure", choices=("deaths", "mx", "qx"), help="what the values are")
    flag("--scale", type=float, metavar="N", help="rates are per N people")
    pairs = partial(flag, type=syntax.pair, action="append")
    pairs("--columns", metavar="ROLE=HEADER", help="name a column: deaths=Claims; repeatable")
    flag("--sheet", action="append", metavar="NAME", help="a sheet or R object; repeatable")
    pairs(
        "--replace", type=syntax.replacement, metavar="OLD=NEW", help="change cells: 01-Apr=1-4; repeatable"
    )
    flag("--ages", type=syntax.names, metavar="LABELS", help="label a table that has no ages of its own")
    flag("--years", type=syntax.names, metavar="LABELS", help="label a table that has no years of its own")
    flag("--period", choices=("middle",), help="place periods such as 2017-2019 at their middle year")
    flag("--open-age", action=BooleanOptionalAction, help="whether a bare last age includes all older ages")
    flag(
        "--basis",
        choices=("period", "cohort", "reached"),
        help="the table is by calendar year, by year of birth, or by age reached in the year",
    )
    flag("--counted", choices=("start", "middle", "end"), help="when in each year the population was counted")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, a point or a comma")
    flag("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")


def add_records(parser: ArgumentParser) -> None:
    note = "Most files need none of these. An error names the one to add."
    flag = parser.add_argument_group("reading a file", note).add_argument
    flag(
        "--columns",
        type=syntax.pair,
        action="append",
        metavar="FIELD=HEADER",
        help="name a column, as in amount=Pay, or leave one out, as in indexation=; repeatable",
    )
    flag("--sheet", metavar="NAME", help="a sheet or R object")
    flag("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, a point or a comma")
    flag("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")
    flag("--day-first", action=BooleanOptionalAction, help="whether 01/02/1960 is 1 February")
    flag("--latest-year", type=int, metavar="YEAR", help="the latest that a year of two digits may stand for")


def add_report(parser: ArgumentParser) -> None:
    flag = parser.add_argument_group("report").add_argument
    flag("--title", metavar="TEXT", help="the heading, such as the scheme's name")
    flag(
        "--compare",
        type=syntax.pair,
        action="append",
        metavar="NAME=MORTALITY",
        help="also value on this saved file, table, or list of POPULATION=TABLE with commas; repeatable",
    )
    flag(
        "--no-sensitivities",
        action="store_true",
        default=None,
        help="do not value again with mortality 10%% lower and higher",
    )


def add_study(parser: ArgumentParser) -> None:
    parser.add_argument(
        "records", metavar="RECORDS", help="a file: sex, date_of_birth, entry_date, exit_date, died, amount"
    )
    parser.add_argument(
        "reference",
        metavar="REFERENCE",
        nargs="+",
        help="a saved fit or forecast; a table such as DAV2004R.male; or SEX=TABLE, repeated",
    )
    flag = parser.add_argument_group("study").add_argument
    flag("--start", required=True, metavar="DATE", help="the first day, such as 2016-01-01")
    flag("--end", required=True, metavar="DATE", help="the last day")
    flag("--amounts", action="store_true", help="weight each member by the amount (default: count lives)")
    flag("--bands", type=syntax.names, metavar="AMOUNTS", help="where pension bands start: 5000,15000")
    flag("--factors", type=syntax.names, action="extend", metavar="COLUMNS", help="further rating factors")
    flag("--duplicates", choices=("refuse", "keep"), help="of a member's record (default: refuse)")
    flag(
        "--populations",
        type=syntax.pair,
        action="append",
        metavar="OURS=THEIRS",
        help="match a population or sex to the reference's; repeatable",
    )
    flag("--horizon", type=int, metavar="YEARS", help="to forecast a fit (default: enough for age 20)")
    flag("--draws", type=int, metavar="N", help="the number of future paths of a fit (default: 1000)")
    flag("--seed", type=int, metavar="N", help="the same seed gives the same numbers (default: a new one)")


def add_fitting(parser: ArgumentParser, several: bool) -> None:
    flag = parser.add_argument_group("model").add_argument
    flag(
        "--model",
        type=syntax.names,
        action="extend",
        metavar="NAMES" if several else "NAME",
        help="gp, lc, additive, multiplicative, cfm, joint-k, acfm, cbd, apc, rh, m6, m7, plat, "
        "gamm, classical-lc or naive (default: "
        + ("additive,cfm,gp,naive, or lc,gp,naive for one population)" if several else "additive)"),
    )
    flag(
        "--model-option",
        type=syntax.pair,
        action="append",
        metavar="NAME=VALUE",
        help="an option of the models that have it: reference=Spain, innovations=student; repeatable",
    )
    flag("--likelihood", metavar="NAME", help="poisson, binomial or negative-binomial (default: a quasi one)")
    flag(
        "--shock-years",
        type=syntax.years,
        action="extend",
        metavar="YEARS",
        help="years whose mortality passes, such as 2020,2021",
    )
    flag = parser.add_argument_group("sampling").add_argument
    flag("--method", choices=("nuts", "laplace", "mle"), default="nuts", help="(default: nuts)")
    count = partial(flag, type=int, metavar="N")
    count("--seed", help="the same seed gives the same numbers (default: a new one, which is printed)")
    count("--draws", help="draws kept from each chain (default: 1000)")
    count("--chains", help="(default: 4)")
    count("--tune", help="warm-up iterations of NUTS")
    count("--thin", help="iterations for each kept draw (default: as many as it takes to converge)")
    flag("--target-accept", type=float, metavar="P", help="the acceptance rate that NUTS aims at")


def add_forecasting(parser: ArgumentParser, future: bool = True) -> None:
    """Without `future`, only the flags that can be tested on past years."""
    flag = parser.add_argument_group("forecast").add_argument
    flag(
        "--dynamics",
        type=syntax.dynamics,
        action="append",
        metavar="RULE",
        help="of kt: random-walk (default), auto, or an ARIMA order such as 0,1,1; or INDEX=RULE, repeated",
    )
    flag("--jump-off", choices=("filtered", "fitted", "observed"), help="where the forecast starts")
    flag(
        "--sources",
        type=syntax.names,
        metavar="NAMES",
        help="of uncertainty: parameters,drift,shocks,misfit,noise (default: all; drift,shocks after mle)",
    )
    flag(
        "--transient-shocks", action=BooleanOptionalAction, help="whether part of a shock lasts one year only"
    )
    flag = parser.add_argument_group("assumptions").add_argument
    number, rates = partial(flag, type=float), partial(flag, type=syntax.labelled_numbers)
    number("--shock-half-life", metavar="YEARS", help="of a shock's excess: 0 to inf (default: uncertain)")
    rates("--long-term-rate", metavar="RATE", help="of improvement: 0.015, or by age as in 60=0.02,90=0.01")
    flag("--convergence-years", type=int, metavar="YEARS", help="to reach the long-term rate (default: 20)")
    if not future:
        parser.set_defaults(shock_probability=None, shock_size=None, loading=None)
        return
    number("--shock-probability", metavar="P", help="the yearly chance of a new shock (default: 0)")
    number("--shock-size", metavar="SHARE", help="its excess: 0.15 (default: that of the shock years)")
    rates(
        "--loading", metavar="SHARE", help="on mortality: -0.1, or pairs by age or population: 60=-0.2,90=0"
    )


def add_paths(parser: ArgumentParser) -> None:
    count = partial(parser.add_argument, type=int, metavar="N")
    count("--draws", help="the number of future paths (default: one for each draw of the fit)")
    count("--seed", help="(default: that of the fit)")


def add_folds(parser: ArgumentParser, horizon: str, train: str) -> None:
    flag = parser.add_argument_group("cross-validation").add_argument
    count = partial(flag, type=int, metavar="YEARS")
    count("--train", help=f"the length of the first training period (default: {train})")
    count(horizon, help="the length of each test period (default: 5)")
    flag("--window", choices=("expanding", "rolling"), help="train on all earlier years, or the last --train")
    count("--step", help="how far each fold moves on (default: one test period)")
    flag("--checkpoint", metavar="DIR", help="keep each finished fold here, and resume from it")
    flag("--dask", metavar="ADDRESS", help="run the folds on this Dask scheduler, or on a 'local' cluster")


def add_levels(parser: ArgumentParser, default: tuple[float, ...], meaning: str) -> None:
    meaning += f" (default: {','.join(map(str, default))})"
    parser.add_argument("--levels", type=syntax.levels, default=default, metavar="P,P", help=meaning)


def add_annuity(parser: ArgumentParser, whole_book: bool) -> None:
    flag = parser.add_argument_group("valuation").add_argument
    flag(
        "--interest",
        type=syntax.interest_or_file if whole_book else syntax.interest,
        required=whole_book,
        default=0.02,
        metavar="RATE",
        help="a yearly rate, or spot rates by maturity as in 1=0.02,10=0.03 "
        + ("or in a file (0.02 is 2%%)" if whole_book else "(default: 0.02, which is 2%%)"),
    )
    flag(
        "--valuation-year",
        type=int,
        metavar="YEAR",
        help="value at the start of this year (default: the year after the data end)",
    )
    flag("--frequency", type=int, default=1, metavar="N", help="payments a year (default: 1)")
    flag("--timing", choices=("due", "immediate"), default="due", help="in advance (default), or in arrears")
    flag("--indexation", type=float, default=0.0, metavar="RATE", help="yearly growth of the payments")
    if not whole_book:
        flag("--annuity-age", type=int, metavar="AGE", help="also that of the life expectancy (default: 65)")
    else:
        flag(
            "--stress",
            type=float,
            metavar="SHARE",
            help="the fall in mortality to compare; below 0, a rise (default: 0.2)",
        )
        flag(
            "--date", metavar="DAY", help="value on this day, as in 2025-12-31, in place of --valuation-year"
        )
        flag(
            "--spouse-age-difference",
            type=float,
            metavar="YEARS",
            help="by which the man is older, where a spouse's age is not given (default: 3, with a warning)",
        )
        flag("--by", action="append", metavar="COLUMN", help="also give the value by this column; repeatable")
        flag(
            "--by-member", action="store_true", help="also write each member's value, which is personal data"
        )
    flag("--closure", choices=("kannisto", "linear"), help="of the oldest ages (default: kannisto)")
    flag(
        "--last-age", type=int, metavar="AGE", help="the last age read from the forecast, before the closure"
    )
    flag(
        "--conversion",
        choices=("constant-force", "uniform-deaths", "exponential"),
        metavar="RULE",
        help="from m to q: constant-force, uniform-deaths or exponential",
    )
