"""Which rows of a table are data, and which labels they carry."""

import re
from dataclasses import dataclass

import numpy as np

from bayesmort.errors import DataError
from bayesmort.readers.detection.columns import Layout
from bayesmort.readers.detection.header import Table
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import as_text, each, filled
from bayesmort.readers.parsing.labels import TOTAL, looks_like_date, parse_age, parse_year
from bayesmort.readers.parsing.numbers import is_missing, is_number


@dataclass
class Rows:
    index: np.ndarray
    headings: dict[str, np.ndarray]  # by role: for each data row, the nearest such one-cell row above it
    remarks: list[str]


def among(labels: np.ndarray, wanted: list[str]) -> np.ndarray:
    return each(labels, lambda label: any(words.same_label(label, other) for other in wanted), bool)


def data_rows(table: Table, layout: Layout, filters: dict[int, list[str]], job: Job) -> Rows:
    """Sort rows into data, totals and remarks. A row that has numbers but no clear place is an error."""
    keys = layout.keys
    cells = table.body[:, 1:] if table.grid.kind == "frame" and not table.labels[0] else table.body
    several = (cells != "").sum(axis=1) > 1
    labelling = [keys[role] for role in ("year", "sex", "measure") if role in keys] + layout.populations
    for at in sorted({*labelling, *filters, *([keys["age"]] if "age" in keys else [])}):
        _fill_down(table, at, several, at in labelling or at not in filters, job)
    placed = np.ones(len(table.body), dtype=bool)
    if "age" in keys:
        placed &= each(table.texts(keys["age"]), lambda text: parse_age(text) not in (None, TOTAL), bool)
    if "year" in keys:
        placed &= each(table.texts(keys["year"]), lambda text: parse_year(text) is not None, bool)
    for at in labelling:
        placed &= table.body[:, at] != ""
    wanted = np.ones(len(placed), dtype=bool)
    for at, labels in filters.items():
        wanted &= among(table.texts(at), labels)
    value_columns = [column.index for column in layout.values]
    _unplace_footnotes(table, placed, several, value_columns)

    remarks, totals = [], []
    for row in np.flatnonzero(~placed).tolist():
        if not several[row] or _is_remark(table, row, layout):
            _check_not_data(table, row)
            remarks.append(row)
        elif wanted[row] and _is_total(table, row, layout):
            totals.append(int(table.lines[row]))
        elif wanted[row]:
            raise _misplaced(table, row, layout)
    if totals:
        job.note(f"{table.grid.name}: {len(totals):,} row(s) of totals left out, at {listing(totals, 3)}.")
    index = np.flatnonzero(placed & wanted)
    _check_lengths(table, index, max(value_columns))
    texts = {row: " ".join(filled(list(table.body[row]))) for row in remarks}
    return Rows(
        index,
        _headings({row: texts[row] for row in remarks if not several[row]}, index),
        list(texts.values()),
    )


def _fill_down(table: Table, at: int, several: np.ndarray, required: bool, job: Job) -> None:
    """Pivot tables and merged cells label only the first row of each run.

    A column that may well have blanks of its own is filled only if its runs are all alike.
    """
    rows = np.flatnonzero(several)
    labels = table.body[rows, at]
    blank = labels == ""
    if not blank.size or blank[0] or blank.mean() < 0.4:
        return
    runs = np.diff(np.append(np.flatnonzero(~blank), blank.size))
    if (runs > 1).mean() > 0.5 if required else runs.size > 1 and (runs == runs[0]).all():
        table.body[rows, at] = np.repeat(labels[~blank], runs)
        job.note(f"Blank cells in column {table.name(at)!r} repeat the label above them.")


def _check_not_data(table: Table, row: int) -> None:
    """Rows pasted in with another separator arrive as one cell, like a remark."""
    text = " ".join(filled(list(table.body[row])))
    parts = re.split(r"[;|\t]" if re.search(r"[;|\t]", text) else r"[, ]+", text)
    if not text.startswith("#") and sum(is_number(part.strip('" ')) for part in parts) > max(
        2, len(parts) / 2
    ):
        raise DataError(f"{table.place(row)} has data that is not separated like the header: {text[:60]!r}.")


def _unplace_footnotes(
    table: Table, placed: np.ndarray, several: np.ndarray, value_columns: list[int]
) -> None:
    """A numbered footnote under a matrix starts with what looks like an age."""
    for row in np.flatnonzero(placed)[::-1]:
        cells = table.body[row, value_columns]
        prose = any(len(as_text(cell).split()) > 1 and not is_missing(cell) for cell in cells)
        if any(map(is_number, cells)) or not prose or len(filled(list(table.body[row]))) > 2:
            return
        placed[row] = several[row] = False


def _is_remark(table: Table, row: int, layout: Layout) -> bool:
    first = filled(list(table.body[row]))[0]
    if re.match(r"#(?![A-Z/0]+[!?]|N/A)|//", first):
        return True
    cells = [table.body[row, column.index] for column in layout.values]
    figures = [cell for cell in cells if is_number(cell)]
    if not figures:
        labels = [
            as_text(table.body[row, layout.keys[role]]) for role in ("age", "year") if role in layout.keys
        ]
        return not any(map(looks_like_date, labels[:1])) or table.lengths[row] < table.width
    # Commas in a footnote can push a stray number under a column of values.
    prose = first.count(" ") > 2 or ":" in first
    return prose and not parse_age(first) and not looks_like_date(first) and len(figures) * 2 <= len(cells)


def _is_total(table: Table, row: int, layout: Layout) -> bool:
    axes = [as_text(table.body[row, layout.keys[role]]) for role in ("age", "year") if role in layout.keys]
    if TOTAL in map(parse_age, axes):
        return True
    unreadable = [text for text in axes if text and not parse_age(text) and not parse_year(text)]
    others = [as_text(table.body[row, at]) for at in layout.ignored] + filled(list(table.body[row]))[:1]
    return not unreadable and any(map(words.is_total, others))


def _misplaced(table: Table, row: int, layout: Layout) -> DataError:
    for role, parse in (("age", parse_age), ("year", parse_year)):
        if role in layout.keys and (text := as_text(table.body[row, layout.keys[role]])) and not parse(text):
            return unreadable_label(table.place(row, layout.keys[role]), role, text)
    blank = next(at for at in [*layout.keys.values(), *layout.populations] if table.body[row, at] == "")
    return DataError(
        f"{table.place(row, blank)} is empty, so the row has no place. Fill it in or remove the row."
    )


def unreadable_label(place: str, role: str, text: str) -> DataError:
    text = text[:60]
    if role == "age" and looks_like_date(text):
        return DataError(
            f"{place}: {text!r} is a date. A spreadsheet probably made it from an age group such as 1-4. ",
            advice("Restore the label, or say which it was: {replace}.", replace={text: "1-4"}),
        )
    example = "'65', '1-4' or '85+'" if role == "age" else "'2020'"
    return DataError(
        f"{place}: {text!r} is not {'an age' if role == 'age' else 'a year'} such as {example}. ",
        advice("Correct it, or say what it stands for with {replace}.", replace={text: ...}),
    )


def _check_lengths(table: Table, index: np.ndarray, last_value: int) -> None:
    """A row with too many or too few fields has its numbers under the wrong headers."""
    if table.grid.kind != "text" or not index.size:
        return
    lengths = table.lengths[index]
    usual = np.bincount(lengths).argmax()
    spilled = (table.body[index, table.width :] != "").any(axis=1) | (lengths > max(usual, table.width))
    short = lengths < table.width if table.grid.delimiter.strip("\t").isspace() else lengths <= last_value
    if (wrong := index[spilled | short]).size:
        raise DataError(
            f"{table.place(wrong[0])} has {table.lengths[wrong[0]]} fields, but the header has "
            f"{table.width}. Look for a missing value, a file cut short, or a separator inside a number or "
            "label that lacks quotes."
        )


def _headings(single: dict[int, str], index: np.ndarray) -> dict[str, np.ndarray]:
    """Rows of one cell can head a section for each sex, year, measure or population."""
    single = {row: text for row, text in single.items() if index.size and row < index[-1]}
    sexes = words.sexes_named(set(single.values()))
    sexes = sexes if set(sexes.values()) != {"total"} or len(sexes) == len(set(single.values())) else {}
    sections: dict[str, dict[int, str]] = {}
    for row, text in single.items():
        measure = words.measure_in_label(text) not in ("", "value")
        role = (
            "sex" if text in sexes else "year" if parse_year(text) else "measure" if measure else "population"
        )
        sections.setdefault(role, {})[row] = text
    return {
        role: np.array(list(texts.values()), dtype=object)[np.searchsorted(list(texts), index) - 1]
        for role, texts in sections.items()
        if min(texts) < index[0] and (role in ("sex", "year") or len(set(texts.values())) > 1)
    }
