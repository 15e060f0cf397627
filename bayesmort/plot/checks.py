"""How a fit compares with the data that it was fitted to."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import special

from bayesmort.data.dataset import observed_rates
from bayesmort.errors import check_choice, check_levels
from bayesmort.fitting import Fit, estimate_of
from bayesmort.plot import fans, style
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type, choose, choose_ages, pooled

_COLOUR_LIMIT = 4
_MAX_LAGS = 10
_ROUNDING = 1e-3
_POINTS: dict[str, Any] = {**fans.DOTS, "color": style.BLUE, "rasterized": True, "label": "_residuals"}
_POINTS["markersize"] = 2.5


def residuals(
    fit: Fit, kind: str = "heatmap", *, population: str | Iterable[str] | None = None, ax: Any = None
) -> Drawn:
    """`Fit.residuals`, with a panel a population. Under a good model they are independent standard normals.

    Parameters
    ----------
    fit
        From `bayesmort.fit`.
    kind
        "heatmap" by age and year, "fitted" against the fitted rate, "qq" against normal quantiles, or
        "autocorrelation" between the years of one age, pooled over the ages.
    population
        One or several. By default all.
    ax
        An Axes for each population.
    """
    check_type(fit, Fit, "bayesmort.fit")
    kinds = {"heatmap": _heat_maps, "fitted": _against_fitted, "qq": _quantiles, "autocorrelation": _lags}
    check_choice("kind", kind, kinds)
    populations = choose("population", population, fit.data["population"])
    panels = Panels(populations, ax)
    values = fit.residuals.sel(population=populations)
    title, across, up, note = kinds[kind](panels, fit, values)
    if not (abs(values) > _ROUNDING).any():
        note = "This model passes through every observation, so its residuals say nothing about it"
    return panels.finish(title, across, up, note=note, caution=style.caution(fit.warnings))


def predictive_check(
    fit: Fit,
    *,
    age: int | Iterable[int] | None = None,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    draws: int = 400,
    seed: int | None = None,
    ax: Any = None,
) -> Drawn:
    """The observed rates among those that the fitted model could have produced (`Fit.replicate`).

    The note under the title counts the cells inside the widest interval, at all ages.

    Parameters
    ----------
    fit, population, ax
        As for `residuals`.
    age, levels
        As for `forecast`.
    draws, seed
        The number of replicates, and their seed, by default the fit's.
    """
    check_type(fit, Fit, "bayesmort.fit")
    levels, ages = check_levels(levels), choose_ages(fit.data, age, 3)
    populations = choose("population", population, fit.data["population"])
    replicates = fit.replicate(draws, seed=fit.seed if seed is None else seed).sel(population=populations)
    summaries = fans.quantiles(pooled(replicates, "population", "age", "year"), levels)
    seen, years = observed_rates(fit.data).sel(population=populations).values, fit.data["year"].values

    panels = Panels(populations, ax)
    for row, panel in enumerate(panels.axes):
        style.log_scale(panel)
        style.whole_ticks(panel.xaxis)
        panels.marks |= fans.shocks(panel, fit.shock_years)
        for number, (each, label) in enumerate(ages.items()):
            at, colour = fit.data.indexes["age"].get_loc(each), style.colour(number)
            panels.key[label] = fans.fan(panel, years, summaries[:, row, at], colour, label, linewidth=0.8)
            panels.marks |= fans.dots(panel, years, seen[row, at], colour, label)
    panels.marks |= fans.fan_key(levels)
    note = ""
    if levels and (scored := np.isfinite(summaries[0])).any():
        inside = (summaries[1::2].min(0) <= seen) & (seen <= summaries[2::2].max(0))
        note = (
            f"The {style.percent(max(levels))} intervals hold {inside[scored].mean():.1%} "
            f"of the {scored.sum():,} fitted cells, over all ages"
        )
    labels = "Observed and simulated rates", "Year", style.rate_label(fit.data)
    return panels.finish(*labels, note=note, caution=style.caution(fit.warnings))


def _heat_maps(panels: Panels, fit: Fit, values: xr.DataArray) -> tuple[str, str, str, str]:
    for ax, cells in zip(panels.axes, values.values, strict=True):
        mesh = fans.heat_map(ax, fit.data, values["year"].values, cells, "RdBu_r", _COLOUR_LIMIT)
        panels.marks |= fans.shocks(ax, fit.shock_years)
    panels.colour_bar(mesh, "Scaled deviance residual", extend="both")
    panels.marks |= fans.missing_key(values.values)
    note = "Red: more deaths than fitted. Patches and diagonals are patterns that the model misses"
    return "Residuals by age and year", "Year", "Age", note


def _against_fitted(panels: Panels, fit: Fit, values: xr.DataArray) -> tuple[str, str, str, str]:
    estimate = estimate_of(fit)
    places = fit.data.indexes["population"].get_indexer(values["population"].values)
    rates = estimate.cells.link.rates(estimate.predictor)[places]
    for ax, fitted, cells in zip(panels.axes, rates, values.values, strict=True):
        style.log_scale(ax, "x")
        ax.plot(fitted[np.isfinite(cells)], cells[np.isfinite(cells)], alpha=0.45, **_POINTS)
        ax.axhline(0, color=style.INK, linewidth=0.8)
        for side in (-1.96, 1.96):
            panels.key["Should hold 95%"] = ax.axhline(side, color=style.GREY, linewidth=0.8, linestyle="--")
    note = "A good model leaves an even band around zero"
    return "Residuals against fitted rates", "Fitted rate", "Scaled deviance residual", note


def _quantiles(panels: Panels, fit: Fit, values: xr.DataArray) -> tuple[str, str, str, str]:
    for ax, cells in zip(panels.axes, values.values, strict=True):
        ordered = np.sort(cells[np.isfinite(cells)])
        ax.plot(special.ndtri((np.arange(ordered.size) + 0.5) / max(ordered.size, 1)), ordered, **_POINTS)
        panels.key["Standard normal"] = ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8)
    note = "A good model keeps the points near the line"
    return "Normal Q-Q plot of the residuals", "Normal quantile", "Scaled deviance residual", note


def _lags(panels: Panels, fit: Fit, values: xr.DataArray) -> tuple[str, str, str, str]:
    lags = np.arange(1, min(_MAX_LAGS, values.sizes["year"] // 2) + 1)
    for ax, cells in zip(panels.axes, values.values, strict=True):
        _correlogram(ax, lags, cells)
    panels.key["95% limits if independent"] = Line2D([], [], color=style.INK, linewidth=0.8, linestyle="--")
    note = "Bars above the limits show misfit that lasts from year to year"
    return "Autocorrelation of the residuals", "Lag in years", "Correlation", note


def _correlogram(ax: Axes, lags: np.ndarray, cells: np.ndarray) -> None:
    correlations, limits = np.full((2, len(lags)), np.nan)
    for at, lag in enumerate(lags):
        both = np.isfinite(cells[:, :-lag] + cells[:, lag:])
        before, after = cells[:, :-lag][both], cells[:, lag:][both]
        # A model that passes through the data leaves only rounding error, whose correlation means nothing.
        if (size := np.sqrt((before @ before) * (after @ after))) > _ROUNDING**2 * both.sum():
            correlations[at], limits[at] = before @ after / size, 1.96 / np.sqrt(both.sum())
    ax.bar(lags, correlations, color=style.BLUE, width=0.6)
    ax.plot(lags, np.c_[-limits, limits], color=style.INK, linewidth=0.8, linestyle="--")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    style.whole_ticks(ax.xaxis)
    if np.isnan(correlations).all():
        ax.set(xlim=(0.5, len(lags) + 1), ylim=(-1, 1))
