"""Populations that are a place and a sex."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, Option

SEXES = ("female", "male", "total")


def label_populations(data: xr.Dataset, countries: Sequence[str], sexes: Sequence[str]) -> xr.Dataset:
    """Label each population by its country, and by its sex too when there are several."""
    several = len(set(sexes)) > 1
    labels = [
        f"{country}_{sex}" if several else country for country, sex in zip(countries, sexes, strict=True)
    ]
    return data.assign_coords(
        population=np.array(labels, dtype=object),
        country=("population", np.array(countries, dtype=object)),
        sex=("population", np.array(sexes, dtype=object)),
    )


def choose_sexes(present: Sequence[str], sex: str | None, source: str) -> list[str]:
    """The sexes to keep. By default a total is left out where both its parts are there: it repeats them."""
    available = [name for name in SEXES if name in present]
    if sex is None:
        return available[:2]
    if not isinstance(sex, str) or sex.lower() not in available:
        raise DataError(
            Option("sex"), f" must be {' or '.join(map(repr, available))} for {source}; got {sex!r}."
        )
    return [sex.lower()]


def select_sex(data: xr.Dataset, sex: str | None, source: str) -> xr.Dataset:
    kept = choose_sexes(list(data["sex"].values), sex, source)
    data = data.isel(population=np.isin(data["sex"].values, kept))
    return label_populations(data, list(data["country"].values), list(data["sex"].values))
