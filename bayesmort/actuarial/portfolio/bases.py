"""One book valued on several bases: sensitivities, and the analysis of a change in value."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.interest import Interest
from bayesmort.actuarial.life.table import LifeTable
from bayesmort.actuarial.portfolio.mortality import Generational
from bayesmort.actuarial.portfolio.valuation import value_book
from bayesmort.actuarial.surface import Projected
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataError, Message, OptionError, category_of, noting_warnings, warn
from bayesmort.limits import check_limit
from bayesmort.summaries import error_of_mean, excess_at_risk, rounded, with_error

_ARGUMENTS = tuple(inspect.signature(value_book).parameters)
_OF_A_FORECAST = ("past", "conversion", "closure", "last_age")
_OF_THE_DAY = ("date", "year")
_LEVEL = 0.995


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """A book's value on several bases, as `compare_bases` returns it. `bayesmort.plot.bases` draws it.

    Attributes
    ----------
    table : DataFrame
        A row for each basis. `value` is the best estimate, `change` its difference from the first basis (or
        from the step before), `share` that change over the first value, and `mcse` the change's Monte Carlo
        error. `capital` and `mcse_capital` are for the systematic risk of the whole run-off at 99.5%, and are
        NaN on a fixed table.
    steps : bool
        Whether each basis builds on the one before.
    warnings : tuple of str
        What was warned of in the valuations, and when their forecasts were made.
    """

    table: pd.DataFrame
    steps: bool
    warnings: tuple[str, ...] = ()

    def _overview(self) -> Overview:
        rows = {
            name: {
                "value": rounded(row["value"], 0),
                "change": with_error(row["change"], row["mcse"]) if at else "",
                "share": f"{row['share']:+z.2%}" if at and np.isfinite(row["share"]) else "",
                "capital": with_error(row["capital"], row["mcse_capital"]) if row["capital"] > 0 else "",
            }
            for at, (name, row) in enumerate(self.table.iterrows())
        }
        start = "the step before" if self.steps else "the first basis"
        note = f"Changes are from {start}. Capital is for the run-off at 99.5%, and ± is Monte Carlo error."
        title = "Change in value, step by step" if self.steps else "Value by basis"
        return Overview(title, {}, self.warnings, pd.DataFrame.from_dict(rows, "index"), [note])


def compare_bases(
    book: pd.DataFrame | str | os.PathLike[str],
    bases: Mapping[str, Any],
    interest: Interest,
    *,
    steps: bool = False,
    **options: Any,
) -> Comparison:
    """Value a book on several named bases, or explain a change in its value step by step.

    Each change is the mean of the differences between paired draws. Bases that share a forecast, or whose
    forecasts share a fit and a seed, use common random numbers, so that most Monte Carlo error cancels.

    Parameters
    ----------
    book, interest
        As for `value_book`.
    bases : dict
        The bases by name, starting with the one to compare with. Each is a `source` of `value_book`, or a
        dict of the arguments that it changes, such as ``{"interest": 0.02}`` or ``{"book": newer}``. With
        ``{"stress": 0.1}`` every probability of death is 10% lower.
    steps : bool
        By default each basis changes the first. If True, each changes the one before, so that the changes add
        up to the difference between the last value and the first.
    **options
        Further arguments of `value_book`, for all bases. Without `date` or `year`, all are valued in the year
        after the data of the first forecast end.

    Returns
    -------
    Comparison

    References
    ----------
    Glasserman (2004), Monte Carlo Methods in Financial Engineering, chapter 7, on common random numbers.

    Examples
    --------
    >>> from bayesmort import LifeTable
    >>> book = pd.DataFrame({"age": [99], "amount": [100]})
    >>> old, new = (LifeTable([q, 1.0], ages=[99, 100]) for q in (0.5, 0.4))
    >>> bases = {"last year": old, "new table": new, "interest": {"interest": 0.2}}
    >>> compare_bases(book, bases, interest=0, steps=True).table["change"].round(6).to_dict()
    {'last year': 0.0, 'new table': 10.0, 'interest': -10.0}
    """
    planned = _plan(bases, {"book": book, "interest": interest, **_known(options, "compare_bases")}, steps)
    draws: dict[str, np.ndarray] = {}
    raised: dict[Message, list[str]] = {}
    inherited: list[str] = []
    for name, arguments in planned.items():
        with noting_warnings(hold=True) as noted:
            draws[name] = _draws(name, arguments)
        for message in dict.fromkeys(noted):
            raised.setdefault(message, []).append(name)
        inherited += getattr(arguments["source"], "warnings", ())
    for message, names in raised.items():
        # A warning about the book itself comes from every basis, and is given once.
        where = "" if len(names) == len(draws) else f"On the basis {', '.join(map(repr, names))}: "
        warn(Message(where, message), category_of(message))
    return Comparison(_table(draws, steps), steps, tuple(dict.fromkeys([*inherited, *raised])))


def _plan(bases: Any, common: dict[str, Any], steps: bool) -> dict[str, dict[str, Any]]:
    """The arguments of `value_book` for each basis."""
    if not isinstance(bases, Mapping) or len(bases) < 2:
        raise OptionError(
            "bases", "must be a dict of two or more, such as {'ours': forecast, 'theirs': table}."
        )
    check_limit("BASES", len(bases), "The number of bases", "Compare fewer at a time")
    planned: dict[str, dict[str, Any]] = {}
    start = common
    for name, basis in bases.items():
        changes = {"source": basis} if _is_source(basis) else _known(basis, f"The basis {name!r}")
        replaced = _OF_THE_DAY if changes.keys() & _OF_THE_DAY else ()
        arguments = {key: value for key, value in start.items() if key not in replaced} | changes
        if "source" not in arguments:
            raise OptionError("bases", f"must start with a forecast or a table, which {name!r} lacks.")
        if steps or not planned:
            start = arguments
        unused = () if isinstance(arguments["source"], Projected) else set(_OF_A_FORECAST) - changes.keys()
        planned[name] = {key: value for key, value in arguments.items() if key not in unused}
    # Left to themselves, forecasts whose data end in different years would be valued on different days.
    forecasts = [each["source"] for each in planned.values() if isinstance(each["source"], Projected)]
    for arguments in planned.values():
        if forecasts and all(arguments.get(key) is None for key in _OF_THE_DAY):
            arguments["year"] = forecasts[0].rate_surface().last_observed_year + 1
    return planned


def _is_source(basis: Any) -> bool:
    if not isinstance(basis, Mapping):
        return True
    return not basis.keys() & _ARGUMENTS and any(
        isinstance(table, LifeTable | Generational) for table in basis.values()
    )


def _known(arguments: Mapping[str, Any], owner: str) -> dict[str, Any]:
    if unknown := [name for name in arguments if name not in _ARGUMENTS]:
        raise TypeError(f"{owner} has {unknown[0]!r}, but value_book takes only {', '.join(_ARGUMENTS)}.")
    return dict(arguments)


def _draws(name: str, arguments: dict[str, Any]) -> np.ndarray:
    try:
        result = value_book(**arguments)
    except (ValueError, TypeError) as error:
        kind = next(kind for kind in (DataError, ValueError, TypeError) if isinstance(error, kind))
        raise kind(Message(f"On the basis {name!r}: ", error)) from error
    return (result.stressed if "stress" in arguments else result.value).values.ravel()


def _table(draws: dict[str, np.ndarray], steps: bool) -> pd.DataFrame:
    rows = []
    first = start = next(iter(draws.values()))
    for own in draws.values():
        capital, capital_error = excess_at_risk(own, _LEVEL) if np.ptp(own) else (np.nan, np.nan)
        # Pairing does no harm to independent draws, and different numbers of draws cannot be paired.
        parts = [own - start] if own.size == start.size else [own, start]
        error = np.linalg.norm([error_of_mean(part) for part in parts])
        change = own.mean() - start.mean()
        rows.append([own.mean(), change, change / (first.mean() or np.nan), error, capital, capital_error])
        start = own if steps else first
    columns = ["value", "change", "share", "mcse", "capital", "mcse_capital"]
    return pd.DataFrame(rows, pd.Index(list(draws), name="basis", tupleize_cols=False), columns)
