"""Read catalogue.toml, and the columns of the files that it points to."""

import csv
import io
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd

from bayesmort.readers.remote import RemoteFile, fetch

Entry = dict[str, Any]

_SHORT_LABELS = ("sex", "basis", "lives", "year")


@cache
def entries() -> dict[str, Entry]:
    """Every table's description by name, with what its family shares filled in."""
    described = {}
    for family in _catalogue()["family"]:
        for name, own in family["tables"].items():
            entry = {key: value for key, value in family.items() if key != "tables"} | own
            labels = {key: entry.pop(key) for key in _SHORT_LABELS if key in entry}
            described[name] = entry | {"name": name, "labels": labels | family["labels"]}
    return described


def cells(file: str) -> pd.DataFrame:
    """A file's cells as text, with the columns numbered from 1."""
    catalogue, name = _catalogue(), f"{file}.csv"
    path = fetch(
        RemoteFile("official_tables", name, f"{catalogue['source']}/{name}", catalogue["sha256"][file])
    )
    # The encodings differ, but only in titles. Latin-1 reads any byte.
    rows = list(csv.reader(io.StringIO(path.read_text(encoding="latin-1"))))
    width = max(map(len, rows))
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], columns=range(1, width + 1))


def column(entry: Entry, key: str, keep_blanks: bool = False) -> pd.Series:
    """The numbers in the column that `entry[key]` points to, by the age or year that starts each row."""
    file, number = entry[key] if isinstance(entry[key], list) else (entry["file"], entry[key])
    rows = cells(file)
    rows = rows[rows[1].str.fullmatch(r"\d+")]
    if "rows" in entry:
        rows = rows[rows[2] == entry["rows"]]
    values = pd.Series(numbers(rows[number]).to_numpy(), index=rows[1].astype(int).to_numpy())
    return values if keep_blanks else values.dropna()


def by_age_and_year(file: str) -> pd.DataFrame:
    """A file with a row an age and a column a year. The labels "<= 20" and "2032+" count as numbers."""
    rows = cells(file)
    rows = rows[rows[2] != ""]
    frame = numbers(rows.iloc[1:, 1:])
    frame.index = pd.Index([int(label.lstrip("<= ")) for label in rows.iloc[1:, 0]])
    frame.columns = pd.Index([int(label.rstrip("+")) for label in rows.iloc[0, 1:]])
    return frame


def numbers(text: Any) -> Any:
    return text.mask(text.isin(["", "NA"]), "nan").astype(float)


@cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads(files("bayesmort.tables").joinpath("catalogue.toml").read_text(encoding="utf-8"))
