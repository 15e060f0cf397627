"""What every table can do, and the period table, in whose terms the others state their base."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial import LifeTable
from bayesmort.actuarial.inputs import by_age, check_probabilities, check_year, is_number, span
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.tables import graduation

View = Literal["cohort", "period"]
Adjustment = tuple[str, Callable[[xr.DataArray], Any]]


class Table(ABC):
    """A mortality table: one-year death probabilities by age, which may change over time.

    Tables never change; `with_loading`, `with_modification` and `with_labels` return new ones.

    Examples
    --------
    >>> table = PeriodTable([0.1, 0.2], ages=[90, 91]).with_loading(0.5)
    >>> table.qx(cohort=1940).values.round(3).tolist()
    [0.15, 0.3]
    """

    def __init__(
        self, ages: Any, base_year: int | None, name: str | None, labels: Mapping[str, Any] | None
    ) -> None:
        self._ages = np.array(ages, dtype=np.int64)
        self._base_year = None if base_year is None else check_year("base_year", base_year)
        self._name = name
        self._labels = dict(labels or {})
        self._adjustments: tuple[Adjustment, ...] = ()

    @property
    def name(self) -> str:
        """The name given to the table, or else that of its kind."""
        return self._name or type(self).__name__

    @property
    def labels(self) -> dict[str, Any]:
        """What the table describes, such as ``{"sex": "male", "country": "Austria"}``."""
        return dict(self._labels)

    @property
    def ages(self) -> range:
        """The table's ages."""
        return range(self._ages[0], self.last_age + 1)

    @property
    def last_age(self) -> int:
        """The highest age with a death probability."""
        return int(self._ages[-1])

    @property
    def base_year(self) -> int | None:
        """The calendar year of the base table, if it has one."""
        return self._base_year

    @property
    def base_table(self) -> "PeriodTable":
        """The probabilities from which the table projects, with its loadings and modifications."""
        return self._derive(self._base(), self._ages, self._qualified("base"))

    def cohort(self, year: int) -> LifeTable:
        """The life table of people born in `year`, who reach age x in the calendar year ``year + x``.

        Probabilities above 1 are capped, with a DataWarning; `qx` gives them as they are.
        """
        return self._life_table("cohort", check_year("year", year))

    def period(self, year: int) -> LifeTable:
        """The life table of the calendar year `year`.

        Probabilities above 1 are capped, with a DataWarning; `qx` gives them as they are.
        """
        return self._life_table("period", check_year("year", year))

    def qx(self, *, cohort: int | None = None, period: int | None = None) -> xr.DataArray:
        """The death probabilities as the table's formula gives them: never capped, NaN where missing.

        Parameters
        ----------
        cohort, period : int
            A year of birth or a calendar year. Give one of them.
        """
        view, year = choose_view(cohort, period)
        return self._labelled("qx", self._values(view, year), view, year)

    def improvement(self, *, cohort: int | None = None, period: int | None = None) -> xr.DataArray:
        """The yearly fall in mortality at each age, ``1 - q(x, t + 1) / q(x, t)``; NaN where q is 0.

        Parameters
        ----------
        cohort, period : int
            A year of birth, so that t is ``cohort + x``, or the calendar year t. Give one of them.
        """
        view, year = choose_view(cohort, period)
        now, later = self._values(view, year), self._values(view, year + 1)
        return self._labelled("improvement", 1 - later / np.where(now > 0, now, np.nan), view, year)

    def with_loading(self, loading: float) -> Self:
        """A new table with every probability multiplied by ``1 + loading``: 0.1 adds 10%, -0.2 takes 20% off.

        Loadings and modifications apply in the order in which they are added.
        """
        if not is_number(loading) or loading <= -1:
            raise ValueError(f"loading must be a number above -1, such as 0.1 for 10% more; got {loading!r}.")
        return self._adjusted((f"loading {100 * loading:+g}%", partial(np.multiply, 1 + loading)))

    def with_modification(self, modification: Callable[[xr.DataArray], Any]) -> Self:
        """A new table whose probabilities pass through a function, such as ``lambda q: q.clip(min=0.03)``.

        The function takes the probabilities of one cohort or period as a DataArray over `age`, and
        returns as many values.
        """
        if not callable(modification):
            raise ValueError(
                f"modification must be a function, such as lambda q: q.clip(min=0.03); got {modification!r}."
            )
        return self._adjusted(("modified", modification))

    def with_labels(self, *, name: str | None = None, **labels: Any) -> Self:
        """A new table with another name, or with labels added or replaced."""
        table = copy.copy(self)
        table._name = name or self._name
        table._labels = self._labels | labels
        return table

    def __repr__(self) -> str:
        facts = [f"ages {span(self._ages)}"]
        if self._base_year is not None:
            facts.append(f"base year {self._base_year}")
        facts += [*self._facts(), *(description for description, _ in self._adjustments)]
        title = type(self).__name__ + (f" {self._name!r}" if self._name else "")
        labels = "".join(f"\n  {key}: {value}" for key, value in self._labels.items())
        return f"<{title}: {', '.join(facts)}>{labels}"

    @abstractmethod
    def _curve(self, view: View, year: int) -> np.ndarray:
        """The probabilities of one cohort or period, before loadings and modifications."""

    @abstractmethod
    def _base(self) -> np.ndarray:
        """The base probabilities, before loadings and modifications."""

    def _facts(self) -> list[str]:
        """What the repr says about this kind of table."""
        return []

    def _qualified(self, detail: str) -> str:
        return f"{self._name}, {detail}" if self._name else detail

    def _calendar_years(self, view: View, year: int) -> np.ndarray:
        return year + self._ages if view == "cohort" else np.full(len(self._ages), year)

    def _values(self, view: View, year: int) -> np.ndarray:
        return self._adjust(self._curve(view, year))

    def _adjust(self, qx: np.ndarray) -> np.ndarray:
        for _, function in self._adjustments:
            result = function(xr.DataArray(qx.copy(), coords={"age": self._ages}, name="qx"))
            if np.shape(result) != qx.shape:
                raise DataError(
                    f"The modification of {self.name} must return {len(qx)} values, one an age; "
                    f"got shape {np.shape(result)}."
                )
            if isinstance(result, xr.DataArray) and "age" in result.coords:
                result = result.reindex(age=self._ages)
            known, qx = ~np.isnan(qx), np.array(result, dtype=float)
            if (wrong := np.flatnonzero((qx < 0) | (known & ~np.isfinite(qx)))).size:
                raise DataError(
                    f"The modification of {self.name} gives {qx[wrong[0]]:g} at age {self._ages[wrong[0]]}. "
                    "It must return probabilities."
                )
        return qx

    def _adjusted(self, adjustment: Adjustment) -> Self:
        table = copy.copy(self)
        table._adjustments = (*self._adjustments, adjustment)
        return table

    def _derive(self, qx: np.ndarray, ages: np.ndarray, name: str) -> "PeriodTable":
        """A period table that keeps this one's year, labels, loadings and modifications."""
        table = PeriodTable._unbounded(pd.Series(qx, index=ages), self._base_year, name, self._labels)
        table._adjustments = self._adjustments
        return table

    def _labelled(self, name: str, values: np.ndarray, view: View, year: int) -> xr.DataArray:
        attrs = self._labels | {"name": self.name, view: year}
        return xr.DataArray(values.copy(), coords={"age": self._ages}, name=name, attrs=attrs)

    def _life_table(self, view: View, year: int) -> LifeTable:
        qx, ages, what = self._values(view, year), self._ages, f"{self.name} ({view} {year})"
        known = np.flatnonzero(~np.isnan(qx))
        if not known.size:
            raise DataError(f"{what} has no value at any age. Choose a year that the table covers.")
        qx, ages = qx[known[0] : known[-1] + 1], ages[known[0] : known[-1] + 1]
        if np.isnan(qx).any():
            raise DataError(
                f"{what} has no value at age {span(ages[np.isnan(qx)])}. Fill the gap, as in "
                "table.with_modification(lambda q: q.interpolate_na('age'))."
            )
        if ages[-1] < self.last_age and qx[-1] < 1:
            warn(f"{what} has no values above age {ages[-1]}, so its life table ends there.", DataWarning)
        if (qx > 1).any():
            warn(
                f"{what} gives probabilities above 1 at age {span(ages[qx > 1])}, up to {qx.max():.5g}. "
                f"The life table caps them at 1; table.qx({view}={year}) has the uncapped figures.",
                DataWarning,
            )
        return LifeTable(np.minimum(qx, 1), ages=ages, name=what)


class PeriodTable(Table):
    """Death probabilities that are the same in every year, and so for every cohort.

    Parameters
    ----------
    qx : array-like, pandas.Series or xarray.DataArray
        One-year death probabilities; NaN marks a missing one.
    ages : sequence of int, optional
        Consecutive ages. Needed unless `qx` is labelled by age.
    base_year : int, optional
        The year that the table describes.
    name : str, optional
    labels : mapping, optional
        Descriptions such as ``{"sex": "female"}``.

    References
    ----------
    Whittaker (1923), On a new method of graduation, *Proceedings of the Edinburgh Mathematical Society* 41.

    Examples
    --------
    >>> table = PeriodTable([0.5, 1.0], ages=[99, 100])
    >>> float(table.period(2025).annuity(99, interest=0))
    1.5
    """

    def __init__(
        self,
        qx: Any,
        ages: Any = None,
        *,
        base_year: int | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        base = read_base(qx, ages)
        super().__init__(base.index, base_year, name, labels)
        self._qx: np.ndarray = base.to_numpy()
        self._counts: graduation.Counts | None = None

    @classmethod
    def from_counts(
        cls,
        deaths: Any,
        exposure: Any,
        ages: Any = None,
        *,
        base_year: int | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> "PeriodTable":
        """The raw table ``q = deaths / (exposure + deaths / 2)``, which `graduate` can smooth.

        Parameters
        ----------
        deaths, exposure : array-like, pandas.Series or xarray.DataArray
            Deaths and central exposure (person-years) by single age. Without exposure, q is missing.
        ages, base_year, name, labels
            As for `PeriodTable`.
        """
        counts = graduation.read_counts(deaths, exposure, ages)
        table = cls._unbounded(counts.raw_qx(), base_year, name, labels)
        table._counts = counts
        return table

    def graduate(self, smoothing: float, *, order: int = 2, weights: Any = None) -> "PeriodTable":
        """A new table, smoothed by Whittaker-Henderson on the scale of log q.

        The result z minimises ``sum(w * (log q - z)**2) + smoothing * sum(diff(z, order)**2)``, where the
        weights w sum to 1. Ages at which q is 0 or missing get no weight, and a value from their neighbours.

        Parameters
        ----------
        smoothing : float
            The weight of smoothness, often written lambda. Larger is smoother.
        order : int
            The order of the differences.
        weights : array-like, pandas.Series or xarray.DataArray, optional
            By default the exposures of a table made by `from_counts`, and otherwise equal.
        """
        if weights is None:
            weights = 1.0 if self._counts is None else self._counts.exposure.fillna(0)
        smooth = graduation.graduate(pd.Series(self._adjust(self._qx), self._ages), weights, smoothing, order)
        table = self._unbounded(smooth, self._base_year, self._qualified("graduated"), self._labels)
        # After a loading the table is not meant to reproduce the deaths.
        if self._counts is not None and not self._adjustments:
            self._counts.check_fit(smooth)
            table._counts = self._counts
        return table

    @classmethod
    def _unbounded(
        cls, qx: pd.Series, base_year: int | None, name: str | None, labels: Mapping[str, Any] | None
    ) -> "PeriodTable":
        """A table of computed probabilities, which unlike a user's may exceed 1."""
        table = cls(np.minimum(qx.to_numpy(), 1), qx.index, base_year=base_year, name=name, labels=labels)
        table._qx = qx.to_numpy(copy=True)
        return table

    def _curve(self, view: View, year: int) -> np.ndarray:
        return self._qx

    def _base(self) -> np.ndarray:
        return self._qx


def read_base(qx: Any, ages: Any, name: str = "qx") -> pd.Series:
    """Checked probabilities by age, from values or from a period table."""
    if isinstance(qx, PeriodTable):
        # Already checked; a loading or a graduation may rightly have taken it above 1.
        return by_age(name, pd.Series(qx._adjust(qx._qx), index=qx._ages), ages)
    if isinstance(qx, Table):
        raise DataError(
            f"{name} must be probabilities by age or a PeriodTable; got a {type(qx).__name__}. "
            "Pass its .base_table, or its .qx(period=year)."
        )
    if isinstance(qx, LifeTable):
        qx = qx.qx
    base = by_age(name, qx, ages)
    check_probabilities(name, base)
    return base


def choose_view(cohort: int | None, period: int | None) -> tuple[View, int]:
    if (cohort is None) == (period is None):
        raise ValueError("Give either cohort=<year of birth> or period=<calendar year>, and not both.")
    if cohort is not None:
        return "cohort", check_year("cohort", cohort)
    return "period", check_year("period", period)


def shared_labels(tables: list[Table]) -> dict[str, Any]:
    """The labels on which all the tables agree."""
    first, *others = (table.labels for table in tables)
    return {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
