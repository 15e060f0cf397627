"""Period life expectancy in every year of a forecast and of its past, for a figure or a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.actuarial.surface import SurfaceReader
from bayesmort.errors import DataError, DataWarning, noting_warnings, warn
from bayesmort.forecasting import Forecast
from bayesmort.plot.selection import pooled


@dataclass(frozen=True, eq=False)
class Expectancies:
    """For each age: the `draws` over (chain, draw, population, year), and the `observed` past.

    That is over (population, year), and NaN where the year has a missing cell and so no table.
    """

    draws: dict[int, xr.DataArray]
    observed: dict[int, np.ndarray]

    @classmethod
    def of(
        cls, forecast: Forecast, ages: Sequence[int], populations: list[str], options: Mapping[str, Any]
    ) -> "Expectancies":
        """One table a year serves all the ages. `options` are those of `Forecast.period`."""
        with noting_warnings(hold=True) as noted:
            reader = SurfaceReader(forecast.rate_surface(), **options)
            years = reader.surface.years
            yearly = []
            for qx in reader.periods(years, min(ages), populations):
                table = reader.life_table(qx, populations)
                yearly.append([table.expectancy(age) for age in ages])
            observed = _observed(forecast, ages, populations, options)
        # Each year's table repeats the same warning with its own figures.
        for message in {"".join(filter(str.isalpha, message)): message for message in noted}.values():
            warn(message, DataWarning)
        draws = (
            each[0].expand_dims(year=years, axis=-1).copy(data=np.stack(each, axis=-1))
            for each in zip(*yearly, strict=True)
        )
        return cls(dict(zip(ages, draws, strict=True)), observed)


def _observed(
    forecast: Forecast, ages: Sequence[int], populations: list[str], options: Mapping[str, Any]
) -> dict[int, np.ndarray]:
    surface, one = forecast.rate_surface("observed"), {"chain": slice(1), "draw": slice(1)}
    past = range(surface.years[0], forecast.years[0])
    slabs = {year: slab.isel(one) for year, slab in zip(past, surface.sweep(past, populations), strict=True)}

    def sweep(years: range, labels: list[str]) -> Iterator[xr.DataArray]:
        return (slabs[year] for year in years)

    reader = SurfaceReader(replace(surface, coords=surface.coords.isel(one), sweep=sweep), **options)

    def read(age: int, year: int, labels: list[str]) -> np.ndarray:
        try:
            (qx,) = reader.periods(range(year, year + 1), age, labels)
            return pooled(reader.life_table(qx, labels).expectancy(age), "population")[0]
        except DataError:
            if len(labels) == 1:
                return np.array([np.nan])
            return np.concatenate([read(age, year, [label]) for label in labels])

    return {age: np.stack([read(age, year, populations) for year in past], axis=-1) for age in ages}
