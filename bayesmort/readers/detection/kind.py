"""What a table's figures are, beyond their measure: their shape in the Lexis diagram, and a count's date."""

import re
from typing import NamedTuple

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.detection.columns import Layout
from bayesmort.readers.detection.context import HMD_FILE
from bayesmort.readers.detection.header import Table
from bayesmort.readers.job import Job, Kind
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import as_text, each
from bayesmort.readers.parsing.dates import parse_date
from bayesmort.readers.parsing.labels import parse_age, parse_part_of_year, parse_year, split_year

PARTS_IN_YEAR = {"week": 52, "month": 12, "quarter": 4}


class _Parts(NamedTuple):
    unit: str
    numbers: np.ndarray  # of each row; 0 for a whole cell


def kind_of(table: Table, layout: Layout, rows: np.ndarray, job: Job) -> tuple[Kind, np.ndarray]:
    """The table's kind, and which part of its cell each row holds: a triangle or a week, or 0 for all."""
    title = [table.grid.sheet, *table.title]
    # A column with one label throughout, such as a dataset's code, speaks for the table as a title does.
    for at in [*layout.ignored, *(layout.keys[role] for role in ("measure", "unit") if role in layout.keys)]:
        cells = table.body[rows, at]
        if isinstance(cells[0], str) and cells[0] and (cells == cells[0]).all():
            title.append(f"{table.name(at)} {cells[0]}")
    subjects = words.mentions("\n".join(title))
    parts = _parts_of_year(table, layout) or _triangles(table, layout)
    if "weekly" in subjects and not (parts or job.options.basis):
        raise not_yearly(table.grid.name, "week")
    kind = Kind(
        basis="period" if parts and parts.unit == "triangle" else _basis(table, layout, subjects, job),
        split=parts.unit if parts else "",
        counted="middle" if "exposure" in subjects else _day_counted(table, layout, title),
        head_count="size" in subjects,
        other=words.other_quantity("\n".join(title)),
    )
    return kind, parts.numbers[rows] if parts else np.zeros(len(rows), dtype=int)


def not_yearly(name: str, unit: str) -> DataError:
    return DataError(
        f"{name} holds figures by {unit}, and {unit}s are not years. Only counts that cover whole years can "
        f"be summed: give the deaths of every {unit}, with the year's exposure or population."
    )


def _day_counted(table: Table, layout: Layout, title: list[str]) -> str:
    if (hmd := HMD_FILE.fullmatch(table.grid.file)) and hmd[1] and hmd[2].lower() == "population":
        return "start"
    # Where there are deaths too, a date belongs to the population only on a line that speaks of it.
    alone = all(column.measure != "deaths" for column in layout.values)
    lines = [line for line in [*title, table.grid.file] if alone or "size" in words.mentions(line)]
    days = set(map(words.day_mentioned, lines)) - {""}
    return "middle" if "middle" in days else days.pop() if len(days) == 1 else ""


def _basis(table: Table, layout: Layout, subjects: set[str], job: Job) -> str:
    keys = layout.keys
    if "cohort" in keys and keys["cohort"] == keys.get("year"):
        return "cohort"
    if job.options.basis:
        return job.options.basis
    age_header = table.name(keys["age"]) if "age" in keys else ""
    own = words.mentions(age_header)
    if "reached" in own or words.day_mentioned(age_header) == "end":
        return "reached"
    if "reached" in subjects and "completed" not in subjects | own:
        return "reached"
    if "cohort" in keys:
        return "period"
    # "Year of birth" may stand above the years, or in the corner. "Cohort 1950" dates a table that has none.
    dated = "year" in keys or any(column.year for column in layout.values)
    lines = [split_year(line)[0] for line in table.title if not (dated and split_year(line)[1])]
    above = [column.index for column in layout.values] + [
        keys[role] for role in ("age", "year") if role in keys
    ]
    headers = [part for at in above for label in table.labels[at] for part in re.split(r"[\\/]", label)]
    if "cohort" in map(words.key_role, [*lines, *headers]):
        return "cohort"
    sheet = set(words.words(table.grid.sheet))
    if "period" in words.mentions(table.grid.sheet) or ("period" in subjects and "cohort" not in sheet):
        return "period"
    return "cohort" if "cohort" in subjects else "unclear" if "any_cohort" in subjects else "period"


def _parts_of_year(table: Table, layout: Layout) -> _Parts | None:
    for unit in PARTS_IN_YEAR:
        if unit in layout.keys:
            numbers = each(table.texts(layout.keys[unit]), _number_of_part, int)
            # One month throughout may only date a yearly figure.
            if len(set(numbers) - {0}) > (unit == "month"):
                return _Parts(unit, numbers)
    labels = table.texts(layout.keys["year"]) if "year" in layout.keys else np.array([], dtype=object)
    if found := next(filter(None, map(parse_part_of_year, set(labels))), None):
        return _Parts(found[1], each(labels, lambda label: (parse_part_of_year(label) or [0])[-1], int))
    headers = [label for column in layout.values for label in table.labels[column.index]]
    if found := next(filter(None, map(parse_part_of_year, headers)), None):
        return _Parts(found[1], np.zeros(len(table.body), dtype=int))
    dates = {date for label in {*labels, *headers} if len(label) > 7 and (date := parse_date(label))}
    if len(dates) > 2 * len({date.year for date in dates}):
        raise not_yearly(table.grid.name, "day")
    return None


def _number_of_part(label: str) -> int:
    """The number of a week, month or quarter; 0 for a total; 99 for one that is not known."""
    if not label or words.is_total(label):
        return 0
    small = [int(word) for word in words.words(label) if word.isdecimal() and 0 < int(word[:3]) < 100]
    return small[-1] if small else words.month_named(words.key(label)) or 99


def _triangles(table: Table, layout: Layout) -> _Parts | None:
    """Two rows for each age and year, told apart by their year of birth or by a column that names them."""
    keys = layout.keys
    if {"age", "year", "cohort"} <= set(keys):
        year, born = (each(table.texts(keys[role]), _single_year, float) for role in ("year", "cohort"))
        age = each(table.texts(keys["age"]), _single_age, float)
        known = np.isfinite(year + born + age)
        if keys["year"] != keys["cohort"]:
            if set((year - born - age)[known]) == {0, 1}:
                return _Parts("triangle", np.where(known, year - born - age + 1, 0).astype(int))
        elif len(set((born + age)[known])) == 2 and len(set(age[known])) > 2:
            raise DataError(
                f"{table.grid.name} holds one year's Lexis triangles, by age and year of birth. Add a column "
                "with the calendar year, so that the two triangles of each age can be summed."
            )
    if "triangle" not in keys:
        return None
    # The Human Mortality Database marks a whole cell RR, for rectangle.
    labels = [as_text(cell).upper().replace("RR", "").strip(".") for cell in table.body[:, keys["triangle"]]]
    shapes = sorted({label for label, size in zip(labels, table.lengths, strict=True) if label and size > 1})
    if len(shapes) > 2 or {"VV", "VH"} & set(shapes):
        raise DataError(
            f"{table.grid.name} has cells of the Lexis shapes {', '.join(shapes[:6])}. Only squares and "
            "pairs of triangles can be read. Split the others into triangles."
        )
    numbers = np.array([shapes.index(label) + 1 if label in shapes else 0 for label in labels])
    return _Parts("triangle", numbers) if shapes else None


def _single_year(label: str) -> float:
    span = parse_year(label)
    return span[0] if span and span[0] == span[1] else np.nan


def _single_age(label: str) -> float:
    age = parse_age(label)
    return age.start if age and age.start >= 0 and not age.width > 1 else np.nan
