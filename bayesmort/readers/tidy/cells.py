"""Observations that share a cell: refusing duplicates, and adding up parts."""

import numpy as np
import pandas as pd

from bayesmort.errors import DataError, Message
from bayesmort.readers.job import Job
from bayesmort.readers.options import advice
from bayesmort.readers.parsing import words
from bayesmort.readers.parsing.cells import as_text
from bayesmort.readers.parsing.numbers import is_number

SERIES = ["population", "sex", "measure"]
CURVE = [*SERIES, "year", "day"]  # one series at one time, over all ages
CELL = [*CURVE, "age"]


def summed(obs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The first observation of each group, with the group's total `value` and its size `n`.

    The total is missing if any part is.
    """
    group = obs.groupby(by, sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    return obs.iloc[first].assign(value=np.bincount(group, obs["value"]), n=np.bincount(group))


def check_duplicates(obs: pd.DataFrame, job: Job, by: list[str] = CELL) -> None:
    repeated = obs.duplicated(by)
    if not repeated.any():
        return
    second = obs[repeated].iloc[0]
    first = obs[(obs[by].fillna(-1) == second[by].fillna(-1)).all(axis=1)].iloc[0]
    who = " ".join(filter(None, [second["population"], second["sex"]]))
    cell = f"{f'{who!r}, ' if who else ''}age {second['label']}, year {second['year']}"
    raise DataError(
        f"{second['measure']} appears twice for {cell}: in {job.place(first)} and in {job.place(second)}. ",
        _remedy(first, second, obs[obs["table"] == first["table"]], by, job),
    )


def _remedy(first: pd.Series, second: pd.Series, obs: pd.DataFrame, by: list[str], job: Job) -> str:
    table = job.tables[first["table"]]
    if first["table"] != second["table"]:
        other = job.tables[second["table"]].grid
        if table.grid.file == other.file and table.grid.sheet != other.sheet:
            return advice("Choose a sheet, as in {sheet}.", sheet=table.grid.sheet)
        return "Keep one of the tables."
    if first["column"] != second["column"]:
        name = table.name(first["column"])
        if name == table.name(second["column"]):
            return "Give the columns different headers."
        return advice("Choose one column, as in {columns}.", columns={first["measure"]: name})
    rows = obs["row"].to_numpy()

    def rank(at: int) -> tuple[bool, int, int]:
        """Words before numbers, then the column that leaves the fewest duplicates, then the simplest."""
        labels = table.texts(at)[rows]
        left = obs.assign(by=labels).duplicated([*by, "by"]).sum()
        return is_number(table.body[first["row"], at]), left, len(set(labels))

    differing = [
        at
        for at in set(range(len(table.labels))) - set(obs["column"])
        if words.key_role(table.name(at)) not in ("age", "year")
        if table.name(at) and table.body[first["row"], at] != table.body[second["row"], at]
        # A column of other figures differs from row to row without naming anything.
        if not is_number(table.body[first["row"], at])
        or len(set(table.body[rows, at])) <= max(len(rows) / 4, 3)
    ]
    if not differing:
        return "Remove one of the rows, or add them up if they are parts of one cell."
    at = min(sorted(differing), key=rank)
    name, labels = table.name(at), list(dict.fromkeys(map(as_text, table.body[rows, at])))
    total = next((label for label in labels if words.is_total(" ".join(words.words(label)[:1]))), None)
    keep = advice("Keep one value, as in {where}. ", where={name: total or labels[0]})
    split = advice("Or make each a population with {columns}. ", columns={"population": name})
    # Part of the deaths over the whole of the exposure would be a wrong rate.
    alone = not total and any(
        other.grid.measure != table.grid.measure and name not in other.headers() for other in job.tables
    )
    ending = "If they are parts of one cell, add them up."
    return Message(f"The rows differ in {name!r}. ", *([] if alone else [keep, split]), ending)
