"""Life expectancy over the past and the forecast."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmort.actuarial.surface import SurfaceReader
from bayesmort.errors import check_count, check_levels, noting_warnings
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.forecasts import FITTED, check_forecast, fitted_key, notes, shock_years
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.periods import Expectancies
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
    with noting_warnings(hold=True):  # The tables give them again.
        reader = SurfaceReader(forecast.rate_surface(), **options)
    age = (65 if 65 in reader.ages else reader.ages[0]) if age is None else check_count("age", age, 0)
    if not reader.ages[0] <= age <= reader.final_age:
        raise ValueError(f"age must be from {reader.ages[0]} to {reader.final_age}; got {age}.")
    return draw_expectancy(forecast, Expectancies.of(forecast, [age], populations, options), age, levels, ax)


def draw_expectancy(
    forecast: Forecast, found: Expectancies, age: int, levels: Sequence[float] = (0.8, 0.95), ax: Any = None
) -> Drawn:
    """As `life_expectancy`, from values that are at hand."""
    past, seen = range(int(forecast.data["year"][0]), forecast.years[0]), found.observed[age]
    populations = found.future[age]["population"].values.tolist()
    summaries = fans.quantiles(pooled(found.future[age], "population", "year"), levels)
    fitted = np.median(pooled(found.fitted[age], "population", "year"), axis=0)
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
        line = fans.fan(panel, forecast.years, summary, colour, name, ls=style.dashes(number))
        panels.key[name if together else "Forecast"] = line
        panel.plot(past, fitted[row], color=colour, label=f"_{style.plain(name)} fitted", **FITTED)
        panels.marks |= fans.dots(panel, past, seen[row], colour, name)
    panels.marks |= fitted_key() | fans.fan_key(levels, style.GREY if together else style.BLUE)
    note = "At each calendar year's rates, with no later improvement; median and intervals"
    if np.isnan(seen).any():
        note += ". A year with missing cells has no observed value"
    return panels.finish(
        f"Life expectancy at {age or 'birth'}", "Year", "Years of life left", **notes(forecast, note)
    )
