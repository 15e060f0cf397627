"""The layout of a plain list of records: its header, its fields, and the rows that are not records."""

import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.options import HEADER_WITHIN, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import Cell, as_text, filled
from bayesmort.readers.parsing.numbers import is_number, readings_of, split_currency

# What a header may add to a field's name without changing its meaning. "(monthly)" would change it.
_HARMLESS = re.compile(
    r"[(\[] ?(?:years?|yrs|m ?/ ?f|f ?/ ?m|y ?/ ?n|[dmytj]+(?:[-./][dmytj]+)+) ?[)\]]|\bp\.? ?a\b|\bin years$"
)


class Fields:
    """Matches headers to the fields that a caller knows, by their spellings or by the user's `columns`."""

    def __init__(self, spellings: Mapping[str, Iterable[str]], columns: Mapping[str, str | None]) -> None:
        self.columns = columns
        self.known = {
            words.key(spelling): field
            for field, others in spellings.items()
            for spelling in [field, *others, *(words.spellings("sex") if field == "sex" else [])]
            if field not in columns
        }

    def of(self, header: str) -> str:
        for field, name in self.columns.items():
            if name is not None and words.same_label(name, header):
                return field
        return self.known.get(words.key(header)) or self.known.get(words.key(_bare(header)), "")

    def find_header(self, rows: list[list[Cell]], _: object = None) -> int | None:
        """The row that names the most fields; among equals, the first with the most cells."""
        scores = [
            (len({self.of(text) for text in filled(row) if len(text) < 100} - {""}), len(filled(row)))
            for row in rows[:HEADER_WITHIN]
        ]
        return scores.index(max(scores)) if scores and max(scores)[0] else None

    def locate(self, headers: list[str], source: str) -> dict[str, int]:
        """Each field's column. A header that is the field's own name beats its other spellings."""
        found: dict[str, list[int]] = {}
        for at, header in enumerate(headers):
            if header and (field := self.of(header)):
                found.setdefault(field, []).append(at)
        for field, name in self.columns.items():
            if name is not None and field not in found:
                raise DataError(f"{source} has no column {name!r}. Its columns are {listing(headers, 30)}.")
        for field, places in found.items():
            places[:] = [at for at in places if words.key(headers[at]) == words.key(field)] or places
            if len(names := {headers[at] for at in places}) < len(places):
                raise DataError(f"{source} has the column {headers[places[0]]!r} twice. Keep one of them.")
            if len(places) > 1:
                raise DataError(
                    f"In {source}, any of {listing(sorted(names))} may be the {field}. ",
                    advice("Choose one, as in {columns}.", columns={field: headers[places[0]]}),
                )
        return {field: places[0] for field, places in found.items()}


def other_rows(body: np.ndarray, headers: list[str], used: list[int]) -> dict[int, str]:
    """The kind of each row that is no record. A row in doubt is a record, so that its faults get named."""
    is_filled = body != ""
    first = body[np.arange(len(body)), is_filled.argmax(axis=1)]
    at = used[0]
    kinds = {
        row: "a repeated header"
        for row in np.flatnonzero(body[:, at] == headers[at]).tolist()
        if filled(list(body[row])) == list(filter(None, headers))
    }
    if (
        len(body) > 1
        and any(re.search(r"[^-.?\s]", as_text(cell)) for cell in body[0, used])
        and all(map(_is_unit, body[0, used]))
    ):
        kinds[0] = "units"
    end = len(body)
    while end and _is_footnote(body[end - 1], first[end - 1], used):
        end -= 1
        kinds[end] = "a note"
    gaps = ~is_filled[:end, used]
    # Only a row that leaves out a field which nearly all others fill can be a subtotal or a comment.
    usual = gaps.sum(axis=0) <= gaps.shape[0] / 2
    for row in np.flatnonzero(gaps[:, usual].any(axis=1)).tolist():
        if _says_total(first[row]) and not any(_is_label(body[row, at], body[:end, at]) for at in used):
            kinds[row] = "a total"
        elif as_text(first[row]).startswith("# "):
            kinds[row] = "a note"
    last, records = end - 1, [row for row in range(end - 1) if row not in kinds]
    if len(records) > 1 and last not in kinds:
        bare = usual.sum() > 1 and (~gaps[last]).sum() == 1 and is_number(first[last])
        if (bare or _says_total(first[last])) and any(
            _is_sum(body[last, at], body[records, at]) for at in used
        ):
            kinds[last] = "a total"
    return kinds


def _is_unit(cell: Cell) -> bool:
    """Whether a cell is empty, or holds only a unit such as "£ p.a.", "%" or "(years)"."""
    return not re.search(r"\w", _bare(f"[{as_text(cell).strip('()[]')}]"))


def _bare(header: str) -> str:
    return _HARMLESS.sub(" ", split_currency(words.fold(words.split_unit(header)[0]))[0])


def _is_footnote(row: np.ndarray, first: Cell, used: list[int]) -> bool:
    """Prose with no figure in a field. A few capitalised words alone may be a member's name."""
    if not re.search(r"[^\W_]", "".join(map(as_text, row))):
        return True  # a rule drawn under the table
    if not isinstance(first, str) or not re.search(r"[^\W\d_]{3}", first) or _says_total(first):
        return False
    others = [as_text(cell) for cell in row[used] if cell not in ("", first)]
    if re.match(r"[*†]|# |[-=_]{3}|[^\d:]+:", first):
        return not others or "" in row[used]
    return " " in first and not (first.istitle() or first.isupper()) and not re.search(r"\d", "".join(others))


def _says_total(cell: Cell) -> bool:
    parts = words.words(as_text(cell))
    # Within a longer label, a short word such as "all" or "sum" may be part of a name or a code.
    ends = [word for word in parts[:1] + parts[-1:] if len(word) >= len("total")]
    return any(map(words.is_total, [" ".join(parts), *ends]))


def _is_label(cell: Cell, column: np.ndarray) -> bool:
    """Whether "total" is a field's own value, as the name of a population may be."""
    return _says_total(cell) and (column == cell).mean() > 0.5


def _is_sum(total: Cell, cells: np.ndarray) -> bool:
    def value(cell: Cell, point: str) -> float:
        if not isinstance(cell, str):
            return cell
        return readings_of(split_currency(words.fold(cell))[0]).get(point, math.nan) if cell else 0.0

    return any(
        value(total, point) > 0
        and math.isclose(value(total, point), sum(value(cell, point) for cell in cells), rel_tol=1e-4)
        for point in ".,"
    )
