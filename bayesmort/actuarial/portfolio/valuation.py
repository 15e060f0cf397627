"""Value a book of life annuities, with all lives sharing each draw of mortality."""

import numbers
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.actuarial.interest import Interest
from bayesmort.actuarial.life.survival import Survival, warn_if_cut_short
from bayesmort.actuarial.portfolio.cash_flows import YEARS, Contract
from bayesmort.actuarial.portfolio.members import read_book
from bayesmort.actuarial.portfolio.mortality import Group, from_forecast, from_tables
from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.actuarial.surface import Projected, SurfaceReader
from bayesmort.errors import check_count

_SIMULATED_LIVES = 1_000
_SCENARIOS = 4_000  # of individual deaths, when mortality has no draws to set the number


def value_book(
    book: pd.DataFrame | str | os.PathLike[str],
    source: Any,
    interest: Interest,
    *,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    indexation: float = 0.0,
    stress: float = 0.2,
    seed: int | None = 0,
    past: str = "fitted",
    conversion: str | None = None,
    closure: str | None = "kannisto",
    last_age: int | None = None,
) -> BookValue:
    """Value a book of life annuities, with its cash flows and its longevity risk.

    Parameters
    ----------
    book : DataFrame or path of a CSV file
        A row for each life: `amount` a year, and `age` or `birth_year`. `deferral` (whole years) is 0 if
        absent. `population` is needed if the source has several.
    source : Forecast, table, LifeTable or dict
        The mortality. With a forecast or a table from `bayesmort.tables`, each life follows its own
        cohort. A LifeTable is used as it is for every age. A dict gives a table for each population.
    interest, frequency, timing, indexation
        As for `LifeTable.annuity`.
    year : int, optional
        The book is valued at the start of this year, with age = year - birth_year. For a forecast it
        defaults to the year after the data end.
    stress : float
        The permanent fall in every probability of death that is shown beside the risk.
    seed : int or None
        Seeds the individual deaths in `total`. Nothing else is random.
    past, conversion, closure, last_age
        For a forecast only, as for `Forecast.cohort`.

    Returns
    -------
    BookValue
        With `best_estimate`, `summary()`, and the draws `value`, `by_population`, `cash_flows`,
        `total` and `stressed`.
    """
    if isinstance(stress, bool) or not isinstance(stress, numbers.Real) or not 0 <= stress < 1:
        raise ValueError(f"stress must be from 0 to below 1, such as 0.2 for a 20% fall; got {stress!r}.")
    reader = None
    if isinstance(source, Projected):
        reader = SurfaceReader(source.rate_surface(past), conversion, closure, last_age)
    elif (past, conversion, closure, last_age) != ("fitted", None, "kannisto", None):
        raise TypeError("past, conversion, closure and last_age apply to a forecast, not to a table.")
    contract = Contract(interest, frequency, timing, indexation)
    year = None if year is None else check_count("year", year, 0)
    if reader and year is None:
        year = reader.surface.last_observed_year + 1
    lives, read = read_book(book, year)
    # The largest annuities skew the total, so their deaths are simulated. The rest add up to a normal.
    lives["simulated"] = lives["amount"].rank(method="first", ascending=False) <= _SIMULATED_LIVES
    if reader and year is not None:
        draws, groups = from_forecast(reader, lives, year)
    else:
        draws, groups = from_tables(source, lives, year)
    notes = [] if year is None else [f"Valued at the start of {year}."]
    notes += read
    # The many small matrix products gain nothing from threads, which stall when the cores are busy.
    with threadpool_limits(1, user_api="blas"):
        return _add_up(groups, contract, draws, stress, np.random.default_rng(seed), year or 0, notes)


def _add_up(
    groups: Iterator[Group],
    contract: Contract,
    draws: xr.DataArray,
    stress: float,
    rng: np.random.Generator,
    year: int,
    notes: list[str],
) -> BookValue:
    scenarios = _SCENARIOS if draws.size == 1 else draws.size
    values: dict[str, np.ndarray] = {}
    stressed, variance, normal_variance = np.zeros((3, draws.size))
    total, flows = np.zeros(scenarios), np.zeros((draws.size, YEARS))
    count, cut_short = 0, (0.0, 0, 0)
    for lives, qx in groups:
        population, age = lives["population"].iloc[0], int(lives["age"].iloc[0])
        deferrals, amounts, large = (lives[name].to_numpy() for name in ("deferral", "amount", "simulated"))
        life = Survival(qx)
        count, cut_short = count + len(lives), max(cut_short, (life.outliving(), age, age + qx.shape[1] - 1))
        values[population] = values.get(population, 0) + contract.value(life.alive, deferrals, amounts)
        flows[:, : life.alive.shape[1] - 1] += contract.cash_flows(life.alive, deferrals, amounts)
        variance += contract.variance(life.alive, deferrals, amounts)
        # A q of 1 marks the end of the table, which the stress does not move.
        lighter = Survival(np.where(qx < 1, qx * (1 - stress), 1.0))
        stressed += contract.value(lighter.alive, deferrals, amounts)
        total += contract.value(life.alive, deferrals[~large], amounts[~large])
        normal_variance += contract.variance(life.alive, deferrals[~large], amounts[~large])
        if large.any():
            alive = np.broadcast_to(life.alive, (scenarios, life.alive.shape[1]))
            total += contract.simulate(alive, deferrals[large], amounts[large], rng)
    warn_if_cut_short(*cut_short)
    total += np.sqrt(normal_variance) * rng.standard_normal(scenarios)
    paying = np.flatnonzero(flows.any(axis=0)).max(initial=0) + 1

    def labelled(name: str, figures: np.ndarray, **last: Any) -> xr.DataArray:
        like = draws.expand_dims(last, axis=-1) if last else draws
        return like.copy(data=figures.reshape(like.shape)).rename(name)

    populations = sorted(values)
    return BookValue(
        by_population=labelled(
            "value", np.stack([values[p] for p in populations], -1), population=populations
        ),
        cash_flows=labelled("cash_flows", flows[:, :paying], year=year + np.arange(paying)),
        total=labelled("total", total) if draws.size > 1 else xr.DataArray(total, dims="draw", name="total"),
        stressed=labelled("stressed", stressed),
        stress=stress,
        individual_sd=float(np.sqrt(variance.mean())),
        lives=count,
        notes=tuple(notes),
    )
