"""The result of valuing a book."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesmort.actuarial.risk import check_tails, thin_tail
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataWarning, check_levels, warn
from bayesmort.summaries import risk_measures


@dataclass(frozen=True, eq=False, repr=False)
class BookValue(Displayed):
    """The present value of a book of annuities, as `value_book` returns it.

    Attributes
    ----------
    by_population : DataArray
        The expected present value of each population's annuities, in each draw of mortality.
    cash_flows : DataArray
        The expected payments, undiscounted, for each year and draw.
    total : DataArray
        Draws of the present value actually paid, with the chance of individual deaths added.
    stressed : DataArray
        `value` with every probability of death lowered by the share `stress`.
    stress : float
        The fall in mortality behind `stressed`.
    individual_sd : float
        The standard deviation from individual deaths alone: the root of the mean variance within a draw.
    lives : int
        The number of annuitants valued.
    notes : tuple of str
        How the book was read and valued.
    """

    by_population: xr.DataArray
    cash_flows: xr.DataArray
    total: xr.DataArray
    stressed: xr.DataArray
    stress: float
    individual_sd: float
    lives: int
    notes: tuple[str, ...]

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

        def excess(value: float) -> str:
            return f"{money(value - best)} ({value / best - 1:+.1%})" if best else money(0)

        risks = {
            "systematic risk at 99.5%": summary.loc["systematic", "var_99.5"],
            "with individual deaths at 99.5%": summary.loc["total", "var_99.5"],
            f"{100 * self.stress:g}% fall in mortality": summary.loc["stressed", "mean"],
        }
        notes = [f"Above the best estimate, {name}: {excess(value)}" for name, value in risks.items()]
        if draws == 1:
            notes[0] = "The mortality has no draws, so its systematic risk is not measured."
            summary = summary.loc[["total"]]
        elif caution := thin_tail(draws, 0.995):
            notes.append(caution)
        title = f"Book of {self.lives:,} {'annuity' if self.lives == 1 else 'annuities'}"
        return Overview(
            f"{title}: best estimate {money(best)}", table=summary.map(money), notes=[*notes, *self.notes]
        )
