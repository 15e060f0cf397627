"""Finding the tables in a grid: their titles, their header rows and their bodies."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesmort.readers.options import HEADER_WITHIN, Options
from bayesmort.readers.parsing.cells import Cell, Grid, as_text, filled, rectangle
from bayesmort.readers.parsing.labels import is_age, parse_age, parse_year, split_year
from bayesmort.readers.parsing.numbers import is_number
from bayesmort.readers.parsing.words import key_role, measure_named, same_label, sex_mentioned

_ROWS_TO_DATA = 6


@dataclass
class Table:
    """One header and the rows under it, padded to a rectangle."""

    grid: Grid
    title: list[str]
    labels: list[list[str]]  # for each column, its header cells from the top down
    body: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray  # of the rows before padding
    width: int  # of the header

    def name(self, column: int) -> str:
        return " ".join(self.labels[column])

    def headers(self) -> list[str]:
        return [" ".join(labels) for labels in self.labels if labels]

    def place(self, row: int, column: int | None = None) -> str:
        named = f", column {self.name(column)!r}" if column is not None and self.name(column) else ""
        return self.grid.place(self.lines[row]) + named

    def texts(self, column: int) -> np.ndarray:
        return np.array([as_text(cell) for cell in self.body[:, column]], dtype=object)


def tables_in(grid: Grid, options: Options) -> list[Table]:
    """The grid's tables: one, or several where the header comes again further down."""
    rows = grid.rows
    if options.replace:
        rows = [[options.replace.get(as_text(cell), cell) for cell in row] for row in rows]
    if (first := find_header(rows, options)) is None:
        return []
    at = next(at for at, cell in enumerate(rows[first]) if cell != "")
    mark = rows[first][at : at + 1]
    headers = [first] + [
        row
        for row in range(first + 2, len(rows))
        if rows[row][at : at + 1] == mark and _is_header(rows[row], options)
    ]
    starts = [0]
    for previous, header in pairwise(headers):
        last_data = next((row for row in range(header - 1, previous, -1) if _is_data(rows[row])), header - 1)
        starts.append(last_data + 1)
    tables: list[Table] = []
    for start, header, end in zip(starts, headers, [*starts[1:], len(rows)], strict=True):
        table = _table(grid, rows[start:end], grid.lines[start:end], header - start)
        table.title = table.title or (tables[-1].title if tables else [])
        if len(table.body):
            tables.append(table)
    return tables


def find_header(rows: list[list[Cell]], options: Options) -> int | None:
    """The last row that reads as a header before the first row of data."""
    header = fallback = None
    for at, row in enumerate(rows[:HEADER_WITHIN]):
        dated = header is not None and sum(bool(parse_year(text)) for text in filled(rows[header])) > 1
        if _is_header(row, options, ages_across=not dated):
            header = at
        elif header is not None and at - header <= _ROWS_TO_DATA and _is_data(row):
            if len(row) >= len(rows[header]):
                return header
            # A title with commas can pass for a header, but the row under it seldom lines up.
            fallback = header if fallback is None else fallback
            if at - header > 2:
                return header
    return fallback


def _is_data(row: list[Cell]) -> bool:
    texts = filled(row)
    figures = [text for text in texts if is_number(text) and not parse_year(text)]
    labels = [text for text in texts if parse_age(text) or parse_year(text)]
    return len(texts) > 1 and bool(labels) and bool(figures or any(map(is_age, labels)))


def _is_header(row: list[Cell], options: Options, ages_across: bool = True) -> bool:
    texts = filled(row)
    roles = {key_role(text) for text in texts}
    for role, names in options.columns.items():
        if any(same_label(name, text) for name in names for text in texts):
            roles.add(role)
    years = [text for text in texts if split_year(text)[1]]
    ages = [text for text in texts if is_age(text)]
    if not ages and not any(is_number(text) for text in texts if text not in years):
        return "age" in roles or (len(years) > 1 and not parse_age(texts[0]))
    starts = [age.start for age in map(parse_age, ages) if age]
    cornered = bool(roles & {"year", "age"}) or (row[0] == "" and len(ages) > 2)
    rising = len(ages) > 1 and (starts[0] < starts[1] or "year" in roles)
    others = [text for text in texts if text not in ages]
    return ages_across and cornered and rising and not years and not any(map(is_number, others))


def _table(grid: Grid, rows: list[list[Cell]], lines: list[int], header: int) -> Table:
    top, bottom = header, header + 1
    while bottom < min(len(rows), header + 3) and _continues_header(rows[bottom]):
        bottom += 1
    body = rows[bottom:]
    width = max(len(row) for row in rows[header:bottom])
    if grid.kind == "text" and _has_row_names(body, width):
        rows, width = [["", *row] for row in rows[:bottom]], width + 1
    cells, lengths = rectangle(body, width, grid.name)
    size = cells.shape[1]
    used = max((len(row) for row in body[:20] if _is_data(row)), default=width)
    while top > 0 and _is_upper_tier(rows[top - 1], _labels(rows[top:bottom], size)[:used]):
        top -= 1
    glue = " " if grid.delimiter.isspace() else ", "
    title = [glue.join(filled(row)) for row in rows[:top]]
    return Table(
        grid, title, _labels(rows[top:bottom], size), cells, np.array(lines[bottom:]), lengths, width
    )


def _continues_header(row: list[Cell]) -> bool:
    texts = filled(row)
    return len(texts) > 1 and not any(is_number(text) or is_age(text) or parse_year(text) for text in texts)


def _has_row_names(body: list[list[Cell]], width: int) -> bool:
    """R's write.table leaves the header one field short of the rows."""
    data = [row for row in body if len(row) > 1]
    longer = all(len(row) == width + 1 for row in data) and any(row[-1] != "" for row in data)
    return longer and len(data) > 1 and len({row[0] for row in data}) == len(data)


def _is_upper_tier(row: list[Cell], labels: list[list[str]]) -> bool:
    """Whether a row above the header tells apart columns that the header leaves alike or unnamed."""
    texts = filled(row)
    if len(texts) < 2 and row[0] != "":
        return False
    if any(count > 1 for label, count in Counter(map(tuple, labels)).items() if label):
        return True
    known = (
        key_role(text) or measure_named(text) or sex_mentioned(text) or parse_year(text) for text in texts
    )
    return (
        not all(labels)
        and all(known)
        and any(not label and cell != "" for label, cell in zip(labels, row, strict=False))
    )


def _labels(tiers: list[list[Cell]], size: int) -> list[list[str]]:
    """Each column's header cells. A cell above others spans the blanks to its right, as when merged."""
    padded = [[as_text(cell) for cell in tier[:size]] + [""] * (size - len(tier)) for tier in tiers]
    for upper in padded[:-1]:
        spanning = ""
        for at, text in enumerate(upper):
            if text:
                spanning = "" if key_role(text) and not measure_named(text) else text
            elif padded[-1][at] and key_role(padded[-1][at]) not in ("age", "year"):
                upper[at] = spanning
    return [[tier[at] for tier in padded if tier[at]] for at in range(size)]
