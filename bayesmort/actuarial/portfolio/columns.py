"""The columns of a member file, and what is said of those that the valuation does not use."""

import difflib
import re
from collections.abc import Mapping

from bayesmort.errors import DataWarning, Message, Option, warn
from bayesmort.readers import RecordTable
from bayesmort.readers.parsing import words


def _spellings(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _of_spouse(text: str) -> list[str]:
    owners = _spellings(
        "spouse, spouse's, sp, partner, partner's, dependant, dependant's, dependent, survivor"
    )
    names = _spellings(text)
    return [both for owner in owners for name in names for both in (f"{owner} {name}", f"{name} {owner}")]


_BIRTH = (
    "date of birth, dob, birth date, birthday, born, geburtsdatum, date de naissance, fecha de nacimiento"
)
FIELDS: dict[str, list[str]] = {
    "amount": _spellings(
        "pension, annual pension, yearly pension, pension amount, annual pension amount, annual amount, "
        "pension per annum, pension per year, annuity, annual annuity, annuity amount, "
        "annual benefit, current pension, pension in payment, jahresrente"
    ),
    "date_of_birth": _spellings(f"{_BIRTH}, member dob, member date of birth"),
    "age": _spellings("current age, exact age, attained age"),
    "birth_year": _spellings("year of birth, yob"),
    "sex": _spellings("member sex, member gender"),
    "population": [],
    "retirement_age": _spellings(
        "nra, npa, normal retirement age, normal pension age, pension age, ret age, age at retirement"
    ),
    "deferral": _spellings("deferment, deferment period, deferral period, deferred period, years deferred"),
    "guarantee": _spellings(
        "guarantee period, guaranteed period, guarantee years, guaranteed years, guarantee term, gtee"
    ),
    "indexation": _spellings(
        "indexation rate, escalation, escalation rate, increase, increases, increase rate, pension increase, "
        "pension increases, annual increase, cola"
    ),
    "lump_sum": _spellings("retirement lump sum, lump sum at retirement, cash lump sum, tax free cash, pcls"),
    "spouse_fraction": _of_spouse("fraction, proportion, percentage, percent, pct, share, pension fraction"),
    "proportion_married": _spellings(
        "prop married, percent married, married proportion, probability married"
    ),
    "spouse_date_of_birth": _of_spouse(_BIRTH),
    "spouse_age": _of_spouse("age"),
    "spouse_sex": _of_spouse("sex, gender"),
}
# Headers that name a field only together with a percent sign: a bare "Spouse" may hold names or amounts.
_IN_PERCENT = {"spouse_fraction": [*_of_spouse(", pension"), "reversion"], "proportion_married": ["married"]}

_BEARS_ON_VALUE = re.compile(
    r"\b(retire|dob\b|ret\b|n[rp][ad]\b|pension\b|defer|commence|start|vest|guarant|certain|spouse|widow|depend|partner|"
    r"marri|marital|surviv|revers|joint|lump|cash|commut|index(ed|ation)|escal|increas|reval|infl|[crl]pi\b|gmp|"
    r"benefit|annuity|amount|bonus|tranche|bridg|term\b|freq|timing|interest|count\b|status|death|dod\b|died|decea)"
)
_IDENTIFIES = frozenset(["id", "no", "nr", "number", "ref", "reference", "member"])
_DESCRIBES = (_IDENTIFIES - {"member", "no", "number"}) | {"name", "surname", "forename", "address", "scheme"}
_MISSPELT = 0.75  # the similarity from which a header is taken for a slip of the pen


def find_percentages(table: RecordTable, columns: Mapping[str, str | None]) -> None:
    """Add to the table's fields those under headers such as "Spouse %"."""
    for field, names in _IN_PERCENT.items():
        keys = set(map(words.key, names))
        found = [header for header in table.unused if "%" in header and words.key(header) in keys]
        if len(found) == 1 and field not in table and field not in columns:
            table.fields[field] = table.headers.index(found[0])


def warn_of_unused(table: RecordTable, columns: Mapping[str, str | None]) -> None:
    """Warn of each unused column that may bear on the value, unless the user left its field out."""
    left_out = {
        words.key(name) for field, header in columns.items() if not header for name in (field, *FIELDS[field])
    }
    absent = {words.key(field): field for field in FIELDS if field not in table and field not in columns}
    for header in table.unused:
        parts, key = words.words(header), words.key(header)
        as_long = [name for name in absent if abs(len(name) - len(key)) <= 2]
        close = difflib.get_close_matches(key, as_long, n=1, cutoff=_MISSPELT)
        suspect = (close or _BEARS_ON_VALUE.search(" ".join(parts))) and not _DESCRIBES.intersection(parts)
        if suspect and key not in left_out and not table.blank(header).all():
            field = absent[close[0]] if close else "FIELD"
            warn(
                Message(
                    f"The book's column {header!r} is not used, but may bear on the value. If it is "
                    f"{f'the {field}' if close else 'one of ' + ', '.join(absent.values())}, name it with ",
                    Option("columns", {field: header}),
                    ". Otherwise each row is one living member, paid for life on the book's terms.",
                ),
                DataWarning,
            )


def identifier(table: RecordTable) -> str | None:
    """The header of the column that numbers the members, if there is one."""
    for header in table.unused:
        parts = set(words.words(header))
        if parts & _IDENTIFIES and parts <= _IDENTIFIES | {"membership", "policy"}:
            return header
    return None
