"""The observed rates."""

from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from bayesmort.data import check_data
from bayesmort.data.dataset import age_labels, observed_rates
from bayesmort.errors import check_choice
from bayesmort.plot import fans, style
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import choose


def data(
    data: xr.Dataset, by: str = "age", *, population: str | Iterable[str] | None = None, ax: Any = None
) -> Drawn:
    """The observed rates on a log scale, with a panel a population.

    Parameters
    ----------
    data
        From `bayesmort.read` or `bayesmort.datasets.load`. Select ages or years with its `sel`.
    by
        "age" draws a line over the ages for each year, and "year" a line over the years for each age.
    population
        One or several. By default all.
    ax
        An Axes for each population.
    """
    check_choice("by", by, ("age", "year"))
    data, other = check_data(data), "year" if by == "age" else "age"
    populations = choose("population", population, data["population"])
    rates = observed_rates(data).sel(population=populations).transpose("population", other, by)
    x, steps = rates[by].values, rates[other].values
    labels = [f"Age {age}" for age in age_labels(data)] if other == "age" else list(map(str, steps))
    few = len(steps) <= len(style.COLOURS)
    # The palest end of viridis would not show on white.
    scale = ScalarMappable(
        Normalize(steps[0], steps[-1]), ListedColormap(mpl.colormaps["viridis"](range(236)))
    )

    panels = Panels(populations, ax)
    for panel, lines in zip(panels.axes, rates, strict=True):
        style.log_scale(panel)
        style.whole_ticks(panel.xaxis)
        for number, (label, values) in enumerate(zip(labels, lines.values, strict=True)):
            colour = style.colour(number) if few else scale.to_rgba(steps[number])
            line = fans.gapped_line(
                panel, x, values, color=colour, linewidth=1.4 if few else 0.7, label=label
            )
            panels.marks |= fans.zeros(panel, x, values, colour)
            if few:
                panels.key[label] = line
    if not few:
        style.whole_ticks(panels.colour_bar(scale, other.capitalize()).ax.yaxis)
    missing = int(rates.isnull().sum())
    note = "On a log scale" + (f". {missing:,} of {rates.size:,} cells are missing" if missing else "")
    return panels.finish(f"Observed mortality by {by}", by.capitalize(), style.rate_label(data), note=note)
