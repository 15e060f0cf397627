"""Turn what the user gives for a life table's column into a checked array over single ages."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError

_PLAIN_DIMS = {1: (), 2: ("draw",), 3: ("chain", "draw"), 4: ("chain", "draw", "population")}


def as_column(name: str, values: Any, ages: Any, most: float = np.inf) -> xr.DataArray:
    """A copy of the values with age as the last dimension, each from 0 to `most`."""
    try:
        column = _labelled(values).astype(float)
    except (TypeError, ValueError, KeyError):
        raise DataError(
            f"{name} must be numbers by age: a list, an array, a Series, or a DataArray with an 'age' "
            f"dimension; got {type(values).__name__} {str(values)[:60]!r}."
        ) from None
    if column.size == 0:
        raise DataError(f"{name} is empty. Give a value for each age.")
    if "age_width" in column.coords and (wide := column["age_width"].values != 1).any():
        raise DataError(
            f"{name} at age {column['age'].values[np.argmax(wide)]} is for a group of ages, and a life table "
            "needs single years. Select the single ages, or let forecast.period(year) expand the groups."
        )
    column = column.drop_vars("age_width", errors="ignore")
    column = column.assign_coords(age=_ages_of(name, column, ages)).rename(name)
    allowed = "be 0 or more" if np.isinf(most) else f"lie from 0 to {most:g}"
    refuse(
        column,
        ~(np.isfinite(column.values) & (column.values >= 0) & (column.values <= most)),
        f"It must {allowed}. Correct it or leave that age out; divide rates per 1,000 by 1,000",
    )
    return column


def refuse(column: xr.DataArray, wrong: np.ndarray, remedy: str) -> None:
    """Raise a DataError that names the first wrong cell, if there is one."""
    if wrong.any():
        at = np.unravel_index(np.argmax(wrong), wrong.shape)
        place = ", ".join(f"{dim} {column[dim].values[i]}" for dim, i in zip(column.dims, at, strict=True))
        raise DataError(f"{column.name} is {column.values[at]:g} at {place}. {remedy}.")


def check_ages(ages: Any) -> np.ndarray:
    """Whole ages that rise by one."""
    labels = np.asarray(list(ages) if np.iterable(ages) else ages)
    if labels.ndim != 1 or labels.dtype.kind not in "fiu" or not labels.size:
        raise DataError(f"ages must list each age as a number, as in range(20, 121); got {ages!r}.")
    if (wrong := labels[~((labels >= 0) & (labels <= OLDEST_AGE) & (labels == np.floor(labels)))]).size:
        raise DataError(f"Each age must be a whole number from 0 to {OLDEST_AGE}; got {wrong[0]:g}.")
    labels = labels.astype(np.int64)
    if (jumps := np.flatnonzero(np.diff(labels) != 1)).size:
        raise DataError(
            f"The ages go from {labels[jumps[0]]} to {labels[jumps[0] + 1]}. A life table needs every "
            "single age once, in rising order, with no gap."
        )
    return labels


def _labelled(values: Any) -> xr.DataArray:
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
    return column.assign_coords(age=values.index.to_numpy()) if _is_of_ages(values.index) else column


def _is_of_ages(index: pd.Index) -> bool:
    # pandas numbers the rows of any file from 0, which says nothing about the first age.
    return index.name is not None or not isinstance(index, pd.RangeIndex)


def _ages_of(name: str, column: xr.DataArray, ages: Any) -> np.ndarray:
    if ages is None:
        if "age" not in column.coords:
            raise DataError(f"Say which ages {name} is for, as in ages=range({column.sizes['age']}).")
        return check_ages(column["age"].values)
    labels = check_ages(ages)
    if len(labels) != column.sizes["age"]:
        raise DataError(
            f"There are {len(labels)} ages ({labels[0]} to {labels[-1]}) but {column.sizes['age']} values "
            f"of {name}. Give one value for each age."
        )
    if "age" in column.coords and not np.array_equal(column["age"].values, labels):
        raise DataError(
            f"{name} is labelled {column['age'].values[0]} to {column['age'].values[-1]}, but ages runs from "
            f"{labels[0]} to {labels[-1]}. Leave out ages, or pass {name}.values to drop the labels."
        )
    return labels
