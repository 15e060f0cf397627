"""What each column of a table holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

import numpy as np

from bayesmort.errors import DataError, Option
from bayesmort.readers.detection.header import Table
from bayesmort.readers.job import Job
from bayesmort.readers.options import KEY_ROLES, RATE_NAMES, VALUE_ROLES, advice, listing
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import as_text
from bayesmort.readers.parsing.labels import is_age, parse_year, split_year
from bayesmort.readers.parsing.numbers import is_missing, is_number
from bayesmort.readers.parsing.vocabulary import pattern

_SHAPING = ("cohort", "triangle", "week", "month", "quarter")
_AND = pattern("age", "and")
_SYMBOLS = {"d": "deaths", "dx": "deaths", "e": "exposure", "ex": "exposure"}


@dataclass(eq=False)
class Column:
    """A column that may hold numbers, with all that its header says about them."""

    index: int
    measure: str = ""  # "value" if the header does not say which
    stated: str = ""  # the measure by the header alone, whatever the user or the other columns say
    sex: str = ""
    year: tuple[int, int] | None = None
    age: str = ""
    unit: float = 1.0
    unknown: list[str] = field(default_factory=list)  # header cells, less any sex, year and unit
    population: str = ""


@dataclass
class Layout:
    keys: dict[str, int]  # a role such as "age" or "year" to its column
    populations: list[int]
    values: list[Column]
    ignored: list[int]


def find_columns(table: Table, name: str) -> list[int]:
    """The columns that a name given by the user refers to, by the closest kind of match."""
    columns = _describe(table)
    spellings = [[table.name(at), *labels] for at, labels in enumerate(table.labels)]
    tests: list[Callable[[int], bool]] = [
        lambda at: name in spellings[at],
        lambda at: any(words.same_label(name, text) for text in spellings[at]),
        lambda at: bool(words.key(name)) and any(words.key(name) == _stem(text) for text in spellings[at]),
    ]
    for test in tests:
        if found := [column.index for column in columns if table.labels[column.index] and test(column.index)]:
            return found
    return []


def read_layout(table: Table, job: Job) -> Layout:
    named = {
        role: [at for name in names for at in find_columns(table, name)]
        for role, names in job.options.columns.items()
    }
    named = {role: found for role, found in named.items() if found or not job.options.columns[role]}
    taken = {at for found in named.values() for at in found}
    columns = _describe(table)
    keys = _key_columns(table, columns, named, taken)
    populations = named["population"] if "population" in named else _population_columns(table, columns, taken)
    rest = [column for column in columns if column.index not in {*keys.values(), *populations}]
    for column in rest:
        column.year = None if "year" in keys else column.year
    if "age" not in keys and not any(column.age for column in rest):
        keys["age"] = _unnamed_key(table, rest, "age", job)
    elif "age" not in keys and "year" not in keys:
        keys["year"] = _unnamed_key(table, rest, "year", job)
    populations = [*populations, *_label_stub(table, keys, rest, named)]
    rest = [column for column in rest if column.index not in {*keys.values(), *populations}]
    values = _value_columns(table, rest, named, "age" in keys, job)
    ignored = [column.index for column in rest if column not in values]
    if "measure" not in named and all(column.measure == "value" for column in values):
        stacked = [at for at in [*ignored, *populations] if _names_measures(table, at)]
        if stacked:
            keys["measure"] = stacked[0]
    _warn_of_stray_columns(table, values, ignored, job)
    populations = [at for at in populations if at != keys.get("measure")]
    return Layout(keys, populations, values, [at for at in ignored if at != keys.get("measure")])


def is_by_age(table: Table, job: Job) -> bool:
    """Whether a table has values by age, unlike the examples in a workbook's notes."""
    try:
        keys = read_layout(table, Job(job.options)).keys
    except DataError:
        return False
    return "age" not in keys or _share(table, keys["age"], is_age) > 0.5


def _stem(label: str) -> str:
    rest = words.words(split_year(words.split_unit(label)[0])[0])
    return words.key(" ".join(word for word in rest if not words.sex_word(word)))


def _describe(table: Table) -> list[Column]:
    parts = [[words.words(label) for label in labels] for labels in table.labels]
    ends = {label[-1] for column in parts for label in column if label and len(label[-1]) == 1}
    letters = words.sexes_named(ends, " ".join(table.headers()))
    # A lone letter or "total" is a sex only beside both sexes: "m" is also a rate.
    letters = letters if {"female", "male"} <= set(letters.values()) else {}
    sexed = bool(letters) or any(words.sex_mentioned(table.name(at)) for at in range(len(parts)))
    columns = []
    for at, labels in enumerate(table.labels):
        column = Column(at)
        for label in labels:
            _read_label(column, words.without_footnote(label) if len(labels) > 1 else label, letters, sexed)
        column.stated = column.measure
        columns.append(column)
    return columns


def _read_label(column: Column, label: str, letters: dict[str, str], sexed: bool) -> None:
    if is_age(label):
        column.age = label
        return
    text, unit, is_rate = (label, 1.0, False) if parse_year(label) else words.split_unit(label)
    text, year = split_year(text)
    column.year, column.unit = year or column.year, max(unit, column.unit)
    parts = words.words(text)
    if words.is_total(text):
        column.sex, parts = "total" if sexed else "", []
    elif words.names_both_sexes(text):
        text = " ".join(
            word for word in parts if not words.sex_word(word, True) and not re.fullmatch(_AND, word)
        )
        column.sex, parts = "total" if sexed else "", words.words(text)
    for word in list(parts):
        if sex := words.sex_word(word, sexed and "isle" not in parts) or (
            letters.get(word, "") if word == parts[-1] else ""
        ):
            column.sex = sex if sexed else ""
            parts.remove(word)
    whole = words.measure_named(text) if parts == words.words(text) else ""
    if measure := whole or words.measure_named(" ".join(parts)) or ("" if parts else "value"):
        if column.measure in ("", "value") or (column.measure == "rate" and measure in ("mx", "qx")):
            column.measure = measure
    elif not words.key_role(label):
        kept = [part for part in re.split(r"[ _.]+", text) if set(words.words(part)) <= set(parts)]
        column.unknown.append(text if parts == words.words(text) else " ".join(kept or parts).strip())
    if is_rate and column.measure in ("deaths", "value"):
        column.measure = "rate"


def _share(table: Table, at: int, test: Callable[[str], Any]) -> float:
    """The share of a column's filled cells that pass a test, from a sample spread over the table."""
    cells = table.body[table.lengths > 1, at]
    texts = [as_text(cell) for cell in cells[:: 1 + len(cells) // 300] if not is_missing(cell)]
    texts = [text for text in texts if not words.is_total(text)]
    return sum(bool(test(text)) for text in texts) / max(len(texts), 1)


def _role(table: Table, at: int) -> str:
    roles = [role for role in map(words.key_role, table.labels[at]) if role]
    if {"age", "year"} <= set(roles):
        return "age" if _share(table, at, is_age) > 0.5 else "year"
    return roles[-1] if roles else ""


def _key_columns(
    table: Table, columns: list[Column], named: dict[str, list[int]], taken: set[int]
) -> dict[str, int]:
    keys = {}
    for role in (*KEY_ROLES, "unit"):
        found = named.get(role)
        if found is None:
            # Naming a column as something else does not make weeks years, or triangles cells.
            free = [at for at in range(len(columns)) if at not in taken or role in _SHAPING]
            found = [at for at in free if _role(table, at) == role and _holds(table, columns[at], role)]
            found.sort(key=lambda at: words.key_rank(table.labels[at][-1]))
        if found and role != "population":
            keys[role] = found[0]
            _check_twins_agree(table, found)
    # The corner of a matrix may name either of its axes.
    if (
        "year" in keys
        and any(column.year for column in columns)
        and _share(table, keys["year"], parse_year) < 0.5
    ):
        del keys["year"]
    if "age" in keys and any(column.age for column in columns) and _share(table, keys["age"], is_age) < 0.5:
        del keys["age"]
    if "cohort" in keys and "year" not in keys and not any(column.year for column in columns):
        keys["year"] = keys["cohort"]
    return keys


def _holds(table: Table, column: Column, role: str) -> bool:
    """Whether a column bears out its header: "T" may be a total, "T(x)" a sum, and "years" a unit."""
    labels = table.labels[column.index]
    if role == "cohort" or (role == "year" and len(labels) > 1):
        return not column.year and _share(table, column.index, parse_year) > 0.5
    if role == "open":
        return _share(table, column.index, lambda text: words.answer(text) is not None) == 1
    if role == "year":
        return column.sex != "total" and words.words(labels[0]) != ["t", "x"]
    return role not in _SHAPING or not (column.year or column.age)


def _label_stub(
    table: Table, keys: dict[str, int], columns: list[Column], named: dict[str, list[int]]
) -> list[int]:
    """Give roles to the leading columns without a header, by their cells. Return those of populations."""
    populations = []
    for at in takewhile(lambda at: not table.labels[at], range(len(table.labels))):
        labels = set(table.texts(at)[(table.body[:, at + 1 :] != "").any(axis=1)]) - {""}
        if at in keys.values() or not labels:
            continue
        if all(map(parse_year, labels)):
            if "year" not in named and not any(column.year for column in columns):
                keys.setdefault("year", at)
        elif len(words.sexes_named(labels)) == len(labels):
            if "sex" not in named:
                keys.setdefault("sex", at)
        elif (
            1 < len(labels) < len(table.body)
            and not all(map(is_number, labels))
            and "population" not in named
        ):
            populations.append(at)
    return populations[::-1]


def _check_twins_agree(table: Table, found: list[int]) -> None:
    """Tables side by side each repeat the labels, and are read by the first one's."""
    first = found[0]
    for at in found[1:]:
        if table.labels[at][-1] == table.labels[first][-1]:
            ours, theirs = table.texts(first), table.texts(at)
            if (differing := np.flatnonzero((ours != theirs) & (theirs != ""))).size:
                raise DataError(
                    f"{table.place(differing[0], at)} disagrees with the earlier column of that name. "
                    "Line the tables up, or save them as separate files."
                )


def _population_columns(table: Table, columns: list[Column], taken: set[int]) -> list[int]:
    found = []
    for column in columns:
        at = column.index
        if at in taken or _role(table, at) != "population":
            continue
        if column.measure == "size" and _share(table, at, is_number) > 0.5:
            # Numbers under "population" are head counts, unless they are a few codes beside other measures.
            others = {other.measure for other in columns}
            few = len(set(table.body[:, at])) * 2 <= len(table.body)
            if (
                not few
                or not others & {"exposure", "mx", "qx", "rate"}
                or ("deaths" in others and "exposure" not in others)
            ):
                continue
        if (table.body[:, at] != "").any():
            found.append(at)
    if not found:
        hinted = [
            at for at in range(len(columns)) if at not in taken and words.may_name_places(table.name(at))
        ]
        found = [
            at
            for at in hinted
            if len(set(table.body[table.lengths > 1, at]) - {""}) > 1 and not columns[at].measure
        ]
    numbered = [at for at in found if _share(table, at, is_number) == 1]
    if found and numbered == found:  # a name makes a better label than its code
        found += [at for at in range(len(columns)) if at not in taken and words.key(table.name(at)) == "name"]
    return sorted(found, key=lambda at: (at in numbered, words.key_rank(table.labels[at][-1])))


def _unnamed_key(table: Table, columns: list[Column], role: str, job: Job) -> int:
    """In a matrix, the column that labels the rows, found by its content."""
    across = [column.index for column in columns if (column.year if role == "age" else column.age)]
    test: Callable[[str], Any] = is_age if role == "age" else parse_year
    stub = min(across or [at for at, labels in enumerate(table.labels) if labels], default=0)
    found = [at for at in range(stub) if _share(table, at, test) > 0.5]
    if not found:
        raise no_column(table, role)
    at = found[-1]
    if role == "age" and not table.labels[at]:
        if table.grid.kind == "frame" and len(job.options.ages) == len(table.body):
            table.body[:, at] = job.options.ages
        elif table.grid.kind == "frame" and job.options.ages:
            raise DataError(
                f"{table.grid.name} has {len(table.body)} rows, but ages gives {len(job.options.ages)}."
            )
        elif table.grid.numbered or list(table.texts(at)[:2]) == ["1", "2"]:
            job.warn(
                f"The row labels of {table.grid.name} are taken as ages, from {table.texts(at)[0]}. ",
                advice("If they only number the rows, give the ages with {ages}.", ages=...),
            )
    return at


def no_column(table: Table, role: str) -> DataError:
    """The error for a table without ages or years. It advises naming a column only if one could serve."""
    test: Callable[[str], Any] = is_age if role == "age" else parse_year
    fitting = [at for at, labels in enumerate(table.labels) if labels and _share(table, at, test) > 0.9]
    remedies = [
        advice("If this is their column, name it: {columns}. ", columns={role: table.name(at)})
        for at in fitting
        if not _role(table, at) and not _describe(table)[at].measure
    ]
    ending = advice("If the table covers one year, give it with {years}.", years=...)
    return DataError(
        f"{table.grid.name} has no column of {role}s among {listing(table.headers())}. ",
        *remedies[:2],
        ending if role == "year" else "Write ages like '65', '1-4' or '85+'.",
    )


def _value_columns(
    table: Table, columns: list[Column], named: dict[str, list[int]], aged: bool, job: Job
) -> list[Column]:
    if not aged:
        columns = [column for column in columns if column.age]
    elif any(column.year for column in columns):
        columns = [column for column in columns if column.year]
    _read_actuarial_symbols(table, columns, job)
    for column in columns:
        given = next((role for role in VALUE_ROLES if column.index in named.get(role, ())), "")
        if given:
            column.measure = given
        elif column.measure in named or (column.measure == "size" and "exposure" in named):
            column.measure = ""
        elif not aged:
            column.measure = column.measure or "value"
        elif column.measure == "value" and len(column.unknown) == len(table.labels[column.index]):
            column.measure = ""
    untold = not (job.options.measure or table.grid.measure or "value" in named)
    if untold and {column.measure for column in columns} <= {"", "value", "weight"}:
        for column in _numeric(table, columns):  # a long header may still say what it holds
            if (mentioned := words.measure_mentioned(table.name(column.index))) in RATE_NAMES:
                column.measure = mentioned
    values = [column for column in columns if column.measure not in ("", "value")]
    if "value" in named or not {column.measure for column in values} - {"weight"}:
        values = [column for column in values if column.measure in ("weight", *named)]
        values += [column for column in columns if column.measure == "value" and column not in values]
    only_total = len(values) == 1 and words.is_total(table.name(values[0].index)) and "value" not in named
    if not values or (only_total and job.options.measure and len(_numeric(table, columns)) > 2):
        values = _unknown_numbers(table, columns, job)
    _tell_apart(table, values)
    return values


def _read_actuarial_symbols(table: Table, columns: list[Column], job: Job) -> None:
    """Dx and Ex are observed counts, except in a life table, where nothing is."""
    symbols = {column.index: words.key(column.unknown[-1]) for column in columns if column.unknown}
    present = set(symbols.values())
    if not any(column.measure == "survivors" for column in columns):
        if {_SYMBOLS.get(symbol) for symbol in present} >= {"deaths", "exposure"}:
            for column in columns:
                if measure := _SYMBOLS.get(symbols.get(column.index, "")):
                    column.measure = measure
                    column.unknown.pop()
        return
    has_rates = any(column.measure in ("mx", "qx") for column in columns)
    for column in columns:
        if column.measure == "survivors":
            column.measure = ""
        if "nx" in present and re.match(r"M\W*[xX]", table.name(column.index)):
            column.measure = ""  # the commutation function
        if has_rates and job.options.measure != "deaths" and column.measure in ("deaths", "exposure", "size"):
            job.note(
                "Counts in a life table are not taken as observed; ",
                Option("measure", "deaths"),
                " takes them.",
            )
            column.measure = ""


def _numeric(table: Table, columns: list[Column]) -> list[Column]:
    named = [column for column in columns if table.labels[column.index] and not _role(table, column.index)]
    numeric = [column for column in named if _share(table, column.index, is_number) > 0.5]
    # Years that repeat down a column are labels, whatever their header.
    few = [column for column in numeric if 2 * len(set(table.body[:, column.index])) <= len(table.body)]
    return [column for column in numeric if column not in few or _share(table, column.index, parse_year) < 1]


def _unknown_numbers(table: Table, columns: list[Column], job: Job) -> list[Column]:
    """Numeric columns with unknown headers: one is the value, and several are populations."""
    numeric = _numeric(table, columns)
    told = (
        job.options.measure
        or table.grid.measure
        or all(words.other_quantity(table.name(one.index)) for one in numeric)
    )
    if not numeric or (len(numeric) > 1 and not told):
        raise DataError(
            f"{table.grid.name} has no column known to hold deaths, exposures or rates among "
            f"{listing(table.headers(), 15)}. ",
            advice("Name them, as in {columns}. ", columns=({"deaths": ..., "exposure": ...}, {"qx": ...})),
            *(
                advice(
                    "If this one holds the rates, pass {columns}. ", columns={"value": table.name(one.index)}
                )
                for one in numeric
                if len(numeric) <= 3 and _share(table, one.index, str.isdecimal) < 1
            ),
            *(
                advice(f"If each column holds the {what} of a population, pass {{measure}}. ", measure=name)
                for name, what in RATE_NAMES.items()
                if numeric
            ),
        )
    for column in numeric:
        column.measure = "value"
    return numeric


def _tell_apart(table: Table, values: list[Column]) -> None:
    """Where columns would fill the same cells, the rest of their headers names their populations."""
    if len({(column.measure, column.sex, column.year, column.age) for column in values}) < len(values):
        for column in values:
            name = table.name(column.index)
            total = name if words.is_total(name) and not column.sex else ""
            column.population = " ".join(column.unknown).strip(" _") or total


def _warn_of_stray_columns(table: Table, values: list[Column], ignored: list[int], job: Job) -> None:
    """In a matrix, a column of numbers under an unreadable header is probably a mistyped year or age."""
    if not all(column.year or column.age for column in values):
        return
    for at in ignored:
        name = table.name(at)
        known = words.is_total(name) or split_year(name)[1] or _role(table, at)
        if at > values[0].index and not known and _share(table, at, is_number) > 0.5:
            job.warn(f"Column {at + 1} of {table.grid.name} is left out: its header is {name!r}.")


def _names_measures(table: Table, at: int) -> bool:
    labels = {as_text(cell) for cell in table.body[:, at]}
    return len(labels) < 60 and any(
        words.measure_in_label(label) not in ("", "value") for label in labels if len(label) > 1
    )
