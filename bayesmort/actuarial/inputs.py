"""Turn what users pass (numbers, arrays, pandas, xarray) into checked values by age."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError

FIRST_YEAR, LAST_YEAR = 1000, 9999
_PLAIN_DIMS = {1: (), 2: ("draw",), 3: ("chain", "draw"), 4: ("chain", "draw", "population")}


def check_year(name: str, year: Any) -> int:
    if not is_number(year) or not FIRST_YEAR <= year <= LAST_YEAR or year != int(year):
        raise ValueError(f"{name} must be one calendar year, such as 1977; got {year!r}.")
    return int(year)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def span(labels: Any) -> str:
    """Consecutive or scattered labels in a few words: "110", or "96-100"."""
    first, last = min(labels), max(labels)
    if first == last:
        return str(first)
    return f"{first}-{last}" if len(labels) == last - first + 1 else f"{first}-{last} ({len(labels)} of them)"


def life_column(name: str, values: Any, ages: Any, most: float = np.inf) -> xr.DataArray:
    """A copy of a life table's column, with any other dimensions before age, each value from 0 to `most`.

    It has the coordinate `age_width` only if some ages are groups.
    """
    try:
        column = _to_xarray(values).astype(float)
    except (TypeError, ValueError, KeyError):
        raise DataError(
            f"{name} must be numbers by age: a list, an array, a Series, or a DataArray with an 'age' "
            f"dimension; got {type(values).__name__} {str(values)[:60]!r}."
        ) from None
    labels = _labels(name, "age", column.indexes.get("age"), ages, column.sizes["age"] if column.size else 0)
    column = column.assign_coords(age=labels).rename(name)
    column = column if labels.is_monotonic_increasing else column.sortby("age")
    if "age_width" not in column.coords and _is_abridged(name, column["age"].values):
        gaps = np.diff(column["age"].values).astype(float)
        ends = name in ("mx", "lx") or (column.values[..., -1] == (name == "qx")).all()
        column = column.assign_coords(age_width=("age", np.append(gaps, np.inf if ends else gaps[-1])))
    if "age_width" not in column.coords or (column["age_width"].values == 1).all():
        column = column.drop_vars("age_width", errors="ignore")
        check_consecutive(name, "age", column.indexes["age"])
    allowed = "be 0 or more" if np.isinf(most) else f"lie from 0 to {most:g}"
    refuse_cell(
        column,
        ~(np.isfinite(column.values) & (column.values >= 0) & (column.values <= most)),
        f"It must {allowed}. Correct it or leave that age out; divide rates per 1,000 by 1,000",
    )
    return column


def _is_abridged(name: str, ages: np.ndarray) -> bool:
    """Whether bare ages are the usual groups, and not single ages with some left out."""
    from_birth = ages[:3].tolist() == [0, 1, 5]
    gaps = np.diff(ages[2:] if from_birth else ages).tolist()
    # Probabilities at every fifth age may as well be one-year probabilities from a shortened listing.
    return (from_birth or (name in ("mx", "lx") and len(gaps) > 1)) and set(gaps) in ({5}, {10})


def refuse_cell(column: xr.DataArray, wrong: np.ndarray, remedy: str) -> None:
    """Raise a DataError that names the first wrong cell, if there is one."""
    if wrong.any():
        at = np.unravel_index(np.argmax(wrong), wrong.shape)
        place = ", ".join(f"{dim} {column[dim].values[i]}" for dim, i in zip(column.dims, at, strict=True))
        raise DataError(f"{column.name} is {column.values[at]:g} at {place}. {remedy}.")


def by_age(name: str, values: Any, ages: Any = None) -> pd.Series:
    """Values over consecutive ages, which come from their own labels or from `ages`."""
    values = _to_pandas(name, values, ("age",))
    if np.ndim(values) != 1:
        raise DataError(f"{name} must hold one value an age; got shape {np.shape(values)}.")
    labels = _labels(name, "age", values.index if isinstance(values, pd.Series) else None, ages, len(values))
    series = pd.Series(floats(name, values), index=labels).sort_index()
    check_consecutive(name, "age", series.index)
    return series


def by_age_and(name: str, dim: str, values: Any, ages: Any = None, columns: Any = None) -> pd.DataFrame:
    """Values with a row an age and a column for each label of `dim`, both sorted."""
    values = _to_pandas(name, values, ("age", dim))
    if np.ndim(values) != 2:
        raise DataError(f"{name} must have a row an age and a column a {dim}; got shape {np.shape(values)}.")
    if isinstance(values, pd.DataFrame) and values.index.name == dim:
        values = values.T
    own = (values.index, values.columns) if isinstance(values, pd.DataFrame) else (None, None)
    frame = pd.DataFrame(
        floats(name, values),
        index=_labels(name, "age", own[0], ages, np.shape(values)[0]),
        columns=_labels(name, dim, own[1], columns, np.shape(values)[1]),
    )
    return frame.sort_index().sort_index(axis=1)


def at_ages(name: str, values: Any, ages: np.ndarray) -> np.ndarray:
    """A value for each of a table's ages, from one number, a plain array or values labelled by age."""
    values = _to_pandas(name, values, ("age",))
    if np.ndim(values) == 0:
        values = np.full(len(ages), floats(name, values))
    series = by_age(name, values, None if isinstance(values, pd.Series) else ages)
    return covering(name, series, ages)


def covering(name: str, values: pd.Series | pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """The rows at `ages`, none of which may be absent."""
    rows = values.reindex(ages).to_numpy()
    if (absent := np.isnan(rows).reshape(len(ages), -1).any(axis=1)).any():
        raise DataError(
            f"{name} lacks a value at age {span(ages[absent])}. "
            f"Give values for all of the table's ages, {span(ages)}, or shorten the table."
        )
    return rows


def check_probabilities(name: str, values: pd.Series | pd.DataFrame) -> None:
    """Refuse values outside 0 to 1. NaN, which marks a missing value, passes unless there is nothing else."""
    cells = values.to_numpy()
    if np.isnan(cells).all():
        raise DataError(f"Every value of {name} is missing. Check the selection that made it.")
    if (wrong := np.argwhere((cells < 0) | (cells > 1))).size:
        at = wrong[0]
        column = f", {values.columns.name} {values.columns[at[1]]}" if cells.ndim == 2 else ""
        raise DataError(
            f"{name} must lie between 0 and 1; got {cells[tuple(at)]:g} at age {values.index[at[0]]}"
            f"{column}. Divide percentages by 100, and rates per 1,000 by 1,000."
        )


def check_consecutive(name: str, dim: str, labels: pd.Index) -> None:
    if (jumps := np.flatnonzero(np.diff(labels) > 1)).size:
        raise DataError(
            f"The {dim}s of {name} jump from {labels[jumps[0]]} to {labels[jumps[0] + 1]}. "
            f"Give a value for every single {dim}."
        )


def floats(name: str, values: Any) -> np.ndarray:
    try:
        result = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None
    if result.size == 0:
        raise DataError(f"{name} is empty. Check the selection that made it.")
    if np.isinf(result).any():
        raise DataError(f"{name} holds an infinite value. Correct it, or mark it as missing with NaN.")
    return result


def whole_numbers(name: str, dim: str, labels: Any) -> pd.Index:
    """Labels as integers, each once. Text such as "1977", which CSV headers give, is accepted."""
    least, most = (FIRST_YEAR, LAST_YEAR) if dim.endswith("year") else (0, OLDEST_AGE)
    labels = pd.Index(np.atleast_1d(list(labels) if not np.ndim(labels) and np.iterable(labels) else labels))
    values = np.asarray(pd.to_numeric(labels, errors="coerce"), dtype=float)
    if (wrong := ~((values >= least) & (values <= most) & (values == np.floor(values)))).any():
        raise DataError(
            f"Each {dim} of {name} must be a whole number from {least} to {most}; got {labels[wrong][0]}."
        )
    index = pd.Index(values.astype(np.int64), name=dim)
    if index.has_duplicates:
        raise DataError(f"The {dim} {index[index.duplicated()][0]} appears twice in {name}. Keep one.")
    return index


def _labels(name: str, dim: str, own: pd.Index | None, given: Any, size: int) -> pd.Index:
    # Row numbers that pandas made up are not ages: reading them so would shift a table that starts at 20.
    if isinstance(own, pd.RangeIndex) and own.name is None and (own.start, own.step) == (0, 1):
        own = None
    if size == 0:
        raise DataError(f"{name} is empty. Check the selection that made it.")
    if own is None and given is None:
        raise DataError(
            f"{name} is not labelled by {dim}. Give it an index or coordinate named '{dim}', or pass {dim}s=."
        )
    labels = whole_numbers(name, dim, own if given is None else given)
    if len(labels) != size:
        raise DataError(f"{name} has {size} values for {len(labels)} {dim}s. Give one for each {dim}.")
    if own is not None and given is not None and not labels.equals(mine := whole_numbers(name, dim, own)):
        raise DataError(
            f"{name} is labelled with {dim}s {span(mine)}, which differ from {dim}s={span(labels)} or are in "
            f"another order. Leave out {dim}s=, or pass the values without their labels."
        )
    return labels


def _to_xarray(values: Any) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values.transpose(..., "age")
    if isinstance(values, dict):
        values = pd.Series(values)
    if not isinstance(values, pd.Series | pd.DataFrame):
        plain = np.asarray(values, dtype=float)
        return xr.DataArray(plain, dims=(*_PLAIN_DIMS[plain.ndim], "age"))
    column = xr.DataArray(values.to_numpy(dtype=float).T, dims=("population", "age")[-values.ndim :])
    if isinstance(values, pd.DataFrame):
        column = column.assign_coords(population=[str(label) for label in values.columns])
    if values.index.name is None and isinstance(values.index, pd.RangeIndex):
        return column  # row numbers, perhaps of a slice of a file
    return column.assign_coords(age=values.index.to_numpy())


def _to_pandas(name: str, values: Any, dims: tuple[str, ...]) -> Any:
    if isinstance(values, pd.Series) and values.index.nlevels > 1:
        values = values.to_xarray()
    if not isinstance(values, xr.DataArray):
        return values
    for dim in values.dims:
        if dim not in dims and values.sizes[dim] > 1:
            raise DataError(
                f"{name} has {values.sizes[dim]} values along '{dim}', but a table describes one group of "
                f"lives by {' and '.join(dims)}. Choose one with .sel({dim}=...)."
            )
    values = values.squeeze([dim for dim in values.dims if dim not in dims]).transpose(
        *dims, missing_dims="ignore"
    )
    if values.ndim == 0 or any(dim not in values.coords for dim in values.dims):
        return values.values
    return values.to_pandas()
