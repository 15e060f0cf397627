"""What headers, labels and titles mean."""

import re
from collections.abc import Iterable
from functools import lru_cache

from bayesmort.readers.parsing.vocabulary import LANGUAGES, fold, pattern, split, terms

_FILLERS = terms("word", "filler")


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+|\d+", fold(spaced))


def key(text: str) -> str:
    """The text with case, accents, punctuation and small words removed."""
    return "".join(word for word in words(text) if word not in _FILLERS)


def _meanings(section: str, *names: str) -> dict[str, str]:
    return {
        key(term): name for name in names or LANGUAGES["english"][section] for term in terms(section, name)
    }


_COUNTING, _AGE_WORDS, _AGE_QUALIFIERS = (
    terms("word", name) for name in ("counting", "age", "age_qualifier")
)
_PLAINEST = _AGE_WORDS | terms("word", "year") | {"population"}
_KEYS, _MEASURES = _meanings("key"), _meanings("measure")
_SEXES = _meanings("label", "female", "male") | dict.fromkeys(terms("label", "both"), "total")
_SEX_LETTERS = {"f": "female", "w": "female", "h": "male", "v": "male", "t": "total", "b": "total"}
_LABELS = _meanings("label", "total", "unknown_age", "open_age")
_ANSWERS = {term: name == "yes" for name in ("yes", "no") for term in terms("label", name)}
_IN_TITLES = {name: re.compile(rf"\b{pattern('title', name)}\b") for name in LANGUAGES["english"]["title"]}
_MONTHS = {
    name: number
    for language in LANGUAGES.values()
    for number, names in enumerate(split(language.get("months", "")), start=1)
    for name in names.split()
}
_PER = re.compile(
    rf"(?:\b{pattern('scale', 'per')} *|/ *)"
    r"(1[ ,.']?000[ ,.']?000|10{0,2}[ ,.']?000|100k?|"
    rf"{pattern('scale', 'thousand')}|{pattern('scale', 'hundred')})"
    r"\b(?: +(?:person[- ]years|[^\W\d]+))?|(‰|\bpromille\b)|(%)"
)
_TIMES = re.compile(
    rf"\b{pattern('scale', 'thousands')}\b|(?:\bx|×|\*) *1[ ,.']?000\b(?![ ,.']?0)"
    r"|(?<![\d,.' ])[ ]?'?\b000s?\b|^1[ ,.]?000 ?\*? ?(?=[qm])|\bin 1[ ,.]?000\b(?![ ,.']?0)"
)


def same_label(one: str, other: str) -> bool:
    return fold(one).split() == fold(other).split()


@lru_cache(maxsize=4096)
def key_role(header: str) -> str:
    """What a column of labels holds, by its header: "age", "year", "sex", "population", ... or ""."""
    for text in (header, re.split(r"[\\/(\[]", header)[0]):
        rest = [word for word in words(text) if word not in _FILLERS | _AGE_QUALIFIERS]
        if len(rest) == 1 and rest[0] in _AGE_WORDS:
            return "age"
        if key(text) in _KEYS:
            return _KEYS[key(text)]
    return ""


def key_rank(header: str) -> int:
    """Among headers of one role, the plainest ranks first: "age" before "age group" before "x"."""
    name = key(header)
    return 0 if name in _PLAINEST else 2 if name in ("x", "t", "date", "time", "group") else 1


def measure_named(label: str) -> str:
    """The measure that a whole label names. "rate" may be mx or qx; "size" is a head count."""
    if any(month_named(word) in (1, 12) for word in words(label)):
        return ""
    for text in (label, re.sub(r"[(\[].*?[)\]]", " ", label)):
        parts = [word for word in words(text) if word not in _FILLERS]
        for name in ("".join(parts), "".join(word for word in parts if word not in _COUNTING)):
            if name in _MEASURES:
                symbol = re.search(r"\b[mq]x\b", fold(label))
                return symbol[0] if symbol and _MEASURES[name] == "rate" else _MEASURES[name]
    if symbol := re.search(r"(?<![\w.])\(([mq]x)\)$", fold(label)):
        return symbol[1]
    if re.match(r"(probability(dying|death)|deathprobability)between", key(label)):
        return "qx"
    return "value" if words(label) and set(words(label)) <= _COUNTING else ""


def measure_mentioned(title: str) -> str:
    """The measure that a title speaks of, if it speaks of only one."""
    text = " ".join(words(title))
    found = {measure for measure, phrases in _IN_TITLES.items() if phrases.search(text)}
    if rates := found & {"mx", "qx"}:
        return rates.pop() if len(rates) == 1 else "rate"
    return "rate" if "rate" in found else found.pop() if len(found) == 1 else ""


def split_unit(label: str) -> tuple[str, float, bool]:
    """The label without its unit, the unit's size (1 if none), and whether it is a unit of rates."""
    text = fold(label).replace("_", " ")
    if per := _PER.search(text):
        power = per[1] or ("1000" if per[2] else "100")
        size = re.sub(r"\D", "", power.replace("k", "000")) or (
            "100" if power in terms("scale", "hundred") else "1000"
        )
        return text.replace(per[0], " "), float(size), True
    if times := _TIMES.search(text):
        return text.replace(times[0], " "), 1000.0, False
    return label, 1.0, False


def label_meaning(label: str) -> str:
    """Whether a label stands for a "total", an "unknown_age" or an "open_age"; else ""."""
    return _LABELS.get(key(label), "")


def is_total(label: str) -> bool:
    return label_meaning(label) == "total"


def sexes_named(labels: Iterable[str], header: str = "") -> dict[str, str]:
    """The sex of each label that names one. M is "mujer" beside H or V, and "male" otherwise."""
    keys = {label: key(label) for label in labels}
    present = set(keys.values())
    mujer = bool({"h", "v"} & present or key(header) == "sexo") and "f" not in present
    letters = _SEX_LETTERS | {"m": "female" if mujer else "male"}
    sexes = {
        label: "total" if is_total(label) else _SEXES.get(name) or letters.get(name, "")
        for label, name in keys.items()
    }
    return {label: sex for label, sex in sexes.items() if sex}


def sex_word(word: str) -> str:
    return "" if word in ("man", "mann") else _SEXES.get(word, "")  # as in Isle of Man


def sex_mentioned(title: str) -> str:
    found = {sex_word(word) for word in words(title)} & {"female", "male"}
    return found.pop() if len(found) == 1 else ""


@lru_cache(maxsize=256)
def month_named(word: str) -> int:
    """The number of the month that a word names or abbreviates, or 0."""
    found = {number for name, number in _MONTHS.items() if name.startswith(word)}
    return found.pop() if len(found) == 1 and len(word) > 2 else 0


def answer(label: str) -> bool | None:
    """Whether a label says yes or no; None if it says neither."""
    return _ANSWERS.get(fold(label))


def spellings(role: str) -> list[str]:
    """The usual headers of a role such as "sex"."""
    return [word for word, meaning in _KEYS.items() if meaning == role]
