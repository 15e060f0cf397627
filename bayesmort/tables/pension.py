"""The four-state pension model: active, invalid, retired and dead."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.inputs import at_ages, check_probabilities, is_number, span
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.tables.base import Adjustment, PeriodTable, Table, View, choose_view, shared_labels

STATES = ("active", "invalid", "retired", "dead")


class PensionTable(Table):
    """Mortality for actives, invalids and retirees, and the yearly probabilities of moving between them.

    `cohort` and `period` follow a member who is active until `retirement_age` and retired from then on.
    For one state alone use the tables `active`, `invalid` and `retired`. Loadings and modifications apply
    to these three.

    Parameters
    ----------
    active, invalid, retired : Table
        The mortality in each state. They may cover different ages.
    invalidity, reactivation, retirement, widow_probability : Table, float, or one for each age
        The yearly probabilities that an active becomes invalid, that an invalid becomes active, and that
        an active who neither dies nor becomes invalid retires; and the probability that a death leaves a
        widow or widower. Values by age cover the ages of `active`, or for `reactivation` of `invalid`,
        or for `widow_probability` of all three.
    retirement_age : int
        The age by which every active has retired.
    widow : Table, optional
        The mortality of widows or widowers.
    name, labels
        As for `PeriodTable`.

    References
    ----------
    Dickson, Hardy and Waters (2020), *Actuarial Mathematics for Life Contingent Risks*, on multiple state
    models and pension mathematics.

    Examples
    --------
    >>> q = PeriodTable([0.01] * 10, ages=range(60, 70))
    >>> plan = PensionTable(q, q, q, invalidity=0.04)
    >>> plan.transitions(period=2025).sel(age=60, from_state="active").values.round(2).tolist()
    [0.95, 0.04, 0.0, 0.01]
    """

    def __init__(
        self,
        active: Table,
        invalid: Table,
        retired: Table,
        *,
        invalidity: Any = 0.0,
        reactivation: Any = 0.0,
        retirement: Any = 0.0,
        retirement_age: int = 65,
        widow_probability: Any = 0.0,
        widow: Table | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        self._mortality = {"active": active, "invalid": invalid, "retired": retired}
        for state, table in (self._mortality | ({} if widow is None else {"widow": widow})).items():
            if not isinstance(table, Table):
                raise ValueError(
                    f"{state} must be a table, such as PeriodTable(qx, ages); got {type(table).__name__}."
                )
        tables = [active, invalid, retired]
        years = {table.base_year for table in tables}
        super().__init__(
            np.arange(min(table.ages[0] for table in tables), max(table.last_age for table in tables) + 1),
            years.pop() if len(years) == 1 else None,
            name,
            shared_labels(tables) | dict(labels or {}),
        )
        self._rates = {
            "invalidity": _as_table("invalidity", invalidity, active._ages),
            "reactivation": _as_table("reactivation", reactivation, invalid._ages),
            "retirement": _as_table("retirement", retirement, active._ages),
            "widow_probability": _as_table("widow_probability", widow_probability, self._ages),
        }
        self._widow = widow
        self._retirement_age = self._check_retirement_age(retirement_age)
        self._applied: tuple[str, ...] = ()

    @property
    def active(self) -> Table:
        """The mortality of active members."""
        return self._mortality["active"]

    @property
    def invalid(self) -> Table:
        """The mortality of invalids."""
        return self._mortality["invalid"]

    @property
    def retired(self) -> Table:
        """The mortality of retirees."""
        return self._mortality["retired"]

    @property
    def widow(self) -> Table | None:
        """The mortality of widows or widowers, if the table has it."""
        return self._widow

    @property
    def retirement_age(self) -> int:
        """The age by which every active has retired."""
        return self._retirement_age

    def with_retirement_age(self, age: int) -> Self:
        """A new table whose actives have all retired by `age`."""
        table = copy.copy(self)
        table._retirement_age = self._check_retirement_age(age)
        return table

    def transitions(self, *, cohort: int | None = None, period: int | None = None) -> xr.DataArray:
        """The one-year transition matrix at each age, over (`age`, `from_state`, `to_state`).

        With death q, invalidity i and retirement r, an active stays with ``(1 - q - i) * (1 - r)`` and
        retires with ``(1 - q - i) * r``; r is 1 in the year before `retirement_age`. An invalid dies, is
        reactivated or stays. A state's row is NaN at ages for which it has no mortality. The coordinate
        `widow_probability` is the share of each age's deaths that leave a widow or widower.

        Parameters
        ----------
        cohort, period : int
            A year of birth or a calendar year. Give one of them.
        """
        view, year = choose_view(cohort, period)
        rate = {key: self._probabilities(t, view, year) for key, t in (self._mortality | self._rates).items()}
        retires = np.where(self._ages == self._retirement_age - 1, 1.0, rate["retirement"])
        healthy = self._remainder("invalidity", rate["active"], rate["invalidity"])
        still_invalid = self._remainder("reactivation", rate["invalid"], rate["reactivation"])
        zero = np.zeros(len(self._ages))
        matrix = np.array(
            [
                [healthy * (1 - retires), rate["invalidity"], healthy * retires, rate["active"]],
                [rate["reactivation"], still_invalid, zero, rate["invalid"]],
                [zero, zero, 1 - rate["retired"], rate["retired"]],
                [zero, zero, zero, zero + 1],
            ]
        ).transpose(2, 0, 1)
        matrix[np.isnan(matrix).any(axis=2)] = np.nan
        return xr.DataArray(
            matrix,
            dims=("age", "from_state", "to_state"),
            coords={
                "age": self._ages,
                "from_state": list(STATES),
                "to_state": list(STATES),
                "widow_probability": ("age", rate["widow_probability"]),
            },
            name="probability",
        )

    def _probabilities(self, table: Table, view: View, year: int) -> np.ndarray:
        values = self._spread(table, table._values(view, year))
        if (over := values > 1).any():
            warn(
                f"{table.name} ({view} {year}) gives probabilities above 1 at age {span(self._ages[over])}. "
                f"The transitions cap them at 1; that table's .qx({view}={year}) has the uncapped figures.",
                DataWarning,
            )
        return np.minimum(values, 1)

    def _remainder(self, name: str, death: np.ndarray, exits: np.ndarray) -> np.ndarray:
        remainder = 1 - death - exits
        if (wrong := np.flatnonzero(remainder < -1e-12)).size:
            raise DataError(
                f"At age {self._ages[wrong[0]]}, death ({death[wrong[0]]:g}) and {name} "
                f"({exits[wrong[0]]:g}) add up to more than 1. Give {name} by age, and lower it there."
            )
        return np.maximum(remainder, 0)

    def _spread(self, table: Table, values: np.ndarray) -> np.ndarray:
        return pd.Series(values, index=table._ages).reindex(self._ages).to_numpy()

    def _career(self, active: np.ndarray, retired: np.ndarray) -> np.ndarray:
        working = self._ages < self._retirement_age
        return np.where(working, self._spread(self.active, active), self._spread(self.retired, retired))

    def _curve(self, view: View, year: int) -> np.ndarray:
        return self._career(self.active._values(view, year), self.retired._values(view, year))

    def _base(self) -> np.ndarray:
        return self._career(*(table._adjust(table._base()) for table in (self.active, self.retired)))

    def _adjusted(self, adjustment: Adjustment) -> Self:
        table = copy.copy(self)
        table._mortality = {state: part._adjusted(adjustment) for state, part in self._mortality.items()}
        table._applied = (*self._applied, adjustment[0])
        return table

    def _facts(self) -> list[str]:
        return [f"retirement at {self._retirement_age}", *self._applied]

    def _check_retirement_age(self, age: Any) -> int:
        least = max(self.retired.ages[0], self.active.ages[0] + 1)
        most = min(self.active.last_age + 1, self.retired.last_age)
        if not is_number(age) or age != int(age) or not least <= age <= most:
            raise DataError(
                "retirement_age must be a whole number at which the actives' ages "
                f"({span(self.active.ages)}) lead on to the retirees' ({span(self.retired.ages)}); "
                f"got {age!r}."
            )
        return int(age)


def _as_table(name: str, values: Any, ages: np.ndarray) -> Table:
    if isinstance(values, Table):
        if (absent := np.setdiff1d(ages, values.ages)).size:
            raise DataError(f"{name} lacks a value at age {span(absent)}. Give values for ages {span(ages)}.")
        return values
    rates = pd.Series(at_ages(name, values, ages), index=ages)
    check_probabilities(name, rates)
    return PeriodTable(rates, name=name)
