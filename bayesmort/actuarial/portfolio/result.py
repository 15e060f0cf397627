"""The result of valuing a book."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from bayesmort.actuarial.capital.book import Book
from bayesmort.actuarial.capital.hedge import Hedge, hedge
from bayesmort.actuarial.capital.instruments import Instrument
from bayesmort.actuarial.capital.one_year import OneYear, one_year
from bayesmort.actuarial.capital.variance import variance_split
from bayesmort.actuarial.inputs import is_number
from bayesmort.actuarial.interest import check_rate, spot_rates
from bayesmort.actuarial.portfolio.columns import identifier
from bayesmort.actuarial.risk import check_tails, draws_needed, thin_tail
from bayesmort.display import Displayed, Overview
from bayesmort.errors import DataWarning, OptionError, check_choice, check_levels, warn
from bayesmort.readers import RecordTable
from bayesmort.summaries import error_of_mean, excess_at_risk, risk_measures, rounded, with_error


class Breakdown(NamedTuple):
    """What a result needs to answer by member and for other rates of interest; see `Totals`."""

    table: RecordTable
    amounts: np.ndarray
    by_member: np.ndarray
    by_year: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class BookValue(Displayed):
    """The present value of a book of pensions or annuities, as `value_book` returns it.

    It holds the mortality, and the book's records, which only `by_member` and `by` show.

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
    _book: Book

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
        """The stress in words, such as "20% fall in mortality".

        :meta private:
        """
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
        growth = 1 + index.to_numpy()[:, None] / (1 + spot_rates(self._book.terms.discount, times))
        shifted = pd.Series(self.best_estimate + (growth**-times - 1) @ values, index)
        return pd.DataFrame({"value": shifted, "change": shifted / self.best_estimate - 1})

    def summary(
        self, levels: float | Iterable[float] = (0.95, 0.995), *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The columns of `risk_summary`, in the rows "systematic" (`value`), "total" and "stressed"."""
        (interval,) = check_levels([interval])
        return self._summary(self._tails(levels), interval)

    def one_year(self, part: str = "all", *, individual: bool = False) -> xr.DataArray:
        """Draws of the value as it will be seen a year from now, discounted to today.

        That is the year's payments, plus the best estimate for the survivors once one more year of data is
        known. The draws average to `best_estimate`.

        Parameters
        ----------
        part : {"all", "deaths", "revision"}
            What may change: everything; only the number who survive the year; or only the forecast of the
            later years.
        individual : bool
            Whether the year's deaths include the chance of who dies, as `total` does. By default they follow
            each draw's rates, as `value` does.
        """
        check_choice("part", part, ("all", "deaths", "revision"))
        check_choice("individual", individual, (False, True))
        view, like = self._one_year, self.total if individual else self.value
        deaths = view.deaths + (view.individual if individual else 0)
        change = (part != "revision") * deaths + (part != "deaths") * view.revision
        return like.copy(data=self.best_estimate + change.reshape(like.shape)).rename("one_year")

    def capital(self, level: float = 0.995, *, precision: float = 0.05) -> pd.DataFrame:
        """The capital for longevity risk over one year and over the run-off, beside the stress.

        Parameters
        ----------
        level : float
            The level of the value at risk.
        precision : float
            The Monte Carlo error wanted, as a share of the capital.

        Returns
        -------
        DataFrame
            With the `capital` above the best estimate, its Monte Carlo standard error `mcse`, its `share` of
            the best estimate, and the `draws_needed` for that precision. Risks that mortality without draws
            cannot measure are NaN.
        """
        if not is_number(precision) or not 0 < precision < 1:
            raise OptionError("precision", f"must be between 0 and 1, such as 0.05; got {precision!r}.")
        (level,) = self._tails([level])
        table = pd.DataFrame.from_dict(
            self._one_year_capital(level) | self._run_off_capital(level), "index", columns=["capital", "mcse"]
        )
        needed = draws_needed(self.total.size, level, table["mcse"] / table["capital"].abs() / precision)
        return table.assign(share=table["capital"] / self.best_estimate, draws_needed=needed.drop("stress"))

    def variance_split(self) -> pd.DataFrame:
        """The `variance` of the value actually paid, and each source's `share` of the "total".

        "level" is from not knowing today's mortality, "trend" from its future change, "basis" from a scheme's
        future drift away from its reference, and "individual" from the chance of who dies when.
        """
        with threadpool_limits(1, user_api="blas"):
            return variance_split(self._book, self.systematic_sd**2, self.individual_sd**2)

    def hedge(
        self,
        instruments: Instrument | Iterable[Instrument] | None = None,
        notionals: float | Iterable[float] | None = None,
        *,
        sharpe_ratio: float = 0.25,
        level: float = 0.995,
    ) -> Hedge:
        """Price some contracts on the same draws as the book, and measure the risk that they remove.

        Parameters
        ----------
        instruments : optional
            One or more contracts from `bayesmort.hedges`. By default index swaps at the quartiles of the
            book's ages, in each of the populations that matter most to it.
        notionals : optional
            The amount of each. By default those that minimise the variance, whose effect in each draw is
            measured with notionals that were chosen on other draws.
        sharpe_ratio : float
            The yearly Sharpe ratio that the counterparty asks, which sets the risk margin.
        level : float
            The level of the capital.

        Returns
        -------
        Hedge
            With the tables `instruments` and `effect`, and the draws `hedged`.
        """
        (level,), value = self._tails([level]), self.value.values.ravel()
        flows = self.cash_flows.values.reshape(len(value), -1).T
        return hedge(self._book, value, self.total, flows, instruments, notionals, sharpe_ratio, level)

    @cached_property
    def _one_year(self) -> OneYear:
        with threadpool_limits(1, user_api="blas"):
            return one_year(self._book, self.value.values.ravel(), self.total.size)

    def _one_year_capital(self, level: float) -> dict[str, tuple[float, float]]:
        view = self._one_year
        both = view.deaths + view.revision
        rows = {"one year: deaths": _capital(view.deaths, level)}
        for name, systematic, draws in (
            ("one year: revision", view.revision, view.revision),
            ("one year", both, both),
            ("one year, with individual deaths", both, both + view.individual),
        ):
            capital, error = _capital(draws, level)
            rows[name] = capital, np.hypot(error, ndtri(level) * view.sd_error(systematic, draws))
        return rows

    def _run_off_capital(self, level: float) -> dict[str, tuple[float, float]]:
        stress = (self.stressed - self.value).values.ravel()
        return {
            "run-off": _capital(self.value.values.ravel(), level),
            "run-off, with individual deaths": _capital(self.total.values.ravel(), level),
            "stress": (float(stress.mean()), float(error_of_mean(stress))),
        }

    def _tails(self, levels: float | Iterable[float]) -> tuple[float, ...]:
        levels = check_tails(levels)
        if caution := thin_tail(self.total.size, max(levels, default=0.5)):
            warn(caution, DataWarning)
        return levels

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

        capital = self._run_off_capital(0.995) | (
            self._one_year_capital(0.995) if self._book.has_years else {}
        )
        names = {
            "run-off": "systematic risk at 99.5%",
            "run-off, with individual deaths": "with individual deaths at 99.5%",
            "one year": "systematic risk over one year at 99.5%",
            "one year, with individual deaths": "with individual deaths over one year at 99.5%",
        }
        risks = {name: capital[row] for row, name in names.items() if row in capital}
        risks[self.stress_label] = (capital["stress"][0], 0)
        notes = [
            f"Above the best estimate, {name}: {excess(*risk)}"
            for name, risk in risks.items()
            if not np.isnan(risk[0])
        ]
        notes += [f"The duration is {self.duration:.1f} years."] if best else []
        if draws == 1:
            notes.insert(0, "The mortality has no draws, so its systematic risk is not measured.")
            summary = summary.loc[["total"]]
        elif caution := thin_tail(draws, 0.995):
            notes.append(caution)
        title = f"Book of {self.lives:,} {'annuity' if self.lives == 1 else 'annuities'}"
        shown = summary[["mean", "sd", "lower", "upper"]].map(money)
        for name in ("var_99.5", "es_99.5"):
            shown[name] = list(map(with_error, summary[name], summary[f"mcse_{name}"]))
        return Overview(f"{title}: best estimate {money(best)}", table=shown, notes=[*notes, *self.notes])


def _capital(draws: np.ndarray, level: float) -> tuple[float, float]:
    return excess_at_risk(draws, level) if len(draws) > 1 else (np.nan, np.nan)


def _labels(table: RecordTable, name: str) -> pd.Index:
    """A column's cells to group by: sexes by name, plain numbers as numbers, and anything else as text."""
    text = table.text(name)
    if "sex" in table and table.header(name) == table.header("sex"):
        sexes = replace(table, faults=[]).sexes()
        return pd.Index(np.where(sexes == "", text, sexes), name=name)
    numbers = pd.to_numeric(pd.Index(text, name=name), errors="coerce")
    is_plain = all(written == f"{number:.15g}" for written, number in set(zip(text, numbers, strict=True)))
    return numbers if is_plain else pd.Index(text, name=name)
