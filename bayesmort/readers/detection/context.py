"""What a table's title, sheet name and file name say about all of its cells."""

import re
from dataclasses import dataclass

from bayesmort.errors import DataError
from bayesmort.readers.detection.header import Table
from bayesmort.readers.options import Options
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.labels import split_year

HMD_FILE = re.compile(
    r"(?:(\w+)\.)?(deaths|c?exposures|c?mx|[fmb]lt(?:per|coh)|population(?=5?\.txt))"
    r"(?:_[15]x\d+|_lexis|(?<=population)5?)\b.*",
    re.IGNORECASE,
)
_HMD_TITLE = re.compile(
    r"(.+?),[ ,]*(deaths|exposure to risk|exposures?|death rates|life tables?|population size)[ ,]*"
    r"\((period|cohort|1-year|abridged|lexis)[^)]*\)([^:]*)",
    re.IGNORECASE,
)
_HMD_MEASURES = {"deaths": "deaths", "death rates": "mx", "exposure to risk": "exposure"}
_HMD_MEASURES |= {"exposure": "exposure", "exposures": "exposure", "population size": "size"}
_MEASURE_IN_NAME = re.compile(
    r"(?<![a-z])(deaths?|exposures?|defunciones|exposicion|sterbefaelle|deces|exposition|[mq]x)(?![a-z])",
    re.IGNORECASE,
)


@dataclass
class Context:
    population: str = ""
    alias: str = ""  # an HMD title's name for the population, where the file name gives its code
    sex: str = ""
    year: tuple[int, int] | None = None
    measure: str = ""  # of values that the header does not name


def contexts_of(tables: list[Table], options: Options) -> list[Context]:
    """One context for each of a source's tables. Names count as labels only where they tell tables apart."""
    contexts = [_from_title(table, options) for table in tables]
    _add_hmd_codes(tables, contexts)
    several_files = len({table.grid.file for table in tables}) > 1
    for table, context in zip(tables, contexts, strict=True):
        grid = table.grid
        if grid.sheet:
            sheets = {other.grid.sheet for other in tables if other.grid.file == grid.file}
            _add_name(context, grid.sheet, sheets, rates=True)
        if not (context.year or options.years):
            lines = map(split_year, [*reversed(table.title), grid.sheet])
            years = (year for rest, year in lines if not rest or words.key_role(rest) in ("year", "cohort"))
            context.year = next(filter(None, years), None)
        if grid.file and not context.population:
            stems = (
                {_stem(other.grid.file) for other in tables} if several_files and not grid.labels else set()
            )
            measure = context.measure
            _add_name(context, _stem(grid.file), stems, rates=False)
            if options.measure in ("mx", "qx") and not several_files:
                context.measure = measure
        for label in grid.labels:
            if sex := words.sex_word(words.key(label)).replace("total", ""):
                context.sex = sex
            else:
                context.population = label
        _apply_given_measure(table, context)
    return contexts


def _stem(file: str) -> str:
    return re.sub(
        r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|feather|dta|gz|bz2|xz|zip))+$",
        "",
        file,
        flags=re.IGNORECASE,
    )


def _from_title(table: Table, options: Options) -> Context:
    for line in table.title:
        if hmd := _HMD_TITLE.match(line.lstrip("# ")):
            kind = hmd[2].lower()
            sex = words.sex_mentioned(hmd[4]) or ("total" if "total" in words.words(hmd[4]) else "")
            return Context(hmd[1].strip(" ,"), sex=sex, measure=_HMD_MEASURES.get(kind, ""))
    title = " ".join(table.title)
    # A title is loose evidence, so the user's word overrules it.
    measure = "" if options.measure else words.measure_mentioned(title)
    return Context(sex=words.sex_mentioned(title), measure=measure)


def _add_hmd_codes(tables: list[Table], contexts: list[Context]) -> None:
    for table, context in zip(tables, contexts, strict=True):
        if (name := HMD_FILE.fullmatch(table.grid.file)) and name[1]:
            context.alias, context.population = context.population, name[1]
            if name[2].lower() in ("deaths", "exposures"):
                context.measure = context.measure or _HMD_MEASURES[name[2].lower()]


def _add_name(context: Context, name: str, siblings: set[str], rates: bool) -> None:
    """Take a year, a sex and a measure from a name; what remains of it may be a population."""
    measure = (words.measure_named(name) or words.measure_mentioned(name)) if len(name) > 1 else ""
    # A file's name is too weak a ground to choose between mx and qx.
    if measure in ("deaths", "exposure") or (rates and measure in ("mx", "qx", "size")):
        context.measure = measure if rates else context.measure or measure
    if len(siblings) < 2:
        context.sex = context.sex or (words.sex_mentioned(name) if rates else "")
        return
    rest, year = split_year(name)
    if len({split_year(sibling)[1] for sibling in siblings}) > 1:
        context.year = year
    sexes = _sexes_among(siblings)
    context.sex = sexes.get(name) or words.sex_mentioned(name) or context.sex
    if len({_remainder(sibling, siblings) for sibling in siblings}) > 1:
        context.population = context.population or _remainder(name, siblings) or rest


def _sexes_among(names: set[str]) -> dict[str, str]:
    """Letters name sexes only as a set, such as M, F and U for unisex."""
    sexes = words.sexes_named(names) | {name: "total" for name in names if name.upper() == "U"}
    return sexes if {"female", "male"} <= set(sexes.values()) else {}


def _remainder(name: str, siblings: set[str]) -> str:
    if name in _sexes_among(siblings) or (len(name) > 1 and words.measure_named(name)):
        return ""
    parts = re.split(r"[ _.]+", _MEASURE_IN_NAME.sub(" ", split_year(name)[0]))
    return " ".join(part for part in parts if not words.sex_mentioned(part)).strip(" -")


def _apply_given_measure(table: Table, context: Context) -> None:
    given = table.grid.measure
    if given and context.measure in {"deaths", "exposure", "mx", "qx"} - {given}:
        raise DataError(
            f"{table.grid.name} is passed as the {given}, but its title or name says {context.measure}. "
            "Pass the right file, or correct the title or name."
        )
    context.measure = given or context.measure
