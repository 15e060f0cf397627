"""Read and check a book of annuitants. A row that cannot be valued is an error, never skipped."""

import difflib
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.readers import RecordTable, read_records

_COLUMNS = ("population", "age", "birth_year", "amount", "deferral")
# Terms of a contract that a user might expect a row to set.
_UNSUPPORTED = ("term", "frequency", "timing", "indexation", "interest", "count", "retirement_age")
_LATEST_START = 100


def read_book(book: Any, year: int | None) -> tuple[pd.DataFrame, list[str]]:
    """The lives (row, age, amount, deferral and perhaps population), and notes on how they were read."""
    table = read_records(book, dict.fromkeys(_COLUMNS, ()), name="the book")
    _check_columns(table)
    if not len(table):
        raise DataError("The book has no rows. Give a row for each annuitant.")
    amount = table.numbers("amount")
    table.fault((amount < 0) | table.blank("amount"), "the yearly amount must be 0 or more")
    lives = pd.DataFrame({"row": table.rows, "age": _ages(table, year), "amount": amount})
    lives["deferral"] = _whole(table, "deferral", OLDEST_AGE) if "deferral" in table else 0
    if "population" in table:
        table.fault(table.text("population") == "", "the population is missing")
        lives["population"] = table.text("population")
    table.check()
    if (late := lives[(lives["deferral"] > 0) & (lives["age"] + lives["deferral"] > _LATEST_START)]).size:
        warn(
            f"{len(late):,} of the annuities start after age {_LATEST_START} and are worth almost nothing, "
            f"the first in row {late['row'].iloc[0]}. A deferral is the years to wait, not an age or months.",
            DataWarning,
        )
    return lives, [*table.notes, *([f"Columns not used: {', '.join(table.unused)}."] if table.unused else [])]


def refuse(lives: pd.DataFrame, wrong: Any, fault: str, remedy: str) -> None:
    """Raise a DataError for the first wrong row. `fault` may name the row's columns in braces."""
    if count := int(np.sum(wrong)):
        first = lives[wrong].head(1).to_dict("records")[0]
        others = f" (and {count - 1:,} more)" if count > 1 else ""
        raise DataError(f"Row {first['row']} of the book{others} {fault.format(**first)}. {remedy}.")


def _check_columns(table: RecordTable) -> None:
    if "amount" not in table or not ("age" in table or "birth_year" in table):
        raise DataError(
            "The book needs the columns 'amount' and either 'age' or 'birth_year', and may have 'population' "
            f"and 'deferral'; found {', '.join(map(repr, table.headers))}."
        )
    absent = [name for name in ("population", "deferral") if name not in table]
    for name in map(str.lower, table.unused):
        if meant := difflib.get_close_matches(name, absent, n=1, cutoff=0.65):
            warn(f"The book's column {name!r} is not used. If it is the {meant[0]}, rename it.", DataWarning)
        elif name in ("sex", "gender") and "population" in absent:
            warn(
                f"The book's column {name!r} is not used, so all lives share one mortality. "
                "To give each sex its own, rename it 'population'.",
                DataWarning,
            )
        elif name in _UNSUPPORTED:
            warn(
                f"The book's column {name!r} is not used: each row is one life, paid for life on the terms "
                "given to value_book. Value each kind of contract apart, and drop the column.",
                DataWarning,
            )


def _whole(table: RecordTable, name: str, most: int) -> np.ndarray:
    values = table.numbers(name)
    wrong = table.blank(name) | (values < 0) | (values > most) | (values % 1 > 0)
    table.fault(wrong, f"the {name} must be a whole number from 0 to {most}")
    return np.nan_to_num(values).astype(int)


def _ages(table: RecordTable, year: int | None) -> np.ndarray:
    if "birth_year" not in table:
        return _whole(table, "age", OLDEST_AGE)
    if year is None:
        raise ValueError("Years of birth need the year of the valuation, as in year=2025.")
    ages = year - _whole(table, "birth_year", year)
    if "age" in table:
        table.fault(ages != _whole(table, "age", OLDEST_AGE), f"age and birth_year do not add up to {year}")
    return ages
