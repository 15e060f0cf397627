"""The mortality dataset: a plain xarray.Dataset over (population, age, year), checked on entry."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, Message, Option
from bayesmort.limits import check_limit

DIMS = ("population", "age", "year")
MEASURES = ("deaths", "exposure", "mx", "qx", "weight")
OLDEST_AGE = 150


def check_data(data: Any) -> xr.Dataset:
    """Return a checked copy of the data in canonical form, or raise DataError.

    Ages and years come out sorted, values as floats, and `age_width` gives each group's width
    (infinite for an open last age). The input is never changed.
    """
    if isinstance(data, xr.DataArray) and data.name in ("mx", "qx"):
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset):
        raise DataError(
            f"The data must be an xarray.Dataset; got {type(data).__name__}. "
            "Make one from a file or a DataFrame with bayesmort.read."
        )
    data = _with_axes(data[_measures_of(data)])
    cells = int(np.prod([data.sizes[dim] for dim in DIMS]))
    check_limit("CELLS", cells, "The number of cells", "Select fewer populations, ages or years")
    for name in list(data.data_vars):
        if data[name].dtype.kind not in "fiub":
            raise DataError(
                f"'{name}' must hold numbers, with NaN for a missing cell; got {data[name].dtype}."
            )
        full = data[name].variable.set_dims({dim: data.sizes[dim] for dim in DIMS})
        data[name] = (DIMS, np.array(full.transpose(*DIMS).values, dtype=float), data[name].attrs)
    _check_values(data)
    return data


def rate_name(data: xr.Dataset) -> str:
    """The scale of the data and of every result: "qx" for probabilities, otherwise "mx"."""
    return "qx" if "qx" in data and not _has_counts(data) else "mx"


def observed_rates(data: xr.Dataset) -> xr.DataArray:
    """The crude rates; NaN where a cell is missing or nobody was exposed."""
    if _has_counts(data):
        return (data["deaths"] / data["exposure"].where(data["exposure"] > 0)).rename("mx")
    return data[rate_name(data)]


def wanted_cells(data: xr.Dataset) -> xr.DataArray | bool:
    return data["weight"] != 0 if "weight" in data else True


def age_labels(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Labels such as "0", "1-4" and "110+"."""
    return [
        f"{age}+" if np.isinf(width) else str(age) if width == 1 else f"{age}-{age + int(width) - 1}"
        for age, width in zip(data["age"].values, data["age_width"].values, strict=True)
    ]


def describe_data(data: xr.Dataset) -> str:
    labels, ages, years = data["population"].values, age_labels(data), data["year"].values
    populations = ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} populations"
    return f"{populations}; ages {ages[0]} to {ages[-1]}; {years[0]}-{years[-1]}"


def dropping(dim: str, labels: Any) -> Option:
    """For a message: how to leave out some populations or ages."""
    return Option("drop", {dim: labels}, f"data.drop_sel({dim}={labels!r})")


def describe_cells(mask: xr.DataArray) -> str:
    """Name the first flagged cell, and count the others."""
    flagged = np.argwhere(mask.transpose(*DIMS).values)
    population, age, year = (mask[dim].values[at] for dim, at in zip(DIMS, flagged[0], strict=True))
    others = f" (and {len(flagged) - 1:,} more)" if len(flagged) > 1 else ""
    return f"population {str(population)!r}, age {age}, year {year}{others}"


def _has_counts(data: xr.Dataset) -> bool:
    return "deaths" in data and "exposure" in data


def _measures_of(data: xr.Dataset) -> list[str]:
    present = [name for name in MEASURES if name in data.data_vars]
    if _has_counts(data):
        return present
    if "mx" in present and "qx" in present:
        raise DataError(
            "The data hold both 'mx' and 'qx'. Keep the one to model, as in data.drop_vars('mx')."
        )
    if "mx" not in present and "qx" not in present:
        found = ", ".join(map(str, data.data_vars)) or "nothing"
        raise DataError(f"The data must hold 'deaths' and 'exposure', or 'mx', or 'qx'; found {found}.")
    return present


def _with_axes(data: xr.Dataset) -> xr.Dataset:
    if "population" not in data.dims and "population" not in data.coords:
        data = data.assign_coords(population="all")
    for dim, companions in (("population", ("sex", "country")), ("age", ("age_width",)), ("year", ())):
        if dim not in data.coords:
            raise DataError(
                f"The data have no '{dim}' coordinate. They must be labelled by {', '.join(DIMS)}."
            )
        if dim not in data.dims:
            scalars = {name: (dim, [data[name].item()]) for name in companions if name in data.coords}
            data = data.expand_dims(dim).assign_coords(scalars)
        if data.sizes[dim] == 0:
            raise DataError(f"The data have no {dim}s. Check the selection that made them.")
    if extra := [str(dim) for dim in data.dims if dim not in DIMS]:
        raise DataError(
            f"The data have the extra dimension '{extra[0]}'. Select one value, or make it a population."
        )
    data = data.assign_coords(
        population=np.array([str(label) for label in data["population"].values], dtype=object),
        age=_whole_numbers(data["age"], 0, OLDEST_AGE),
        year=_whole_numbers(data["year"], 0, 9999),
    )
    for dim in DIMS:
        index = data.indexes[dim]
        if index.has_duplicates:
            raise DataError(
                f"The {dim} {index[index.duplicated()][0]} appears twice. Keep or merge one of them."
            )
    data = data.sortby(["age", "year"])
    _check_consecutive(data["year"].values)
    return data.assign_coords(age_width=("age", _age_widths(data)))


def _whole_numbers(labels: xr.DataArray, least: int, most: int) -> np.ndarray:
    for label in labels.values:
        if labels.dtype.kind not in "fiu" or not least <= label <= most or label != int(label):
            raise DataError(
                f"Each {labels.name} must be a whole number from {least} to {most}; got {label}. "
                "bayesmort.read turns labels such as '1-4' into numbers."
            )
    return labels.values.astype(np.int64)


def _check_consecutive(years: np.ndarray) -> None:
    if (jumps := np.flatnonzero(np.diff(years) > 1)).size:
        raise DataError(
            f"The years jump from {years[jumps[0]]} to {years[jumps[0] + 1]}. If these are single years with "
            f"a gap, mark it as missing: data.reindex(year=range({years[0]}, {years[-1] + 1}))."
        )


def _age_widths(data: xr.Dataset) -> np.ndarray:
    ages = data["age"].values
    gaps = np.diff(ages).astype(float)
    if "age_width" not in data.coords:
        return np.append(gaps, gaps[-1] if gaps.size else 1.0)
    widths = np.asarray(data["age_width"].values, dtype=float)
    room = np.append(gaps, np.inf)
    if (wrong := np.flatnonzero(~((widths >= 1) & (widths <= room) & (widths == np.floor(widths))))).size:
        raise DataError(
            f"The age group that starts at {ages[wrong[0]]} has width {widths[wrong[0]]:g}. A width is a "
            "whole number of years that does not reach into the next group; only the last may be open (inf)."
        )
    return widths


def _check_values(data: xr.Dataset) -> None:
    def refuse(mask: xr.DataArray, fault: str, remedy: str) -> None:
        if mask.any():
            raise DataError(f"{fault} at {describe_cells(mask)}. ", remedy, ".")

    mend = "Correct the value, or set it to NaN to mark the cell as missing"
    for name, values in data.data_vars.items():
        refuse(abs(values) == np.inf, f"'{name}' is infinite", mend)
        refuse(values < 0, f"'{name}' is negative", mend)
    if "qx" in data:
        refuse(
            data["qx"] > 1,
            "'qx' is above 1",
            Message("For rates per 1,000, read with ", Option("scale", 1000)),
        )
    rates = observed_rates(data)
    if rates.isnull().all():
        raise DataError("Every cell of the data is missing. Check the selection that made them.")
    if "weight" in data:
        refuse(
            data["weight"].isnull() & rates.notnull(),
            "'weight' is missing for an observed cell",
            "Give it a weight, or 0 to leave the cell out",
        )
