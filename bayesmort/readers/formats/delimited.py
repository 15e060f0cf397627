"""Text whose columns are set apart by a delimiter or by spaces."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from bayesmort.errors import DataError
from bayesmort.limits import check_limit, limit
from bayesmort.readers.formats.files import decode
from bayesmort.readers.options import HEADER_WITHIN, Options
from bayesmort.readers.parsing.cells import Cell, Grid, clean_text
from bayesmort.readers.parsing.numbers import is_number

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces", "  ": "spaces"}
_SPACED_FIELD = {
    " ": re.compile(r'"([^"]*)"(?!\S)|([^ \t\n]+)'),
    "  ": re.compile(r'"([^"]*)"(?!\S)|(\S+(?: \S+)*)'),
}


def text_grid(content: bytes, name: str, options: Options) -> Grid:
    text, encoding = decode(content, name, options.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    start = "".join(islice(io.StringIO(text), HEADER_WITHIN + 50))
    delimiter = max(DELIMITERS, key=lambda candidate: _fit(start, candidate, name, options))
    rows, lines = _split(text, delimiter, name, limited=True)
    _check_quotes(rows, lines, delimiter, name)
    _split_compound_column(rows, delimiter)
    remarks = [f"{encoding} text separated by {DELIMITERS[delimiter]}"]
    return Grid(name, rows, lines, "text", delimiter, file=name, remarks=remarks)


def _fit(start: str, delimiter: str, name: str, options: Options) -> tuple[bool, int]:
    """How well a delimiter works: whether it reveals a header, then how many rows line up with it."""
    try:
        rows, _ = _split(start, delimiter, name)
    except DataError:
        return False, -1
    _split_compound_column(rows, delimiter)
    if (header := options.header_finder(rows, options)) is None:
        return False, sum(len(row) > 1 for row in rows) if delimiter.strip(" ") else 0
    lined_up = [row for row in rows[header:] if 0 <= len(row) - len(rows[header]) <= 1]
    if not delimiter.strip(" "):  # any line of prose splits at its spaces, so only rows of figures count
        lined_up = [
            row for row in lined_up if row is rows[header] or 3 * sum(map(is_number, row)) >= len(row)
        ]
    return True, len(lined_up)


def _split(text: str, delimiter: str, name: str, limited: bool = False) -> tuple[list[list[Cell]], list[int]]:
    """The rows that are not empty, and the line on which each starts."""
    rows: list[list[Cell]] = []
    lines, line, fields, most = [], 1, 0, limit("CELLS")
    tidy = str.strip if text.isascii() and "=" not in text and "'" not in text else clean_text
    try:
        for last_line, row in _rows(text, delimiter):
            cells: list[Cell] = list(map(tidy, row))
            if any(cells):
                rows.append(cells)
                lines.append(line)
            line, fields = last_line + 1, fields + len(row)
            if limited and fields > most:
                check_limit("CELLS", fields, f"The number of fields in {name}, so far,", "Split the file")
    except csv.Error as error:
        raise DataError(
            f"{name}, line {line}: {error}. Look for a quotation mark that is not closed."
        ) from None
    return rows, lines


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if pattern := _SPACED_FIELD.get(delimiter):
        for line, row in enumerate(io.StringIO(text), start=1):
            plain = delimiter == " " and '"' not in row and row.isascii()
            yield line, row.split() if plain else [quoted or bare for quoted, bare in pattern.findall(row)]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for fields in reader:
            yield reader.line_num, fields


def _check_quotes(rows: list[list[Cell]], lines: list[int], delimiter: str, name: str) -> None:
    """A stray quotation mark swallows the rows after it, which must not pass for a long remark."""
    for row, line, following in zip(rows, lines, [*lines[1:], None], strict=False):
        if following == line + 1:
            continue
        for cell in row:
            for swallowed in str(cell).split("\n")[1:]:
                parts = swallowed.split(delimiter)
                if sum(is_number(part.strip('" ')) for part in parts) >= max(2, len(parts) / 3):
                    raise DataError(
                        f"{name}, line {line}: a quotation mark is not closed. Close or remove it."
                    )


def _split_compound_column(rows: list[list[Cell]], delimiter: str) -> None:
    r"""Eurostat packs all labels into the first column, headed like "unit,sex,age,geo\time"."""
    corner = str(rows[0][0]) if rows else ""
    if delimiter == "\t" and "\\" in corner and "," in corner:
        rows[0][0] = corner.partition("\\")[0]
        for row in rows:
            row[:1] = [part.strip() for part in str(row[0]).split(",")]
