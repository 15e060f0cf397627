"""The result of valuing a book."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.interest import Discount, check_rate, spot_rates
from bayesmort.actuarial.portfolio.columns import identifier
from bayesmort.actuarial.risk import check_tails, thin_tail
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataWarning, check_levels, warn
from bayesmort.readers import RecordTable
from bayesmort.summaries import excess_at_risk, risk_measures, rounded, with_error


class Breakdown(NamedTuple):
    """What a result needs to answer by member and for other rates of interest; see `Totals`."""

    table: RecordTable
    amounts: np.ndarray
    by_member: np.ndarray
    by_year: np.ndarray
    discount: Discount


@dataclass(frozen=True, eq=False, repr=False)
class BookValue(Displayed):
    """The present value of a book of pensions or annuities, as `value_book` returns it.

    It holds the book's records, which only `by_member` and `by` show.

    Attributes
    ----------
    by_population : DataArray
        The expected present value of each population's benefits, in each draw of mortality. A spouse's
        pension counts towards the member's population.
    cash_flows : DataArray
        The expected payments, undiscounted, for each year and draw.
    total : DataArray
        Draws of the present value actually paid, with the chance of individual deaths added.
    stressed : DataArray
        `value` with every probability of death lowered by the share `stress`.
    stress : float
        The fall in mortality behind `stressed`, which is negative for a rise.
    individual_sd : float
        The standard deviation from individual deaths alone: the root of the mean variance within a draw.
    lives : int
        The number of members valued.
    notes : tuple of str
        How the book was read and valued.

    Examples
    --------
    >>> from bayesmort import LifeTable, value_book
    >>> book = pd.DataFrame({"age": [99, 100], "amount": [10, 20], "section": ["staff", "works"]})
    >>> result = value_book(book, LifeTable([0.5, 1.0], ages=[99, 100]), interest=0)
    >>> result.by("section")["value"].to_dict()
    {'staff': 15.0, 'works': 20.0}
    """

    by_population: xr.DataArray
    cash_flows: xr.DataArray
    total: xr.DataArray
    stressed: xr.DataArray
    stress: float
    individual_sd: float
    lives: int
    notes: tuple[str, ...]
    _breakdown: Breakdown

    @property
    def value(self) -> xr.DataArray:
        """The expected present value in each draw of mortality. Its spread is the systematic risk."""
        return self.by_population.sum("population", skipna=False)

    @property
    def best_estimate(self) -> float:
        """The mean present value."""
        return float(self.value.mean())

    @property
    def systematic_sd(self) -> float:
        """The standard deviation from not knowing future mortality, which no size of book removes."""
        return float(risk_measures(self.value.values.ravel(), ())["sd"])

    @property
    def stress_label(self) -> str:
        """The stress in words, such as "20% fall in mortality"."""
        return f"{100 * abs(self.stress):g}% {'rise' if self.stress < 0 else 'fall'} in mortality"

    @property
    def by_member(self) -> pd.Series:
        """The best estimate of each row, in the book's order, by its line in the file or its index label."""
        rows = pd.Index(self._breakdown.table.rows, name="row", tupleize_cols=False)
        return pd.Series(self._breakdown.by_member[0], rows, name="value", copy=True)

    @property
    def duration(self) -> float:
        """The mean time of the payments in years, weighted by their expected present values (Macaulay)."""
        value, moment = self._breakdown.by_year.sum(axis=1)
        return float(moment / value) if value else np.nan

    def by(self, *columns: str) -> pd.DataFrame:
        """The best estimate for each value in some columns of the book, or for each row if none is named.

        Parameters
        ----------
        *columns
            The book's own headers, or our names for them, such as "sex". Values are grouped as they are
            written, apart from the sexes.

        Returns
        -------
        DataFrame
            With the number of `lives`, their yearly `amount`, the best estimate `value`, its `duration`, and
            `pv01`, the fall in value when all rates of interest rise by 0.01 percentage points.
        """
        table, amounts, (value, moment, pv01) = self._breakdown[:3]
        rows = pd.DataFrame({"lives": 1, "amount": amounts, "value": value, "duration": moment, "pv01": pv01})
        if columns:
            rows = rows.groupby([_labels(table, name) for name in columns]).sum()
        else:
            numbered = [_labels(table, header) for header in [identifier(table)] if header]
            rows = rows.set_index([self.by_member.index, *numbered])
        return rows.assign(duration=rows["duration"] / rows["value"])

    def interest_sensitivity(self, shifts: Iterable[float] = (-0.01, -0.005, 0.005, 0.01)) -> pd.DataFrame:
        """The best estimate `value`, and its relative `change`, with each shift added to every spot rate."""
        index = pd.Index(
            [
                check_rate("shifts", shift)
                for shift in np.ravel(list(shifts) if np.iterable(shifts) else shifts)
            ],
            name="shift",
        )
        values, moments = self._breakdown.by_year[:, self._breakdown.by_year[1] > 0]
        # Each year's payments move as if all were made at their mean time.
        times = moments / values
        growth = 1 + index.to_numpy()[:, None] / (1 + spot_rates(self._breakdown.discount, times))
        shifted = pd.Series(self.best_estimate + (growth**-times - 1) @ values, index)
        return pd.DataFrame({"value": shifted, "change": shifted / self.best_estimate - 1})

    def summary(
        self, levels: float | Iterable[float] = (0.95, 0.995), *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The columns of `risk_summary`, in the rows "systematic" (`value`), "total" and "stressed"."""
        levels, (interval,) = check_tails(levels), check_levels([interval])
        if caution := thin_tail(self.total.size, max(levels, default=0.5)):
            warn(caution, DataWarning)
        return self._summary(levels, interval)

    def _summary(self, levels: tuple[float, ...], interval: float) -> pd.DataFrame:
        rows = {"systematic": self.value, "total": self.total, "stressed": self.stressed}
        figures = [risk_measures(draws.values.ravel(), levels, interval) for draws in rows.values()]
        return pd.DataFrame(figures, index=list(rows), dtype=float)

    def _overview(self) -> Overview:
        best, draws = self.best_estimate, self.value.size
        money = ("{:,.0f}" if best >= 10_000 else "{:,.2f}").format
        summary = self._summary((0.995,), 0.95)

        def excess(value: float, error: float = 0) -> str:
            if not best:
                return money(0)
            share = rounded(100 * value / best, 100 * error / best) if error else f"{100 * value / best:.1f}"
            return f"{with_error(value, error) if error else money(value)} ({'+' * (value >= 0)}{share}%)"

        risks = {
            "systematic risk at 99.5%": excess_at_risk(self.value.values.ravel(), 0.995),
            "with individual deaths at 99.5%": excess_at_risk(self.total.values.ravel(), 0.995),
            self.stress_label: (float(self.stressed.mean()) - best,),
        }
        notes = [f"Above the best estimate, {name}: {excess(*risk)}" for name, risk in risks.items()]
        notes += [f"The duration is {self.duration:.1f} years."] if best else []
        if draws == 1:
            notes[0] = "The mortality has no draws, so its systematic risk is not measured."
            summary = summary.loc[["total"]]
        elif caution := thin_tail(draws, 0.995):
            notes.append(caution)
        title = f"Book of {self.lives:,} {'annuity' if self.lives == 1 else 'annuities'}"
        shown = summary[["mean", "sd", "lower", "upper"]].map(money)
        for name in ("var_99.5", "es_99.5"):
            shown[name] = list(map(with_error, summary[name], summary[f"mcse_{name}"]))
        return Overview(f"{title}: best estimate {money(best)}", table=shown, notes=[*notes, *self.notes])


def _labels(table: RecordTable, name: str) -> pd.Index:
    """A column's cells to group by: sexes by name, plain numbers as numbers, and anything else as text."""
    text = table.text(name)
    if "sex" in table and table.header(name) == table.header("sex"):
        sexes = replace(table, faults=[]).sexes()
        return pd.Index(np.where(sexes == "", text, sexes), name=name)
    numbers = pd.to_numeric(pd.Index(text, name=name), errors="coerce")
    is_plain = all(written == f"{number:.15g}" for written, number in set(zip(text, numbers, strict=True)))
    return numbers if is_plain else pd.Index(text, name=name)
