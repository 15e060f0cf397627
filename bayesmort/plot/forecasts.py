"""Fan charts of forecast rates, by calendar year or along a cohort."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmort.data import check_data
from bayesmort.data.dataset import observed_rates, rate_name
from bayesmort.errors import DataError, check_choice, check_count, check_levels
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast, projections_of
from bayesmort.forecasting.relative import RelativeForecast
from bayesmort.plot import fans, style
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type, choose, choose_ages, listed

FITTED: dict[str, Any] = {"linewidth": 1.0, "linestyle": (0, (3, 1.5))}


def forecast(
    forecast: Forecast,
    *,
    age: int | Iterable[int] | None = None,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    of: str = "rates",
    paths: int = 0,
    observed: xr.Dataset | None = None,
    ax: Any = None,
) -> Drawn:
    """Fan charts of the rates at some ages, after the observed and fitted ones, with a panel a population.

    Parameters
    ----------
    forecast
        From `Fit.forecast` or `CrossValidation.stack`.
    age
        The ages, or the first ages of groups. By default 65, 75 and 85 if the data have them.
    population
        One or several. By default all.
    levels
        The equal-tailed intervals around the median.
    of
        The underlying "rates", or the "predictive" ones, which later observations should fall among.
    paths
        The number of single draws to add.
    observed
        Data to show in place of the fitted data, such as a set that includes later years.
    ax
        An Axes for each population, or one for all of them.
    """
    check_forecast(forecast)
    check_choice("of", of, ("rates", "predictive"))
    levels, paths = check_levels(levels), check_count("paths", paths, 0)
    populations = choose("population", population, forecast.data["population"])
    together = isinstance(ax, Axes) and len(populations) > 1
    ages = choose_ages(forecast.data, age, 1 if together else 3)
    seen = _observations(forecast, observed, populations, list(ages))
    future = getattr(forecast, of).sel(population=populations, age=list(ages)).values
    future = future.reshape(-1, *future.shape[2:])
    past = forecast.data["year"].values
    places = forecast.data.indexes["age"].get_indexer(list(ages))
    fitted = np.stack(
        [np.median(slab[..., places], axis=0) for slab in sweep(forecast, past, populations)], -1
    )

    panels = Panels([""] if together else populations, ax)
    for row, name in enumerate(populations):
        panel = panels.axes[0 if together else row]
        style.log_scale(panel)
        style.whole_ticks(panel.xaxis)
        fans.divide(panel, past[-1] + 0.5)
        panels.marks |= fans.shocks(panel, shock_years(forecast))
        for column, age_label in enumerate(ages.values()):
            label = f"{name}, {age_label.lower()}" if together else age_label
            number = row * len(ages) * together + column
            colour, draws = style.colour(number), future[:, row, column]
            summary = fans.quantiles(draws, levels)
            panels.key[label] = fans.fan(
                panel, forecast.years, summary, colour, label, ls=style.dashes(number)
            )
            panel.plot(
                past, fitted[row, column], color=colour, label=f"_{style.plain(label)} fitted", **FITTED
            )
            panels.marks |= fans.dots(panel, seen["year"].values, seen.values[row, column], colour, label)
            panels.marks |= fans.sample_paths(panel, forecast.years, draws, paths, colour)
    what = "underlying rates" if of == "rates" else "rates as they would be observed"
    panels.marks |= fitted_key() | fans.fan_key(levels)
    return panels.finish(
        f"Mortality to {forecast.years[-1]}",
        "Year",
        style.rate_label(forecast.data),
        **notes(forecast, f"Median and intervals of the {what}, on a log scale"),
    )


def cohort(
    forecast: Forecast,
    year: int | Iterable[int],
    *,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    ax: Any = None,
) -> Drawn:
    """The rates that those born in `year` have met and will meet, by age, with a panel a population.

    Age x is read from the calendar year ``year + x``, and an age group from the year in which the cohort
    is in its middle. An open age group mixes many cohorts, and is not drawn.

    Parameters
    ----------
    forecast, population, levels
        As for `forecast`.
    year
        One year of birth or several.
    ax
        An Axes for each population.
    """
    check_forecast(forecast)
    levels, data = check_levels(levels), forecast.data
    populations = choose("population", population, data["population"])
    closed = np.flatnonzero(np.isfinite(data["age_width"].values))
    ages = data["age"].values[closed] + (data["age_width"].values[closed].astype(int) - 1) // 2
    first, last, births = int(data["year"][0]), forecast.years[-1], listed("year", year)
    for born in births:
        if not ((first <= check_count("year", born, 0) + ages) & (born + ages <= last)).any():
            raise DataError(
                f"The cohort born in {born} is at none of the data's ages in {first}-{last}. "
                "Choose another year of birth, or forecast further."
            )
    summaries = np.full((len(births), 1 + 2 * len(levels), len(populations), len(ages)), np.nan)
    years = range(max(first, min(births) + ages[0]), min(last, max(births) + ages[-1]) + 1)
    for now, slab in zip(years, sweep(forecast, years, populations), strict=True):
        for number, at in np.argwhere(np.add.outer(births, ages) == now):
            summaries[number, ..., at] = fans.quantiles(slab[..., closed[at]], levels)
    seen = observed_rates(data).sel(population=populations).values

    panels = Panels(populations, ax)
    for row, panel in enumerate(panels.axes):
        style.log_scale(panel)
        style.whole_ticks(panel.xaxis)
        for number, born in enumerate(births):
            colour, label, when = style.colour(number), f"Born in {born}", born + ages
            past = (first <= when) & (when < forecast.years[0])
            future = (forecast.years[0] <= when) & (when <= last)
            summary = summaries[number, :, row]
            panels.key[label] = Line2D([], [], color=colour, linewidth=1.6)
            if future.any():
                fans.fan(panel, ages[future], summary[:, future], colour, label)
                panels.marks |= fans.fan_key(levels)
            if past.any():
                panel.plot(ages[past], summary[0, past], color=colour, label=f"_{label} fitted", **FITTED)
                rates = seen[row, closed[past], when[past] - first]
                panels.marks |= fans.dots(panel, ages[past], rates, colour, label) | fitted_key()
    note = f"Fitted to {forecast.years[0] - 1}, then the median and intervals of the underlying rates"
    return panels.finish("Mortality along a cohort", "Age", style.rate_label(data), **notes(forecast, note))


def check_forecast(value: Any) -> None:
    check_type(value, Forecast, "fit.forecast(horizon)")


def shock_years(result: Fit | Forecast) -> tuple[int, ...]:
    """Those declared for a fit, for the fits behind a forecast, or for a scheme's reference."""
    if isinstance(result, Fit):
        return result.shock_years
    if isinstance(result, RelativeForecast):
        return shock_years(result.reference) if isinstance(result.reference, Forecast) else ()
    return next(iter(projections_of(result).values())).estimate.shock_years


def fitted_key() -> dict[str, Artist]:
    return {"Fitted": Line2D([], [], color=style.GREY, **FITTED)}


def notes(forecast: Forecast, note: str) -> dict[str, str]:
    """The note under the title, which lists the sources of uncertainty if some are left out."""
    if not {"parameters", "drift", "shocks", "misfit"} <= set(forecast.sources):
        note += f". Uncertainty included: {', '.join(forecast.sources) or 'none'}"
    return {"note": note, "caution": style.caution(forecast.warnings)}


def sweep(forecast: Forecast, years: Any, populations: list[str]) -> Iterable[np.ndarray]:
    """Each year's fitted or forecast rates, over (draw, population, age)."""
    for slab in forecast.rate_surface().sweep(range(years[0], years[-1] + 1), populations):
        yield slab.values.reshape(-1, *slab.shape[2:])


def _observations(
    forecast: Forecast, observed: xr.Dataset | None, populations: Sequence[str], ages: Sequence[int]
) -> xr.DataArray:
    data = forecast.data if observed is None else check_data(observed)
    if rate_name(data) != rate_name(forecast.data):
        raise DataError(
            f"observed holds {rate_name(data)}, but the forecast is of {rate_name(forecast.data)}."
        )
    choose("observed population", populations, data["population"])
    choose("observed age", ages, data["age"])
    if (data["age_width"].sel(age=ages).values != forecast.data["age_width"].sel(age=ages).values).any():
        raise DataError(
            "observed has other age groups than the forecast. Group it with bayesmort.group_ages."
        )
    return observed_rates(data).sel(population=populations, age=ages)
