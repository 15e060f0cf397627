"""Life expectancy over the past and the forecast."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.actuarial.surface import SurfaceReader
from bayesmort.errors import DataError, DataWarning, check_count, check_levels, noting_warnings, warn
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.forecasts import FITTED, check_forecast, fitted_key, notes, shock_years
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import choose, pooled

_MAX_IN_ONE_PANEL = 3


def life_expectancy(
    forecast: Forecast,
    age: int | None = None,
    *,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    ax: Any = None,
    **options: Any,
) -> Drawn:
    """Period life expectancy by year: ``forecast.period(year).expectancy(age)``, after the observed one.

    Parameters
    ----------
    forecast, population, levels
        As for `forecast`.
    age
        By default 65, or the first age if the data do not cover 65.
    ax
        One Axes for all populations, or one for each. By default more than three get a panel each.
    **options
        `conversion`, `closure` and `last_age`, as for `Forecast.period`.
    """
    check_forecast(forecast)
    levels = check_levels(levels)
    populations = choose("population", population, forecast.data["population"])
    past = range(int(forecast.data["year"][0]), forecast.years[0])
    with noting_warnings(hold=True) as noted:
        reader = SurfaceReader(forecast.rate_surface(), **options)
        age = (65 if 65 in reader.ages else reader.ages[0]) if age is None else check_count("age", age, 0)
        if not reader.ages[0] <= age <= reader.final_age:
            raise ValueError(f"age must be from {reader.ages[0]} to {reader.final_age}; got {age}.")
        yearly = _expectancies(reader, range(past[0], forecast.years.stop), age, populations)
        summaries = np.stack([fans.quantiles(draws, levels) for draws in yearly], axis=-1)
        seen = observed_expectancies(forecast, past, age, populations, options)
    # Each year's table repeats the same warning with its own figures.
    for message in {"".join(filter(str.isalpha, message)): message for message in noted}.values():
        warn(message, DataWarning)

    together = len(populations) > 1 and (
        isinstance(ax, Axes) or (ax is None and len(populations) <= _MAX_IN_ONE_PANEL)
    )
    panels = Panels([""] if together else populations, ax)
    for row, name in enumerate(populations):
        panel, number = (panels.axes[0], row) if together else (panels.axes[row], 0)
        colour, summary = style.colour(number), summaries[:, row]
        style.whole_ticks(panel.xaxis)
        fans.divide(panel, past[-1] + 0.5)
        panels.marks |= fans.shocks(panel, shock_years(forecast))
        line = fans.fan(panel, forecast.years, summary[:, len(past) :], colour, name, ls=style.dashes(number))
        panels.key[name if together else "Forecast"] = line
        panel.plot(
            past, summary[0, : len(past)], color=colour, label=f"_{style.plain(name)} fitted", **FITTED
        )
        panels.marks |= fans.dots(panel, past, seen[row], colour, name)
    panels.marks |= fitted_key() | fans.fan_key(levels, style.GREY if together else style.BLUE)
    note = "At each calendar year's rates, with no later improvement; median and intervals"
    if np.isnan(seen).any():
        note += ". A year with missing cells has no observed value"
    return panels.finish(
        f"Life expectancy at {age or 'birth'}", "Year", "Years of life left", **notes(forecast, note)
    )


def _expectancies(
    reader: SurfaceReader, years: range, age: int, populations: list[str]
) -> Iterator[np.ndarray]:
    for qx in reader.periods(years, age, populations):
        yield pooled(reader.life_table(qx, populations).expectancy(age), "population")


def observed_expectancies(
    forecast: Forecast, years: range, age: int, populations: list[str], options: dict[str, Any]
) -> np.ndarray:
    """Over (population, year); NaN where the year has a missing cell and so no table."""
    surface, one = forecast.rate_surface("observed"), {"chain": slice(1), "draw": slice(1)}

    def sweep(span: range, labels: list[str]) -> Iterator[xr.DataArray]:
        return (slab.isel(one) for slab in surface.sweep(span, labels))

    reader = SurfaceReader(replace(surface, coords=surface.coords.isel(one), sweep=sweep), **options)

    def read(year: int, labels: list[str]) -> np.ndarray:
        try:
            return next(_expectancies(reader, range(year, year + 1), age, labels))[0]
        except DataError:
            if len(labels) == 1:
                return np.array([np.nan])
            return np.concatenate([read(year, [label]) for label in labels])

    return np.stack([read(year, populations) for year in years], axis=-1)
