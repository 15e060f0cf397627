"""The marks that plots are made of: a median inside its intervals, observations, and heat maps."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesmort.plot.style import COLOURS, GREY, percent, plain, whole_ticks
from bayesmort.summaries import describe

_MISSING = "#999999"
DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0}


def opacity(layers: int) -> float:
    return 0.42 / max(layers, 2)


def quantiles(draws: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Along the first axis: the median, then the lower and upper limit of each level in turn."""
    return np.stack(list(describe(draws, levels).values())[1:])


def fan(
    ax: Axes, x: Any, summary: np.ndarray, colour: str, label: str, strength: float = 1.0, **line: Any
) -> Line2D:
    """Draw what `quantiles` gave. Every interval is shaded alike, so the inner ones add up darker."""
    count = len(summary) // 2
    for lower, upper in zip(summary[1::2], summary[2::2], strict=True):
        if not (upper > lower).any():
            continue
        alpha = strength * opacity(count)
        if len(x) == 1:
            ax.vlines(x, lower, upper, colors=colour, alpha=alpha, linewidth=8, label=f"_{plain(label)}")
        else:
            ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=f"_{plain(label)}")
    style = {"linewidth": 1.6, "marker": "o" if len(x) == 1 else "", "markersize": 4, **line}
    return ax.plot(x, summary[0], color=colour, label=plain(label), **style)[0]


def fan_key(levels: Sequence[float], colour: str = GREY) -> dict[str, Artist]:
    alpha = opacity(len(levels))
    return {
        f"{percent(level)} interval": Patch(color=colour, alpha=1 - (1 - alpha) ** layers, linewidth=0)
        for level, layers in zip(sorted(levels), range(len(levels), 0, -1), strict=True)
    }


def dots(ax: Axes, x: Any, values: np.ndarray, colour: str, label: str) -> dict[str, Artist]:
    """Draw observations, and return their legend entries."""
    shown = np.where(values > 0, values, np.nan) if ax.get_yscale() == "log" else values
    ax.plot(x, shown, color=colour, label=f"_{plain(label)} observed", **DOTS)
    return {"Observed": Line2D([], [], color=GREY, **DOTS), **zeros(ax, x, values, colour)}


def zeros(ax: Axes, x: Any, values: np.ndarray, colour: Any) -> dict[str, Artist]:
    """Mark on the lower edge the zeros for which a logarithmic axis has no place."""
    at = np.asarray(x)[values == 0]
    if ax.get_yscale() != "log" or not at.size:
        return {}
    style: dict[str, Any] = DOTS | {"marker": "v", "markersize": 4}
    ax.plot(
        at, np.full(at.size, 0.02), color=colour, transform=ax.get_xaxis_transform(), label="_zeros", **style
    )
    return {"Zero (below the scale)": Line2D([], [], color=GREY, **style)}


def sample_paths(ax: Axes, x: Any, draws: np.ndarray, count: int, colour: str) -> dict[str, Artist]:
    """Draw evenly spaced draws, so that the same call always shows the same ones."""
    if count > len(draws):
        raise ValueError(f"paths can be at most the number of draws, {len(draws):,}; got {count:,}.")
    if not count:
        return {}
    picked = draws[np.arange(count) * len(draws) // count]
    ax.plot(x, picked.T, color=colour, linewidth=0.5, alpha=0.6, label="_path")
    return {"Sample path": Line2D([], [], color=GREY, linewidth=0.5)}


def divide(ax: Axes, at: float) -> None:
    """Mark where the data end."""
    ax.axvline(at, color=GREY, linewidth=0.7, linestyle=":", label="_end of data")


def shocks(ax: Axes, years: Sequence[int]) -> dict[str, Artist]:
    """Mark the declared shock years along the upper edge, where they hide no value."""
    for year in years:
        ax.axvspan(year - 0.5, year + 0.5, 0.965, 1, color=COLOURS[4], linewidth=0, zorder=3, label="_shock")
    return {"Shock year": Patch(color=COLOURS[4])} if years else {}


def heat_map(
    ax: Axes, data: xr.Dataset, years: np.ndarray, cells: np.ndarray, colours: str, limit: float
) -> Any:
    """Cells over (age, year), coloured about zero. An open age group is drawn as wide as the one below."""
    ages, widths = data["age"].values, data["age_width"].values
    last = widths[-1] if np.isfinite(widths[-1]) else widths[-2] if len(widths) > 1 else 1
    edges = np.append(years, years[-1] + 1) - 0.5, np.append(ages, ages[-1] + last)
    ax.grid(False)
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    scale = mpl.colormaps[colours].with_extremes(bad=_MISSING)
    return ax.pcolormesh(*edges, cells, cmap=scale, vmin=-limit, vmax=limit, rasterized=True)


def missing_key(cells: np.ndarray) -> dict[str, Artist]:
    return {"Missing or not fitted": Patch(color=_MISSING)} if np.isnan(cells).any() else {}


def gapped_line(ax: Axes, x: Any, values: np.ndarray, **style: Any) -> Line2D:
    """A line on a logarithmic axis, with a dot for each value that has no neighbour to join."""
    shown = np.pad(values > 0, 1)
    alone = shown[1:-1] & ~shown[:-2] & ~shown[2:]
    marks: dict[str, Any] = {"marker": "o", "markersize": 2, "markevery": alone} if alone.any() else {}
    return ax.plot(x, np.where(values > 0, values, np.nan), **marks, **style)[0]
