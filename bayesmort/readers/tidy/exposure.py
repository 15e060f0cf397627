"""Exposure from counts of the population at the turn of the year."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Option
from bayesmort.readers.detection.columns import Column, Layout
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import each
from bayesmort.readers.parsing.labels import parse_year
from bayesmort.readers.tidy.cells import SERIES, summed

START, END = 1, 2  # an observation's `day`: 1 January or 31 December of its year. Other figures have 0.


def count_dates(
    number: int, layout: Layout, column: Column, measure: Any, labels: dict[str, np.ndarray], job: Job
) -> tuple[Any, Any, Any]:
    """For a table's column: each row's `day` and `head_count`, and what to add to its year."""
    table, kind = job.tables[number], job.kinds[number]
    years = labels.get("year", np.array(table.labels[column.index][-1:] or [""], dtype=object))
    territory = each(years, _territorial_day)
    people = np.isin(measure, ["size", "exposure"])
    if not people.any():
        if territory.any():
            raise DataError(f"{table.grid.name}: {years[territory != ''][0]!r} is not a year such as '2020'.")
        return 0, False, 0
    is_size = (measure == "size") | (column.stated == "size")
    datable = is_size | (column.stated in ("", "value") and "measure" not in labels)  # unlike person-years
    head_count = people & datable & (is_size | kind.head_count)
    # Beside deaths, a date such as 2020-12-31 only names the year.
    alone = "measure" not in labels and all(other.measure != "deaths" for other in layout.values)
    header = " ".join(label for label in table.labels[column.index] if not parse_year(label))
    evidence: list[tuple[Any, Any]] = [  # the strongest first, each with the rows that it applies to
        (territory, True),
        (job.options.counted or "", True),
        (words.day_mentioned(header), datable),
        (each(labels["measure"], words.day_mentioned) if "measure" in labels else "", datable),
        (each(years, words.day_mentioned), head_count & alone),
        (kind.counted, datable),
        ("end", head_count & (alone and kind.basis == "reached")),
        ("middle", column.stated == "size" and column.measure == "exposure"),  # as the user named it
    ]
    when: Any = ""
    for day, applies in evidence:
        when = np.where(people & applies & (when == ""), day, when)
    day = np.select([when == "start", when == "end"], [START, END], 0)
    # Parts of a cell must be averaged, not summed, even where they are known to be means.
    return day, head_count & ((when == "") | bool(kind.split)), -1 * (territory == "end")


def _territorial_day(year: str) -> str:
    """At a change of territory, "1959-" is the count that ends 1958, and "1959+" the one that starts 1959."""
    return {"+": "start", "-": "end"}.get(year[4:], "") if year[:4].isdecimal() else ""


def with_exposure(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """E(x, t) = (P(x, start of t) + P(x, end of t)) / 2.

    A count on 31 December also opens the next year, and one on 1 January also closes the year before. Where a
    change of territory gives both, each year keeps its own.
    """
    if job.options.counted and not obs["given"].isin(["exposure", "size"]).any():
        raise DataError(Option("counted"), " dates a population, but none is read here. Leave it out.")
    if len(undated := obs[obs["head_count"] & (obs["day"] == 0)]):
        job.warn(
            f"The population in {job.tables[undated['table'].iloc[0]].grid.name} is taken as the exposure. ",
            advice(
                "That is right for a mid-year or average population, which {counted} confirms. ",
                counted="middle",
            ),
            advice("For counts on 1 January or 31 December, pass {counted}.", counted=("start", "end")),
        )
    counts, others = obs[obs["day"] > 0], obs[obs["day"] == 0]
    if counts.empty:
        return obs
    name, cell = job.tables[counts["table"].iloc[0]].grid.name, [*SERIES, "year", "age"]
    turn = counts["year"] + (counts["day"] == END)
    opening = counts.assign(year=turn).sort_values("day", kind="stable").drop_duplicates(cell)
    closing = (
        counts.assign(year=turn - 1).sort_values("day", ascending=False, kind="stable").drop_duplicates(cell)
    )
    means = summed(pd.concat([opening, closing]), cell)
    years = others["year"].unique()
    means = means[(means["n"] == 2) & means["year"].isin(years)].drop(columns="n")
    if means.empty:
        job.warn(
            f"{name} counts people at the turn of the year, but no year has counts at both its ends. The one "
            "count is used as the exposure, which may be wrong by several percent at the oldest ages."
        )
        return (
            pd.concat([others, opening[opening["year"].isin(years)], closing[closing["year"].isin(years)]])
            .drop_duplicates(cell)
            .assign(day=0)
        )
    job.note(
        f"{name} counts people at the turn of the year. The exposure is the mean of a year's two counts."
    )
    if lacking := sorted(set(years) - set(means["year"])):
        job.warn(f"There is no exposure for {listing(lacking)}, for want of a count at the start or the end.")
    return pd.concat([others, means.assign(value=means["value"] / 2, day=0)], ignore_index=True)
