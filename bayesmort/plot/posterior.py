"""A model's parameters and the paths of its indices, drawn from their dimensions alone."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort.errors import check_count, check_levels
from bayesmort.fitting import Fit
from bayesmort.forecasting import Forecast, projections_of
from bayesmort.plot import fans, style, variables
from bayesmort.plot.forecasts import FITTED, check_forecast, fitted_key, notes
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type, choose, pooled

_MAX_COLOURED = 6
_CROWDED = {"colour": style.BLUE, "strength": 0.1, "linewidth": 0.7}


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
        Variables of `fit.posterior`. By default the terms of the predictor, which for "gp" are its parts:
        level, trend, kt, cohort_effect and departure. One name with more than six populations gives each
        population a panel.
    population
        One or several. By default all.
    levels
        The intervals.
    constraints
        "sum" or "first", as in `Fit.parameters`.
    ax
        An Axes for each panel.
    """
    check_type(fit, Fit, "bayesmort.fit")
    levels, posterior = check_levels(levels), fit.parameters(constraints)
    drawn = [str(name) for name, variable in posterior.items() if "draw" in variable.dims]
    usual = variables.terms(posterior, drawn)
    if (pieces := fit.model.parts(posterior)) is not None:
        posterior, usual = posterior.assign(pieces), list(map(str, pieces))
    chosen = usual if names is None else choose("parameter", names, list(dict.fromkeys([*drawn, *usual])))
    posterior = _select(posterior, fit.data, population)
    parts, faceted = _parts([posterior[name] for name in chosen], ax)
    panels, labels = _panels(parts, ax, faceted), _labels(parts)
    point = posterior.sizes["chain"] * posterior.sizes["draw"] == 1
    for panel, (_, values) in zip(panels.axes, parts, strict=True):
        along = variables.along(values)
        if len(along) == 2:
            _surface(panel, values, along)
        elif along:
            for label, look, series in _series(values, labels):
                summary = fans.quantiles(pooled(series, along[0]), levels)
                panels.key[label] = fans.fan(panel, series[along[0]].values, summary, label=label, **look)
            panels.marks |= fans.shocks(panel, fit.shock_years if along == ["year"] else ())
            _label(panel, values, faceted)
        elif variables.across(values):
            _rows(panel, values, levels)
        else:
            _histogram(panel, values, levels)
    panels.key.pop("", None)
    if not point:
        panels.key |= fans.fan_key(levels, style.GREY if panels.key else style.BLUE)
    return panels.finish(
        variables.title(parts[0][1]) if faceted else f"Parameters of the {fit.model.name} model",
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
    """
    check_forecast(forecast)
    levels, paths = check_levels(levels), check_count("paths", paths, 0)
    if not forecast.indices:
        raise ValueError("This forecast has no indices: it is stacked, or its model has none.")
    (projection,) = projections_of(forecast).values()
    posterior = _select(projection.estimate.posterior, forecast.data, population)
    future = _select(forecast.indices, forecast.data, population)
    parts, faceted = _parts([future[name] for name in choose("index", names, list(future.data_vars))], ax)
    panels, labels = _panels(parts, ax, faceted), _labels(parts)
    for panel, (_, values) in zip(panels.axes, parts, strict=True):
        (along,) = variables.along(values)
        known = posterior[along].values
        fans.divide(panel, known[-1] + 0.5)
        panels.marks |= fans.shocks(panel, projection.estimate.shock_years if along == "year" else ())
        for label, look, series in _series(values, labels):
            fitted = posterior[values.name].sel({dim: series[dim].item() for dim in variables.across(series)})
            # The paths of a cohort effect cover the past too, and may redraw cohorts that were not seen.
            if np.isin(known, series[along]).all():
                fitted = series.sel({along: known})
            later = series.isel({along: series[along].values > known[-1]})
            x, draws = later[along].values, pooled(later, along)
            line = fans.fan(panel, x, fans.quantiles(draws, levels), label=label, **look)
            panels.key[label or "Projected"] = line
            summary = fans.quantiles(pooled(fitted, along), levels)
            fans.fan(panel, known, summary, label=f"_{label} fitted", **(look | FITTED))
            panels.marks |= fans.sample_paths(panel, x, draws, paths, look["colour"])
        _label(panel, values, faceted)
    panels.marks |= fitted_key() | fans.fan_key(levels)
    return panels.finish(
        variables.title(parts[0][1]) if faceted else "Fitted and projected indices",
        *(_axis_labels(parts[0][1]) if faceted else ()),
        **notes(forecast, "Median and intervals"),
    )


def _select(values: xr.Dataset, data: xr.Dataset, population: Any) -> xr.Dataset:
    if population is None:
        return values
    labels = choose("population", population, (values if "population" in values.dims else data)["population"])
    return values.sel(population=labels) if "population" in values.dims else values


def _series(values: xr.DataArray, known: list[str]) -> Iterator[tuple[str, dict[str, Any], xr.DataArray]]:
    """Each curve's legend entry, style and draws. `known` is from `_labels`."""
    split = list(variables.split(values))
    for label, series in split:
        if len(split) > _MAX_COLOURED:
            kind = "populations" if variables.across(values) == ["population"] else "series"
            yield f"Each of the {len(split)} {kind}", _CROWDED, series
        elif label:
            turn, number = divmod(known.index(label), _MAX_COLOURED)
            yield label, {"colour": style.colour(number), "linestyle": ("-", "-.", ":")[turn % 3]}, series
        else:
            yield "Common to all" if known else "", {"colour": "black" if known else style.BLUE}, series


def _labels(parts: list[tuple[str, xr.DataArray]]) -> list[str]:
    """The labels of all the figure's curves, so that a colour means the same in every panel."""
    curves = [[label for label, _ in variables.split(v)] for _, v in parts if len(variables.along(v)) == 1]
    return list(dict.fromkeys(label for labels in sorted(curves, key=len) for label in labels if label))


def _parts(chosen: list[xr.DataArray], ax: Any) -> tuple[list[tuple[str, xr.DataArray]], bool]:
    """Each panel's title and values, and whether the panels are one variable's populations."""
    first = chosen[0]
    if len(chosen) == 1 and variables.along(first) and not isinstance(ax, Axes):
        split = list(variables.split(first))
        if len(split) > _MAX_COLOURED:
            return split, True
    parts = []
    for values in chosen:
        if len(variables.along(values)) > 2:
            raise ValueError(
                f"{values.name} runs along {', '.join(variables.along(values))}; a plot has only two axes."
            )
        if len(variables.along(values)) == 2:
            parts += [
                (", ".join(filter(None, (variables.title(values), label))), one)
                for label, one in variables.split(values)
            ]
        else:
            parts.append((variables.title(values), values))
    return parts, False


def _panels(parts: list[tuple[str, xr.DataArray]], ax: Any, faceted: bool) -> Panels:
    titles = [title for title, _ in parts]
    if faceted:
        return Panels(titles, ax)
    rows = max(
        len(list(variables.split(values))) if not variables.along(values) else 0 for _, values in parts
    )
    columns = len(parts) if len(parts) < 4 else 2 if len(parts) == 4 else 3
    size = ({1: 7.0, 2: 4.6}.get(columns, 3.7), max(3.4 if len(parts) < 4 else 2.8, 0.18 * rows + 0.6))
    return Panels(titles, ax, share="none", size=size, columns=columns)


def _axis_labels(values: xr.DataArray) -> tuple[str, ...]:
    along = variables.along(values)
    return (variables.axis_name(along[0]), str(values.name)) if len(along) == 1 else ()


def _label(ax: Axes, values: xr.DataArray, faceted: bool) -> None:
    if variables.along(values)[0] in variables.AXES:
        style.whole_ticks(ax.xaxis)
    if not faceted:
        across, up = map(style.plain, _axis_labels(values))
        ax.set(xlabel=across, ylabel=up)


def _surface(ax: Axes, values: xr.DataArray, along: list[str]) -> None:
    median = np.median(pooled(values, *along), axis=0)
    reach = np.nanmax(abs(median)) or 1
    up, across = (values[dim].values for dim in along)
    mesh = ax.pcolormesh(across, up, median, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Posterior median" if "draw" in values.dims else "Posterior mean")
    ax.set(
        xlabel=style.plain(variables.axis_name(along[1])), ylabel=style.plain(variables.axis_name(along[0]))
    )
    ax.grid(False)


def _rows(ax: Axes, values: xr.DataArray, levels: tuple[float, ...]) -> None:
    labels, draws = zip(*variables.split(values), strict=True)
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
