"""The grid of cells that every format is turned into."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.limits import check_limit

# Text, with "" for an empty cell, or a number that its format stored as a number.
Cell = str | float

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_PLAIN = {
    **_INVISIBLE,
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)},
    0x2212: "-",
}
# How spreadsheets are told to keep a cell as text.
_KEPT_AS_TEXT = re.compile(r'="(.*)"|\'([-=+@<\d][^\']*)')


@dataclass
class Grid:
    """A file, sheet or DataFrame as rows of cells, with what is known about it from outside."""

    name: str
    rows: list[list[Cell]]
    lines: list[int]
    kind: str = "frame"  # or "text" or "sheet"
    delimiter: str = ""
    file: str = ""
    sheet: str = ""
    labels: list[str] = field(default_factory=list)  # the population or sex, as the user names it
    measure: str = ""
    numbered: bool = False  # the first column is a DataFrame's default index
    percentages: set[int] = field(default_factory=set)  # columns whose fractions a sheet shows as percentages
    remarks: list[str] = field(default_factory=list)

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.kind == 'text' else 'row'} {line}"


def clean(value: Any) -> Cell:
    if isinstance(value, str):
        return clean_text(str(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if value != value else float(value)
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return clean_text(str(value))


def clean_text(text: str) -> str:
    if not text.isascii():
        # Not NFKC, which would turn a footnote's superscript into one more digit.
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    text = text.strip()
    if text.startswith(("=", "'")) and (kept := _KEPT_AS_TEXT.fullmatch(text)):
        return kept[1] or kept[2] or ""
    return text


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def filled(row: list[Cell]) -> list[str]:
    return [as_text(cell) for cell in row if cell != ""]


def each(labels: np.ndarray, function: Callable[[Any], Any], dtype: Any = object) -> np.ndarray:
    """Apply a function to labels, once for each distinct one."""
    codes, distinct = pd.factorize(labels)
    results = np.empty(len(distinct), dtype=dtype)
    for at, label in enumerate(distinct):
        results[at] = function(label)
    return results[codes]


def rectangle(rows: list[list[Cell]], width: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows as an array, padded with empty cells to `width` at least, and their lengths before that."""
    lengths = np.fromiter(map(len, rows), int, len(rows))
    width = lengths.max(initial=width)
    check_limit("CELLS", width * len(rows), f"The number of cells in {name}", "Split it")
    cells = np.full((len(rows), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(chain.from_iterable(rows), object, lengths.sum())
    return cells, lengths
