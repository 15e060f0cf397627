"""What headers, labels and titles mean."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile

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
_LABELS = _meanings("label", "total", "unknown_age", "open_age")
_ANSWERS = {term: name == "yes" for name in ("yes", "no") for term in terms("label", name)}
_IN_TITLES = {name: re.compile(rf"\b{pattern('title', name)}\b") for name in LANGUAGES["english"]["title"]}
_OTHERS = {name: re.compile(rf"\b{pattern('other', name)}\b") for name in LANGUAGES["english"]["other"]}
_CODES, _BETWEEN = terms("word", "code"), terms("word", "between")
_MONTHS = {
    name: number
    for language in LANGUAGES.values()
    for number, names in enumerate(split(language.get("months", "")), start=1)
    for name in names.split()
}
_ENGLISH_MONTHS = {name: _MONTHS[name] for name in split(LANGUAGES["english"]["months"])}
_JANUARY, _JULY, _DECEMBER = (
    "(?:" + "|".join(f"{name}|{name[:3]}" for name, month in _MONTHS.items() if month == number) + ")"
    for number in (1, 7, 12)
)
_DAYS = {
    day: re.compile(
        rf"\b(?:{first}(?:st|er|[o°º])?[. ]*(?:de )?{month}\b|{month}[. ]*{first}(?:st)?\b|{numeric})"
    )
    for day, first, month, numeric in (
        ("start", "0?1", _JANUARY, r"(?<!\.)0?1[./]0?1[./](?:\d{4}|(?!\d))|\d{4}-01-01(?![-\d])"),
        ("middle", "0?1", _JULY, r"30\W*jun\w*|june 30|30\.0?6\.|\d{4}-(?:06-30|07-01)"),
        ("end", "31", _DECEMBER, r"31[./]12\b\.?|\d{4}-12-31|12/31/"),
    )
}
_PER = re.compile(
    rf"(?:\b{pattern('scale', 'per')} *|/ *)"
    r"(1[ ,.']?000[ ,.']?000|10{0,2}[ ,.']?000|100k?|"
    rf"{pattern('scale', 'thousand')}|{pattern('scale', 'hundred')})"
    r"\b(?: +(?:person[- ]years|[^\W\d]+))?|(‰|\bpromille\w*)|(%)"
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
    for text in (header, re.split(r"[\\/(\[]|(?<=\w):", header)[0], without_footnote(header)):
        rest = [
            word
            for word in words(_without_day(" ".join(words(text))))
            if word not in _FILLERS | _AGE_QUALIFIERS
        ]
        if rest and set(rest) <= _AGE_WORDS:
            return "age"
        if key(text) in _KEYS:
            return _KEYS[key(text)]
    return ""


def may_name_places(header: str) -> bool:
    """Whether a header such as "region_iso", or "Geography, place of residence", hints at populations."""
    rest = [word for word in words(header.partition(",")[0]) if word not in _CODES and not word.isdigit()]
    return _KEYS.get(key(" ".join(rest))) == "population"


def without_footnote(label: str) -> str:
    """A label without the numbers of its footnotes, as in "Sex 2 3" and "Deaths 1)"."""
    return re.sub(r"(?<=[^\W\d]{3})(?:,? \d\d?\)?)+$", "", label)


def key_rank(header: str) -> int:
    """Among headers of one role, the plainest ranks first: "age" before "age group" before "x"."""
    name = key(header)
    return 0 if name in _PLAINEST else 2 if name in ("x", "t", "date", "time", "group") else 1


def measure_named(label: str) -> str:
    """The measure that a whole label names. "rate" may be mx or qx; "size" is a head count."""
    if (undated := _without_day(label)) != fold(label):
        undated = re.sub(r"\b(?:on|as|am|zum|au|a|em|den)\b", " ", undated)
        return "size" if measure_named(undated) == "size" else ""
    if any(month_named(word) in (1, 12) for word in words(label) if word not in _FILLERS):
        return ""
    for text in (label, re.sub(r"[(\[].*?[)\]]", " ", label)):
        parts = [word for word in words(text) if word not in _FILLERS]
        for name in ("".join(parts), "".join(word for word in parts if word not in _COUNTING)):
            if name in _MEASURES:
                symbol = re.search(r"\b[mq]x\b", fold(label))
                return symbol[0] if symbol and _MEASURES[name] == "rate" else _MEASURES[name]
    if symbol := re.search(r"(?<![\w.])(?:\(([mq]x)\)|- ([mq]x))$", fold(label)):
        return symbol[1] or symbol[2]
    if _MEASURES.get(key(" ".join(takewhile(lambda word: word not in _BETWEEN, words(label))))) == "qx":
        return "qx"
    return "value" if words(label) and set(words(label)) <= _COUNTING else ""


def measure_in_label(label: str) -> str:
    """The measure of a row whose label may carry a unit, a code or a footnote."""
    text, _, is_rate = split_unit(without_footnote(label))
    measure = measure_named(text) or measure_named(text.partition(":")[2])
    return "rate" if is_rate and measure == "deaths" else measure


def mentions(title: str) -> set[str]:
    """The subjects of a title, among those of the vocabulary's [title] section."""
    text = " ".join(words(title))
    return {subject for subject, phrases in _IN_TITLES.items() if phrases.search(text)}


def other_quantity(title: str) -> str:
    """What a title or header speaks of that is not mortality, such as "expectations of life"; else ""."""
    text = " ".join(words(title))
    return next((name for name, phrases in _OTHERS.items() if phrases.search(text)), "")


def day_mentioned(text: str) -> str:
    """The "start", "middle" or "end" of the year, if the text dates a count to just one of them."""
    text = re.sub(rf"\b{pattern('title', 'dated')}\b.*", "", fold(text))
    found = {day for day, form in _DAYS.items() if form.search(text)} | (mentions(text) & set(_DAYS))
    return "middle" if "middle" in found else found.pop() if len(found) == 1 else ""


def _without_day(text: str) -> str:
    return re.sub("|".join(form.pattern for form in _DAYS.values()), " ", fold(text))


def measure_mentioned(title: str) -> str:
    """The measure that a title speaks of, if it speaks of only one."""
    found = mentions(title) & {"mx", "qx", "rate", "deaths", "exposure"}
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
    """The sex of each label that names one: "female", "male" or "total". `header` may show the language."""
    names = {label: without_footnote(re.sub(r"^\w: ?(?=\w)", "", label)) for label in labels}
    letters = _sex_letters({key(name) for name in names.values()}, header)
    sexes = {
        label: "total" if is_total(name) or names_both_sexes(name) else (_SEXES | letters).get(key(name), "")
        for label, name in names.items()
    }
    return {label: sex for label, sex in sexes.items() if sex}


def _sex_letters(present: set[str], header: str) -> dict[str, str]:
    """M is male beside F, but "mujer" beside H. Beside V it may be Spanish or Dutch, and so either sex."""
    alphabets = {
        name: {letter: sex for sex, letters in language["sex_letters"].items() for letter in letters.split()}
        for name, language in LANGUAGES.items()
        if "sex_letters" in language
    }
    present = present & set().union(*alphabets.values())
    fitting = [name for name, letters in alphabets.items() if present <= set(letters)]
    if not fitting:  # letters of several languages, or others such as N for "not known"
        return {"f": "female", "m": "male", "t": "total"} if {"f", "m"} <= present else {}
    spoken = [name for name in fitting if set(words(header)) & _axis_words(name)]
    chosen = [alphabets[name] for name in spoken or (["english"] if "english" in fitting else fitting)]
    meanings = {letter: {letters[letter] for letters in chosen} for letter in present}
    return {"t": "total", "b": "total"} | {
        one: found.pop() for one, found in meanings.items() if len(found) == 1
    }


def _axis_words(language: str) -> set[str]:
    own = LANGUAGES[language]
    return set(split(f"{own['key']['sex']}, {own['word'].get('age', '')}"))


def names_both_sexes(label: str) -> bool:
    return {_SEXES.get(word) for word in words(label)} >= {"female", "male"}


def sex_word(word: str, in_header: bool = False) -> str:
    return (
        "" if word in ("man", "mann", "mand") and not in_header else _SEXES.get(word, "")
    )  # as in Isle of Man


def sex_mentioned(title: str) -> str:
    found = {sex_word(word) for word in words(title)} & {"female", "male"}
    return found.pop() if len(found) == 1 else ""


@lru_cache(maxsize=256)
def month_named(word: str) -> int:
    """The number of the month that a word names or abbreviates, or 0."""
    for names in (_ENGLISH_MONTHS, _MONTHS):  # "mar" is March, though Finnish November starts so too
        if len(found := {number for name, number in names.items() if name.startswith(word)}) == 1:
            return found.pop() if len(word) > 2 else 0
    return 0


def answer(label: str) -> bool | None:
    """Whether a label says yes or no; None if it says neither."""
    return _ANSWERS.get(fold(label))


def spellings(role: str) -> list[str]:
    """The usual headers of a role such as "sex"."""
    return [word for word, meaning in _KEYS.items() if meaning == role]
