"""Select and ultimate tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.inputs import by_age_and, check_consecutive, check_probabilities, is_number, span
from bayesmort.errors import DataError
from bayesmort.tables.base import PeriodTable, Table, View, read_base


class SelectTable(Table):
    """Probabilities that depend on the time since selection (underwriting) for some years, then on age alone.

    `cohort` and `period` give the ultimate probabilities. For a selected life, call `selected_at` first.

    Parameters
    ----------
    select : pandas.DataFrame or xarray.DataArray
        Probabilities by `age` at selection (rows) and `duration` (columns). Durations start at 0 or at 1;
        either way the first is the year that follows selection.
    ultimate : array-like, pandas.Series, xarray.DataArray or PeriodTable
        Probabilities by attained age after the select period.
    ages : sequence of int, optional
        The ages of `ultimate`, unless it is labelled.
    base_year, name, labels
        As for `PeriodTable`.

    References
    ----------
    Dickson, Hardy and Waters (2020), *Actuarial Mathematics for Life Contingent Risks*, chapter 3.

    Examples
    --------
    >>> table = SelectTable(pd.DataFrame({0: {60: 0.005}}), [0.01, 0.012], ages=[60, 61])
    >>> table.selected_at(60).qx(period=2025).values.tolist()
    [0.005, 0.012]
    """

    def __init__(
        self,
        select: Any,
        ultimate: Any,
        *,
        ages: Any = None,
        base_year: int | None = None,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        self._ultimate = read_base(ultimate, ages, "ultimate")
        super().__init__(self._ultimate.index, base_year, name, labels)
        self._select = by_age_and("select", "duration", select)
        check_consecutive("select", "duration", self._select.columns)
        check_probabilities("select", self._select)
        if (first := self._select.columns[0]) > 1:
            raise DataError(f"The durations of select must start at 0 or 1; got {first}.")

    @property
    def select_period(self) -> int:
        """The number of years for which selection has an effect."""
        return len(self._select.columns)

    def selected_at(self, age: int) -> PeriodTable:
        """The table, by attained age, of lives selected at `age`: select rates first, then ultimate ones."""
        if not is_number(age) or age not in self._select.index:
            listed = self._select.index
            known = ", ".join(map(str, listed)) if (np.diff(listed) > 1).any() else span(listed)
            raise DataError(f"{self.name} has no select rates for age {age!r}. Choose from {known}.")
        age = int(age)
        end = age + self.select_period
        select = pd.Series(self._select.loc[age].to_numpy(), index=np.arange(age, end))
        known = pd.concat([select, self._ultimate.loc[end:]]).dropna()
        if known.empty:
            raise DataError(f"{self.name} has no values for lives selected at {age}. Choose another age.")
        ages = np.arange(age, known.index[-1] + 1)
        return self._derive(known.reindex(ages).to_numpy(), ages, self._qualified(f"selected at {age}"))

    def _curve(self, view: View, year: int) -> np.ndarray:
        return self._base()

    def _base(self) -> np.ndarray:
        return self._ultimate.to_numpy()

    def _facts(self) -> list[str]:
        return [f"{self.select_period}-year select period from ages {span(self._select.index)}"]
