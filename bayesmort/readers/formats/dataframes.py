"""DataFrames, and the files that hold one: Parquet, Feather and Stata."""

import io
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmort.errors import DataError
from bayesmort.limits import check_limit
from bayesmort.readers.parsing.cells import Grid, clean

_FEWER = "Keep fewer rows or columns"


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    check_limit("CELLS", frame.size, f"The number of values in {name}", _FEWER)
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


def stored_frame(content: bytes, name: str) -> pd.DataFrame | None:
    """The DataFrame in a file, or None if the file has another format."""
    for magic, (label, load) in _FORMATS.items():
        if re.match(magic, content[:20], re.DOTALL):
            try:
                return load(content, name)
            except DataError:
                raise
            except Exception as error:  # a damaged file fails in these libraries with errors of every type
                raise DataError(f"{name} is not a readable {label} file ({error}). Save it again.") from None
    return None


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    size = file.metadata
    check_limit("CELLS", size.num_rows * size.num_columns, f"The number of values in {name}", _FEWER)
    unpacked = sum(size.row_group(at).total_byte_size for at in range(size.num_row_groups))
    check_limit("UNPACKED_BYTES", unpacked, f"The unpacked size of {name} in bytes", _FEWER)
    return file.read().to_pandas()


def _feather(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow

    if content.startswith(b"FEA1"):  # the first version is never compressed
        return pd.read_feather(io.BytesIO(content))
    file, batches, cells, unpacked = pyarrow.ipc.open_file(content), [], 0, 0
    for batch in map(file.get_batch, range(file.num_record_batches)):
        cells, unpacked = cells + batch.num_rows * batch.num_columns, unpacked + batch.nbytes
        check_limit("CELLS", cells, f"The number of values in {name}, so far,", _FEWER)
        check_limit("UNPACKED_BYTES", unpacked, f"The unpacked size of {name} in bytes, so far,", _FEWER)
        batches.append(batch)
    return pyarrow.Table.from_batches(batches, file.schema).to_pandas()


_FORMATS: dict[bytes, tuple[str, Callable[[bytes, str], pd.DataFrame]]] = {
    rb"PAR1": ("Parquet", _parquet),
    rb"ARROW1|FEA1": ("Feather", _feather),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": (
        "Stata",
        lambda content, _: pd.read_stata(io.BytesIO(content)),
    ),
}
