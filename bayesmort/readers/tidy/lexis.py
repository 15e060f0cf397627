"""Bringing figures to the squares of the Lexis diagram: age last birthday by calendar year.

References
----------
Wilmoth et al. (2021), Methods Protocol for the Human Mortality Database, version 6.
"""

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.detection.kind import PARTS_IN_YEAR, not_yearly
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.tidy.cells import CELL, check_duplicates, summed
from bayesmort.readers.tidy.values import RATES


def in_calendar_years(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Place a table by year of birth at year = birth + age, the year in which that age is reached."""
    basis = job.of_kind(obs, "basis")
    if not (by_birth := np.isin(basis, ["cohort", "unclear"])).any():
        return obs
    name = job.tables[obs["table"][by_birth].iloc[0]].grid.name
    if not by_birth.all():
        sheets = [job.tables[at].grid.sheet for at in obs["table"][~by_birth].unique()]
        raise DataError(
            f"{name} is arranged by year of birth, and other tables by calendar year. ",
            advice("Keep the latter with {sheet}.", sheet=sheets)
            if all(sheets)
            else "Use period tables alone.",
        )
    if (basis == "unclear").any():
        raise DataError(
            f"{name} calls itself a cohort table, but does not say what its years are. ",
            advice("If they are years of birth, pass {basis}. ", basis="cohort"),
            advice("If they are calendar years, pass {basis}.", basis="period"),
        )
    ages = np.unique(obs["age"][obs["age"] >= 0])
    if (obs["last"] > obs["first"]).any() or _has_groups(obs) or (ages.size > 1 and np.diff(ages).min() > 1):
        raise DataError(
            f"{name} is arranged by year of birth, with ages or births in groups, which fall in no single "
            "calendar year. Use a period table."
        )
    job.warn(
        f"{name} is arranged by year of birth. Each figure is placed at year = birth + age, the first of the "
        "two calendar years that it spans."
    )
    year = obs["first"] + obs["age"].fillna(ages[-1] + 1).clip(lower=0).astype(int)
    return obs.assign(first=year, last=year)


def summed_parts(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Add up the two triangles of each cell, or the weeks, months or quarters of each whole year."""
    split = job.of_kind(obs, "split")
    for unit in sorted(set(split) - {""}):
        parts, name = obs[split == unit], job.tables[obs["table"][split == unit].iloc[0]].grid.name
        check_duplicates(parts, job, [*CELL, "width", "part"])
        whole = (_sum_triangles if unit == "triangle" else _sum_year)(parts, unit, name, job)
        obs = pd.concat([obs[split != unit], whole.drop(columns="n").assign(part=0)], ignore_index=True)
        split = job.of_kind(obs, "split")
    return obs


def _sum_triangles(parts: pd.DataFrame, unit: str, name: str, job: Job) -> pd.DataFrame:
    cells = summed(parts, [*CELL, "width"])
    complete = (cells["n"] == 2) | (cells["part"] == 0) | np.isinf(cells["width"])
    if parts["measure"].isin(RATES).any() or not complete[~np.isinf(cells["width"])].any():
        raise DataError(
            f"{name} holds Lexis triangles, and a triangle is half of a cell. Give the deaths and exposures "
            "of both triangles, which are then summed."
        )
    job.note(f"The two Lexis triangles of each cell in {name} are summed.")
    if not complete.all():
        job.warn(f"{job.place(cells[~complete].iloc[0])} lacks its other triangle. Such cells are missing.")
    cells["value"] = cells["value"].where(complete)
    if (lives := cells["head_count"] & (cells["n"] == 2)).any():
        place = ["population", "sex", "year", "age"]
        deaths = cells[lives].merge(cells[cells["measure"] == "deaths"], "left", place)["value_y"].to_numpy()
        counts = parts[parts["head_count"]].groupby(place)["value"].nunique()
        # One count written on both rows is the cell's population. Two are the lives that enter each triangle.
        entering = (counts > 1).any()
        cells.loc[lives, "value"] = cells["value"][lives] / 2 - entering * deaths / 4
        if entering:
            job.warn(
                f"The populations in {name} are taken as the lives that enter each triangle. A cell's "
                "exposure is their mean, less a quarter of its deaths."
            )
            cells.loc[lives, ["head_count", "day"]] = False, 0
    return cells


def _sum_year(parts: pd.DataFrame, unit: str, name: str, job: Job) -> pd.DataFrame:
    by, needed = [*CELL, "width"], PARTS_IN_YEAR[unit]
    if (parts["part"] == 0).any():
        job.note(f"The yearly totals in {name} are used, and not its {unit}s.")
        return parts[parts["part"] == 0].assign(n=1)
    if parts["head_count"].all() and (parts["part"] == 1).all():
        job.warn(f"The population of the first {unit} in {name} is taken as that on 1 January.")
        return parts.assign(n=1, day=1)
    cells = summed(parts, by)
    complete = summed(parts.assign(value=1.0 * (parts["part"] <= needed)), by)["value"].to_numpy() == needed
    if parts["measure"].isin(RATES).any() or not complete.any():
        raise not_yearly(name, unit)
    people = cells["head_count"] | (cells["day"] > 0)
    cells["value"] = (cells["value"] / cells["n"].where(people, 1)).where(complete)
    cells.loc[people, ["head_count", "day"]] = False, 0
    job.warn(
        f"The {unit}s in {name} are summed over each year, and any population is averaged.",
        " A year of 52 or 53 weeks is 0.3% shorter or 1.6% longer than a calendar year." * (unit == "week"),
    )
    if not complete.all():
        job.warn(f"Some {unit}s of {listing(cells['year'][~complete])} are absent. Those cells are missing.")
    return cells


def at_last_birthday(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Convert from the age reached in the year, which is year less year of birth.

    Row x of such a table covers exact ages x − ½ to x + ½ on average, so age x last birthday takes half of
    row x and half of row x + 1. Row 0 lies wholly within age 0.
    """
    reached = job.of_kind(obs, "basis") == "reached"
    if not reached.any():
        return obs
    # On 31 December the two ages are the same. On 1 January the age to be reached is one more.
    january = reached & (obs["day"] == 1)
    obs = obs.assign(age=obs["age"] - january)
    reached &= (obs["day"] == 0).to_numpy()
    if not reached.any():
        return obs[obs["age"] >= 0]
    rows, name = obs[reached], job.tables[obs["table"][reached].iloc[0]].grid.name
    check_duplicates(rows, job)
    rates, is_open = rows["measure"].isin(RATES), np.isinf(rows["width"])
    is_mean = rows["measure"].isin(["mx", "weight"])
    own = rows.assign(value=rows["value"] / np.where((rows["age"] == 0) & ~is_mean, 1, 2))
    # An open group cannot be halved, so counts take in the age below it, and rates lose both.
    lower = rows.assign(age=rows["age"] - 1, value=rows["value"] / np.where(is_open & ~is_mean, 1, 2))
    cells = summed(pd.concat([lower[~(is_open & rates)], own[~is_open]]), CELL)
    cells = cells[cells["n"] == 2].drop(columns="n")
    if _has_groups(rows) or cells.empty:
        raise DataError(
            f"{name} is by age reached in the year, which is half a year below age last birthday. Only "
            "consecutive single ages can be converted. Use the table by age last birthday."
        )
    job.warn(
        f"{name} is by age reached in the year. Age x last birthday is made of half of age x and half of age "
        f"x + 1, so the last age is now {cells['age'].max():g}."
    )
    cells["label"] = cells["age"].astype(int).astype(str) + np.where(np.isinf(cells["width"]), "+", "")
    return pd.concat([obs[~reached & (obs["age"] >= 0)], cells], ignore_index=True)


def _has_groups(obs: pd.DataFrame) -> bool:
    return bool((np.isfinite(obs["width"]) & (obs["width"] > 1)).any())
