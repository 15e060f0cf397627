"""Plain lists of records, such as a scheme's members or a yield curve, read a column at a time."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import (
    DataError,
    DataWarning,
    Message,
    Option,
    OptionError,
    check_choice,
    check_count,
    warn,
)
from bayesmort.readers.detection.lists import Fields, other_rows
from bayesmort.readers.formats.sources import grids_of
from bayesmort.readers.options import Options, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import Cell, Grid, as_text, each, filled, rectangle
from bayesmort.readers.parsing.dates import WrittenDate, parse_date
from bayesmort.readers.parsing.numbers import DASHES, SHARES, readings_of, split_currency

_BLANK = frozenset(["", ".", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "null", "none", "\\n", *DASHES])
_ROWS_NAMED = 50  # for each fault; `RecordTable.faults` has them all
_WITNESS_SAMPLE = 1000  # cells of each other column that may show the decimal mark or the order of a date


def read_records(
    source: Any,
    fields: Mapping[str, Iterable[str]],
    *,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    latest_year: int | None = None,
    name: str = "the table",
) -> "RecordTable":
    """Find a list of records in a file or a DataFrame.

    Parameters
    ----------
    source
        A DataFrame, or a path to any format that `read` takes.
    fields
        The fields that the caller knows, each with the other spellings of its header. Case, accents,
        punctuation and units do not count. "sex" has its usual spellings already.
    columns
        The user's header for a field, or None to leave the field out.
    sheet, decimal, encoding
        As for `read`.
    day_first
        Whether 01/02/1960 is 1 February, if no date shows it.
    latest_year
        The latest year that a two-digit year may stand for.
    name
        What messages call a DataFrame.
    """
    if columns is not None and not isinstance(columns, Mapping):
        raise OptionError("columns", f"must be a dict of headers by field; got {columns!r}.")
    for chosen in columns or {}:
        check_choice(Message("Each key of ", Option("columns")), chosen, fields)
    check_choice("day_first", day_first, (True, False, None))
    if latest_year is not None:
        check_count("latest_year", latest_year, least=1900)
    known = Fields(
        fields, {key: None if text is None else str(text) for key, text in (columns or {}).items()}
    )
    options = Options(sheet=sheet, decimal=decimal, encoding=encoding, header_finder=known.find_header)
    grid, header, notes = _list_among(grids_of(source, options, name), known, options)

    headers = [as_text(cell) for cell in grid.rows[header]]
    body, lengths = rectangle(grid.rows[header + 1 :], len(headers), grid.name)
    rows = np.array(grid.lines[header + 1 :], dtype=int)
    places = known.locate(headers, grid.name)
    kinds = other_rows(body, headers, list(places.values())) if len(body) else {}
    if kinds.get(0) == "units":
        for at in places.values():
            headers[at] = f"{headers[at]} {as_text(body[0, at])}".strip()
    labels = source.index.to_flat_index()[rows - 1].to_numpy() if isinstance(source, pd.DataFrame) else rows
    notes += [f"The title {' '.join(filled(row))[:80]!r} is left out." for row in grid.rows[:header]]
    for kind in sorted(set(kinds.values())):
        found = [labels[row] for row in sorted(kinds) if kinds[row] == kind]
        notes.append(f"Left out as {kind}: row{'s' * (len(found) > 1)} {listing(found, _ROWS_NAMED)}.")
    kept = np.ones(len(body), dtype=bool)
    kept[list(kinds)] = False
    table = RecordTable(
        grid, headers, body[kept], labels[kept], places, notes, decimal, day_first, latest_year
    )
    if grid.kind == "text":
        _check_lengths(table, lengths[kept])
    return table


def _list_among(grids: list[Grid], known: Fields, options: Options) -> tuple[Grid, int, list[str]]:
    """The one grid that holds a list, the row of its header, and a note of any other sheets."""
    if options.sheet and grids[0].kind == "text":
        raise DataError(Option("sheet"), f" applies to workbooks and R files, but {grids[0].name} is text.")
    lists = [(grid, at) for grid in grids if (at := known.find_header(grid.rows)) is not None]
    # A sheet of notes may mention a field, but a list names two at least.
    lists = [
        (grid, at) for grid, at in lists if sum(map(bool, map(known.of, filled(grid.rows[at])))) > 1
    ] or lists
    if not lists:
        widest = max(map(filled, grids[0].rows[:30]), key=len, default=[])
        wanted = [*known.columns.values(), *known.known.values()]
        raise DataError(
            f"{grids[0].name} has no header with any of {listing(filter(None, wanted), 20)}; found "
            f"{listing(widest, 20) or 'nothing'}. ",
            advice("Add a header, or name the columns with {columns}.", columns=...),
        )
    if len(lists) > 1:
        raise DataError(
            f"There are records in {listing(grid.sheet or grid.name for grid, _ in lists)}. ",
            advice("Join them, or choose one, as in {sheet}.", sheet=lists[0][0].sheet),
        )
    others = [grid.sheet for grid in grids if grid is not lists[0][0]]
    return *lists[0], [f"The sheets {listing(others)} hold no records."] if others else []


def _check_lengths(table: "RecordTable", lengths: np.ndarray) -> None:
    """A row with too many fields, or too few where spaces separate them, has shifted its values."""
    width = len(table.headers)
    usual = max(np.bincount(lengths, minlength=1).argmax(), width)
    wrong = (table.cells[:, width:] != "").any(axis=1) | (lengths > usual)
    if table.grid.delimiter.strip("\t").isspace():
        wrong |= lengths < width
    table.fault(
        wrong,
        f"the fields do not line up with the header's {width}. Look for a missing value, or a separator "
        "inside a number or a name that lacks quotes",
    )
    table.check()


@dataclass
class RecordTable:
    """Records as written, with methods that parse one column, named by its field or its header.

    A cell that cannot be parsed comes out missing and is noted as a fault, to which callers add their own.
    `check` then names all the bad rows at once. A column that can be read in two ways raises at once.

    Attributes
    ----------
    rows
        Each record's line or row number in the file, or its label in the DataFrame.
    fields
        The column of each field that was found.
    notes
        The titles, totals and footnotes that were left out, for the caller to report.
    """

    grid: Grid = field(repr=False)
    headers: list[str]
    cells: np.ndarray = field(repr=False)
    rows: np.ndarray = field(repr=False)
    fields: dict[str, int]
    notes: list[str]
    decimal: str | None = None
    day_first: bool | None = None
    latest_year: int | None = None
    faults: list[tuple[Message, np.ndarray]] = field(default_factory=list, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.fields

    @property
    def unused(self) -> list[str]:
        """The headers that match no field."""
        return [header for at, header in enumerate(self.headers) if header and at not in self.fields.values()]

    def header(self, name: str) -> str:
        return self.headers[self._at(name)]

    def blank(self, name: str) -> np.ndarray:
        """Which cells are empty, or marked as NA, NULL, a dash or the like."""
        return each(self.cells[:, self._at(name)], _is_blank, bool)

    def text(self, name: str) -> np.ndarray:
        """The cells as text, with "" where empty."""
        return each(self.cells[:, self._at(name)], as_text)

    def sexes(self, name: str = "sex") -> np.ndarray:
        """Each cell as "female", "male" or "". Numbers are faults, as systems differ on which is which."""
        texts = self.text(name)
        known = words.sexes_named(set(texts), self.header(name))
        sexes = each(texts, lambda text: known.get(text, "").replace("total", ""))
        self._unreadable(name, sexes == "", "a sex such as 'F' or 'male'")
        return sexes

    def booleans(self, name: str) -> np.ndarray:
        """1.0 for yes, true or 1, 0.0 for no, false or 0, and NaN where blank."""
        answers = each(self.text(name), words.answer, float)
        self._unreadable(name, np.isnan(answers), "yes or no")
        return answers

    def numbers(self, name: str, small: bool = False) -> np.ndarray:
        """Floats, NaN where blank. Percentages become fractions, and currency signs are passed over.

        `small` says that the values lie below 1,000, as ages and rates do, so that 1.234 is a decimal.
        """
        codes, distinct = pd.factorize(self.cells[:, self._at(name)])
        values = {point: np.full(len(distinct), math.nan) for point in ".,"}
        currencies = set()
        for at, cell in enumerate(distinct):
            found = readings_of(cell) if isinstance(cell, str) else dict.fromkeys(".,", cell)
            if not found:
                text, currency = split_currency(words.fold(cell))
                if (found := readings_of(text)) and currency:
                    currencies.add(currency)
            for point, value in found.items():
                values[point][at] = value
        if len(currencies) > 1:
            raise DataError(f"{self._column(name)} mixes {listing(sorted(currencies))}. Use one currency.")
        point = self.decimal or self._decimal_mark(name, distinct, values, small)
        numbers = self._in_header_unit(name, distinct, values[point])[codes]
        mark = "point" if point == "." else "comma"
        self._unreadable(name, ~np.isfinite(numbers), f"a number with a decimal {mark}")
        return np.where(np.isfinite(numbers), numbers, math.nan)

    def dates(self, name: str) -> np.ndarray:
        """Dates as datetime64[D], NaT where blank."""
        codes, distinct = pd.factorize(self.cells[:, self._at(name)])
        parsed = [parse_date(cell) or WrittenDate(0, 0, 1000) for cell in distinct]
        # A number such as 1957 is a year, unless it stands among the serial numbers of other dates.
        yearlike = np.array(
            [bool(re.fullmatch(r"\d{1,3}|1\d{3}|2[01]\d\d", as_text(cell))) for cell in distinct], bool
        )
        serials = sum(bool(re.fullmatch(r"\d{5}(\.\d+)?", as_text(cell))) for cell in distinct)
        day, month, year, settled = np.array(parsed, dtype=int).reshape(-1, 4).T
        day = np.where(yearlike & (serials <= yearlike.sum()), 0, day)
        if not self._is_day_first(name, distinct, parsed):
            day, month = np.where(settled, day, month), np.where(settled, month, day)
        if (short := year < 100).any():
            if self.latest_year is None:
                raise DataError(
                    f"{self._example(name, distinct[short][0])} has no century. Use four digits, or ",
                    advice("give the latest year that it can be with {latest_year}.", latest_year=...),
                )
            year = np.where(short, self.latest_year - (self.latest_year - year) % 100, year)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
        self._unreadable(name, ~valid[codes], "a date such as 1960-12-31")
        return np.where(valid, dates, np.datetime64("NaT", "D"))[codes]

    def fault(self, wrong: np.ndarray, *problem: object) -> None:
        """Note what is wrong with some records, as in `fault(amounts < 0, "the amount is negative")`."""
        if np.any(wrong):
            self.faults.append((Message(*problem), self.rows[np.asarray(wrong)]))

    def check(self) -> None:
        """Raise one DataError that names the rows of every fault noted so far."""
        if self.faults:
            count = len({row for _, rows in self.faults for row in rows.tolist()})
            lines = (
                Message(f"Row{'s' * (len(rows) > 1)} {listing(rows.tolist(), _ROWS_NAMED)}: ", problem, ".")
                for problem, rows in self.faults
            )
            opening = f"{count:,} row{'s' * (count > 1)} of {self.grid.name} cannot be used."
            raise DataError(Message.joined("\n", [opening, *lines]))

    def _at(self, name: str) -> int:
        found = [at for at, header in enumerate(self.headers) if words.same_label(header, name)]
        if name not in self.fields and not found:
            raise DataError(f"{self.grid.name} has no column {name!r} among {listing(self.headers, 30)}.")
        return self.fields[name] if name in self.fields else found[0]

    def _column(self, name: str) -> str:
        return f"Column {self.header(name)!r} of {self.grid.name}"

    def _example(self, name: str, cell: Cell) -> str:
        row = self.rows[np.argmax(self.cells[:, self._at(name)] == cell)]
        return f"{as_text(cell)!r} ({self.grid.name}, row {row}, column {self.header(name)!r})"

    def _unreadable(self, name: str, failed: np.ndarray, wanted: str) -> None:
        cells = self.cells[:, self._at(name)]
        wrong = failed.copy()
        wrong[failed] = ~each(cells[failed], _is_blank, bool)
        if wrong.any():
            self.fault(
                wrong, f"{self.header(name)!r} must be {wanted}; got {listing(map(as_text, cells[wrong]), 3)}"
            )

    def _sample(self) -> list[str]:
        cells = self.cells[:: 1 + len(self) // _WITNESS_SAMPLE, list(self.fields.values())]
        return [words.fold(cell) for cell in set(cells.ravel()) if isinstance(cell, str)]

    def _decimal_mark(self, name: str, cells: np.ndarray, values: dict[str, np.ndarray], small: bool) -> str:
        """The mark that the column's own numbers show, or else the one that makes 12.000 a whole number."""
        shown = {one: (~np.isnan(values[one]) & np.isnan(values[other])).sum() for one, other in (".,", ",.")}
        two_way = cells[abs(values["."] - values[","]) > 0]
        if not two_way.size or (shown["."] > 0) != (shown[","] > 0):
            return max(shown, key=lambda point: shown[point])
        marks = {"." if "." in text else "," for text in two_way}
        if len(marks) == 1 and not any(shown.values()):
            mark = marks.pop()
            other = "," if mark == "." else "."
            readings = [readings_of(split_currency(text)[0]) for text in self._sample()]
            elsewhere = {next(iter(found)) for found in readings if len(found) == 1}
            if small:
                return mark
            if elsewhere == {other} or (mark == self.grid.delimiter == "," and not elsewhere):
                return other
        raise DataError(
            f"In {self._example(name, two_way[0])}, the mark may set off decimals or thousands. ",
            advice("Say which mark sets off decimals: {decimal}.", decimal=(".", ",")),
        )

    def _in_header_unit(self, name: str, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Apply a header's "(%)" or "(thousands)" to the cells that do not carry a unit of their own."""
        _, unit, is_share = words.split_unit(self.header(name))
        if not is_share or self._at(name) in self.grid.percentages:
            return values if is_share else values * unit
        bare = np.array([as_text(cell)[-1:] not in SHARES for cell in cells], dtype=bool)
        if 0 < np.nanmax(abs(values[bare]), initial=0) <= 1:
            raise DataError(
                f"{self._column(name)} has no value above 1, so it may hold fractions after all. "
                "Write a % after each number, or write fractions and take the unit out of the header."
            )
        return np.where(bare, values / unit, values)

    def _is_day_first(self, name: str, cells: np.ndarray, parsed: list[WrittenDate]) -> bool:
        """A number above 12 shows the order: in this column if it has one, else in the other fields."""
        unsettled = {cell: date for cell, date in zip(cells, parsed, strict=True) if not date.settled}
        two_way = [cell for cell, date in unsettled.items() if date.day != date.month and max(date[:2]) <= 12]
        stored = [date for date in parsed if date.settled and date.day]
        if unsettled and not two_way and len(stored) > 2 and all(date.day <= 12 for date in stored):
            warn(
                f"{self._column(name)} has dates of two forms, and only those of one form have days past 12. "
                "A spreadsheet may have swapped day and month in the others. Check them at their source.",
                DataWarning,
            )
        if self.day_first is not None:
            return self.day_first
        orders = _orders(unsettled.values())
        if two_way and not orders:
            orders = _orders(
                filter(None, (parse_date(text) for text in self._sample() if not text.isdecimal()))
            )
        if two_way and len(set(orders)) != 1:
            raise DataError(
                f"{self._example(name, two_way[0])} may have the day or the month first. ",
                advice("Say which with {day_first}.", day_first=(True, False)),
            )
        return 2 * sum(orders) >= len(orders)


def _orders(dates: Iterable[WrittenDate]) -> list[bool]:
    """For each date that shows its order, whether the day is first."""
    return [date.day > 12 for date in dates if not date.settled and min(date[:2]) <= 12 < max(date[:2]) <= 31]


def _is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANK
