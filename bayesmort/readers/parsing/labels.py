"""Labels of ages and of years."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.readers.parsing.vocabulary import fold, pattern
from bayesmort.readers.parsing.words import key_role, label_meaning, month_named, without_footnote, words


class Age(NamedTuple):
    """An age label. A bare number has a NaN width, which its neighbours settle."""

    start: float
    width: float = math.nan
    # "range" ends with its last age, unless the labels share bounds. "over" starts where the others end.
    form: str = "fixed"


TOTAL = Age(-1, form="total")
UNKNOWN = Age(-1, form="unknown")

_NAMED = {"total": TOTAL, "unknown_age": UNKNOWN, "open_age": Age(math.nan, math.inf, "over")}
_AND, _MORE, _FROM, _OVER, _ONE = (pattern("age", name) for name in ("and", "more", "from", "over", "one"))
_UP_TO, _UNTIL = pattern("age", "up_to"), pattern("age", "until")
_UNDER, _TO = rf"(?:<|{pattern('age', 'under')})", pattern("age", "to")
_AGE_UNITS = re.compile(rf"(?<![a-z]){pattern('age', 'unit')}(?![a-z])|^y(?=[ \d])")
_AND_MORE = re.compile(rf"(?<![a-z])(?:{_AND}|&) ?{_MORE}\b")
_AGE_FORMS: list[tuple[str, Callable[..., Age]]] = [
    (r"(\d+)(?:[.,]0+)?", lambda a: Age(a)),
    (rf"(\d+) ?(?:(?:{_AND}|&)? ?(?:{_MORE}|\+)|-|p)", lambda a: Age(a, math.inf)),
    (rf"(?:>=|≥|{_FROM}) ?(\d+)", lambda a: Age(a, math.inf)),
    (r"\[(\d+) ?[,;] ?inf[)\[\]]", lambda a: Age(a, math.inf)),
    (rf"(?:>|{_OVER}) ?(\d+)", lambda a: Age(a, math.inf, "over")),
    (rf"{_UNDER} ?(\d+)", lambda b: Age(0, b)),
    (rf"(?:<=|≤|{_UP_TO}) ?(\d+)", lambda b: Age(0, b + 1)),
    (rf"(\d+) ?(?:-|{_TO}) ?{_UNDER} ?(\d+)", lambda a, b: Age(a, b - a)),
    (rf"(\d+) ?{_UNTIL} ?(\d+)", lambda a, b: Age(a, b - a)),
    (r"\[(\d+) ?[,;-] ?(\d+)[)\[]", lambda a, b: Age(a, b - a)),
    (r"\[(\d+) ?[,;-] ?(\d+)\]", lambda a, b: Age(a, b - a + 1)),
    (rf"(\d+) ?(?:-+|_|{_TO}) ?(\d+)", lambda a, b: Age(a, b - a + 1, "range")),
]
_YEAR = r"(1[5-9]\d\d|2[0-4]\d\d)"
_PARTS_OF_YEAR = dict.fromkeys("wuv", "week") | {"m": "month", "q": "quarter", "k": "quarter"}
_YEAR_PREFIX = re.compile(rf"^(?:{pattern('word', 'year')}|yr|x|y)[ _.]?")
_FOOTNOTE = re.compile(r" ?(?:[*†¹²³]+|[(\[] ?(?:[a-z]{1,4}\.?|\d|provis[a-z]+|vorlaufig) ?[)\]]|\[yr\d+\])$")


def _plain(label: str) -> str:
    return _FOOTNOTE.sub("", re.sub(r"[‐‑‒–—]", "-", " ".join(fold(label).split())))


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """The age that a label gives, perhaps after a code ("Y65: 65 years") or the column's name."""
    if len(label) > 60:
        return None
    if age := _parse_age(label):
        return age
    head, *rest = re.split(r"[,:] ?", label, maxsplit=1)
    if rest and (key_role(head) == "age" or re.fullmatch(r"Y[-\w]+|TOTAL|UNK", head)):
        return _parse_age(rest[0]) or _parse_age(without_footnote(rest[0]))
    parts = [word for word in words(without_footnote(label)) if key_role(word) != "age"]
    return _NAMED.get(label_meaning(" ".join(parts)))


def _parse_age(label: str) -> Age | None:
    if meaning := label_meaning(label):
        return _NAMED[meaning]
    text = re.sub(rf"\b{_ONE}\b", "1", _AND_MORE.sub("+", _plain(label)))
    text = " ".join(
        _AGE_UNITS.sub(
            " ", re.sub(r"(?<=[a-z])['’_]|-(?= ?(jahr|jarig|arig|vuoti|year|yr|old))", " ", text)
        ).split()
    )
    for form, make in _AGE_FORMS:
        if match := re.fullmatch(form, text):
            bounds = [int(bound) for bound in match.groups()]
            age = make(*bounds)
            return None if max(bounds) > OLDEST_AGE or age.width < 1 else age
    return None


def is_age(label: str) -> bool:
    return parse_age(label) not in (None, TOTAL, UNKNOWN)


def looks_like_date(label: str) -> bool:
    """Whether a label is a date, whole or in part, or a date's serial number."""
    if named := re.fullmatch(r"(\d*)[-./ ]*([a-z]+)[-./ ]*(\d*)", fold(label)):
        return bool(month_named(named[2]) and (named[1] or named[3]))
    return bool(re.fullmatch(r"\d+[-./]\d+[-./]\d+.*|\d+/\d+|[2-5]\d{4}", label))


@lru_cache(maxsize=4096)
def parse_year(label: str) -> tuple[int, int] | None:
    """The first and the last calendar year that a label covers."""
    if within := parse_part_of_year(label):
        return within[0], within[0]
    text = re.sub(_YEAR_PREFIX, "", _plain(label))
    text = re.sub(r"^([12])[ ,.'](?=\d{3}$)", r"\1", text)
    single = rf"{_YEAR}(?:[.,]0+| ?[pre]|[-+]|jj00|([-/])\d\d\2\d\d(?:[ t][\d:.+z]+)?)?"
    if match := re.fullmatch(single, text) or re.fullmatch(rf"\d\d?[-./]\d\d?[-./]{_YEAR}", text):
        return int(match[1]), int(match[1])
    if match := re.fullmatch(rf"{_YEAR} ?(?:-|/|_|{_TO}|{_UNTIL}) ?(\d\d|\d{{4}})", text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + (last - first) % 100
        last -= bool(re.fullmatch(rf"\d+ ?{_UNTIL} ?\d+", text))
        return (first, last) if 0 <= last - first <= 50 else None
    return None


def parse_part_of_year(label: str) -> tuple[int, str, int] | None:
    """The year, the unit and its number, of labels such as 2020-W05, 2020M01 and 2020Q1."""
    match = re.fullmatch(rf"{_YEAR}[- ]?([wuvmqk])(\d\d?)", fold(label))
    return (int(match[1]), _PARTS_OF_YEAR[match[2]], int(match[3])) if match else None


def split_year(header: str) -> tuple[str, tuple[int, int] | None]:
    """A header such as "deaths_1990" without its year, and the year."""
    if year := parse_year(header):
        return "", year
    match = re.search(rf"(?<![\d.,]){_YEAR}(?:[-/–]\d{{2,4}})?(?![\d,]|\.\d)", header)
    if (
        match
        and len(header) <= (100 if header.endswith(" " + match[0]) else 40)
        and (year := parse_year(match[0]))
    ):
        return header.replace(match[0], " ", 1), year
    return header, None
