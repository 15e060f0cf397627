"""Merging ages into groups."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import xarray as xr

from bayesmort.data.dataset import DIMS, check_data, describe_cells, rate_name
from bayesmort.errors import DataError, DataWarning, Option, warn


def group_ages(data: xr.Dataset, edges: Iterable[float]) -> xr.Dataset:
    """Merge ages into wider groups.

    Parameters
    ----------
    data
        Deaths and exposures, which are summed; `qx`, whose survival probabilities are multiplied;
        or `mx` with `exposure` or `weight`, which is averaged with those weights.
    edges
        The groups' lower bounds, then the age that closes the last group. End with `math.inf`
        for an open last group. Ages outside the edges are left out.

    Returns
    -------
    xarray.Dataset
        The grouped data. A group is missing in a year when any of its ages is.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.group_ages(bm.datasets.load("denmark"), [60, 70, 80]).age_width.values
    array([10., 10.])
    """
    data = check_data(data)
    bounds = _checked_edges(data, edges)
    members = [_members(data, lower, upper) for lower, upper in pairwise(bounds)]
    grouped = xr.concat([_merge(group) for group in members], dim="age").transpose(*DIMS)
    if (lost := xr.concat([_spoilers(group) for group in members], dim="age")).any():
        warn(f"An age group is missing because its part at {describe_cells(lost)} is.", DataWarning)
    grouped = grouped.assign_coords(age=bounds[:-1].astype(int), age_width=("age", np.diff(bounds)))
    return check_data(grouped.assign_attrs(data.attrs))


def _checked_edges(data: xr.Dataset, edges: Iterable[float]) -> np.ndarray:
    bounds = np.asarray(list(edges), dtype=float)
    if bounds.ndim != 1 or bounds.size < 2 or not (np.diff(bounds) > 0).all():
        raise DataError(
            Option("group_ages", text="edges"),
            f" must be two or more rising ages, such as [0, 1, 5, 10]; got {bounds.tolist()}.",
        )
    starts = data["age"].values
    ends = starts + data["age_width"].values
    for edge in bounds:
        if edge not in starts and edge not in ends:
            last = "math.inf, as the last age is open" if np.isinf(ends[-1]) else f"{ends[-1]:g}"
            raise DataError(
                f"The edge {edge:g} is not a boundary of the data's age groups, which start at {starts[0]}. "
                f"Choose edges among the data's ages; the highest can be {last}."
            )
    return bounds


def _members(data: xr.Dataset, lower: float, upper: float) -> xr.Dataset:
    members = data.isel(age=(data["age"].values >= lower) & (data["age"].values < upper))
    starts = members["age"].values
    if not np.array_equal([lower, *(starts + members["age_width"].values)], [*starts, upper]):
        raise DataError(
            f"Some ages from {lower:g} to {upper:g} are absent from the data. Choose other edges."
        )
    return members.drop_vars("age_width")


def _spoilers(members: xr.Dataset) -> xr.DataArray:
    """The missing cells that take observed ones of their group with them."""
    if "deaths" in members and "exposure" in members:
        missing = members["deaths"].isnull() | members["exposure"].isnull()
    else:
        missing = members[rate_name(members)].isnull()
        if "mx" in members and "exposure" in members:
            missing = (missing & (members["exposure"] != 0)) | members["exposure"].isnull()
    return missing & ~missing.all("age")


def _merge(members: xr.Dataset) -> xr.Dataset:
    if "deaths" in members and "exposure" in members:
        return _merge_counts(members)
    if rate_name(members) == "qx":
        merged = (1 - (1 - members[["qx"]]).prod("age", skipna=False)).copy()
        if "weight" in members:
            # The lives at risk in a group are those who enter it.
            entering = members["weight"].isel(age=0, drop=True)
            merged["weight"] = entering.where((members["weight"] > 0).all("age"), 0)
        return merged
    sizes = [name for name in ("exposure", "weight") if name in members]
    if members.sizes["age"] == 1:
        return members.isel(age=0, drop=True)
    if not sizes:
        raise DataError("Central rates cannot be merged without exposures. Add 'exposure' to the data.")
    size = members[sizes[0]] * (members["weight"] if len(sizes) == 2 else 1)
    total = size.sum("age", skipna=False)
    deaths = (members["mx"] * size).where(size != 0, 0).sum("age", skipna=False)
    return xr.Dataset({"mx": deaths / total.where(total > 0), sizes[0]: total})


def _merge_counts(members: xr.Dataset) -> xr.Dataset:
    merged = members[["deaths", "exposure"]].sum("age", skipna=False)
    if "weight" in members:
        merged["weight"] = members["weight"].min("age")
    return merged
