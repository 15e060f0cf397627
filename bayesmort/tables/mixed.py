"""Weighted means of tables, such as unisex tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort.actuarial.inputs import floats, span
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.tables.base import Table, View, shared_labels


class MixedTable(Table):
    """The weighted mean of the death probabilities of several tables, with the same weights at every age.

    It covers the ages that the tables share, and keeps the labels and the base year on which they agree.

    Parameters
    ----------
    tables : sequence of Table
    weights : sequence of float, optional
        One for each table, on any scale: ``[70, 30]`` or ``[0.7, 0.3]``. Equal by default.
    name, labels
        As for `PeriodTable`.

    Examples
    --------
    >>> from bayesmort.tables import PeriodTable
    >>> men, women = PeriodTable([0.2], ages=[90]), PeriodTable([0.1], ages=[90])
    >>> MixedTable([men, women], [30, 70]).qx(period=2025).values.round(3).tolist()
    [0.13]
    """

    def __init__(
        self,
        tables: Sequence[Table],
        weights: Any = None,
        *,
        name: str | None = None,
        labels: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(tables, Sequence) or not tables or not all(isinstance(t, Table) for t in tables):
            raise ValueError(f"tables must be a list of tables, such as [male, female]; got {tables!r}.")
        self._tables = list(tables)
        self._weights = _read_weights(weights, len(tables))
        years = {table.base_year for table in tables}
        super().__init__(
            _shared_ages(self._tables),
            years.pop() if len(years) == 1 else None,
            name,
            shared_labels(self._tables) | dict(labels or {}),
        )

    def _curve(self, view: View, year: int) -> np.ndarray:
        return self._mix([table._values(view, year) for table in self._tables])

    def _base(self) -> np.ndarray:
        return self._mix([table._adjust(table._base()) for table in self._tables])

    def _mix(self, curves: list[np.ndarray]) -> np.ndarray:
        parts = [qx[self._ages - table.ages[0]] for qx, table in zip(curves, self._tables, strict=True)]
        # Dividing last keeps a mix of ones at exactly 1, where normalised weights could round above it.
        total = sum(weight * qx for weight, qx in zip(self._weights, parts, strict=True))
        return np.divide(total, sum(self._weights))

    def _facts(self) -> list[str]:
        shares = self._weights / self._weights.sum()
        return [" + ".join(f"{share:.3g} {t.name}" for share, t in zip(shares, self._tables, strict=True))]


def _read_weights(weights: Any, count: int) -> np.ndarray:
    values = np.ones(count) if weights is None else floats("weights", weights)
    if values.shape != (count,) or not (values >= 0).all() or values.sum() == 0:
        raise ValueError(f"weights must be {count} numbers, none negative and not all 0; got {weights!r}.")
    return values


def _shared_ages(tables: list[Table]) -> np.ndarray:
    ages = np.arange(max(table.ages[0] for table in tables), min(table.last_age for table in tables) + 1)
    covered = ", ".join(f"{table.name} {span(table.ages)}" for table in tables)
    if not ages.size:
        raise DataError(f"The tables have no age in common ({covered}). Mix tables whose ages overlap.")
    if any(len(table.ages) > len(ages) for table in tables):
        warn(f"The tables cover different ages ({covered}). The mix keeps {span(ages)}.", DataWarning)
    return ages
