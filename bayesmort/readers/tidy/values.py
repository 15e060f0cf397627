"""Turning the observations' cells into numbers, per person."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Message, Option
from bayesmort.readers.detection.header import Table
from bayesmort.readers.job import Job
from bayesmort.readers.options import RATE_NAMES, advice, listing
from bayesmort.readers.parsing.numbers import (
    DASHES,
    FLAG,
    PLAIN,
    SHARES,
    WITHHELD,
    is_missing,
    readings_of,
    unflagged,
)
from bayesmort.readers.parsing.vocabulary import fold

RATES = tuple(RATE_NAMES)


def with_values(obs: pd.DataFrame, job: Job) -> pd.DataFrame:
    """Add each observation's number, per person."""
    values = numbers_of(obs, job)
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        one = obs.iloc[wrong[0]]
        written = job.tables[one["table"]].texts(one["column"])[one["row"]]
        fault = "negative" if values[wrong[0]] < 0 else "infinite"
        raise DataError(
            f"{job.place(one)}: {one['measure']} cannot be {fault}; got {written}. ",
            advice("Correct it or, if it marks a missing value, pass {replace}.", replace={written: "NA"}),
        )
    is_rate, unit = obs["measure"].isin(RATES).to_numpy(), obs["unit"].to_numpy(float, copy=True)
    if job.options.scale is not None:
        if not is_rate.any() and job.options.scale != 1:
            raise DataError(
                Option("scale"), " applies to rates, but these are deaths and exposures. Leave it out."
            )
        if (other := is_rate & (unit != 1) & (unit != job.options.scale)).any():
            raise DataError(
                f"{job.place(obs[other].iloc[0])} is labelled per {unit[other][0]:,g}, ",
                advice("against {scale}. Leave that out, or correct the label.", scale=job.options.scale),
            )
        unit[is_rate] = job.options.scale
    for (measure, size), _ in obs.assign(unit=unit)[unit != 1].groupby(["measure", "unit"]):
        job.note(f"{measure} is {'divided' if measure in RATES else 'multiplied'} by {size:,g}.")
    return obs.assign(value=np.where(is_rate, values / unit, values * unit))


def numbers_of(obs: pd.DataFrame, job: Job) -> np.ndarray:
    values = np.empty(len(obs))
    for number, at in obs.groupby("table").indices.items():
        values[at] = _table_numbers(obs.iloc[at], job.tables[number], job)
    return values


def _table_numbers(obs: pd.DataFrame, table: Table, job: Job) -> np.ndarray:
    """One table's cells as floats, all with the same decimal mark; NaN where a mark says missing."""
    rows, columns = obs["row"].to_numpy(), obs["column"].to_numpy()
    cells, measures = table.body[rows, columns], obs["measure"].to_numpy(object)
    usual_point = table.grid.delimiter in (",", " ") or table.grid.kind == "frame"
    codes, distinct = pd.factorize(cells)

    def first(text: str) -> str:
        at = np.argmax(cells == text)
        return f"{text[:40]!r} ({table.place(rows[at], columns[at])})"

    values = np.full(len(distinct), math.nan)
    readings: dict[int, dict[str, float]] = {}
    witnesses: dict[str, str] = {}
    marks = []
    for at, cell in enumerate(distinct):
        if not isinstance(cell, str):
            values[at] = cell
        elif PLAIN.fullmatch(cell):
            values[at] = float(cell)
            if "." in cell:
                witnesses.setdefault(".", cell)
        elif is_missing(cell):
            marks.append(cell)
        elif found := readings_of(unflagged(cell)):
            readings[at] = found
            if len(found) == 1:
                witnesses.setdefault(next(iter(found)), cell)
        else:
            raise DataError(
                f"{first(cell)} is not a number. Correct it, or say what it stands for. ",
                advice("{replace} makes it a missing cell.", replace={cell: "NA"}),
            )

    two_way = [at for at, found in readings.items() if len(set(found.values())) > 1]
    point = _decimal_mark(witnesses, job, first)
    if point is None and two_way:
        point = _inferred_mark([(at, distinct[at]) for at in two_way], codes, values, measures, usual_point)
        if point is None:
            raise DataError(
                f"In {first(distinct[two_way[0]])}, the mark may set off decimals or thousands. ",
                advice("If decimals follow a point, pass {decimal}. ", decimal="."),
                advice("If they follow a comma, pass {decimal}.", decimal=","),
            )
    if point == "," or two_way:
        job.note(f"Numbers have a decimal {'comma' if point == ',' else 'point'}.")
    for at, found in readings.items():
        values[at] = found[point or "."]
    _check_flags([distinct[at] for at in readings], first, job)
    _check_marks(marks, cells, values[codes], measures, first, job)
    return values[codes]


def _decimal_mark(witnesses: dict[str, str], job: Job, first: Callable[[str], str]) -> str | None:
    if job.options.decimal:
        if against := [text for point, text in witnesses.items() if point != job.options.decimal]:
            raise DataError(
                f"{first(against[0])} is not a number with ", Option("decimal", job.options.decimal), "."
            )
        return job.options.decimal
    if len(witnesses) > 1:
        raise DataError(
            f"{first(witnesses['.'])} needs a decimal point and {first(witnesses[','])} a decimal comma. "
            "Write all numbers one way."
        )
    return next(iter(witnesses), None)


def _inferred_mark(
    two_way: list[tuple[int, str]],
    codes: np.ndarray,
    values: np.ndarray,
    measures: np.ndarray,
    usual_point: bool,
) -> str | None:
    """The decimal mark when every number with a mark looks like 1.234, or None if either would do."""
    marks = {"." if "." in text else "," for _, text in two_way}
    if len(marks) > 1:
        return None
    mark, plain = marks.pop(), values[codes]
    beside_whole = np.isin(measures, np.unique(measures[plain > 0]))
    mixed = set(codes[beside_whole].tolist())
    texts = [text for at, text in two_way if at in mixed]
    # No format of decimals writes both 987 and 1.230, while always showing three digits or none.
    if len(texts) >= 20 and any(text.endswith("0") for text in texts) and not (plain >= 1000).any():
        return "," if mark == "." else "."
    return "." if usual_point and (mark == "," or not texts) else None


def _check_flags(texts: list[str], first: Callable[[str], str], job: Job) -> None:
    if flagged := [text for text in texts if FLAG.search(fold(text))]:
        job.note(f"Flags after numbers are ignored, as in {flagged[0]!r}.")
    shares = [text for text in texts if unflagged(text)[-1] in SHARES]
    if shares and job.options.scale not in (None, 1):
        raise DataError(f"{first(shares[0])} carries its own scale. Leave out ", Option("scale"), ".")


def _check_marks(
    marks: Sequence[str],
    cells: np.ndarray,
    values: np.ndarray,
    measures: np.ndarray,
    first: Callable[[str], str],
    job: Job,
) -> None:
    for dash in DASHES.intersection(marks):
        # Some offices write a dash for exactly zero. One that also writes 0 does not.
        affected = np.unique(measures[cells == dash])
        if (values[np.isin(measures, affected)] == 0).any():
            continue
        remedy = Message(
            advice("For zero, pass {replace}. ", replace={dash: 0}),
            advice("For missing, pass {replace}.", replace={dash: "NA"}),
        )
        if "deaths" in affected:
            raise DataError(f"{first(dash)} may mean no deaths or an unknown number. ", remedy)
        job.warn(f"{first(dash)} is read as missing, but may mean zero. ", remedy)
    if withheld := [mark for mark in marks if unflagged(mark) in WITHHELD]:
        job.warn(
            f"Cells such as {first(withheld[0])} are read as missing. If they were withheld for being small, "
            "the remaining cells overstate mortality."
        )
    if written := [mark for mark in marks if mark]:
        job.note(f"Missing values are marked {listing(written)}.")
