"""A dataset in one line."""

import xarray as xr

from bayesmort.data.dataset import age_labels


def describe_data(data: xr.Dataset) -> str:
    labels, ages, years = data["population"].values, age_labels(data), data["year"].values
    populations = ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} populations"
    return f"{populations}; ages {ages[0]} to {ages[-1]}; {years[0]}-{years[-1]}"
