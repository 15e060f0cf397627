"""Life expectancy and an annuity at one age, as far as the data allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial import LifeTable
from bayesmort.actuarial.interest import discount
from bayesmort.actuarial.life.age_groups import SingleAges
from bayesmort.actuarial.payments import annuity_payments
from bayesmort.actuarial.risk import risk_table, thin_tail
from bayesmort.data.dataset import rate_name
from bayesmort.errors import DataError, DataWarning, Message, Option, OptionError, noting_warnings, warn
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.options import LONGEST_HORIZON
from bayesmort.plot.periods import Expectancies
from bayesmort.validation.life_values import PENSION_AGE

LEFT_OUT = "Life expectancy and the annuity are left out"
_TAILS = (0.95, 0.995)


@dataclass(frozen=True)
class Valuation:
    """Lives aged `age` at the start of `year`, checked against the data before any model is fitted."""

    age: int
    year: int
    payments: Mapping[str, Any]
    table_options: Mapping[str, Any]
    last_age: int
    horizon: int

    @classmethod
    def plan(
        cls,
        data: xr.Dataset,
        age: int | None,
        year: int | None,
        payments: Mapping[str, Any],
        table_options: Mapping[str, Any],
    ) -> "Valuation | None":
        """None, with a warning, if no age was asked for and the data cannot support the usual one."""
        terms = dict(payments)
        interest = terms.pop("interest")
        discount(interest, annuity_payments(1, **terms)[0])
        try:
            ages = _single_ages(data)
        except DataError as error:
            if age is not None:
                raise
            warn(Message(LEFT_OUT, ". ", error), DataWarning)
            return None
        last_age = last_age_read(data, table_options.get("last_age"))
        if age is None and ages[-1] < PENSION_AGE:
            warn(f"{LEFT_OUT}: the rates end at age {ages[-1]}, before {PENSION_AGE}.", DataWarning)
            return None
        if age is None:
            age = max(PENSION_AGE, int(ages[0]))
            if age > PENSION_AGE:
                warn(f"The data start after age {PENSION_AGE}, so the values are for age {age}.", DataWarning)
        if age not in ages:
            raise _outside("annuity_age", age, ages)
        if last_age < age:
            raise DataError(Option("last_age"), f" must be at least the age valued, {age}; got {last_age}.")
        first, last = data["year"].values[[0, -1]].tolist()
        year, latest = last + 1 if year is None else year, last + LONGEST_HORIZON - (last_age - age)
        if not first <= year <= latest:
            raise _outside("valuation_year", year, range(first, latest + 1))
        return cls(age, year, payments, table_options, last_age, max(1, year + last_age - age - last))

    def value(self, forecast: Forecast, last_period: int) -> "Longevity":
        """The values from a forecast of at least `horizon` years."""
        options = {**self.table_options, "from_age": self.age}
        cohort = forecast.cohort(self.year - self.age, **options)
        rows = [self._expectancy(cohort, "cohort", self.year)]
        for year in dict.fromkeys([forecast.years[0], last_period]):
            rows.append(self._expectancy(forecast.period(year, **options), "period", year))
        draws: Any = cohort.annuity(self.age, **self.payments)
        if caution := thin_tail(draws.sizes["chain"] * draws.sizes["draw"], max(_TAILS)):
            warn(caution, DataWarning)
        interest = self.payments["interest"]
        if isinstance(interest, Mapping):
            interest = ",".join(f"{maturity:g}={rate:g}" for maturity, rate in interest.items())
        terms = {"year": self.year, "age": self.age, **self.payments, "interest": interest}
        annuities = _led_by(risk_table(draws, _TAILS), terms)
        return Longevity(**vars(self), expectancies=pd.concat(rows), annuities=annuities, draws=draws)

    def periods(self, forecast: Forecast) -> Expectancies:
        """Period life expectancy in every year, at the age valued and if possible at birth."""
        ages = sorted({self.age, *{0} & {_single_ages(forecast.data)[0]}})
        labels = forecast.data["population"].values.tolist()
        with noting_warnings(hold=True):  # The tables of `value` have given these.
            return Expectancies.of(forecast, ages, labels, self.table_options)

    def means(self, forecast: Forecast) -> pd.DataFrame:
        """The cohort's life expectancy and annuity, by population."""
        cohort = forecast.cohort(self.year - self.age, from_age=self.age, **self.table_options)
        draws = {
            "life_expectancy": cohort.expectancy(self.age),
            "annuity": cohort.annuity(self.age, **self.payments),
        }
        return pd.DataFrame({name: each.mean(["chain", "draw"]).to_series() for name, each in draws.items()})

    def _expectancy(self, table: LifeTable, basis: str, year: int) -> pd.DataFrame:
        return _led_by(
            risk_table(table.expectancy(self.age), ()), {"basis": basis, "year": year, "age": self.age}
        )


@dataclass(frozen=True, eq=False)
class Longevity(Valuation):
    """A valuation's results by population: life expectancies, and an annuity of 1 a year with its draws."""

    expectancies: pd.DataFrame
    annuities: pd.DataFrame
    draws: xr.DataArray


def by_year(periods: Expectancies) -> pd.DataFrame:
    """A row for each year, age and population.

    Past years have their observed figure, since a structure's fit can miss it by more than its interval.
    A year with missing cells has the fitted one.
    """
    complete, tables = np.isfinite(list(periods.observed.values())).all((0, 1)), []
    for age, observed in periods.observed.items():
        fitted, future = (
            risk_table(draws[age].transpose(..., "year", "population"), ())
            for draws in (periods.fitted, periods.future)
        )
        seen = complete.repeat(len(observed))
        past = pd.DataFrame({"mean": observed.T.ravel()}, fitted.index)
        for source, table in (("observed", past[seen]), ("fitted", fitted[~seen]), ("forecast", future)):
            if len(table):
                tables.append(table.assign(age=age, source=source).reset_index("year"))
    columns = ["year", "age", "source", *future.columns]
    return pd.concat(tables).sort_values("year", kind="stable")[columns]


def last_age_read(data: xr.Dataset, wanted: int | None) -> int:
    """The last age that a life table takes from a forecast of these data."""
    ages = _single_ages(data)
    if wanted is not None and wanted not in ages:
        raise _outside("last_age", wanted, ages)
    return int(ages[-1] if wanted is None else wanted)


def _outside(name: str, value: int, allowed: range) -> OptionError:
    return OptionError(name, f"must be from {allowed[0]} to {allowed[-1]} for these data; got {value}.")


def _single_ages(data: xr.Dataset) -> range:
    return SingleAges(rate_name(data), data, "constant-force").ages


def _led_by(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    return table.assign(**columns)[[*columns, *table.columns]]
