"""The yearly fall in mortality, by age and year."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesmort.errors import DataError, check_count
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.forecasts import shock_years, sweep
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import choose, pooled

SPAN = 5
# The colours cover this share of the cells, so that a war or a pandemic does not wash out the rest.
_COLOURED_SHARE = 0.98
_MIN_LIMIT = 0.01


def improvement(
    result: Fit | Forecast,
    *,
    population: str | Iterable[str] | None = None,
    span: int = SPAN,
    limit: float | None = None,
    ax: Any = None,
) -> Drawn:
    """A heat map of the yearly improvement in the fitted and forecast rates, with a panel a population.

    The improvement in year t is ``1 - (r[t] / r[t - span]) ** (1 / span)``, where r is the geometric mean of
    the draws of the rate at one age. A cohort effect shows as a diagonal. A forecast's first year is given
    the improvement of its second, because its step from the fitted rates also corrects their misfit.

    Parameters
    ----------
    result
        A fit of any model, or a forecast, whose future follows the fitted past.
    population
        One or several. By default all.
    span
        The number of years over which the improvement is averaged. With 1, each year's own shock shows.
    limit
        The improvement at which the colours end, such as 0.05. Give two plots the same to compare them.
    ax
        An Axes for each population.
    """
    if not isinstance(result, Fit | Forecast):
        raise TypeError(f"This plot needs a Fit or a Forecast; got {type(result).__name__}.")
    if limit is not None and not 0 < limit < 1:
        raise ValueError(f"limit is a yearly rate between 0 and 1, such as 0.05 for 5%; got {limit!r}.")
    populations = choose("population", population, result.data["population"])
    years = past = result.data["year"].values
    if isinstance(result, Forecast):
        years = np.arange(past[0], result.years.stop)
        slabs = sweep(result, years, populations)
    else:
        rates = result.rates.sel(population=populations)
        slabs = (pooled(rates.sel(year=year), "population", "age") for year in years)
    if check_count("span", span) >= len(years):
        raise DataError(f"span must be below the number of years, {len(years)}; got {span}.")
    logs = np.stack([np.log(np.where(slab > 0, slab, np.nan)).mean(0) for slab in slabs], axis=-1)
    if len(years) > (end := len(past)) + 1:
        logs[..., end:] += np.nan_to_num(np.diff(logs[..., end - 1 : end + 2], 2))
    falls = -np.expm1((logs[..., span:] - logs[..., :-span]) / span)
    limit = limit or max(float(np.nanquantile(abs(falls), _COLOURED_SHARE)), _MIN_LIMIT)

    panels = Panels(populations, ax)
    for panel, cells in zip(panels.axes, falls, strict=True):
        mesh = fans.heat_map(panel, result.data, years[span:], cells, "RdBu", limit)
        panels.marks |= fans.shocks(panel, [year for year in shock_years(result) if year >= years[span]])
        if len(years) > len(past):
            panels.key["End of the data"] = panel.axvline(past[-1] + 0.5, color=style.INK, linewidth=0.9)
    style.percent_ticks(panels.colour_bar(mesh, "Yearly fall in mortality", extend="both").ax.yaxis)
    panels.marks |= fans.missing_key(falls)
    period = "since the year before" if span == 1 else f"over the {span} years up to each year"
    note = f"Blue: mortality falls. Red: it rises. The yearly change in the model's rates {period}"
    caution = style.caution(result.warnings)
    return panels.finish("Mortality improvement by age and year", "Year", "Age", note=note, caution=caution)
