"""Turning whatever the user passes into grids of cells."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.dataset import MEASURES
from bayesmort.errors import DataError
from bayesmort.readers.formats.dataframes import frame_grid, stored_frame
from bayesmort.readers.formats.delimited import text_grid
from bayesmort.readers.formats.files import ZIP_MAGIC, Archive, read_bytes, unpack
from bayesmort.readers.formats.rfiles import R_MAGIC, r_grids
from bayesmort.readers.formats.workbook import is_workbook, sheet_grids
from bayesmort.readers.options import READ_HMD, Options, advice, listing
from bayesmort.readers.parsing.cells import Grid
from bayesmort.readers.parsing.words import key_role

_FOREIGN = {
    rb"%PDF": "a PDF. Download the table as CSV or a workbook",
    rb"\x89HDF|CDF[\x01\x02]": "netCDF. Open results with bayesmort.load, and data with xarray.open_dataset",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, perhaps a login page. Download the table as CSV",
}
_NOTES = re.compile(r"meta_?data|read_?me|_label\.|flags.and.footnotes|licen[cs]e", re.IGNORECASE)
_PATH = (str, os.PathLike)


def grids_of(source: Any, options: Options, name: str = "") -> list[Grid]:
    if isinstance(source, _PATH):
        path = Path(source)
        return file_grids(read_bytes(path), path.name, options)
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame):
        return [frame_grid(source, name or "the DataFrame")]
    if isinstance(source, xr.DataArray):
        return grids_of(source.to_dataframe(source.name or "value"), options, name or "the DataArray")
    if isinstance(source, Mapping) and source:
        return _named_grids(source, options)
    if isinstance(source, list | tuple) and source and all(isinstance(one, _PATH) for one in source):
        return [grid for item in source for grid in grids_of(item, options)]
    if isinstance(source, list | tuple | np.ndarray) and np.iterable(source) and len(source):
        if getattr(source[0], "ndim", 0) == 2:
            return _named_grids(dict(enumerate(source, start=1)), options)
        return [_matrix_grid(source, options, name or "the array")]
    raise DataError(
        "The source must be a path, a DataFrame, an age-by-year array, or a list or dict of these; "
        f"got {type(source).__name__}{' with nothing in it' if hasattr(source, '__len__') else ''}."
    )


def file_grids(content: bytes, name: str, options: Options) -> list[Grid]:
    """A file's grids. Its content decides the format, whatever its name."""
    content = unpack(content, name)
    if content.startswith(ZIP_MAGIC) and not is_workbook(content, name):
        content, name = _only_member(Archive(content, name))
    if is_workbook(content, name):
        return sheet_grids(content, name, options)
    if content.startswith(R_MAGIC):
        return r_grids(content, name, options)
    if (frame := stored_frame(content, name)) is not None:
        return [replace(frame_grid(frame, name), file=name)]
    for magic, what in _FOREIGN.items():
        if re.match(magic, content[:200]):
            raise DataError(f"{name} is {what}.")
    return [text_grid(content, name, options)]


def _only_member(archive: Archive) -> tuple[bytes, str]:
    """The one table in a zip. Statistical offices pack a file of notes beside it."""
    members = archive.members
    members = [member for member in members if not _NOTES.search(PurePosixPath(member).name)] or members
    if len(members) != 1:
        raise DataError(
            f"{archive.name} is a zip of {listing(members, 4)}. Unpack it and name one file, or read "
            "HMD's zip with ",
            READ_HMD,
            ".",
        )
    return archive.read(members[0]), PurePosixPath(members[0]).name


def _named_grids(sources: Mapping[Any, Any], options: Options) -> list[Grid]:
    """A dict of columns, of measures, or of populations."""
    if "age" in {key_role(str(label)) for label in sources} or "age" in options.columns:
        try:
            if all(np.ndim(column) == 1 for column in sources.values()):
                return [frame_grid(pd.DataFrame(dict(sources)), "the arrays")]
        except ValueError as error:
            raise DataError(f"The arrays do not form a table: {error}.") from None
    grids = []
    for label, source in sources.items():
        for grid in grids_of(source, options, f"the table {label!r}"):
            if set(sources) <= set(MEASURES):
                grid.measure = label
            else:
                grid.labels.insert(0, str(label))
            grids.append(grid)
    return grids


def _matrix_grid(matrix: Any, options: Options, name: str) -> Grid:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(matrix, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a rectangle of numbers, with NaN for a missing cell.") from None
    if values.shape != (len(options.ages), len(options.years)):
        raise DataError(
            f"{name} has shape {values.shape}, with {len(options.ages)} ages and {len(options.years)} years "
            "given. ",
            advice("Label its rows with {ages} and its columns with {years}.", ages=..., years=...),
        )
    return frame_grid(pd.DataFrame(values, pd.Index(options.ages, name="age"), options.years), name)
