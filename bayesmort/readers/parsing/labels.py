"""Labels of ages and of years."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.readers.parsing.words import fold, is_total, key, word_set


class Age(NamedTuple):
    """An age label. A bare number has a NaN width, which its neighbours settle."""

    start: float
    width: float = math.nan
    # "range" ends with its last age, unless the labels share bounds. "over" starts where the others end.
    form: str = "fixed"


TOTAL = Age(-1, form="total")
UNKNOWN = Age(-1, form="unknown")

_NOT_STATED = word_set(
    "notstated ns unknown unk ageunknown unknownage notspecified unspecified desconocida desconocido "
    "edaddesconocida noconsta unbekannt alterunbekannt ohneangabe inconnu inconnue ageinconnu nondeclare"
)
_OPEN = word_set("yopen open openended openendedageclass")
_AGE_UNITS = re.compile(
    r"(?<![a-z])(years?|yrs?|old|of|aged?|ages|anos?|edad|jahren?|jahr|jahrige|alter|ans?|de|von|from|d|x)"
    r"(?![a-z])|^y(?=[ \d])"
)
_MORE = r"(?:and|or|y|o|und|oder|u\.|et|ou|&)? ?(?:over|older|above|more|up|mas|mehr|alter|daruber|plus|\+)"
_UNDER = r"(?:<|lt|under|less than|below|menos|menor(?:es)?|unter|moins)"
_AGE_FORMS: list[tuple[str, Callable[..., Age]]] = [
    (r"(\d+)(?:[.,]0+)?", lambda a: Age(a)),
    (rf"(\d+) ?(?:{_MORE}|-|p)", lambda a: Age(a, math.inf)),
    (r"(?:>=|≥|ge|ab) ?(\d+)", lambda a: Age(a, math.inf)),
    (r"\[(\d+) ?[,;] ?inf[)\[\]]", lambda a: Age(a, math.inf)),
    (r"(?:>|over|above|mas|uber|plus) ?(\d+)", lambda a: Age(a, math.inf, "over")),
    (rf"{_UNDER} ?(\d+)", lambda b: Age(0, b)),
    (r"(?:<=|≤) ?(\d+)", lambda b: Age(0, b + 1)),
    (rf"(\d+) ?(?:-|to|a|bis) ?{_UNDER} ?(\d+)", lambda a, b: Age(a, b - a)),
    (r"\[(\d+) ?[,;-] ?(\d+)[)\[]", lambda a, b: Age(a, b - a)),
    (r"\[(\d+) ?[,;-] ?(\d+)\]", lambda a, b: Age(a, b - a + 1)),
    (r"(\d+) ?(?:-+|_|to|a|bis|t) ?(\d+)", lambda a, b: Age(a, b - a + 1, "range")),
]
_MONTH = r"(jan|ene|fe[bv]|mar|mrz|a[pbv]r|ma[yi]|ju[nil]|aug|ago|aou|sep|o[ck]t|nov|d[ei][cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d+[-./ ]*{_MONTH}([-./ ]*\d+)?|{_MONTH}[-./ ]*\d+"
    r"|\d+[-./]\d+[-./]\d+.*|\d+/\d+|[2-5]\d{4}"  # the last is a date's serial number
)
_YEAR = r"(1[5-9]\d\d|2[0-4]\d\d)"
_FOOTNOTE = re.compile(r" ?(?:[*†¹²³]+|[(\[] ?(?:[a-z]{1,4}\.?|\d|provis[a-z]+|vorlaufig) ?[)\]]|\[yr\d+\])$")


def _plain(label: str) -> str:
    return _FOOTNOTE.sub("", re.sub(r"[‐‑‒–—]", "-", " ".join(fold(label).split())))


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    if len(label) > 60:
        return None
    if is_total(label):
        return TOTAL
    if key(label) in _NOT_STATED:
        return UNKNOWN
    if key(label) in _OPEN:
        return Age(math.nan, math.inf, "over")
    text = re.sub(r"\b(?:one|un|einem)\b", "1", _plain(label).replace("und alter", "+"))
    text = " ".join(
        _AGE_UNITS.sub(" ", re.sub(r"(?<=[a-z])['’_]|-(?= ?(jahr|year|yr|old))", " ", text)).split()
    )
    for pattern, make in _AGE_FORMS:
        if match := re.fullmatch(pattern, text):
            bounds = [int(bound) for bound in match.groups()]
            age = make(*bounds)
            return None if max(bounds) > OLDEST_AGE or age.width < 1 else age
    return None


def is_age(label: str) -> bool:
    return parse_age(label) not in (None, TOTAL, UNKNOWN)


def looks_like_date(label: str) -> bool:
    return bool(_DATE.fullmatch(fold(label)))


@lru_cache(maxsize=4096)
def parse_year(label: str) -> tuple[int, int] | None:
    """The first and the last calendar year that a label covers."""
    text = re.sub(r"^(?:x|y|yr|year|ano|jahr|annee)[ _.]?", "", _plain(label))
    text = re.sub(r"^([12])[ ,.'](?=\d{3}$)", r"\1", text)
    single = rf"{_YEAR}(?:[.,]0+| ?[pre]|([-/])\d\d\2\d\d(?:[ t][\d:.+z]+)?)?"
    if match := re.fullmatch(single, text) or re.fullmatch(rf"\d\d?[-./]\d\d?[-./]{_YEAR}", text):
        return int(match[1]), int(match[1])
    if match := re.fullmatch(rf"{_YEAR} ?(?:-|/|_|to|a|bis) ?(\d\d|\d{{4}})", text):
        first, last = int(match[1]), int(match[2])
        if len(match[2]) == 2:
            last = first + (last - first) % 100
        return (first, last) if 0 <= last - first <= 50 else None
    return None


def split_year(header: str) -> tuple[str, tuple[int, int] | None]:
    """A header such as "deaths_1990" without its year, and the year."""
    if year := parse_year(header):
        return "", year
    match = re.search(rf"(?<![\d.,]){_YEAR}(?:[-/–]\d{{2,4}})?(?![\d,]|\.\d)", header)
    if match and len(header) <= 40 and (year := parse_year(match[0])):
        return header.replace(match[0], " ", 1), year
    return header, None
