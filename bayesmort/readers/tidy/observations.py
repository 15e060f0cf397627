"""A table as observations: one for each number, with all that is known about it.

Their columns are `population`, `sex`, `measure` and `unit`; the age's `label`, `age`, `width` and `form`;
the `first` and `last` year; `part`, for a triangle or a week; `day`, for a population at the turn of the
year, and `head_count`, for one that is not known to be a mean; and the cell's `table`, `row` and `column`.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.detection.columns import Column, Layout, no_column
from bayesmort.readers.detection.context import Context
from bayesmort.readers.detection.header import Table
from bayesmort.readers.detection.kind import kind_of
from bayesmort.readers.detection.rows import Rows
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import each
from bayesmort.readers.parsing.labels import Age, parse_age, parse_part_of_year, parse_year
from bayesmort.readers.parsing.numbers import is_number
from bayesmort.readers.tidy.exposure import count_dates


def table_observations(number: int, layout: Layout, rows: Rows, context: Context, job: Job) -> pd.DataFrame:
    """The cells are still as written: only those of the measures chosen later must be numbers."""
    table = job.tables[number]
    job.kinds[number], part_numbers = kind_of(table, layout, rows.index, job)
    labels = rows.headings | {role: table.texts(at)[rows.index] for role, at in layout.keys.items()}
    if any(column.year for column in layout.values):
        labels.pop("year", None)
    sexes = _sexes(table, layout, labels)
    populations = _populations(table, layout, rows, sexes, context)
    ages = _ages([*labels.get("age", []), *(column.age for column in layout.values if "age" not in labels)])
    stacked = _stacked_measures(labels, job)

    spans = np.array(each(labels["year"], parse_year).tolist()).T if "year" in labels else None
    count, parts = len(rows.index), []
    for column in layout.values:
        first, last = (column.year or _default_year(table, context, job)) if spans is None else spans
        measure, unit = _measure_and_unit(column, stacked, labels, context)
        day, head_count, shift = count_dates(number, layout, column, measure, labels, job)
        across = next(filter(None, map(parse_part_of_year, table.labels[column.index])), None)
        parts.append(
            {
                "population": _joined(populations, column.population) if column.population else populations,
                "sex": column.sex or (context.sex if sexes is None else sexes),
                "label": labels.get("age", column.age),
                "first": first + shift,
                "last": last + shift,
                "measure": measure,
                "unit": unit,
                "part": across[2] if across else part_numbers,
                "day": day,
                "head_count": head_count,
                "table": number,
                "row": rows.index,
                "column": column.index,
            }
        )
    obs = pd.DataFrame({name: _stack([part[name] for part in parts], count) for name in parts[0]})
    obs["population"] = obs["population"].replace("", context.population)
    for name, part, dtype in (("age", 0, float), ("width", 1, float), ("form", 2, object)):
        parts_of_ages = {label: age[part] for label, age in ages.items()}
        obs[name] = each(obs["label"].to_numpy(object), parts_of_ages.get, dtype)
    if "age_width" in labels:
        obs["width"] = np.tile(_widths(labels["age_width"], table), len(parts))
    if "open" in labels:
        obs["width"] = obs["width"].mask(
            np.tile(each(labels["open"], words.answer, bool), len(parts)), math.inf
        )
    return _of_given_measure(obs[obs["measure"] != ""], table)


def _of_given_measure(obs: pd.DataFrame, table: Table) -> pd.DataFrame:
    """From a source passed as one measure, such as the exposure, take that measure alone."""
    if not (given := table.grid.measure):
        return obs
    alike = {"exposure": ["initial_exposure", "size"], "mx": ["rate"], "qx": ["rate"]}.get(given, [])
    for measure in [given, *alike]:
        if len(part := obs[obs["measure"] == measure]):
            return part if measure == "initial_exposure" else part.assign(measure=given)
    raise DataError(
        f"{table.grid.name} is passed as the {given}, but holds {listing(obs['measure'])}. ",
        advice("Pass another, or name the column with {columns}.", columns={given: ...}),
    )


def _stack(parts: list[Any], count: int) -> np.ndarray:
    return np.concatenate(
        [np.full(count, part, dtype=object if isinstance(part, str) else None) for part in parts]
    )


def _joined(first: np.ndarray, second: Any) -> np.ndarray:
    return np.where(first == "", "", first + "_") + second


def _sexes(table: Table, layout: Layout, labels: dict[str, np.ndarray]) -> np.ndarray | None:
    """Codes such as 1 and 2 stay as they are: publishers differ on which is which."""
    if "sex" not in labels:
        return None
    everywhere = table.texts(layout.keys["sex"]) if "sex" in layout.keys else labels["sex"]
    known = words.sexes_named(set(everywhere), " ".join(table.headers()))
    return each(labels["sex"], lambda label: known.get(label, label))


def _populations(
    table: Table, layout: Layout, rows: Rows, sexes: np.ndarray | None, context: Context
) -> np.ndarray:
    """Labels from the population columns. A column that splits nothing further is a synonym."""
    labels = np.full(len(rows.index), "", dtype=object)
    for at in layout.populations:
        joined = _joined(labels, table.texts(at)[rows.index])
        if at == layout.populations[0] or len(set(joined)) > len(set(labels)):
            labels = joined
    if sexes is not None and len(set(sexes)) > 1:
        # A dataset written out by this package has labels like AUT_female beside its sex column.
        plain = [
            "" if one == sex else one.removesuffix(f"_{sex}") for one, sex in zip(labels, sexes, strict=True)
        ]
        labels = np.array(plain, dtype=object)
    if "population" in rows.headings and not labels.any():
        labels = rows.headings["population"]
    if context.population in table.grid.labels:
        return context.population + "_" + labels if len(set(labels)) > 1 else np.full_like(labels, "")
    return labels


def _default_year(table: Table, context: Context, job: Job) -> tuple[int, int]:
    if year := context.year or (parse_year(job.options.years[0]) if len(job.options.years) == 1 else None):
        return year
    raise no_column(table, "year")


def _ages(labels: list[str]) -> dict[str, Age]:
    ages = {label: age for label in set(labels) if (age := parse_age(label))}
    ranges = sorted({age for age in ages.values() if age.form == "range"})
    # In 0-1, 1-5, 5-10 each label ends where the next starts, so its upper bound is not included.
    if (
        len(ranges) > 1
        and all(one.start + one.width - 1 == other.start and one.width > 1 for one, other in pairwise(ranges))
        and ranges[-1].width > 1
    ):
        return {
            label: age._replace(width=age.width - 1) if age.form == "range" else age
            for label, age in ages.items()
        }
    return ages


def _widths(labels: np.ndarray, table: Table) -> np.ndarray:
    def width(label: str) -> float:
        if label.lower() in ("inf", "infinity"):
            return math.inf
        if is_number(label) and (age := parse_age(label)) and age.start >= 1:
            return age.start
        raise DataError(
            f"{table.grid.name}: the age width {label!r} is not a whole number of years or 'inf'."
        )

    return each(labels, width, float)


def _stacked_measures(labels: dict[str, np.ndarray], job: Job) -> np.ndarray | None:
    """Each row's measure, where a column says which it is."""
    if "measure" not in labels:
        return None
    measures = each(labels["measure"], words.measure_in_label)
    if not measures.any():
        return None
    if (measures == "").any():
        job.note(f"Rows of {listing(labels['measure'][measures == ''])} are left out: not a known measure.")
    return measures


def _measure_and_unit(
    column: Column, stacked: np.ndarray | None, labels: dict[str, np.ndarray], context: Context
) -> tuple[Any, Any]:
    unit: Any = column.unit
    for role in ("measure", "unit"):
        if role in labels:
            unit = np.maximum(unit, each(labels[role], lambda label: words.split_unit(label)[1], float))
    if column.measure == "value":
        return (context.measure or "value") if stacked is None else stacked, unit
    if column.measure == "rate" and context.measure in ("mx", "qx"):
        return context.measure, unit
    return column.measure, unit
