"""Tables that hold a probability for every age and calendar year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort.actuarial.inputs import by_age_and, check_consecutive, check_probabilities, span
from bayesmort.errors import DataWarning, warn
from bayesmort.tables.base import Table, View


class ObservedTable(Table):
    """Death probabilities by age and calendar year. The last year is the base year.

    A year that was not observed takes the nearest one that was (the earlier of two), with a DataWarning:
    the table projects no improvement.

    Parameters
    ----------
    qx : xarray.DataArray, pandas.DataFrame or array-like
        Probabilities over `age` and `year`, or with a row an age and a column a year. NaN marks a gap.
    ages, years : sequence of int, optional
        Needed unless `qx` is labelled.
    name, labels
        As for `PeriodTable`.

    Examples
    --------
    >>> table = ObservedTable([[0.10, 0.09], [0.20, 0.18]], ages=[90, 91], years=[2020, 2021])
    >>> table.qx(cohort=1930).values.tolist()
    [0.1, 0.18]
    """

    def __init__(
        self,
        qx: Any,
        ages: Any = None,
        years: Any = None,
        *,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        frame = by_age_and("qx", "year", qx, ages, years)
        check_consecutive("qx", "age", frame.index)
        check_probabilities("qx", frame)
        self._qx: np.ndarray = frame.to_numpy()
        self._years: np.ndarray = frame.columns.to_numpy()
        super().__init__(frame.index, self._years[-1], name, labels)

    @property
    def years(self) -> np.ndarray:
        """The calendar years observed."""
        return self._years.copy()

    def _curve(self, view: View, year: int) -> np.ndarray:
        wanted = self._calendar_years(view, year)
        nearest = np.abs(wanted[:, None] - self._years).argmin(axis=1)
        qx = self._qx[np.arange(len(wanted)), nearest]
        if (borrowed := (self._years[nearest] != wanted) & ~np.isnan(qx)).any():
            warn(
                f"{self.name} covers the years {span(self._years)}. For {view} {year}, age "
                f"{span(self._ages[borrowed])} takes the nearest of them, with no improvement.",
                DataWarning,
            )
        return qx

    def _base(self) -> np.ndarray:
        return self._qx[:, -1]

    def _facts(self) -> list[str]:
        return [f"years {span(self._years)}"]
