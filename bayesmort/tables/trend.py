"""Tables projected by an exponential trend at each age."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmort.actuarial.inputs import at_ages, check_year, is_number
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.tables.base import Table, View, read_base

# No population has kept up a yearly change of this size at most ages; percentages would.
IMPLAUSIBLE_RATE = 0.15
# Real scales rise at a few ages. One that rises at more than this share of them has probably the wrong sign.
NEARLY_ALL = 0.8


class TrendTable(Table):
    """A base table whose probabilities fall exponentially: ``q(x, t) = q(x) * exp(-trend(x) * n)``.

    Here n is ``t - base_year``, or ``damping(t - base_year)`` if that is given. With a second trend, the
    trend in year t is ``weight(t) * trend + (1 - weight(t)) * second_trend``.

    Parameters
    ----------
    qx : array-like, pandas.Series, xarray.DataArray or PeriodTable
        The probabilities of the base year.
    trend : float, or one for each age
        The yearly fall in log q, such as 0.02.
    base_year : int
    ages : sequence of int, optional
        Needed unless `qx` is labelled by age.
    damping : callable, optional
        Takes the years since the base year (negative before it) and returns how many years of trend
        they amount to. It must give 0 for 0.
    second_trend : float, or one for each age, optional
    weight : callable, optional
        Takes a calendar year and returns the weight of the *first* trend over the whole time between
        the base year and that year. Goes with `second_trend`.
    name, labels
        As for `PeriodTable`.

    References
    ----------
    Pitacco, Denuit, Haberman and Olivieri (2009), *Modelling Longevity Dynamics for Pensions and Annuity
    Business*, chapter 4.

    Examples
    --------
    >>> table = TrendTable([0.1, 0.2], 0.02, base_year=2020, ages=[90, 91])
    >>> table.qx(period=2030).values.round(4).tolist()
    [0.0819, 0.1637]
    """

    def __init__(
        self,
        qx: Any,
        trend: Any,
        *,
        base_year: int,
        ages: Any = None,
        damping: Callable[[int], float] | None = None,
        second_trend: Any = None,
        weight: Callable[[int], float] | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        base = read_base(qx, ages)
        self._origin = check_year("base_year", base_year)
        super().__init__(base.index, base_year, name, labels)
        _check_functions(damping, weight, second_trend)
        self._qx: np.ndarray = base.to_numpy()
        self._damping, self._weight = damping, weight
        self._trend = self._read("trend", trend)
        self._second = self._trend if second_trend is None else self._read("second_trend", second_trend)

    def _read(self, name: str, trend: Any) -> np.ndarray:
        return yearly_falls(
            name, at_ages(name, trend, self._ages), self._ages, trend, self._damping is not None
        )

    def _curve(self, view: View, year: int) -> np.ndarray:
        years = self._calendar_years(view, year)
        elapsed, trend = years - self._origin, self._trend
        if self._weight is not None:
            # Weights are averages over the elapsed time, so formulas for them divide by 0 in the base year.
            weight = np.ones(len(years))
            weight[elapsed != 0] = _evaluate("weight", self._weight, years[elapsed != 0])
            trend = weight * trend + (1 - weight) * self._second
        if self._damping is not None:
            elapsed = _evaluate("damping", self._damping, elapsed)
        return self._qx * np.exp(-trend * elapsed)

    def _base(self) -> np.ndarray:
        return self._qx

    def _facts(self) -> list[str]:
        return ["two trends"] if self._weight else ["damped"] if self._damping else []


def yearly_falls(
    name: str, rates: np.ndarray, ages: np.ndarray, given: Any, damped: bool = False
) -> np.ndarray:
    """The rates, with age on the first axis, as fractions that are positive for a fall in mortality.

    `given` is what the user passed, whose attributes may state a sign convention or a caution.
    """
    attrs = getattr(given, "attrs", {})
    # Negating a DataArray keeps its attributes, so the figures must bear the mark out.
    if attrs.get("sign") == "negative for a fall" and rates.sum() < 0:
        rates = -rates
    if "caution" in attrs and not damped:
        warn(f"{name} is {attrs.get('name', 'a published scale')}. {attrs['caution']}", DataWarning)
    if (wrong := np.argwhere(rates >= 1)).size:
        raise DataError(
            f"{name} must be below 1, such as 0.02 for 2% a year; "
            f"got {rates[tuple(wrong[0])]:g} at age {ages[wrong[0][0]]}."
        )
    if (typical := float(np.median(np.abs(rates)))) > IMPLAUSIBLE_RATE:
        warn(
            f"{name} changes mortality by about {typical:.0%} a year. If it holds percentages, divide by "
            "100; if it holds the share that remains, subtract it from 1.",
            DataWarning,
        )
    by_age = rates.reshape(len(ages), -1).mean(axis=1)
    if (by_age < 0).sum() > NEARLY_ALL * np.count_nonzero(by_age):
        warn(
            f"{name} makes mortality rise at nearly every age. A fall is positive here, such as 0.02 for 2% "
            "a year. If the source writes a fall as negative, change the sign.",
            DataWarning,
        )
    return rates


def _check_functions(damping: Any, weight: Any, second_trend: Any) -> None:
    if (weight is None) != (second_trend is None):
        raise ValueError("second_trend and weight go together. Give both or neither.")
    if damping is not None and weight is not None:
        raise ValueError("Give either damping or a second trend with its weight, and not both.")
    for name, function in (("damping", damping), ("weight", weight)):
        if function is not None and not callable(function):
            raise ValueError(f"{name} must be a function of one number; got {function!r}.")
    if damping is not None and abs(start := _evaluate("damping", damping, np.array([0]))[0]) > 1e-12:
        raise ValueError(
            f"damping(0) must be 0; got {start:g}. It returns the cumulative years of trend since the base "
            "year, as lambda n: 100 * math.atan(n / 100) does, and not a factor for one year."
        )


def _evaluate(name: str, function: Callable[[int], float], arguments: np.ndarray) -> np.ndarray:
    """Call it one number at a time, so that it may be written with plain `if`."""
    results = []
    for argument in arguments.tolist():
        result = np.asarray(function(argument))[()]
        if not is_number(result):
            raise ValueError(f"{name}({argument}) must be a finite number; got {result!r}.")
        results.append(result)
    return np.array(results, dtype=float)
