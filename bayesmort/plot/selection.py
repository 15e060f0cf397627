"""Checking what the user passed, and choosing the populations, ages and years to draw."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.dataset import age_labels


def check_type(value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"This plot needs a {kind.__name__}, from {source}; got {type(value).__name__}.")


def listed(name: str, wanted: Any) -> list[Any]:
    """One label or several as a list, each once."""
    if isinstance(wanted, xr.DataArray | np.ndarray):
        wanted = np.asarray(wanted).tolist()
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    labels = list(dict.fromkeys(wanted)) if several else [wanted]
    if not labels:
        raise ValueError(f"{name} is empty. Give one or more.")
    return labels


def choose(name: str, wanted: Any, known: Any) -> list[Any]:
    """The wanted labels, or all of them for None."""
    known = np.asarray(known).tolist()
    if wanted is None:
        return known
    labels = listed(name, wanted)
    for label in labels:
        if label not in known:
            shown = list(map(repr, known))
            shown = shown if len(shown) <= 40 else [*shown[:3], "...", *shown[-2:]]
            raise ValueError(f"There is no {name} {label!r}. Choose among {', '.join(shown)}.")
    return labels


def choose_ages(data: xr.Dataset, wanted: Any, count: int) -> dict[int, str]:
    """Ages with their labels. By default the pension ages, or evenly spaced ones if the data lack those."""
    ages = data["age"].values
    if wanted is None:
        usual = {1: [65], 2: [65, 85]}.get(count, [65, 75, 85])
        spaced = ages[((np.arange(len(usual)) + 0.5) * len(ages) / len(usual)).astype(int)]
        wanted = usual if np.isin(usual, ages).all() else spaced
    labels = dict(zip(ages.tolist(), age_labels(data), strict=True))
    return {int(age): f"Age {labels[age]}" for age in choose("age", wanted, ages)}


def pooled(draws: xr.DataArray, *dims: str) -> np.ndarray:
    """The values over (draw, *dims), with the chains joined."""
    ordered = draws.transpose(*(dim for dim in ("chain", "draw") if dim in draws.dims), *dims)
    return ordered.values.reshape(-1, *(draws.sizes[dim] for dim in dims))
