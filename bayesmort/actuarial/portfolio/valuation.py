"""Value a book of pensions or life annuities, with all lives sharing each draw of mortality."""

import datetime
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.capital.book import Book
from bayesmort.actuarial.inputs import is_number
from bayesmort.actuarial.interest import Interest, check_rate
from bayesmort.actuarial.life.survival import warn_if_cut_short
from bayesmort.actuarial.portfolio.benefits import Terms, model_points, split_by
from bayesmort.actuarial.portfolio.lifetimes import simulate
from bayesmort.actuarial.portfolio.members import Members, ValuationDate, read_members
from bayesmort.actuarial.portfolio.mortality import ForecastMortality, Mortality, TableMortality
from bayesmort.actuarial.portfolio.parts import Part, parts_of
from bayesmort.actuarial.portfolio.result import BookValue, Breakdown
from bayesmort.actuarial.portfolio.totals import Totals
from bayesmort.actuarial.surface import Projected, SurfaceReader
from bayesmort.errors import OptionError
from bayesmort.executors import as_executor, run_in_order
from bayesmort.progress import progress_bar, showing
from bayesmort.threads import one_thread

_SIMULATED_LIVES = 1_000
_SCENARIOS = 4_000  # of individual deaths, when mortality has no draws to set the number


def value_book(
    book: pd.DataFrame | str | os.PathLike[str],
    source: Any,
    interest: Interest,
    *,
    date: str | datetime.date | np.datetime64 | None = None,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    indexation: float = 0.0,
    spouse_age_difference: float | None = None,
    stress: float = 0.2,
    seed: int | None = 0,
    past: str = "fitted",
    conversion: str | None = None,
    closure: str | None = "kannisto",
    last_age: int | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    latest_year: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> BookValue:
    """Value a pension scheme's members or a book of annuities, with cash flows and longevity risk.

    Parameters
    ----------
    book : DataFrame or path
        A row for each member, in any format that `read` takes. It needs the `amount` a year, and a
        `date_of_birth`, `age` or `birth_year`. `sex` or `population` is needed if the source has several
        populations. It may have `retirement_age` or `deferral`, `guarantee`, `indexation`, `lump_sum`,
        `spouse_fraction`, `proportion_married`, `spouse_date_of_birth` or `spouse_age`, and `spouse_sex`.
    source : Forecast, table, LifeTable or dict
        The mortality. With a forecast or a table from `bayesmort.tables`, each life follows the cohort of
        its year of birth. A LifeTable is used as it is for every age. A dict gives a table for each
        population or sex.
    interest, frequency, timing
        As for `LifeTable.annuity`.
    date : str or date, optional
        The day of the valuation, such as "2025-12-31".
    year : int, optional
        In place of `date`, value on 1 January of this year. With neither, a forecast values in the year
        after its data end.
    indexation : float
        The yearly rise in the payments of members who have no `indexation` of their own.
    spouse_age_difference : float, optional
        The years by which the man is older than the woman, where a row does not give the spouse's age.
        By default 3, with a warning.
    stress : float
        The permanent fall in every probability of death that is shown beside the risk. A negative
        number is a rise.
    seed : int or None
        Seeds the individual deaths in `total` and `one_year`. Nothing else is random.
    past, conversion, closure, last_age
        For a forecast only, as for `Forecast.cohort`.
    columns : dict, optional
        The book's header for any of the columns above, as in ``{"amount": "Pay"}``, or None to leave one out.
    sheet, decimal, encoding
        As for `read`.
    day_first : bool, optional
        Whether 01/02/1960 is 1 February. It is needed only if no date in the book shows the order.
    latest_year : int, optional
        The latest year that a year of two digits may stand for.
    executor : concurrent.futures.Executor or Dask client, optional
        Values parts of the book on its workers, with the same results. The members' ages and benefits are
        sent to them.
    progress : bool
        Whether a long valuation shows a progress bar.

    Returns
    -------
    BookValue

    Examples
    --------
    >>> from bayesmort import LifeTable
    >>> table = LifeTable.from_makeham(0.00022, 2.7e-6, 1.124, ages=range(20, 131))
    >>> book = pd.DataFrame({"date_of_birth": ["1957-09-12"], "amount": [10_000], "guarantee": [5]})
    >>> round(value_book(book, table, 0.03, date="2025-12-31", frequency=12).best_estimate)
    146096
    """
    if not is_number(stress) or not -1 <= stress < 1:
        raise OptionError(
            "stress", f"must be from -1 to below 1: 0.2 is a 20% fall, and -0.15 a 15% rise; got {stress!r}."
        )
    if spouse_age_difference is not None and not is_number(spouse_age_difference):
        raise OptionError(
            "spouse_age_difference", f"must be a number of years; got {spouse_age_difference!r}."
        )
    terms, indexation = Terms(interest, frequency, timing), check_rate("indexation", indexation)
    executor = as_executor(executor)
    mortality: Mortality
    if isinstance(source, Projected):
        reader = SurfaceReader(source.rate_surface(past), conversion, closure, last_age)
        when = ValuationDate.of(date, year, reader.surface.last_observed_year + 1)
        mortality = ForecastMortality(reader, when)
    elif (past, conversion, closure, last_age) == ("fitted", None, "kannisto", None):
        when = ValuationDate.of(date, year, None)
        mortality = TableMortality(source, when)
    else:
        raise TypeError("past, conversion, closure and last_age apply to a forecast, not to a table.")
    members = read_members(
        book,
        when,
        indexation,
        spouse_age_difference,
        columns,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        day_first=day_first,
        latest_year=latest_year,
    )
    mortality.place(members)
    members.check()
    # The many small matrix products gain nothing from threads, which stall when the cores are busy.
    with one_thread(), showing(progress):
        kept = mortality if isinstance(mortality, TableMortality) else source
        rng, reading = np.random.default_rng(seed), (conversion, closure, last_age)
        valued = Book(members.lives, terms, when, kept, past, reading, int(rng.spawn(1)[0].integers(2**63)))
        return _value(members, mortality, valued, stress, rng, executor)


def _add_parts(
    totals: Totals, parts: list[Part], executor: Executor | None, advance: Callable[[int], None]
) -> None:
    def done(number: int, valued: Totals) -> None:
        totals.add_part(valued, parts[number].points.number)
        advance(len(parts[number].points))

    run_in_order([part.value for part in parts], executor, done)


def _value(
    members: Members,
    mortality: Mortality,
    book: Book,
    stress: float,
    rng: np.random.Generator,
    executor: Executor | None,
) -> BookValue:
    lives, terms, when, draws = book.lives, book.terms, book.when, mortality.draws()
    lives["size"] = lives["amount"] + lives["lump_sum"]
    # The largest benefits skew the total, so their deaths are simulated. The rest add up to a normal.
    lives["simulated"] = lives["size"].rank(method="first", ascending=False) <= _SIMULATED_LIVES
    points, which = model_points(lives, mortality.cohort_order)
    largest = points[which[lives["simulated"]]]
    largest.weight = lives["size"][lives["simulated"]]

    totals = Totals(points, draws.size, terms, stress)
    total = np.zeros(_SCENARIOS if draws.size == 1 else draws.size)
    populations = {alike.population[0]: alike for alike in split_by(points, "population")}
    with progress_bar("Valuing the book", len(points)) as advance:
        for served, rates in mortality.batches(lives):
            parts = (part for label in served for part in parts_of(populations[label], rates, terms, stress))
            _add_parts(totals, list(parts), executor, advance)
            total += simulate(largest[np.isin(largest.population, served)], rates, terms, len(total), rng)
    warn_if_cut_short(*totals.cut_short)
    variance = np.maximum(totals.variance, 0)
    total += totals.value[0] + np.sqrt(variance[0]) * rng.standard_normal(len(total))

    def labelled(name: str, figures: np.ndarray, **last: Any) -> xr.DataArray:
        like = draws.expand_dims(last, axis=-1) if last else draws
        return like.copy(data=figures.reshape(like.shape)).rename(name)

    cash_flows = np.maximum(totals.cash_flows, 0)  # the spouses' departures can overshoot a last trickle
    paying = np.flatnonzero(cash_flows.any(axis=1)).max(initial=0) + 1
    by_population = np.stack(list(totals.by_population.values()), axis=-1)
    day = f"on {when.day}" if when.stated_by == "date" else f"at the start of {when.time:.0f}"
    return BookValue(
        by_population=labelled("value", by_population, population=list(totals.by_population)),
        # A year of payments takes the name of the calendar year in which most of it lies.
        cash_flows=labelled(
            "cash_flows", cash_flows[:paying].T, year=int(when.time + 0.5) + np.arange(paying)
        ),
        total=labelled("total", total) if draws.size > 1 else xr.DataArray(total, dims="draw", name="total"),
        stressed=labelled("stressed", totals.stressed),
        stress=stress,
        individual_sd=float(np.sqrt(variance.sum(axis=0).mean())),
        lives=len(lives),
        notes=(*([] if when.day is None else [f"Valued {day}."]), *members.notes),
        _breakdown=Breakdown(
            members.table,
            lives["amount"].to_numpy(),
            totals.by_point[:, which] * lives["size"].to_numpy(),
            totals.by_year,
        ),
        _book=book,
    )
