"""Tables that stand in for a trend by making later cohorts younger."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.inputs import check_year, floats, whole_numbers
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.tables.base import Table, View, read_base


class AgeShiftTable(Table):
    """One base table, read at an age that depends on the year of birth: ``q(x) = base(x + shift)``.

    Below the base table's first age q is 0, and above its last age the last value repeats. The method
    is defined for cohorts only: `period` gives the unshifted base table, with a DataWarning.

    Parameters
    ----------
    qx : array-like, pandas.Series, xarray.DataArray or PeriodTable
        The base table.
    shifts : mapping or pandas.Series
        Whole years to add to the age, by year of birth. Each holds until the next year listed, and NaN
        marks years of birth without a shift. Years outside the list use its nearest end, with a DataWarning.
    ages, base_year, name, labels
        As for `PeriodTable`.

    References
    ----------
    Pitacco, Denuit, Haberman and Olivieri (2009), *Modelling Longevity Dynamics for Pensions and Annuity
    Business*, chapter 4.

    Examples
    --------
    >>> table = AgeShiftTable([0.1, 0.2, 0.3], {1940: 1, 1960: 0}, ages=[90, 91, 92])
    >>> table.qx(cohort=1950).values.tolist()
    [0.2, 0.3, 0.3]
    """

    def __init__(
        self,
        qx: Any,
        shifts: Any,
        *,
        ages: Any = None,
        base_year: int | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        base = read_base(qx, ages)
        super().__init__(base.index, base_year, name, labels)
        self._qx: np.ndarray = base.to_numpy()
        self._shifts = _read_shifts(shifts, len(base))

    def shift(self, year: int) -> int:
        """The years added to the age of someone born in `year`."""
        year, listed = check_year("year", year), self._shifts.index
        shift = self._shifts.iloc[max(listed.searchsorted(year, side="right") - 1, 0)]
        if np.isnan(shift):
            known = self._shifts.dropna().index
            raise DataError(
                f"{self.name} has no age shift for the year of birth {year}. Its shifts run from "
                f"{known[0]} to {known[-1]}; use the exact table for other cohorts."
            )
        if not listed[0] <= year <= listed[-1]:
            warn(
                f"{self.name} lists age shifts for the years of birth {listed[0]}-{listed[-1]}; "
                f"{year} takes the nearest, {shift:+.0f}.",
                DataWarning,
            )
        return int(shift)

    def _curve(self, view: View, year: int) -> np.ndarray:
        if view == "period":
            warn(
                f"{self.name} shifts ages by year of birth, so every period gives its unshifted base table. "
                "Use a cohort for valuation.",
                DataWarning,
            )
            return self._qx
        rows = np.arange(len(self._qx)) + self.shift(year)
        return np.where(rows < 0, 0.0, self._qx.take(rows, mode="clip"))

    def _base(self) -> np.ndarray:
        return self._qx

    def _facts(self) -> list[str]:
        known = self._shifts.dropna()
        return [f"shifts for births in {known.index[0]}-{known.index[-1]}"]


def _read_shifts(shifts: Any, ages: int) -> pd.Series:
    if not isinstance(shifts, Mapping | pd.Series):
        raise DataError(
            f"shifts must be a mapping such as {{1950: 0, 1960: -1}}; got {type(shifts).__name__}."
        )
    given = pd.Series(shifts)
    series = pd.Series(
        floats("shifts", given), whole_numbers("shifts", "birth year", given.index)
    ).sort_index()
    known = series.dropna()
    if known.empty:
        raise DataError("Every value of shifts is missing. Give a shift for at least one year of birth.")
    if (wrong := (known % 1 != 0) | (known.abs() >= ages)).any():
        raise DataError(
            f"A shift must be a whole number of years, smaller than the table's {ages} ages; "
            f"got {known[wrong].iloc[0]:g} for {wrong.idxmax()}."
        )
    return series
