"""Turning whatever the user passes into grids of cells."""

import os
import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.limits import check_limit
from bayesmort.readers.formats.delimited import text_grid
from bayesmort.readers.formats.files import Archive, read_bytes, unpack
from bayesmort.readers.formats.rfiles import R_MAGIC, r_frame
from bayesmort.readers.formats.workbook import sheet_grids
from bayesmort.readers.options import READ_HMD, Options, advice, listing
from bayesmort.readers.parsing.cells import Grid, clean
from bayesmort.readers.parsing.words import key_role

_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one locked by a password. Save it as .xlsx or CSV",
    rb"%PDF": "a PDF. Download the table as CSV or .xlsx",
    rb"\x89HDF|CDF[\x01\x02]": "netCDF. Open results with bayesmort.load, and data with xarray.open_dataset",
    rb"PAR1": "Parquet. Open it with pandas.read_parquet, and pass the DataFrame",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, perhaps a login page. Download the table as CSV",
}
_PATH = (str, os.PathLike)
_MEASURES = {"deaths", "exposure", "mx", "qx", "weight"}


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
    content = unpack(content, name)
    if content.startswith(b"PK\x03\x04"):
        archive = Archive(content, name)
        if any(member.startswith("xl/") for member in archive.members):
            return sheet_grids(content, archive, options)
        if len(archive.members) != 1:
            raise DataError(
                f"{name} is a zip of {listing(archive.members, 4)}. Unpack it and name one file, read HMD's "
                "zip with ",
                READ_HMD,
                ", or save another spreadsheet format as .xlsx.",
            )
        content, name = archive.read(archive.members[0]), PurePosixPath(archive.members[0]).name
        if content.startswith(b"PK\x03\x04"):
            return sheet_grids(content, Archive(content, name), options)
    if content.startswith(R_MAGIC):
        label, frame = r_frame(content, name, options)
        return [frame_grid(frame, f"{name}, object {label!r}")]
    for magic, what in _FOREIGN.items():
        if re.match(magic, content[:200]):
            raise DataError(f"{name} is {what}.")
    return [text_grid(content, name, options)]


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    check_limit("CELLS", frame.size, f"The number of values in {name}", "Select fewer rows or columns")
    depth, index = frame.columns.nlevels, frame.index
    tiers = [list(frame.columns.get_level_values(level)) for level in range(depth)]
    header = [[None] * index.nlevels + tier for tier in tiers]
    header[-1][: index.nlevels] = index.names
    columns = [*map(index.get_level_values, range(index.nlevels)), *(column for _, column in frame.items())]
    rows = [list(map(clean, row)) for row in header] + np.column_stack(list(map(_cells, columns))).tolist()
    grid = Grid(name, rows, list(range(1 - depth, len(frame) + 1)))
    if index.names == [None] and isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        grid.numbered = True
    return grid


def _cells(column: pd.Series | pd.Index) -> np.ndarray:
    if column.dtype.kind in "fiu":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(numbers), "", numbers.astype(object))
    if column.dtype.kind == "O" and pd.api.types.infer_dtype(column) not in ("string", "categorical", "date"):
        return np.array(list(map(clean, column)), dtype=object)
    codes, distinct = pd.factorize(column)
    return np.array([*map(clean, distinct), ""], dtype=object)[codes]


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
            if set(sources) <= _MEASURES:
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
