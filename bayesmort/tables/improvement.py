"""Tables projected by improvement factors, by age or by age and year."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.inputs import at_ages, by_age_and, check_consecutive, check_year, covering, span
from bayesmort.errors import DataError, DataWarning, check_choice, warn
from bayesmort.tables.base import Table, View, read_base
from bayesmort.tables.trend import yearly_falls


class ImprovementTable(Table):
    """A base table that improves year by year: ``q(x, t + 1) = q(x, t) * (1 - improvement(x, t))``.

    Years before or after those of the factors use the first or last year's factors.

    Parameters
    ----------
    qx : array-like, pandas.Series, xarray.DataArray or PeriodTable
        The probabilities of the base year.
    improvement : float, one for each age, or one for each age and year
        The yearly fall in q, such as 0.02. By age and year it is a DataArray over `age` and `year`, a
        DataFrame with a row an age and a column a year, or such an array together with `years`.
    base_year : int
    ages : sequence of int, optional
        Needed unless `qx` is labelled by age.
    years : sequence of int, optional
        The years of a two-dimensional array of factors.
    year_marks : {"start", "end"}, optional
        Whether the factor labelled t leads from t to t + 1 ("start") or from t - 1 to t ("end", as in the
        Society of Actuaries' MP scales). By default the `year_marks` attribute of `improvement`, which
        `soa_values` sets, and otherwise "start", with a DataWarning.
    name, labels
        As for `PeriodTable`.

    References
    ----------
    Dickson, Hardy and Waters (2020), *Actuarial Mathematics for Life Contingent Risks*, chapter 3.

    Examples
    --------
    >>> table = ImprovementTable([0.1, 0.2], 0.02, base_year=2020, ages=[90, 91])
    >>> table.qx(cohort=1930).values.round(4).tolist()
    [0.1, 0.196]
    """

    def __init__(
        self,
        qx: Any,
        improvement: Any,
        *,
        base_year: int,
        ages: Any = None,
        years: Any = None,
        year_marks: Literal["start", "end"] | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        base = read_base(qx, ages)
        self._origin = check_year("base_year", base_year)
        super().__init__(base.index, base_year, name, labels)
        self._qx: np.ndarray = base.to_numpy()
        check_choice("year_marks", year_marks, ("start", "end", None))
        if years is not None or _has_years(improvement):
            factors, self._years = self._read_by_year(improvement, years)
            self._first_year = int(self._years[0]) - (_year_marks(year_marks, improvement) == "end")
        else:
            factors, self._years = at_ages("improvement", improvement, self._ages)[:, None], None
            self._first_year = self._origin
            if year_marks is not None:
                warn("year_marks has no effect, since the factors are the same in every year.", DataWarning)
        self._log_steps = np.log1p(-yearly_falls("improvement", factors, self._ages, improvement))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        population: str | None = None,
        *,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> "ImprovementTable":
        """Load a forecast that was exported as a base table with improvement factors.

        Parameters
        ----------
        frame : pandas.DataFrame
            The export, or the same read back from CSV. It has `age` and perhaps `population` as index or
            columns, the columns `base_year` and `qx`, and a column of factors for each year.
        population : str, optional
            Needed if the frame holds several.
        name, labels
            As for `PeriodTable`.
        """
        rows, found = _rows_of(frame, population)
        if rows["base_year"].nunique(dropna=False) != 1:
            raise DataError(
                f"base_year must be the same in every row; got {rows['base_year'].unique().tolist()}."
            )
        return cls(
            rows["qx"],
            rows.drop(columns=["base_year", "qx"]),
            base_year=rows["base_year"].iloc[0],
            year_marks="start",
            name=name or found.get("population"),
            labels=found | dict(labels or {}),
        )

    def _read_by_year(self, improvement: Any, years: Any) -> tuple[np.ndarray, Any]:
        labelled = isinstance(improvement, xr.DataArray | pd.DataFrame | pd.Series)
        frame = by_age_and("improvement", "year", improvement, None if labelled else self._ages, years)
        check_consecutive("improvement", "year", frame.columns)
        if not frame.columns[0] - 1 <= self._origin <= frame.columns[-1] + 1:
            raise DataError(
                f"The improvement factors cover {span(frame.columns)}, which leaves a gap to the base year "
                f"{self._origin}. Correct base_year, or give factors for the years between."
            )
        return covering("improvement", frame, self._ages), frame.columns

    def _curve(self, view: View, year: int) -> np.ndarray:
        change = self._log_change(self._calendar_years(view, year))
        return self._qx * np.exp(change - self._log_change(self._calendar_years("period", self._origin)))

    def _log_change(self, years: np.ndarray) -> np.ndarray:
        """The change in log q at each age between the first year of the factors and that age's year."""
        steps, elapsed = self._log_steps, years - self._first_year
        within = (steps * (np.arange(steps.shape[1]) < elapsed[:, None])).sum(axis=1)
        before, after = np.minimum(elapsed, 0), np.maximum(elapsed - steps.shape[1], 0)
        return before * steps[:, 0] + within + after * steps[:, -1]

    def _base(self) -> np.ndarray:
        return self._qx

    def _facts(self) -> list[str]:
        return ["factors by age" if self._years is None else f"factors by age and year {span(self._years)}"]


def _rows_of(frame: pd.DataFrame, population: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One population's rows by age, and the label that names it."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"frame must be a DataFrame; got {type(frame).__name__}. Read a file with pandas.read_csv."
        )
    rows = frame.reset_index(drop=not any(frame.index.names))
    needed = ("age", "base_year", "qx") if population is None else ("population", "age", "base_year", "qx")
    if absent := [column for column in needed if column not in rows]:
        raise DataError(f"The frame has no '{absent[0]}'. It needs {', '.join(needed)} and a column a year.")
    if "population" not in rows:
        return rows.set_index("age"), {}
    owners = rows.pop("population").astype(str)
    listed = owners.unique().tolist()
    chosen = listed[0] if population is None and len(listed) == 1 else population
    if chosen not in listed:
        raise DataError(f"population must be one of {', '.join(map(repr, listed))}; got {population!r}.")
    return rows[owners == chosen].set_index("age"), {"population": chosen}


def _year_marks(stated: str | None, improvement: Any) -> str:
    marks = stated or getattr(improvement, "attrs", {}).get("year_marks")
    if marks is None:
        warn(
            "Nothing says whether the factor labelled t leads from t to t + 1 or from t - 1 to t, and the "
            "first is assumed. Confirm it with year_marks='start', or pass year_marks='end' for the Society "
            "of Actuaries' MP, BB and CPM scales.",
            DataWarning,
        )
    check_choice("year_marks", marks or "start", ("start", "end"))
    return marks or "start"


def _has_years(improvement: Any) -> bool:
    if isinstance(improvement, xr.DataArray):
        return "year" in improvement.dims
    if isinstance(improvement, pd.Series):
        return "year" in improvement.index.names
    return np.ndim(improvement) > 1
