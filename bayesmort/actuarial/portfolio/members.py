"""Read and check a book of annuitants. A row that cannot be valued is an error, never skipped."""

import difflib
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError, DataWarning, warn
from bayesmort.limits import check_limit

_COLUMNS = ("population", "age", "birth_year", "amount", "deferral")
# Terms of a contract that a user might expect a row to set.
_UNSUPPORTED = ("term", "frequency", "timing", "indexation", "interest", "count", "retirement_age")
_LATEST_START = 100


def read_book(book: Any, year: int | None) -> tuple[pd.DataFrame, list[str]]:
    """The lives (row, age, amount, deferral and perhaps population), and the columns left unused."""
    frame, rows = _as_frame(book)
    frame = frame.set_axis([_tidy(name) for name in frame.columns], axis=1).reset_index(drop=True)
    unused = _check_columns(list(frame.columns))
    if frame.empty:
        raise DataError("The book has no rows. Give a row for each annuitant.")
    frame = frame[[name for name in _COLUMNS if name in frame]].assign(row=rows)
    lives = frame[["row"]].assign(
        age=_ages(frame, year),
        amount=_numbers(frame, "amount", np.inf, "the yearly amount as a plain number, 0 or more"),
        deferral=_whole_years(frame, "deferral") if "deferral" in frame else 0,
    )
    if (late := lives[(lives["deferral"] > 0) & (lives["age"] + lives["deferral"] > _LATEST_START)]).size:
        warn(
            f"{len(late):,} of the annuities start after age {_LATEST_START} and are worth almost nothing, "
            f"the first in row {late['row'].iloc[0]}. A deferral is the years to wait, not an age or months.",
            DataWarning,
        )
    if "population" in frame:
        refuse(frame, frame["population"].isna(), "has no population", "Fill it in")
        lives["population"] = frame["population"].astype(str).str.strip()
    return lives, unused


def refuse(lives: pd.DataFrame, wrong: Any, fault: str, remedy: str) -> None:
    """Raise a DataError for the first wrong row. `fault` may name the row's columns in braces."""
    if count := int(np.sum(wrong)):
        first = lives[wrong].head(1).to_dict("records")[0]
        others = f" (and {count - 1:,} more)" if count > 1 else ""
        raise DataError(f"Row {first['row']} of the book{others} {fault.format(**first)}. {remedy}.")


def _as_frame(book: Any) -> tuple[pd.DataFrame, Any]:
    if isinstance(book, pd.DataFrame):
        return book, book.index.to_flat_index()
    if not isinstance(book, str | os.PathLike):
        raise TypeError(f"book must be a DataFrame or the path of a CSV file; got {type(book).__name__}.")
    path = Path(book).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}. Check the path of the book.")
    check_limit("FILE_BYTES", path.stat().st_size, f"The size of {path.name} in bytes", "Split the book")
    try:
        # With the header read as a row, pandas can neither rename a repeated column nor shift a long row.
        with path.open(encoding="utf-8-sig") as text:
            cells = pd.read_csv(text, header=None, dtype=str, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise DataError(
            f"{path.name} cannot be read as a comma-separated UTF-8 file: {str(error).strip()}. "
            "Correct it, or read it with pandas and pass the DataFrame."
        ) from None
    return cells.iloc[1:].set_axis(cells.iloc[0], axis=1), np.arange(2, len(cells) + 1)


def _tidy(name: Any) -> str:
    return "_".join(str(name).lower().replace("-", " ").split())


def _check_columns(names: list[str]) -> list[str]:
    if "amount" not in names or not {"age", "birth_year"} & set(names):
        raise DataError(
            "The book needs the columns 'amount' and either 'age' or 'birth_year', and may have 'population' "
            f"and 'deferral'; found {', '.join(map(repr, names))}. In a file, separate them with commas."
        )
    if twice := [name for name in _COLUMNS if names.count(name) > 1]:
        raise DataError(f"The book has the column {twice[0]!r} twice. Keep one of them.")
    unused = [name for name in names if name not in _COLUMNS]
    absent = [name for name in _COLUMNS if name not in names and name in ("population", "deferral")]
    for name in unused:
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
    return unused


def _numbers(frame: pd.DataFrame, name: str, most: float, wanted: str, whole: bool = False) -> np.ndarray:
    if frame[name].dtype.kind in "mMb":
        raise DataError(f"The book's {name} is of type {frame[name].dtype}. Give {wanted}.")
    values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    valid = (
        np.isfinite(values) & (values >= 0) & (values <= most) & ((values == np.floor(values)) | (not whole))
    )
    refuse(frame, ~valid, f"has the {name} {{{name}!r}}", f"Give {wanted}")
    return values.astype(int) if whole else values


def _whole_years(frame: pd.DataFrame, name: str) -> np.ndarray:
    return _numbers(frame, name, OLDEST_AGE, f"the nearest whole number of years, 0 to {OLDEST_AGE}", True)


def _ages(frame: pd.DataFrame, year: int | None) -> np.ndarray:
    if "birth_year" not in frame:
        return _whole_years(frame, "age")
    if year is None:
        raise ValueError("Years of birth need the year of the valuation, as in year=2025.")
    ages = year - _numbers(frame, "birth_year", year, f"a whole year, {year} at the latest", True)
    if "age" in frame:
        refuse(
            frame,
            ages != _whole_years(frame, "age"),
            f"has the age {{age}} and the birth_year {{birth_year}}, which do not add up to {year}",
            "Keep one of the two columns, or set year to the year of the valuation",
        )
    return ages
