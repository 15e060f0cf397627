"""Deaths and exact central exposures, by age last birthday and calendar year."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.actuarial.dates import DAY, DAYS_A_YEAR, check_date
from bayesmort.data.dataset import DIMS
from bayesmort.errors import DataError, DataWarning, Message, Option, OptionError, check_choice, warn
from bayesmort.experience.records import check_duplicates, read_members, spells
from bayesmort.limits import check_limit
from bayesmort.readers import RecordTable

# A stretch without deaths is suspect if this many were to be expected. Even at half the average rate, as when
# the members were younger, it would have a chance of only 1 in 160,000.
_MISSING_DEATHS = 24
# The names of other variables in the data and in a scheme's results.
_RESERVED = (
    "chain draw age_width deaths exposure expected dispersion variance weight mx qx "
    "level drift taper size reference"
)


def experience_data(
    records: Any,
    *,
    start: Any,
    end: Any,
    amounts: bool = False,
    factors: str | Iterable[str] = (),
    bands: Iterable[float] = (),
    duplicates: str = "refuse",
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    latest_year: int | None = None,
) -> xr.Dataset:
    """Count a scheme's deaths and exposures by age, year and sex, from its members' records.

    A member is exposed on each day from the entry to the day before the exit, and a day is 1 / 365.25 years.
    A death counts at the age and in the year of the exit.

    Parameters
    ----------
    records
        A DataFrame or a file, with the columns `sex`, `date_of_birth`, `entry_date`, `exit_date` (empty
        while in force) and `died`, and optionally `amount` and `id`. A `date_of_death` may replace `died`.
    start, end
        The first and the last day of the study, such as "2016-01-01" and "2023-12-31".
    amounts
        Whether each member is weighted by `amount`. By default each counts as one life.
    factors
        Columns whose values divide the members further, such as "smoker".
    bands
        The amounts at which a new pension band starts. They make a factor named "band".
    duplicates : {"refuse", "keep"}
        What to do with records that count a life twice.
    columns, sheet, decimal, encoding, day_first, latest_year
        How to read the file, as for `value_book`.

    Returns
    -------
    xarray.Dataset
        `deaths` and `exposure` over (population, age, year), with a population for each sex and combination
        of factors. By amounts it also has `dispersion`, each cell's ratio of variance to mean.

    Examples
    --------
    >>> records = pd.DataFrame(
    ...     [["F", "1950-07-01", "2015-07-01", "2020-10-01", True]],
    ...     columns=["sex", "date_of_birth", "entry_date", "exit_date", "died"],
    ... )
    >>> data = experience_data(records, start="2020-01-01", end="2020-12-31")
    >>> (data["exposure"] * 365.25).round().values.ravel().tolist(), data["deaths"].values.ravel().tolist()
    ([182.0, 92.0], [0.0, 1.0])
    """
    first, last = check_date("start", start), check_date("end", end)
    if last < first:
        raise OptionError("end", f"must not be before the start, {first}; got {last}.")
    check_choice("amounts", amounts, (True, False))
    check_choice("duplicates", duplicates, ("refuse", "keep"))
    edges = _check_bands(bands)
    reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding, "latest_year": latest_year}
    table = read_members(records, {"columns": columns, "day_first": day_first, **reading})
    members = spells(table, last)
    amount = _amounts(table) if amounts or edges else np.ones(len(table))
    groups = {"sex": pd.Categorical(members["sex"])}
    if edges:
        labels = [f"{low:.10g}-{high:.10g}" for low, high in pairwise([0, *edges])] + [f"{edges[-1]:.10g}+"]
        groups["band"] = pd.cut(amount, [-np.inf, *edges, np.inf], right=False, labels=labels)
    for name in [factors] if isinstance(factors, str) else factors:
        groups[name] = _factor(table, name, groups)
    if duplicates == "refuse":
        check_duplicates(table, members)
    table.check()

    # Spells run from `entry` up to, but not including, `exit`.
    entry, exit_ = np.maximum(members["entry"], first), np.fmin(members["exit"], last + DAY)
    died = members["died"] & (members["exit"] >= first) & (members["exit"] <= last)
    if not (entry < exit_).any():
        raise DataError(
            f"No member was in force from {first} to {last}. Check ",
            Option("start"),
            " and ",
            Option("end"),
            ".",
        )
    inside = (entry < exit_) | died
    _warn_of_missing_deaths(entry[inside], exit_[inside], died[inside])
    sizes = [len(group.categories) for group in groups.values()]
    check_limit(
        "SCHEME_POPULATIONS", math.prod(sizes), "The number of populations", "Use fewer factors or bands"
    )
    population = np.ravel_multi_index([group.codes for group in groups.values()], sizes)
    spans = {
        "population": population,
        "birth": members["birth"],
        "entry": entry,
        "exit_": exit_,
        "died": died,
    }
    data = _counted(
        math.prod(sizes),
        amount[inside] if amounts else None,
        **{name: values[inside] for name, values in spans.items()},
    )

    combinations = pd.MultiIndex.from_product(
        [group.categories for group in groups.values()], names=list(groups)
    )
    coords = {name: ("population", combinations.get_level_values(name).to_numpy(object)) for name in groups}
    notes = [f"{inside.sum():,} records with {died.sum():,} deaths, from {first} to {last}.", *table.notes]
    if not inside.all():
        notes.append(f"{(~inside).sum():,} more records have no day in the study.")
    data = data.assign_coords(population=np.array(["_".join(each) for each in combinations], dtype=object))
    return data.assign_coords(coords).assign_attrs(read="\n".join(notes))


def _check_bands(bands: Any) -> list[float]:
    try:
        edges = np.atleast_1d(np.asarray(list(bands) if isinstance(bands, Iterable) else bands, dtype=float))
    except (TypeError, ValueError):
        edges = np.array([np.nan])
    if isinstance(bands, str) or not (np.isfinite(edges).all() and (np.diff(edges, prepend=0) > 0).all()):
        raise OptionError("bands", f"must be rising amounts above 0, such as [5000, 15000]; got {bands!r}.")
    return edges.tolist()


def _amounts(table: RecordTable) -> np.ndarray:
    if "amount" not in table:
        raise DataError(
            "The records have no amounts. Name their column with ", Option("columns", {"amount": ...}), "."
        )
    amount = table.numbers("amount")
    table.fault(table.blank("amount") | (amount < 0), f"{table.header('amount')!r} is empty or negative")
    return amount


def _factor(table: RecordTable, name: Any, earlier: Mapping[str, Any]) -> pd.Categorical:
    if not isinstance(name, str) or "/" in name or name in (*earlier, *DIMS, *_RESERVED.split()):
        raise OptionError(
            "factors", f"cannot include {name!r}, which is taken or has a slash. Rename the column."
        )
    table.fault(table.blank(name), f"{table.header(name)!r} is empty")
    return pd.Categorical(table.text(name))


def _warn_of_missing_deaths(entry: np.ndarray, exit_: np.ndarray, died: np.ndarray) -> None:
    """Records that stop before the study does, or omit its early deaths, would give too low a mortality."""
    if died.sum() < _MISSING_DEATHS:
        return
    first, last = exit_[died].min(), exit_[died].max() + DAY

    def days(start: np.datetime64, stop: np.datetime64) -> int:
        return int(np.maximum((np.minimum(exit_, stop) - np.maximum(entry, start)).astype(int), 0).sum())

    rate = died.sum() / max(days(first, last), 1)
    for option, where, gap in (
        ("start", f"before {first}", days(entry.min(), first)),
        ("end", f"after {last - DAY}", days(last, exit_.max())),
    ):
        if rate * gap > _MISSING_DEATHS:
            warn(
                Message(
                    f"No death is recorded {where}, when about {rate * gap:.0f} were to be expected. If the "
                    "records do not cover that time, mortality comes out too low. Then move ",
                    Option(option),
                    ".",
                ),
                DataWarning,
            )


def _counted(
    populations: int,
    amount: np.ndarray | None,
    population: np.ndarray,
    birth: np.ndarray,
    entry: np.ndarray,
    exit_: np.ndarray,
    died: np.ndarray,
) -> xr.Dataset:
    """Each calendar year has two parts for a member: before the birthday, and from it on."""
    born, month = np.divmod(birth.astype("datetime64[M]").astype(int) + 1970 * 12, 12)
    day = birth - birth.astype("datetime64[M]")
    ends = np.array([entry.min(), np.where(died, exit_, exit_ - DAY).max()])
    first, last = ends.astype("datetime64[Y]").astype(int) + 1970
    years, ages = range(first, last + 1), range(last - born.min() + 1)
    shape = (3, populations, len(ages), len(years))
    check_limit("CELLS", math.prod(shape[1:]), "The number of cells", "Shorten the study")
    deaths, exposure, squares = totals = np.zeros(shape)
    weight = np.ones(len(birth)) if amount is None else amount
    for at, year in enumerate(years):
        months = (np.datetime64(f"{year:04}-01") + np.arange(13) * np.timedelta64(1, "M")).astype(
            "datetime64[D]"
        )
        # 29 February runs over into 1 March in a year that lacks it.
        birthday = months[month] + day
        for age, start, stop in ((year - born - 1, months[0], birthday), (year - born, birthday, months[12])):
            days = np.maximum((np.minimum(exit_, stop) - np.maximum(entry, start)).astype(int), 0)
            lived, cell = weight * days / DAYS_A_YEAR, population * len(ages) + np.maximum(age, 0)
            parts = (weight * (died & (start <= exit_) & (exit_ < stop)), lived, weight * lived)
            for total, part in zip(totals, parts, strict=True):
                total[..., at] += np.bincount(cell, part, populations * len(ages)).reshape(populations, -1)
    variables = {"deaths": deaths, "exposure": exposure}
    if amount is not None:
        if not exposure.any():
            raise DataError("Every amount is 0.")
        variables["dispersion"] = squares / np.where(exposure > 0, exposure, np.nan)
    seen = np.flatnonzero((deaths + exposure).any((0, 2)))
    coords = {"age": ages, "age_width": ("age", np.ones(len(ages))), "year": years}
    data = xr.Dataset({name: (DIMS, values) for name, values in variables.items()}, coords)
    return data.isel(age=slice(seen[0], seen[-1] + 1))
