"""The user's filters: on a column of the table, or on the population, sex, age or year."""

import math
import re

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Option
from bayesmort.readers.detection.columns import Layout, find_columns
from bayesmort.readers.detection.rows import among
from bayesmort.readers.job import Job
from bayesmort.readers.options import listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.labels import parse_age

AXES = ("population", "sex", "age", "year")


def check_names(job: Job) -> None:
    """Each column that the user names must be in one of the tables at least."""
    named = [name for names in job.options.columns.values() for name in names]
    for name in [*named, *(name for name in job.options.where if name not in AXES)]:
        if not any(find_columns(table, name) for table in job.tables):
            headers = [header for table in job.tables for header in table.headers()]
            raise DataError(
                f"{job.tables[0].grid.name} has no column {name!r}. Its columns are {listing(headers, 20)}."
            )


def split_filters(layouts: list[Layout], job: Job) -> tuple[list[dict[int, list[str]]], dict[str, list[str]]]:
    """The filters on each table's columns, and those on the dataset's axes."""
    by_column: list[dict[int, list[str]]] = [{} for _ in job.tables]
    by_axis = {}
    for name, labels in job.options.where.items():
        job.note(f"Only {name} {listing(labels)} kept.")
        if name in AXES:
            by_axis[name] = labels
            continue
        present: list[str] = []
        for table, layout, filters in zip(job.tables, layouts, by_column, strict=True):
            for at in find_columns(table, name)[:1]:
                if axis := next((role for role in AXES if layout.keys.get(role) == at), None):
                    by_axis[axis] = labels
                else:
                    filters[at] = labels
                    present += dict.fromkeys(table.texts(at))
        if present:
            _check_present(name, labels, present)
    return by_column, by_axis


def select_populations(obs: pd.DataFrame, by_axis: dict[str, list[str]], job: Job) -> pd.DataFrame:
    for axis in ("population", "sex"):
        if labels := by_axis.get(axis):
            present = obs[axis].to_numpy(object)
            if axis == "sex":
                known = words.sexes_named(labels)
                labels = [known.get(label, label) for label in labels]
            _check_present(axis, labels, list(pd.unique(present)))
            obs = obs[among(present, labels)]
    if "sex" in by_axis:
        return obs
    both = set.intersection(
        *(set(obs["population"][obs["sex"] == sex].unique()) for sex in ("female", "male"))
    )
    repeated = (obs["sex"] == "total") & obs["population"].isin(both)
    if repeated.any():
        job.note(
            "The total of both sexes is left out, as it repeats them; ", Option("sex", "total"), " reads it."
        )
    return obs[~repeated]


def within(values: pd.Series, axis: str, labels: list[str]) -> np.ndarray:
    """Which ages or years the filter keeps. "60..89", "60-89" and "60.." are ranges with their ends."""
    kept = np.zeros(len(values), dtype=bool)
    for label in labels:
        if bounds := re.fullmatch(r"(\d*) ?(?:\.\.|-) ?(\d*)|(\d+)", label):
            low, high = float(bounds[1] or bounds[3] or 0), float(bounds[2] or bounds[3] or math.inf)
        elif axis == "age" and (age := parse_age(label)):
            low, high = age.start, age.start + (age.width if age.width > 1 else 1) - 1
        else:
            raise DataError(
                Option("where"), f" must give {axis}s as numbers, or as a range like '60..89'; got {label!r}."
            )
        kept |= values.between(low, high).to_numpy()
    if not kept.any():
        raise DataError(
            Option("where"), f" keeps no {axis}: the data run from {values.min():g} to {values.max():g}."
        )
    return kept


def _check_present(name: str, labels: list[str], present: list[str]) -> None:
    for label in labels:
        if not any(words.same_label(label, text) for text in present):
            choices = listing(filter(None, present), 20) or "none"
            raise DataError(f"No row has {name} {label!r}. The data have {choices}.")
