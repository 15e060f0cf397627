"""Discounting at a flat rate or along a yield curve."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmort.errors import DataWarning, Message, Option, OptionError, warn

Interest: TypeAlias = float | Sequence[float] | Mapping[float, float] | np.ndarray | pd.Series

_SUSPECT_RATE = 0.2


def check_rate(name: str, rate: Any) -> float:
    """A yearly rate as a fraction. Percentages such as 4 are refused, and those such as 0.5 queried."""
    if isinstance(rate, bool) or not isinstance(rate, numbers.Real) or not np.isfinite(float(rate)):
        raise OptionError(name, f"must be a number, such as 0.02 for 2% a year; got {rate!r}.")
    value = float(rate)
    if value <= -1:
        raise OptionError(
            name, f"must be above -1, which is -100% a year; got {value:g}. Write -0.01 for -1%."
        )
    if abs(value) > _SUSPECT_RATE:
        message = Message(
            Option(name, value), f" means {value:.0%} a year. For {value:g}%, write {value / 100:g}."
        )
        if value >= 1:
            raise ValueError(message)
        warn(message, DataWarning)
    return value


def discount(interest: Interest, times: np.ndarray) -> np.ndarray:
    """The value today of 1 paid at each of the times, in years.

    The forward rate is constant between a curve's maturities; outside them the nearest spot rate holds.
    """
    if not isinstance(interest, Mapping) and np.ndim(interest) == 0:
        return (1 + check_rate("interest", np.asarray(interest).item())) ** -times
    maturities, rates = _curve(interest)
    forces = np.log1p(rates)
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
