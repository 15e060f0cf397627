"""A model's parameters and the paths of its indices, drawn from their dimensions alone."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayesmort.errors import check_count, check_levels
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.forecasts import FITTED, check_forecast, fitted_key, notes
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type, choose, pooled

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth"}
_MEANINGS = {
    "ax": "level by age",
    "bx": "response to the index",
    "kt": "period index",
    "Ii": "population effect",
    "gc": "cohort effect",
    "bxi": "response to the own index",
    "kti": "each population's own index",
}
# These describe an index or the noise, and are drawn only when asked for by name.
_SECONDARY = ("dispersion", "drift", "sigma", "rho", "correlation", "shock")
_MOST_COLOURED = 6


def parameters(
    fit: Fit,
    names: str | Iterable[str] | None = None,
    *,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    constraints: str = "sum",
    ax: Any = None,
) -> Drawn:
    """A panel for each parameter, with its posterior median and equal-tailed intervals.

    A parameter over ages, years, cohorts or a smooth's grid is a curve; over two of those, a heat map of
    the median; over populations alone, a row for each; and a single number is a histogram.

    Parameters
    ----------
    fit
        From `bayesmort.fit`.
    names
        Variables of `fit.posterior`. By default the terms of the predictor. One name with more than six
        populations gives each population a panel.
    population
        One or several. By default all.
    levels
        The intervals.
    constraints
        "sum" or "first", as in `Fit.parameters`.
    ax
        An Axes for each panel.

    Returns
    -------
    Axes or array of Axes
    """
    check_type(fit, Fit, "bayesmort.fit")
    levels, posterior = check_levels(levels), fit.parameters(constraints)
    drawn = [str(name) for name, variable in posterior.items() if "draw" in variable.dims]
    chosen = _terms(posterior, drawn) if names is None else choose("parameter", names, drawn)
    posterior = _select(posterior, fit.data, population)
    parts, faceted = _parts([posterior[name] for name in chosen], ax)
    panels = _panels(parts, ax, faceted)
    point = posterior.sizes["chain"] * posterior.sizes["draw"] == 1
    for panel, (_, values) in zip(panels.axes, parts, strict=True):
        along = _along(values)
        if len(along) == 2:
            _surface(panel, values, along)
        elif along:
            for label, number, series in _series(values):
                summary = fans.quantiles(pooled(series, along[0]), levels)
                _curve(panels, panel, series[along[0]].values, summary, label, number)
            _label(panel, values, faceted)
        elif _others(values):
            _rows(panel, values, levels)
        else:
            _histogram(panel, values, levels)
    if not point:
        panels.key |= fans.fan_key(levels, style.GREY if panels.key else style.BLUE)
    return panels.finish(
        _title(parts[0][1]) if faceted else f"Parameters of the {fit.model.name} model",
        *(_axis_labels(parts[0][1]) if faceted else ()),
        note="Point estimates, without uncertainty" if point else "Posterior median and credible intervals",
        caution=style.caution(fit.warnings),
    )


def indices(
    forecast: Forecast,
    names: str | Iterable[str] | None = None,
    *,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.8, 0.95),
    paths: int = 0,
    ax: Any = None,
) -> Drawn:
    """The period indices, such as kt, and any cohort effect, fitted and then projected.

    Parameters
    ----------
    forecast, population, levels, paths
        As for `forecast`.
    names
        Variables of `forecast.indices`. By default all.
    ax
        An Axes for each panel.

    Returns
    -------
    Axes or array of Axes
    """
    check_forecast(forecast)
    levels, paths = check_levels(levels), check_count("paths", paths, 0)
    if not forecast.indices:
        raise ValueError("This forecast has no indices: it is stacked, or its model has none.")
    (projection,) = forecast._parts.values()
    posterior = _select(projection.estimate.posterior, forecast.data, population)
    future = _select(forecast.indices, forecast.data, population)
    parts, faceted = _parts([future[name] for name in choose("index", names, list(future.data_vars))], ax)
    panels = _panels(parts, ax, faceted)
    marks: dict[str, Artist] = {}
    for panel, (_, values) in zip(panels.axes, parts, strict=True):
        (along,) = _along(values)
        known = posterior[along].values
        fans.divide(panel, known[-1] + 0.5)
        for label, number, series in _series(values):
            fitted = posterior[values.name]
            fitted = fitted.sel({dim: series[dim].item() for dim in _others(fitted)})
            later = series.isel({along: series[along].values > known[-1]})
            draws, colour = pooled(later, along), style.colour(number or 0)
            _curve(panels, panel, later[along].values, fans.quantiles(draws, levels), label, number)
            summary = fans.quantiles(pooled(fitted, along), levels)
            fans.fan(
                panel, known, summary, colour, f"_{label} fitted", 0.3 if number is None else 1, **FITTED
            )
            marks |= fans.sample_paths(panel, later[along].values, draws, paths, colour)
        _label(panel, values, faceted)
    panels.key |= marks | fitted_key() | fans.fan_key(levels)
    return panels.finish(
        _title(parts[0][1]) if faceted else "Fitted and projected indices",
        *(_axis_labels(parts[0][1]) if faceted else ()),
        **notes(forecast, "Median and intervals"),
    )


def _along(values: xr.DataArray) -> list[str]:
    """The dimensions that are a numeric axis."""
    return [
        str(dim)
        for dim in values.dims
        if (dim in _AXES or str(dim).endswith("_grid")) and values[dim].dtype.kind in "fiu"
    ]


def _others(values: xr.DataArray) -> list[str]:
    return [str(dim) for dim in values.dims if dim not in ("chain", "draw", *_along(values))]


def _terms(posterior: xr.Dataset, names: list[str]) -> list[str]:
    shaped = [name for name in names if _along(posterior[name]) or _others(posterior[name]) == ["population"]]
    terms = [name for name in shaped if not name.startswith(_SECONDARY)]
    terms = terms or [name for name in shaped if not name.startswith("dispersion")] or names
    order = [*_AXES, None]
    axis = {name: next((dim for dim in posterior[name].dims if dim in _AXES), None) for name in terms}
    return sorted(terms, key=lambda name: (order.index(axis[name]), name))  # type: ignore[arg-type]


def _select(values: xr.Dataset, data: xr.Dataset, population: Any) -> xr.Dataset:
    if population is None:
        return values
    labels = choose("population", population, (values if "population" in values.dims else data)["population"])
    return values.sel(population=labels) if "population" in values.dims else values


def _split(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    others = _others(values)
    for labels in product(*(values[dim].values for dim in others)):
        yield ", ".join(map(str, labels)), values.sel(dict(zip(others, labels, strict=True)))


def _series(values: xr.DataArray) -> list[tuple[str, int | None, xr.DataArray]]:
    """Each curve's label, its colour's number (None if too many to tell apart) and its draws."""
    split = list(_split(values))
    if len(split) > _MOST_COLOURED:
        return [(f"Each of the {len(split)} populations", None, series) for _, series in split]
    # The last colour, black, is kept for a curve that all populations share.
    shared = len(style.COLOURS) - 1 if "population" in values.attrs.get("beside", ()) else 0
    return [(label, number if label else shared, series) for number, (label, series) in enumerate(split)]


def _parts(variables: list[xr.DataArray], ax: Any) -> tuple[list[tuple[str, xr.DataArray]], bool]:
    """Each panel's title and values, and whether the panels are one variable's populations."""
    first = variables[0]
    if len(variables) == 1 and _along(first) and not isinstance(ax, Axes):
        split = list(_split(first))
        if len(split) > _MOST_COLOURED:
            return split, True
    beside = [dim for each in variables if len(_along(each)) == 1 for dim in _others(each)]
    parts = []
    for values in variables:
        if len(_along(values)) > 2:
            raise ValueError(
                f"{values.name} runs along {', '.join(_along(values))}; a plot has only two axes."
            )
        if len(_along(values)) == 2:
            parts += [
                (", ".join(filter(None, (_title(values), label))), one) for label, one in _split(values)
            ]
        else:
            parts.append((_title(values), values.assign_attrs(beside=beside)))
    return parts, False


def _panels(parts: list[tuple[str, xr.DataArray]], ax: Any, faceted: bool) -> Panels:
    titles = [title for title, _ in parts]
    if faceted:
        return Panels(titles, ax)
    rows = max(len(list(_split(values))) if not _along(values) else 0 for _, values in parts)
    columns = len(parts) if len(parts) < 4 else 2 if len(parts) == 4 else 3
    size = ({1: 7.0, 2: 4.6}.get(columns, 3.7), max(3.4 if len(parts) < 4 else 2.8, 0.18 * rows + 0.6))
    return Panels(titles, ax, share="none", size=size, columns=columns)


def _title(values: xr.DataArray) -> str:
    name = str(values.name)
    if name.startswith("smooth_"):
        return f"Smooth of {name.removeprefix('smooth_')}"
    return f"{name}, {_MEANINGS[name]}" if name in _MEANINGS else name


def _axis_name(dim: str) -> str:
    term = dim.removesuffix("_grid")
    return _AXES.get(term, term)


def _axis_labels(values: xr.DataArray) -> tuple[str, ...]:
    along = _along(values)
    return (_axis_name(along[0]), str(values.name)) if len(along) == 1 else ()


def _label(ax: Axes, values: xr.DataArray, faceted: bool) -> None:
    if _along(values)[0] in _AXES:
        style.whole_ticks(ax.xaxis)
    if not faceted:
        across, up = map(style.plain, _axis_labels(values))
        ax.set(xlabel=across, ylabel=up)


def _curve(
    panels: Panels, ax: Axes, x: np.ndarray, summary: np.ndarray, label: str, number: int | None
) -> None:
    if number is None:
        panels.key[label] = fans.fan(ax, x, summary, style.BLUE, label, 0.3, linewidth=0.6)
        return
    line = fans.fan(ax, x, summary, style.colour(number), label)
    if label or number:
        panels.key[label or "Common to all"] = line


def _surface(ax: Axes, values: xr.DataArray, along: list[str]) -> None:
    median = np.median(pooled(values, *along), axis=0)
    reach = np.nanmax(abs(median)) or 1
    up, across = (values[dim].values for dim in along)
    mesh = ax.pcolormesh(across, up, median, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Posterior median")
    ax.set(xlabel=style.plain(_axis_name(along[1])), ylabel=style.plain(_axis_name(along[0])))
    ax.grid(False)


def _rows(ax: Axes, values: xr.DataArray, levels: tuple[float, ...]) -> None:
    labels, draws = zip(*_split(values), strict=True)
    summary = fans.quantiles(np.stack([pooled(each) for each in draws], axis=1), levels)
    order = np.argsort(summary[0], kind="stable")
    summary, rows = summary[:, order], np.arange(len(order))
    for lower, upper in zip(summary[1::2], summary[2::2], strict=True):
        ax.hlines(rows, lower, upper, colors=style.BLUE, alpha=fans.opacity(len(levels)), linewidth=7)
    ax.plot(summary[0], rows, "o", color=style.BLUE, markersize=3.5)
    style.name_ticks(ax.yaxis, [labels[at] for at in order])
    ax.set_xlabel(style.plain(values.name))


def _histogram(ax: Axes, values: xr.DataArray, levels: tuple[float, ...]) -> None:
    draws = pooled(values)
    summary = fans.quantiles(draws, levels)
    if draws.size > 1:
        ax.hist(draws, bins=30, histtype="step", color=style.BLUE)
    for lower, upper in zip(summary[1::2], summary[2::2], strict=True):
        ax.axvspan(lower, upper, color=style.BLUE, alpha=fans.opacity(len(levels)), linewidth=0)
    ax.axvline(summary[0], color=style.BLUE)
    ax.set(xlabel=style.plain(values.name), ylabel="Draws")
