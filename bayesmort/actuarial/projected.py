"""Cohort tables, period tables and improvement factors from a forecast."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmort.actuarial.lifetable import LifeTable
from bayesmort.actuarial.reading import SurfaceReader
from bayesmort.actuarial.surface import RateSurface
from bayesmort.errors import DataError, check_count


def cohort_table(
    surface: RateSurface,
    year: int,
    *,
    populations: str | Iterable[str] | None = None,
    conversion: str | None = None,
    closure: str | None = "kannisto",
    last_age: int | None = None,
    from_age: int | None = None,
) -> LifeTable:
    """The life table of those born in `year`, with age x read from the calendar year `year` + x.

    Parameters
    ----------
    surface : RateSurface
        The past and future rates.
    year : int
        The year of birth.
    populations : str or list of str, optional
        The populations to keep. All by default.
    conversion : {"constant-force", "uniform-deaths", "exponential"}, optional
        How central rates become probabilities; see `LifeTable.from_mx`.
    closure : {"kannisto", "linear", None}
        Above `last_age`, follow a logistic curve to age 120; or let survival fall evenly to zero in 19
        years; or add no ages.
    last_age : int, optional
        The last age read from the rates. By default the last one below any open age group.
    from_age : int, optional
        The table's first age. By default the first at which the data cover this cohort.
    """
    year = check_count("year", year, 0)
    reader = SurfaceReader(surface, conversion, closure, last_age)
    covered = max(reader.ages[0], surface.years[0] - year)
    if covered > reader.ages[-1]:
        raise DataError(
            f"The cohort born in {year} was past age {reader.ages[-1]} when the data begin in "
            f"{surface.years[0]}. Choose a year of birth from {surface.years[0] - reader.ages[-1]} on."
        )
    labels = reader.populations(populations)
    ((_, qx),) = reader.cohorts({year: reader.first_age(from_age, covered)}, labels)
    return LifeTable(reader.labelled(qx, labels), name=f"cohort {year}")


def period_table(
    surface: RateSurface,
    year: int,
    *,
    populations: str | Iterable[str] | None = None,
    conversion: str | None = None,
    closure: str | None = "kannisto",
    last_age: int | None = None,
    from_age: int | None = None,
) -> LifeTable:
    """The life table of one calendar year. The options are those of `cohort_table`."""
    year = check_count("year", year, 0)
    reader = SurfaceReader(surface, conversion, closure, last_age)
    reader.check_reach(year, f"The period table of {year}")
    labels = reader.populations(populations)
    (qx,) = reader.periods(range(year, year + 1), reader.first_age(from_age), labels)
    return LifeTable(reader.labelled(qx, labels), name=f"period {year}")


def improvement_table(
    surface: RateSurface,
    base_year: int | None = None,
    *,
    populations: str | Iterable[str] | None = None,
    conversion: str | None = None,
    closure: str | None = "kannisto",
    last_age: int | None = None,
    from_age: int | None = None,
) -> pd.DataFrame:
    """The mean forecast as a base table with yearly improvement factors.

    Parameters
    ----------
    surface, populations, conversion, closure, last_age, from_age
        As for `cohort_table`.
    base_year : int, optional
        The year of the base table. By default the last year of the data.

    Returns
    -------
    DataFrame
        A row for each population and age. The columns are `base_year`, `qx` (the base table), and one for
        each year t from the base year on, with the factor r such that q(t + 1) = q(t) (1 - r).
    """
    base = surface.last_observed_year if base_year is None else check_count("base_year", base_year, 0)
    reader = SurfaceReader(surface, conversion, closure, last_age)
    reader.check_reach(base, f"The base year {base}")
    reader.check_reach(base + 1, f"Improvement from {base}")
    labels, first = reader.populations(populations), reader.first_age(from_age)
    years = range(base, surface.years.stop)
    means = np.stack([qx.mean(axis=(0, 1)).ravel() for qx in reader.periods(years, first, labels)], axis=-1)
    rows = pd.MultiIndex.from_product(
        [labels, range(first, reader.final_age + 1)], names=["population", "age"]
    )
    if (means[:, :-1] == 0).any():
        row, column = np.argwhere(means[:, :-1] == 0)[0]
        raise DataError(
            f"The rate is 0 for population {rows[row][0]!r}, age {rows[row][1]}, year {years[column]}, and "
            "no factor leads on from 0. Use past='fitted'."
        )
    factors = pd.DataFrame(1 - means[:, 1:] / means[:, :-1], index=rows, columns=list(years[:-1]))
    return pd.concat([pd.DataFrame({"base_year": base, "qx": means[:, 0]}, index=rows), factors], axis=1)
