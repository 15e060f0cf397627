"""Discounting at a flat rate or along a yield curve."""

import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, DataWarning, Message, Option, OptionError, warn
from bayesmort.readers import read_records

Interest: TypeAlias = (
    float
    | Sequence[float]
    | Mapping[float, float]
    | np.ndarray
    | pd.Series
    | pd.DataFrame
    | str
    | os.PathLike[str]
)
Discount: TypeAlias = Callable[[np.ndarray], np.ndarray]

SUSPECT_RATE = 0.2
_CURVE_FIELDS = {
    "maturity": ["term", "tenor", "year", "years", "duration", "time", "maturity years", "term years"],
    "rate": [
        "spot",
        "spot rate",
        "zero rate",
        "yield",
        "spot yield",
        "interest",
        "interest rate",
        "discount rate",
    ],
}
_TENOR = re.compile(r"(\d+) ?(?:(y|yrs?|years?)|m|months?)", re.IGNORECASE)


def check_rate(name: str, rate: Any) -> float:
    """A yearly rate as a fraction. Percentages such as 4 are refused, and those such as 0.5 queried."""
    if isinstance(rate, bool) or not isinstance(rate, numbers.Real) or not np.isfinite(float(rate)):
        raise OptionError(name, f"must be a number, such as 0.02 for 2% a year; got {rate!r}.")
    value = float(rate)
    if value <= -1:
        raise OptionError(
            name, f"must be above -1, which is -100% a year; got {value:g}. Write -0.01 for -1%."
        )
    if abs(value) > SUSPECT_RATE:
        message = Message(
            Option(name, value), f" means {value:.0%} a year. For {value:g}%, write {value / 100:g}."
        )
        if value >= 1:
            raise ValueError(message)
        warn(message, DataWarning)
    return value


def discounting(interest: Interest) -> Discount:
    """A function that gives the value today of 1 paid at each of some times, in years.

    The forward rate is constant between a curve's maturities; outside them the nearest spot rate holds.
    """
    if isinstance(interest, os.PathLike | pd.DataFrame) or (
        isinstance(interest, str) and _names_file(interest)
    ):
        interest = read_curve(interest)
    if not isinstance(interest, Mapping) and np.ndim(interest) == 0:
        maturities, rates = np.ones(1), np.array([check_rate("interest", np.asarray(interest).item())])
    else:
        maturities, rates = _curve(interest)
    return partial(_discount, maturities, np.log1p(rates))


def discount(interest: Interest, times: np.ndarray) -> np.ndarray:
    return discounting(interest)(times)


def spot_rates(discount: Discount, times: np.ndarray) -> np.ndarray:
    """The yearly effective rates to some times after 0."""
    return discount(times) ** (-1 / times) - 1


def read_curve(source: Any) -> dict[float, float]:
    """Spot rates by maturity in years, from a file or DataFrame with a row for each maturity."""
    table = read_records(source, _CURVE_FIELDS, name="the yield curve")
    if "maturity" not in table or "rate" not in table or not len(table):
        raise DataError(
            "A yield curve needs the columns 'maturity', in years, and 'rate', the yearly spot rate, with "
            f"a row or more; found {', '.join(map(repr, table.headers))}."
        )
    tenors = [_TENOR.fullmatch(text) for text in table.text("maturity")]
    if all(tenors):
        maturities = np.array([int(tenor[1]) / (1 if tenor[2] else 12) for tenor in tenors if tenor])
    else:
        maturities = table.numbers("maturity", small=True)
    rates = table.numbers("rate", small=True)
    table.fault(table.blank("maturity") | table.blank("rate"), "the maturity or the rate is empty")
    table.fault((maturities <= 0) | (maturities >= 1000), "the maturity must be a number of years above 0")
    table.fault(pd.Index(maturities).duplicated() & (maturities > 0), "the maturity is repeated")
    table.fault(
        abs(rates) > SUSPECT_RATE,
        f"the rate must be within ±{SUSPECT_RATE:g}, such as 0.02 or 2%. For percentages, add (%) to "
        "the header",
    )
    table.check()
    return dict(zip(maturities.tolist(), rates.tolist(), strict=True))


def _names_file(text: str) -> bool:
    return re.search(r"[^\W\d]", text) is not None


def _discount(maturities: np.ndarray, forces: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(forces) == 1:
        return np.exp(-forces[0] * times)
    within = np.interp(times, np.append(0, maturities), np.append(0, forces * maturities))
    return np.exp(-np.where(times > maturities[-1], forces[-1] * times, within))


def _curve(interest: Any) -> tuple[np.ndarray, np.ndarray]:
    forms = "A yield curve maps maturities in years to spot rates, as in {1: 0.02, 10: 0.03}"
    try:
        labelled = isinstance(interest, Mapping | pd.Series)
        curve = pd.Series(dict(interest) if isinstance(interest, Mapping) else interest, dtype=float)
        maturities = np.asarray(curve.index, dtype=float) if labelled else np.arange(1.0, len(curve) + 1)
    except (TypeError, ValueError):
        raise OptionError(
            "interest", f"must be a rate or a yield curve; got {interest!r}. {forms}."
        ) from None
    if curve.empty:
        raise ValueError(f"The yield curve is empty. {forms}.")
    if (wrong := maturities[~((maturities > 0) & (maturities < 1000))]).size:
        raise ValueError(f"The yield curve has the maturity {wrong[0]:g}. {forms}.")
    if curve.index.has_duplicates:
        twice = maturities[curve.index.duplicated()][0]
        raise ValueError(f"The yield curve has the maturity {twice:g} twice. Keep one of them.")
    rates = curve.to_numpy()
    check_rate("interest", float(rates[np.argmax(abs(rates))]))  # a NaN counts as the largest
    order = np.argsort(maturities)
    return maturities[order], rates[order]
