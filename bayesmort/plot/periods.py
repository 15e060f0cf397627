"""Period life expectancy in every year of a forecast and of its past, for a figure or a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.actuarial.surface import RateSurface, SurfaceReader
from bayesmort.errors import DataError, DataWarning, noting_warnings, warn
from bayesmort.forecasting import Forecast
from bayesmort.plot.selection import pooled

# The fitted past is a line without a band. So many draws place it within a twentieth of its sd.
_PAST_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Expectancies:
    """For each age: draws of the `fitted` past and of the `future`, over (chain, draw, population, year).

    The `observed` past is over (population, year), and NaN where the year has a missing cell and so no table.
    """

    fitted: dict[int, xr.DataArray]
    future: dict[int, xr.DataArray]
    observed: dict[int, np.ndarray]

    @classmethod
    def of(
        cls, forecast: Forecast, ages: Sequence[int], populations: list[str], options: Mapping[str, Any]
    ) -> "Expectancies":
        """One table a year serves all the ages. `options` are those of `Forecast.period`."""
        surface = forecast.rate_surface()
        past, sizes = range(surface.years[0], forecast.years[0]), surface.coords.sizes
        some = {"draw": slice(None, None, max(sizes["chain"] * sizes["draw"] // _PAST_DRAWS, 1))}
        with noting_warnings(hold=True) as noted:
            fitted = _draws(SurfaceReader(_part(surface, some), **options), past, ages, populations)
            future = _draws(SurfaceReader(surface, **options), forecast.years, ages, populations)
            observed = _observed(forecast.rate_surface("observed"), past, ages, populations, options)
        # Each year's table repeats the same warning with its own figures.
        for message in {"".join(filter(str.isalpha, message)): message for message in noted}.values():
            warn(message, DataWarning)
        return cls(fitted, future, observed)


def _part(surface: RateSurface, draws: Mapping[str, slice]) -> RateSurface:
    def sweep(years: range, labels: list[str]) -> Iterator[xr.DataArray]:
        return (slab.isel(draws) for slab in surface.sweep(years, labels))

    return replace(surface, coords=surface.coords.isel(draws), sweep=sweep)


def _draws(
    reader: SurfaceReader, years: range, ages: Sequence[int], populations: list[str]
) -> dict[int, xr.DataArray]:
    tables = (reader.life_table(qx, populations) for qx in reader.periods(years, min(ages), populations))
    yearly = [[table.expectancy(age) for age in ages] for table in tables]
    return {
        age: each[0].expand_dims(year=years, axis=-1).copy(data=np.stack(each, axis=-1))
        for age, each in zip(ages, zip(*yearly, strict=True), strict=True)
    }


def _observed(
    surface: RateSurface, past: range, ages: Sequence[int], populations: list[str], options: Mapping[str, Any]
) -> dict[int, np.ndarray]:
    surface = _part(surface, {"chain": slice(1), "draw": slice(1)})
    slabs = dict(zip(past, surface.sweep(past, populations), strict=True))
    reader = SurfaceReader(replace(surface, sweep=lambda years, _: map(slabs.__getitem__, years)), **options)

    def read(year: int, wanted: Sequence[int], labels: list[str]) -> np.ndarray:
        """Over (age, population). A missing cell costs only the figures that rest on it."""
        try:
            (qx,) = reader.periods(range(year, year + 1), min(wanted), labels)
            table = reader.life_table(qx, labels)
            return np.array([pooled(table.expectancy(age), "population")[0] for age in wanted])
        except DataError:
            if len(wanted) > 1:
                return np.vstack([read(year, [age], labels) for age in wanted])
            if len(labels) > 1:
                return np.hstack([read(year, wanted, [label]) for label in labels])
            return np.array([[np.nan]])

    return dict(zip(ages, np.stack([read(year, ages, populations) for year in past], axis=-1), strict=True))
