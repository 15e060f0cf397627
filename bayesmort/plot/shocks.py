"""The excess mortality of shock years."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from bayesmort.errors import check_choice, check_levels
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.forecasts import check_forecast, notes, shock_years
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import choose
from bayesmort.summaries import level_label

_FUTURE_YEARS = 10


def excess(
    forecast: Forecast,
    by: str = "year",
    *,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    ax: Any = None,
) -> Drawn:
    """`Forecast.excess`: how far shocks put mortality above the trend, with a panel a population.

    Parameters
    ----------
    forecast, population, levels
        As for `forecast`. The fit must have declared `shock_years`.
    by
        "year" draws all ages together, from the declared years to ten years into the forecast. "age" draws
        a curve for each declared year.
    ax
        An Axes for each population.
    """
    check_forecast(forecast)
    check_choice("by", by, ("year", "age"))
    if not (declared := shock_years(forecast)):
        raise ValueError("This forecast has no excess to draw, since its fit declared no shock_years.")
    levels, populations = check_levels(levels), choose("population", population, forecast.data["population"])
    columns = ["median", *(f"{end}_{level_label(level)}" for level in levels for end in ("lower", "upper"))]
    table = forecast.excess(levels, by=by)
    table = table[table["year"] < forecast.years[0] + _FUTURE_YEARS]

    panels = Panels(populations, ax)
    for panel, name in zip(panels.axes, populations, strict=True):
        rows = table[table["population"] == name]
        style.whole_ticks(panel.xaxis)
        style.percent_ticks(panel.yaxis)
        panel.axhline(0, color=style.INK, linewidth=0.8, label="_trend")
        if by == "year":
            # The declared years need not follow each other, so no line joins them.
            for year, summary in zip(rows["year"], rows[columns].to_numpy(), strict=True):
                fans.fan(panel, [year], summary[:, np.newaxis], style.BLUE, str(year))
            fans.divide(panel, forecast.years[0] - 0.5)
            panels.key["Median"] = Line2D([], [], color=style.BLUE, **fans.DOTS)
            panels.marks |= fans.shocks(panel, declared)
        for number, year in enumerate(declared if by == "age" else ()):
            own, label = rows[rows["year"] == year], str(year)
            summary = own[columns].to_numpy().T
            panels.key[label] = fans.fan(panel, own["age"].to_numpy(), summary, style.colour(number), label)
    panels.marks |= fans.fan_key(levels, style.BLUE if by == "year" else style.GREY)
    note = "Deaths at all ages together" if by == "year" else "In the declared shock years"
    return panels.finish("Excess mortality", by.capitalize(), "Above the trend", **notes(forecast, note))
