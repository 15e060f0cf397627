"""Dates as people and spreadsheets write them."""

import datetime
import re
from typing import NamedTuple

from bayesmort.readers.parsing.cells import Cell, as_text
from bayesmort.readers.parsing.vocabulary import fold
from bayesmort.readers.parsing.words import month_named

# Spreadsheets count days from here, once past the 29 February 1900 that they invent.
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
_SERIALS = range(61, 110_000)  # March 1900 to the year 2201
_TIME = re.compile(r"[ t]\d\d?:\d\d[\d:.]* ?(?:[ap]m)?(?:z|[-+]\d\d:?\d\d)?$")
_PARTS = re.compile(r"(\d+|[a-z]+)[-./, ]*(\d+|[a-z]+)[-./, ]*(\d+)\.?")
_CONNECTIVES = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b| (?:of|de)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
)


class WrittenDate(NamedTuple):
    """A date's numbers. Unless `settled`, the first two are in the order written, day or month first."""

    day: int
    month: int
    year: int  # below 100 if it has no century
    settled: bool = True


def parse_date(cell: Cell) -> WrittenDate | None:
    """The numbers of a date, which may not be in the calendar; None if the cell has no date's form."""
    text = _TIME.sub("", fold(as_text(cell)))
    if re.fullmatch(r"\d{1,6}([.,]\d+)?", text):
        serial = int(re.split("[.,]", text)[0])
        date = _SERIAL_ORIGIN + datetime.timedelta(serial)
        return WrittenDate(date.day, date.month, date.year) if serial in _SERIALS else None
    if text.isdecimal():
        text = text.zfill(8)
        year_first = text[:2] in ("18", "19", "20", "21") and int(text[4:6]) <= 12
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}" if year_first else f"{text[:2]}-{text[2:4]}-{text[4:]}"
    if not (parts := _PARTS.fullmatch(_CONNECTIVES.sub("", text))):
        return None
    first, second, third = parts.groups()
    named = not (first + second).isdecimal()
    if not named and len(re.findall(r"\d+", text)) != 3:
        return None
    day, month, year = (third, second, first) if len(first) == 4 and first.isdecimal() else parts.groups()
    day, month = (day, month) if day.isdecimal() else (month, day)
    number = int(month) if month.isdecimal() else month_named(month)
    if not (number and day.isdecimal() and len(day) <= 2 and len(month if not named else "") <= 2):
        return None
    if not re.fullmatch(r"\d\d|[1-9]\d{3}", year):
        return None
    return WrittenDate(int(day), number, int(year), named or year is first)
