"""A command's input: the data that DATA and the reading flags describe, or a saved result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort import datasets, tables
from bayesmort.cli import summaries
from bayesmort.cli.options import given, grouped, refuse_flags, unique
from bayesmort.cli.parser import UsageError
from bayesmort.cli.terminal import Terminal
from bayesmort.data import check_data, group_ages
from bayesmort.data.dataset import age_labels
from bayesmort.errors import DataError
from bayesmort.fitting import Fit
from bayesmort.loading import load
from bayesmort.readers import read, read_hmd
from bayesmort.readers.hmd import holds_hmd
from bayesmort.readers.options import listing
from bayesmort.readers.parsing.words import same_label
from bayesmort.readers.tidy.selection import within

_LAYOUT = ("exposure", "sheet", "ages", "years", "period", "open_age", "basis", "counted")
_PLAIN = ("measure", "scale", "decimal", "encoding", *_LAYOUT)


def read_data(args: Namespace) -> xr.Dataset:
    """The dataset, with every step that led to it told in `attrs["read"]`."""
    path, where = Path(args.data).expanduser(), grouped(args.where)
    is_hmd = holds_hmd(path)
    if not is_hmd:
        refuse_flags(args, ["countries"], "applies to a folder or zip of HMD files")
    named = args.data.lower() in datasets.names() and not path.is_file() and not is_hmd
    if not named and not path.exists():
        raise DataError(
            f"There is no file or folder {args.data!r}, nor such a data set: {', '.join(datasets.names())}."
        )
    if "sex" in where and args.sex is not None:
        raise UsageError("Give --sex or --where sex=..., not both.")
    if named or is_hmd or path.is_dir():
        data = _known_layout(args, where, None if named else path)
    else:
        columns = {role: [name for name in names if name] for role, names in grouped(args.columns).items()}
        replace = unique("--replace", args.replace)
        data = read(path, columns=columns, where=where, replace=replace, **given(args, "sex", *_PLAIN))
    for name, labels in grouped(args.drop).items():
        if (dropped := _matching(data, name, labels, "--drop")).all():
            raise DataError(f"--drop leaves no {name}.")
        data = _noted(data.isel({name: ~dropped}), f"Left out: {name} {listing(labels)}.")
    if args.group_ages:
        data = group_ages(data, args.group_ages)
        data = _noted(data, f"Ages grouped as {', '.join(age_labels(data))}.")
    return check_data(data)


def read_saved(name: str, kinds: Any, remedy: str, terminal: Terminal) -> Any:
    """A saved result of one of `kinds`, shown with the warnings that it was made with."""
    if not (path := Path(name).expanduser()).is_file():
        raise DataError(f"There is no file {name!r}. Make one with: bayesmort fit DATA --out fit.nc")
    if not isinstance(saved := load(path), kinds):
        raise DataError(f"{path} {remedy}")
    terminal.show(summaries.of_data(saved.data, terminal))
    for warning in saved.warnings:
        terminal.warn(warning)
    if isinstance(saved, Fit):
        terminal.show(summaries.of_fit(saved))
    return saved


def _known_layout(args: Namespace, where: dict[str, list[str]], hmd: Path | None) -> xr.Dataset:
    for axis, example in (("age", "60..89"), ("year", "1990..2019")):
        refuse_flags(
            args,
            [f"{axis}s"],
            f"labels a table that has no {axis}s. To keep some, use --where {axis}={example}",
        )
    refuse_flags(args, [*_PLAIN, "columns", "replace"], "applies to a file, not to a data set or HMD folder")
    sex, *others = where.pop("sex", [args.sex])
    if others:
        raise UsageError("Choose one sex, or leave it out for both.")
    if hmd is None:
        data = datasets.load(args.data, sex)
        data = _noted(data, f"The data set {data.attrs['name']}, from {data.attrs['source']}.")
        data = data if sex is None else _noted(data, f"Only sex {sex!r} kept.")
    else:
        data = read_hmd(hmd, args.countries, sex)
    for name, labels in where.items():
        kept = data.isel({name: _matching(data, name, labels, "--where")})
        data = _noted(kept, f"Only {name} {listing(labels)} kept.")
    return data


def _matching(data: xr.Dataset, name: str, labels: list[str], flag: str) -> np.ndarray:
    if name in ("age", "year"):
        try:
            return within(data[name].to_series(), name, labels)
        except DataError:
            first, last = data[name].values[[0, -1]]
            raise DataError(
                f"{flag} must give {name}s from {first} to {last}, as in {name}={first}..{last}; "
                f"got {listing(labels)}."
            ) from None
    if name != "population":
        raise UsageError(f"{flag} takes a population, an age or a year here; got {name!r}.")
    # A place stands for both its sexes.
    present = [data[coord].values for coord in ("population", "country") if coord in data.coords]
    found = np.array(
        [
            [any(same_label(label, text) for text in own) for own in zip(*present, strict=True)]
            for label in labels
        ]
    )
    if not found.any(axis=1).all():
        absent = labels[found.any(axis=1).argmin()]
        raise DataError(f"There is no population {absent!r}. The data have {listing(present[0], 40)}.")
    return np.logical_or.reduce(found)


def _noted(data: xr.Dataset, line: str) -> xr.Dataset:
    return data.assign_attrs(read="\n".join(filter(None, [data.attrs.get("read"), line])))


def read_tables(texts: list[str], argument: str, terminal: Terminal) -> Any:
    """One published table, or a dict of them from POPULATION=TABLE."""
    named = [text.rpartition("=")[::2] for text in texts]
    if len(named) > 1 and not all(population for population, _ in named):
        raise UsageError(f"{argument} is one saved file, one table, or POPULATION=TABLE for each population.")
    loaded = {population: tables.load(name) for population, name in unique("A table", named).items()}
    terminal.show("Mortality: " + ", ".join(f"{name} for {who or 'every life'}" for who, name in named))
    return loaded.get("", loaded)
