"""Numbers as people write them."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.readers.options import Options, ReadLog, listing
from bayesmort.readers.parsing.cells import Cell
from bayesmort.readers.parsing.words import fold, word_set

DASHES = frozenset(["-", "--", "–", "—"])
_WITHHELD = frozenset(["suppressed", "unreliable", "x", "c", "[c]", "[x]", "*", "/"])
_MISSING = {
    *_WITHHELD,
    *word_set(". .. ... … : ? na n/a n.a. n.a nan <na> null none nd n.d. n/d k.a. missing \\n [z]"),
    *word_set("#n/a #na #nv #n/d #div/0!"),
    *("", "not applicable", "not available"),
}
# Statistical offices flag provisional or estimated figures with letters or stars.
_FLAG = re.compile(r"(?<=[\d:])(?: [bcdeprsuz]{1,3}| ?[(\[](?:[a-z]|unreliable)[)\]]| ?[*†]+)$")
_PLAIN = re.compile(r"\d+(?:\.(?:\d\d?|\d{4,}))?|0\.\d+", re.ASCII)
_FORMS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])(?:\d\d\1)*\d{{3}}(?:\1\d{{3}})*)(?:[{point}]\d*)?"
        rf"|[{point}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for point, group in ((".", ","), (",", "."))
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_CURRENCY = re.compile(
    r" ?((?:us|[acr])?\$|[€£¥₹]"
    r"|(?<![a-z])(?:eur|gbp|usd|chf|cad|aud|nzd|zar|jpy|pln|czk|dkk|sek|nok|kr|s?fr)(?![a-z]))\.? ?"
)
SHARES = {"%": 100.0, "‰": 1000.0}


@lru_cache(maxsize=4096)
def _bare(text: str) -> str:
    return _FLAG.sub("", fold(text))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (_bare(cell) in _MISSING or cell in DASHES)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(readings_of(_bare(cell)))


def readings_of(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    if len(text) > 60:
        return {}
    share = SHARES.get(text[-1:], 1.0)
    text = text.rstrip("%‰ ")
    return {
        point: float(text.translate(_TO_PYTHON[point])) / share
        for point, form in _FORMS.items()
        if form.fullmatch(text)
    }


def split_currency(text: str) -> tuple[str, str]:
    """A sum of money as a plain number, and its currency. Accountants' (12) is -12, and 12.- is 12."""
    currency = _CURRENCY.search(text)
    text = text.replace(currency[0], "", 1) if currency else text
    text = re.sub(r"^\((.*)\)$", r"-\1", re.sub(r"(?<=\d[.,])[-–—]+$", "00", text))
    return text, currency[1] if currency else ""


def parse_values(
    cells: np.ndarray,
    measures: np.ndarray,
    usual_point: bool,
    place: Callable[[int], str],
    options: Options,
    log: ReadLog,
) -> np.ndarray:
    """One table's cells as floats, all with the same decimal mark; NaN where a mark says missing.

    `usual_point` says that the format itself implies a decimal point, as separating by commas does.
    """
    codes, distinct = pd.factorize(cells)

    def first(text: str) -> str:
        return f"{text[:40]!r} ({place(int(np.argmax(cells == text)))})"

    values = np.full(len(distinct), math.nan)
    readings: dict[int, dict[str, float]] = {}
    witnesses: dict[str, str] = {}
    marks = []
    for at, cell in enumerate(distinct):
        if not isinstance(cell, str):
            values[at] = cell
        elif _PLAIN.fullmatch(cell):
            values[at] = float(cell)
            if "." in cell:
                witnesses.setdefault(".", cell)
        elif is_missing(cell):
            marks.append(cell)
        elif found := readings_of(_bare(cell)):
            readings[at] = found
            if len(found) == 1:
                witnesses.setdefault(next(iter(found)), cell)
        else:
            raise DataError(
                f"{first(cell)} is not a number. Correct it, or say what it stands for: "
                f"replace={{{cell[:40]!r}: 'NA'}} makes it a missing cell."
            )

    two_way = [at for at, found in readings.items() if len(set(found.values())) > 1]
    point = _decimal_mark(witnesses, options, first)
    if point is None and two_way:
        point = _inferred_mark([(at, distinct[at]) for at in two_way], codes, values, measures, usual_point)
        if point is None:
            raise DataError(
                f"In {first(distinct[two_way[0]])}, the mark may set off decimals or thousands. "
                "Say which mark sets off decimals: decimal='.' or decimal=','."
            )
    if point == "," or two_way:
        log.note(f"Numbers have a decimal {'comma' if point == ',' else 'point'}.")
    for at, found in readings.items():
        values[at] = found[point or "."]
    _check_flags([distinct[at] for at in readings], first, options, log)
    _check_marks(marks, cells, values[codes], measures, first, log)
    return values[codes]


def _decimal_mark(witnesses: dict[str, str], options: Options, first: Callable[[str], str]) -> str | None:
    if options.decimal:
        if against := [text for point, text in witnesses.items() if point != options.decimal]:
            raise DataError(f"{first(against[0])} is not a number with decimal={options.decimal!r}.")
        return options.decimal
    if len(witnesses) > 1:
        raise DataError(
            f"{first(witnesses['.'])} needs a decimal point and {first(witnesses[','])} a decimal comma. "
            "Write all numbers one way."
        )
    return next(iter(witnesses), None)


def _inferred_mark(
    two_way: list[tuple[int, str]],
    codes: np.ndarray,
    values: np.ndarray,
    measures: np.ndarray,
    usual_point: bool,
) -> str | None:
    """The decimal mark when every number with a mark looks like 1.234, or None if either would do."""
    marks = {"." if "." in text else "," for _, text in two_way}
    if len(marks) > 1:
        return None
    mark, plain = marks.pop(), values[codes]
    beside_whole = np.isin(measures, np.unique(measures[plain > 0]))
    mixed = set(codes[beside_whole].tolist())
    texts = [text for at, text in two_way if at in mixed]
    # No format of decimals writes both 987 and 1.230, while always showing three digits or none.
    if len(texts) >= 20 and any(text.endswith("0") for text in texts) and not (plain >= 1000).any():
        return "," if mark == "." else "."
    return "." if usual_point and (mark == "," or not texts) else None


def _check_flags(texts: list[str], first: Callable[[str], str], options: Options, log: ReadLog) -> None:
    if flagged := [text for text in texts if _FLAG.search(fold(text))]:
        log.note(f"Flags after numbers are ignored, as in {flagged[0]!r}.")
    shares = [text for text in texts if _bare(text)[-1] in SHARES]
    if shares and options.scale not in (None, 1):
        raise DataError(f"{first(shares[0])} carries its own scale. Leave out the argument scale.")


def _check_marks(
    marks: Sequence[str],
    cells: np.ndarray,
    values: np.ndarray,
    measures: np.ndarray,
    first: Callable[[str], str],
    log: ReadLog,
) -> None:
    for dash in DASHES.intersection(marks):
        # Some offices write a dash for exactly zero. One that also writes 0 does not.
        affected = np.unique(measures[cells == dash])
        if (values[np.isin(measures, affected)] == 0).any():
            continue
        remedy = f"Say which with replace={{{dash!r}: 0}} or replace={{{dash!r}: 'NA'}}."
        if "deaths" in affected:
            raise DataError(f"{first(dash)} may mean no deaths or an unknown number. {remedy}")
        log.warn(f"{first(dash)} is read as missing, but may mean zero. {remedy}")
    if withheld := [mark for mark in marks if _bare(mark) in _WITHHELD]:
        log.warn(
            f"Cells such as {first(withheld[0])} are read as missing. If they were withheld for being small, "
            "the remaining cells overstate mortality."
        )
    if written := [mark for mark in marks if mark]:
        log.note(f"Missing values are marked {listing(written)}.")
