"""A member file as exact ages and benefits. A row that cannot be valued is named, and never skipped."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.dates import calendar_time, check_date, years_between
from bayesmort.actuarial.interest import SUSPECT_RATE
from bayesmort.actuarial.portfolio.columns import FIELDS, find_percentages, identifier, warn_of_unused
from bayesmort.actuarial.portfolio.populations import OTHER_SEX, split_label
from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError, DataWarning, Message, Option, OptionError, check_count, warn
from bayesmort.limits import check_limit
from bayesmort.readers import RecordTable, read_records
from bayesmort.readers.options import listing

MAX_GUARANTEE = 30  # years; a longer one is probably in months
_MAX_START_AGE = 100
_USUAL_AGE_DIFFERENCE = 3.0  # years by which a husband is older than his wife, as UK valuations assume
_SPOUSE_AGES = (16, 110)  # systems write 0, or a birth in 1900, for an age that they do not know
_SPOUSE_FIELDS = ("spouse_date_of_birth", "spouse_age", "spouse_sex", "proportion_married")
_AS_FRACTION = ", such as 0.02 or 2%. If the column holds percentages, add (%) to its header"
NEEDS_DATE = Message("the date or year of the valuation, as in ", Option("date", "2025-12-31"), ".")


@dataclass(frozen=True)
class ValuationDate:
    """The day of the valuation, if there is one, and the argument that stated it: "date", "year" or ""."""

    day: np.datetime64 | None
    stated_by: str

    @classmethod
    def of(cls, date: Any, year: int | None, default_year: int | None) -> "ValuationDate":
        if date is not None and year is not None:
            raise OptionError("date", "and ", Option("year"), " both set the day of the valuation. Keep one.")
        if date is not None:
            return cls(check_date("date", date), "date")
        start = default_year if year is None else check_count("year", year, 0)
        day = None if start is None else np.datetime64(f"{start:04}-01-01")
        return cls(day, "" if year is None else "year")

    @property
    def time(self) -> float:
        """The calendar time, or 0 without a day."""
        return 0.0 if self.day is None else float(calendar_time(self.day))


@dataclass
class Members:
    """A book as it was read. Its faults wait in `table`, so that those of its mortality can join them.

    Attributes
    ----------
    lives
        For each row: `age` and `born` (the year); `sex` and `population` as written, or ""; the `amount`,
        `lump_sum`, `start`, `guarantee` and `indexation`; and `spouse_fraction` (0 without a spouse's
        pension), `married`, `spouse_age`, `spouse_born` and `spouse_sex`. A faulty age is NaN.
    """

    lives: pd.DataFrame
    table: RecordTable
    notes: list[str]
    cautions: list[Message] = field(default_factory=list)

    def caution(self, rows: Any, *text: object) -> None:
        """Note a warning about some rows, which is issued only if the book has no faults."""
        if np.any(rows):
            named = self.table.rows[np.asarray(rows)].tolist()
            self.cautions.append(
                Message(f"Row{'s' * (len(named) > 1)} {listing(named)} of the book: ", *text, ".")
            )

    def check(self) -> None:
        """Raise one error for all the faults, or else note the unused columns and issue the warnings."""
        self.table.check()
        if self.table.unused:
            self.notes.append(f"Columns not used: {', '.join(self.table.unused)}.")
        for caution in self.cautions:
            warn(caution, DataWarning)


def read_members(
    book: Any,
    when: ValuationDate,
    indexation: float = 0.0,
    spouse_age_difference: float | None = None,
    columns: Mapping[str, str | None] | None = None,
    **reading: Any,
) -> Members:
    """Read a book. `reading` holds further options of `read_records`."""
    if isinstance(book, pd.DataFrame):
        _check_size(len(book))
    table = read_records(book, FIELDS, columns=columns, name="the book", **reading)
    _check_size(len(table))
    _check_columns(table, columns or {})
    members = Members(pd.DataFrame(index=range(len(table))), table, list(table.notes))
    if header := identifier(table):
        numbers = pd.Series(table.text(header))
        twice = numbers.duplicated(keep=False) & (numbers != "")
        members.caution(twice, f"{header!r} is repeated. Each row is valued, as a life of its own")
    _read_member(members, when)
    _read_pension(members, indexation)
    _read_spouse(members, when, spouse_age_difference)
    return members


def _check_size(rows: int) -> None:
    check_limit("MEMBERS", rows, "The number of rows in the book", "Value it in parts on the same forecast")


def _check_columns(table: RecordTable, columns: Mapping[str, str | None]) -> None:
    aged = any(name in table for name in ("date_of_birth", "age", "birth_year"))
    if "amount" not in table or not aged:
        raise DataError(
            "The book needs the yearly 'amount', and one of 'date_of_birth', 'age' and 'birth_year'; found "
            f"{listing(filter(None, table.headers), 30)}. Name the column with ",
            Option("columns", {"amount" if aged else "date_of_birth": ...}),
            ".",
        )
    if not len(table):
        raise DataError("The book has no rows. Give a row for each annuitant.")
    find_percentages(table, columns)
    warn_of_unused(table, columns)
    if re.search("month|week|quarter", table.header("amount").lower()):
        warn(f"The book's column {table.header('amount')!r} is read as an amount a year.", DataWarning)


def _read_member(members: Members, when: ValuationDate) -> None:
    table, lives = members.table, members.lives
    age = _numbers(table, "age", OLDEST_AGE, np.nan, f"from 0 to {OLDEST_AGE}")
    used = ["age"]
    # Without `date`, stated ages come first: they need no day.
    by_birth = when.stated_by == "date" or not ("age" in table or "birth_year" in table)
    if "birth_year" in table:
        age = _with_birth_years(members, when, age, by_birth)
        used.append("birth_year")
    lives["age"], lives["born"] = age, _year_of_birth(when, age)
    if "date_of_birth" in table and by_birth:
        _read_births(members, when, "")
        used.insert(0, "date_of_birth")
    elif "date_of_birth" in table:
        header = table.header("date_of_birth")
        warn(
            Message(f"The book's column {header!r} is not used. For exact ages, give ", NEEDS_DATE),
            DataWarning,
        )
    table.fault(_blank(table, *used), f"{table.header(next(filter(table.__contains__, used)))!r} is empty")
    lives["population"] = table.text("population") if "population" in table else ""
    if "population" in table:
        table.fault(lives["population"] == "", f"{table.header('population')!r} is empty")
    # An unreadable sex is a fault only in a row that needs one.
    sex = replace(table, faults=[]).sexes() if "sex" in table else ""
    if "sex" in table and "population" not in table:
        members.caution(sex == "", f"{table.header('sex')!r} is neither F nor M, and is not used")
    lives["sex"] = np.where(sex != "", sex, [split_label(label)[1] for label in lives["population"]])


def _with_birth_years(members: Members, when: ValuationDate, age: np.ndarray, by_birth: bool) -> np.ndarray:
    table = members.table
    if when.day is None:
        raise ValueError(Message("Years of birth need ", NEEDS_DATE))
    years, year = table.numbers("birth_year"), int(when.time)
    wrong = (years % 1 > 0) | (years > year) | (years < year - OLDEST_AGE)
    table.fault(
        wrong, f"{table.header('birth_year')!r} must be a whole year of four digits, {year} at the latest"
    )
    from_january = np.where(wrong, np.nan, when.time - years)
    table.fault(abs(age - from_january) >= 1, f"the age and the year of birth do not add up to {year}")
    members.caution(
        np.isnan(age) & (_blank(table, "date_of_birth") | (not by_birth)),
        "with birth_year, everyone is taken as born on 1 January. That is half a year too old on average, "
        "and values pensions in payment about 2% too low. Give a date_of_birth for exact ages",
    )
    return np.where(np.isnan(age), from_january, age)


def _read_births(members: Members, when: ValuationDate, prefix: str, needed: Any = True) -> None:
    """Put the exact ages of members or of spouses in place of any stated ones."""
    table, lives, name = members.table, members.lives, f"{prefix}date_of_birth"
    if when.day is None:
        raise ValueError(Message("Dates of birth need ", NEEDS_DATE))
    if not when.stated_by and not prefix:
        warn(
            Message(f"Ages are taken on {when.day}, the day after the data end. Give ", NEEDS_DATE),
            DataWarning,
        )
    births = table.dates(name)
    exact, given = years_between(births, when.day), ~table.blank(name) & needed
    table.fault(given & (exact < 0), f"{table.header(name)!r} is after the valuation on {when.day}")
    exact[exact < 0] = np.nan
    differs = given & (abs(lives[f"{prefix}age"] - exact) > 1)
    members.caution(differs, f"the age given is not that of {table.header(name)!r}, which is used")
    lives[f"{prefix}age"] = np.where(given, exact, lives[f"{prefix}age"])
    lives[f"{prefix}born"] = np.where(given, np.floor(calendar_time(births)), lives[f"{prefix}born"])


def _read_pension(members: Members, indexation: float) -> None:
    table, lives = members.table, members.lives
    lives["amount"] = _numbers(table, "amount", np.inf, np.nan, "0 or more")
    table.fault(table.blank("amount"), f"{table.header('amount')!r} is empty")
    retirement = _numbers(table, "retirement_age", OLDEST_AGE, np.nan, "an age in years")
    deferral = _numbers(table, "deferral", OLDEST_AGE, np.nan, f"from 0 to {OLDEST_AGE} years")
    to_wait = np.maximum(retirement - lives["age"].to_numpy(), 0)
    members.caution(
        abs(deferral - to_wait) >= 1, "the deferral, which is used, does not end at the retirement age"
    )
    lives["start"] = np.nan_to_num(np.where(np.isnan(deferral), to_wait, deferral))
    members.caution(
        (lives["start"] > 0) & (lives["age"] + lives["start"] > _MAX_START_AGE),
        f"payments start after age {_MAX_START_AGE} and are worth almost nothing. A deferral is the years to "
        "wait, not an age or months",
    )
    lives["guarantee"] = _numbers(table, "guarantee", MAX_GUARANTEE, 0, f"from 0 to {MAX_GUARANTEE} years")
    rate = f"within ±{SUSPECT_RATE:g}{_AS_FRACTION}"
    lives["indexation"] = _numbers(table, "indexation", SUSPECT_RATE, indexation, rate, -SUSPECT_RATE)
    lump_sum = _numbers(table, "lump_sum", np.inf, 0, "0 or more")
    retired = (lives["start"] == 0) & (lives["age"] != retirement)
    members.caution(retired & (lump_sum > 0), "the pension has started, so its lump sum is taken as paid")
    lives["lump_sum"] = np.where(retired, 0, lump_sum)


def _read_spouse(members: Members, when: ValuationDate, age_difference: float | None) -> None:
    table, lives, share = members.table, members.lives, f"from 0 to 1{_AS_FRACTION}"
    lives[["spouse_fraction", "married"]], lives[["spouse_age", "spouse_born"]] = 0.0, np.nan
    lives["spouse_sex"] = ""
    if "spouse_fraction" not in table:
        unused = [repr(table.header(name)) for name in _SPOUSE_FIELDS if name in table]
        unused += [Option("spouse_age_difference").text] * (age_difference is not None)
        if unused:
            text = f"No spouse's pension is valued, despite {', '.join(unused)}. Name its fraction with "
            warn(Message(text, Option("columns", {"spouse_fraction": ...}), "."), DataWarning)
        return
    fraction = _numbers(table, "spouse_fraction", 1, 0, share)
    married = _numbers(table, "proportion_married", 1, 1, share)
    has = fraction * married > 0
    lives["spouse_fraction"], lives["married"] = np.where(has, fraction, 0), np.where(has, married, 0)
    sex = lives["sex"]
    stated = table.sexes("spouse_sex") if "spouse_sex" in table else ""
    lives["spouse_sex"] = np.where(stated != "", stated, sex.map(OTHER_SEX))
    lives["spouse_age"] = _numbers(table, "spouse_age", OLDEST_AGE, np.nan, f"from 0 to {OLDEST_AGE}")
    assumed = has & _blank(table, "spouse_date_of_birth", "spouse_age")
    if assumed.any():
        table.fault(assumed & (sex == ""), "a spouse's pension needs the spouse's age, or the member's sex")
        years = _USUAL_AGE_DIFFERENCE if age_difference is None else age_difference
        older = (lives["spouse_sex"] == "male").astype(int) - (sex == "male")
        lives.loc[assumed, "spouse_age"] = lives["age"] + years * older
        text = f"the spouse's age is not given, so the man is taken to be {years:g} years older"
        members.notes.append(f"In {assumed.sum():,} of the rows, {text}.")
        if age_difference is None:
            members.caution(
                assumed, f"{text}. Confirm or change that with ", Option("spouse_age_difference", 3)
            )
    lives["spouse_born"] = _year_of_birth(when, lives["spouse_age"])
    if "spouse_date_of_birth" in table:
        _read_births(members, when, "spouse_", has)
    lives.loc[~has, ["spouse_age", "spouse_born"]] = np.nan
    odd = (lives["spouse_age"] < _SPOUSE_AGES[0]) | (lives["spouse_age"] > _SPOUSE_AGES[1])
    members.caution(odd, "the spouse's age is so low or high that it may stand for an unknown one. Empty it")


def _year_of_birth(when: ValuationDate, age: Any) -> Any:
    return np.floor(when.time - age + 1e-9)


def _blank(table: RecordTable, *names: str) -> np.ndarray:
    """The rows in which none of the fields has a value."""
    return np.all(
        [table.blank(name) if name in table else np.ones(len(table), bool) for name in names], axis=0
    )


def _numbers(
    table: RecordTable, name: str, most: float, default: float, wanted: str, least: float = 0
) -> np.ndarray:
    """A column within bounds, with the default where it is absent or empty, and NaN where it is faulty."""
    if name not in table:
        return np.full(len(table), float(default))
    values = table.numbers(name, small=most < np.inf)
    wrong = (values < least) | (values > most)
    table.fault(wrong, f"{table.header(name)!r} must be {wanted}")
    return np.where(table.blank(name), default, np.where(wrong, np.nan, values))
