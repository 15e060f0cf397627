"""Finding the tables in a grid: their titles, their header rows and their bodies."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesmort.readers.options import HEADER_WITHIN, Options
from bayesmort.readers.parsing.cells import Cell, Grid, as_text, filled, rectangle
from bayesmort.readers.parsing.labels import is_age, parse_age, parse_year, split_year
from bayesmort.readers.parsing.numbers import is_number
from bayesmort.readers.parsing.words import (
    is_total,
    key_role,
    measure_named,
    same_label,
    sex_mentioned,
    sexes_named,
)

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


def tables_in(grid: Grid, options: Options, unnamed: bool = False) -> list[Table]:
    """The grid's tables: one, or several where the header comes again further down or to the right.

    With `unnamed`, look for a header that leaves its columns of labels without names.
    """
    rows = grid.rows
    if options.replace:
        rows = [[options.replace.get(as_text(cell), cell) for cell in row] for row in rows]
    if (first := _unnamed_header(rows) if unnamed else _named_header(rows, options)) is None:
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
        table = _table(grid, rows[start:end], grid.lines[start:end], header - start, unnamed)
        table.title = table.title or (tables[-1].title if tables else [])
        if len(table.body):
            tables += _blocks(table)
    return tables


def find_header(rows: list[list[Cell]], options: Options) -> int | None:
    named = _named_header(rows, options)
    return _unnamed_header(rows) if named is None else named


def _unnamed_header(rows: list[list[Cell]]) -> int | None:
    """A row that is blank above labels such as "65 years", and not above the figures beside them."""
    header, stub = None, 0
    for at, row in enumerate(rows[:HEADER_WITHIN]):
        if (
            row[0] == ""
            and filled(row)
            and not any(is_number(cell) and not parse_year(as_text(cell)) for cell in row)
        ):
            header, stub = at, next(column for column, cell in enumerate(row) if cell != "")
        elif header is not None and at - header <= _ROWS_TO_DATA and any(map(is_number, row[stub:])):
            # A lone column of bare numbers may only count the rows.
            labels = [text for text in filled(row[:stub]) if stub > 1 or not is_number(text)]
            if any(map(is_age, labels)):
                return header
    return None


def _named_header(rows: list[list[Cell]], options: Options) -> int | None:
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
    if len(ages) <= ("age" in roles) and not any(is_number(text) for text in texts if text not in years):
        return "age" in roles or (len(years) > 1 and not parse_age(texts[0]))
    starts = [age.start for age in map(parse_age, ages) if age]
    cornered = bool(roles & {"year", "age", "cohort"}) or (row[0] == "" and len(ages) > 2)
    rising = len(ages) > 1 and (starts[0] < starts[1] or "year" in roles)
    others = [text for text in texts if text not in ages]
    return ages_across and cornered and rising and not years and not any(map(is_number, others))


def _table(grid: Grid, rows: list[list[Cell]], lines: list[int], header: int, unnamed: bool) -> Table:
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
    flags = _flag_columns(rows[top:bottom], cells)
    while top > 0 and (
        (unnamed and rows[top - 1][0] == "")
        or _is_upper_tier(rows[top - 1], _labels(rows[top:bottom], size, flags)[:used])
    ):
        top -= 1
    glue = " " if grid.delimiter.isspace() else ", "
    title = [glue.join(filled(row)) for row in rows[:top]]
    return Table(
        grid, title, _labels(rows[top:bottom], size, flags), cells, np.array(lines[bottom:]), lengths, width
    )


def _flag_columns(tiers: list[list[Cell]], cells: np.ndarray) -> list[int]:
    """The columns that repeat their neighbour's header but hold only its flags, such as "p" and "e"."""
    lowest = tiers[-1]
    return [
        at
        for at in range(1, len(lowest))
        if lowest[at] == lowest[at - 1] != ""
        and all(tier[at : at + 1] in ([], [""], tier[at - 1 : at]) for tier in tiers)
        and all(
            isinstance(cell, str) and len(cell) <= 3 and not is_number(cell) for cell in set(cells[:, at])
        )
        and any(map(is_number, cells[:, at - 1]))
    ]


def _blocks(table: Table) -> list[Table]:
    """A long table may be printed in blocks side by side, each with the same header and its own ages."""
    ages = [at for at, labels in enumerate(table.labels) if labels and key_role(labels[-1]) == "age"]
    ages = [at for at in ages if table.labels[at] == table.labels[ages[0]]]
    if len(ages) < 2 or table.body[0, ages[0]] == table.body[0, ages[1]]:
        return [table]
    blocks = []
    for start, end in pairwise([*(at - ages[0] for at in ages), len(table.labels)]):
        body = table.body[:, start:end]
        rows = (body != "").any(axis=1)
        lengths = np.where((body[rows] != "").sum(axis=1) > 1, end - start, 1)
        labels = table.labels[start:end]
        blocks.append(
            Table(table.grid, table.title, labels, body[rows], table.lines[rows], lengths, end - start)
        )
    return blocks if len({tuple(block.headers()) for block in blocks}) == 1 else [table]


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
    lowest = [label[-1] for label in labels if label]
    if len(set(lowest)) < len(lowest) and {"female", "male"} <= set(sexes_named(texts).values()):
        return True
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


def _labels(tiers: list[list[Cell]], size: int, flags: list[int]) -> list[list[str]]:
    """Each column's header cells. A cell above others spans the blanks to its right, as when merged."""
    padded = [[as_text(cell) for cell in tier[:size]] + [""] * (size - len(tier)) for tier in tiers]
    for upper in padded[:-1]:
        spanning = ""
        for at, text in enumerate(upper):
            if text:
                spanning = "" if key_role(text) and not measure_named(text) else text
            elif padded[-1][at] and key_role(padded[-1][at]) not in ("age", "year"):
                upper[at] = spanning
    labels = [[] if at in flags else [tier[at] for tier in padded if tier[at]] for at in range(size)]
    # "Sex" above "Male" and "Female" names the tier, not a column of sexes.
    return [
        [
            text
            for text, below in pairwise([*own, ""])
            if key_role(text) != "sex" or not (sex_mentioned(below) or is_total(below))
        ]
        for own in labels
    ]
