"""Numbers as people write them."""

import re
from functools import lru_cache

from bayesmort.readers.parsing.cells import Cell
from bayesmort.readers.parsing.vocabulary import fold

DASHES = frozenset(["-", "--", "–", "—"])
WITHHELD = frozenset(["suppressed", "unreliable", "x", "c", "[c]", "[x]", "*", "/"])
_MISSING = {
    *WITHHELD,
    *(
        ".",
        "..",
        "...",
        "…",
        ":",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "<na>",
        "null",
        "none",
        "nd",
        "n.d.",
    ),
    *("n/d", "k.a.", "missing", "\\n", "[z]", "#n/a", "#na", "#nv", "#n/d", "#div/0!"),
    *("", "not applicable", "not available"),
}
# Statistical offices flag provisional or estimated figures with letters or stars.
FLAG = re.compile(
    r"(?<=[\d:])(?: [bcdefimnprsuz]{1,4}| @[cn]|[epr]| ?[(\[](?:[a-z]|unreliable)[)\]]| ?[*†]+)$"
)
PLAIN = re.compile(r"\d+(?:\.(?:\d\d?|\d{4,}))?|0\.\d+", re.ASCII)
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
def unflagged(text: str) -> str:
    return FLAG.sub("", fold(text))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (unflagged(cell) in _MISSING or cell in DASHES)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(readings_of(unflagged(cell)))


def readings_of(text: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    if len(text) > 60:
        return {}
    if PLAIN.fullmatch(text):
        return dict.fromkeys("." if "." in text else ".,", float(text))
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
