"""Mortality tables and forecasts side by side, each read as labelled curves over age."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bayesmort.actuarial import LifeTable
from bayesmort.errors import DataError, DataWarning, check_choice, check_levels, warn
from bayesmort.forecasting import Forecast
from bayesmort.plot import fans, style
from bayesmort.plot.panels import Drawn, Panels, legend
from bayesmort.plot.selection import choose, listed, pooled
from bayesmort.tables import PeriodTable, Table
from bayesmort.tables.base import choose_view

_MAX_POPULATIONS = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """Values over age, and perhaps over chain and draw. `labels` say what they describe, such as the sex."""

    name: str
    values: xr.DataArray
    labels: Mapping[str, Any]
    source: str = ""  # the name without the population


def tables(
    tables: Any,
    kind: str | None = None,
    *,
    cohort: int | None = None,
    period: int | None = None,
    reference: Any = None,
    by: str | Iterable[str] | None = None,
    ages: Iterable[int] | None = None,
    population: str | Iterable[str] | None = None,
    levels: Iterable[float] = (0.95,),
    ax: Any = None,
    **options: Any,
) -> Drawn:
    """Tables and forecasts by age: their probabilities of death, their ratio to a reference, or their trend.

    Parameters
    ----------
    tables
        Tables from `bayesmort.tables`, LifeTables and Forecasts: one, a list, or a dict by name.
    kind
        "rates" on a log scale, "ratio" as a percentage of `reference`, or "improvement", the yearly fall
        1 - q(x, t + 1) / q(x, t). By default "ratio" if there is a reference, otherwise "rates".
    cohort, period
        A year of birth or a calendar year, needed for whatever changes over time.
    reference
        A table, or several of which each curve takes the one that matches its `by` labels. A reference
        with draws counts by its median.
    by
        Labels, such as "sex" or "country", each of whose values gets a panel. A table without the label
        is in all of them. By default "population" if there are more than four.
    ages
        The ages to draw, such as ``range(60, 100)``. By default all.
    population, levels
        The populations to draw and the intervals to shade, for forecasts and life tables with draws.
    ax
        An Axes for each panel.
    **options
        As for `Forecast.cohort`. A forecast stops at the last age of its data unless `closure` is given.
    """
    kind = kind or ("rates" if reference is None else "ratio")
    check_choice("kind", kind, ("rates", "ratio", "improvement"))
    if (kind == "ratio") != (reference is not None):
        raise ValueError("kind='ratio' needs a reference, and the other kinds take none.")
    given = _named(tables) + ([] if reference is None else _named(reference))
    forecasts = [table for _, table in given if isinstance(table, Forecast)]
    if options and not forecasts:
        raise TypeError(
            f"tables() got {next(iter(options))!r}, which is none of its arguments without a forecast."
        )
    levels, keys = check_levels(levels), [] if by is None else listed("by", by)
    when: dict[str, int] = {} if cohort is None and period is None else dict([choose_view(cohort, period)])
    found = _curves(tables, when, kind == "improvement", population, options)
    if ages is not None:
        wanted = listed("ages", ages)
        found = [_at_ages(curve, wanted, "the chosen ages") for curve in found]
    if by is None and not isinstance(ax, Axes):
        crowded = len({curve.labels.get("population") for curve in found} - {None}) > _MAX_POPULATIONS
        keys = ["population"] * crowded
    groups = _group(found, keys)
    title, ylabel = "Mortality tables", "Probability of death"
    if kind == "improvement":
        title, ylabel = "Mortality improvement", "Yearly fall in the probability of death"
    elif kind == "ratio":
        bases = _curves(reference, when, False, population, options)
        groups = {name: _relative(group, bases, keys) for name, group in groups.items()}
        title, ylabel = (
            f"Mortality relative to {_join([base.name for base in bases])}",
            "Share of the reference",
        )

    panels = Panels(list(groups), ax)
    alike = len({tuple(curve.name for curve in group) for group in groups.values()}) == 1
    for panel, group in zip(panels.axes, groups.values(), strict=True):
        if kind == "rates":
            style.log_scale(panel)
        else:
            style.percent_ticks(panel.yaxis)
            panel.axhline(kind == "ratio", color=style.INK, linewidth=0.8, label="_baseline")
        style.whole_ticks(panel.xaxis)
        key: dict[str, Artist] = {}
        for number, curve in enumerate(_distinct(group)):
            x, colour = curve.values["age"].values, style.colour(number)
            summary = fans.quantiles(draws := pooled(curve.values, "age"), levels)
            if kind == "rates":
                panels.marks |= fans.zeros(panel, x, summary[0], colour)
                summary = np.where(summary[0] > 0, summary, np.nan)
            key[curve.name] = fans.fan(panel, x, summary, colour, curve.name, ls=style.dashes(number))
            panels.marks |= fans.fan_key(levels) if len(draws) > 1 else {}
        if alike:
            panels.key = key
        else:
            legend(panel, key, loc="best", fontsize=8, frameon=False)
    if not (panels.own or alike):
        panels.marks.clear()
    notes = [f"Born in {year}" if view == "cohort" else f"In {year}" for view, year in when.items()]
    return panels.finish(
        title,
        "Age",
        ylabel,
        note=". ".join(notes + ["On a log scale"] * (kind == "rates")),
        caution=style.caution(warning for each in forecasts for warning in each.warnings),
    )


def _group(found: list[Curve], keys: list[str]) -> dict[str, list[Curve]]:
    for key in keys:
        if not any(key in curve.labels for curve in found):
            known = ", ".join(dict.fromkeys(repr(label) for curve in found for label in curve.labels))
            raise ValueError(f"No table has the label {key!r}. They have {known or 'none'}; see with_labels.")
    if keys == ["population"]:
        found = [replace(curve, name=curve.source or curve.name) for curve in found]
    labelled = [curve for curve in found if all(key in curve.labels for key in keys)]
    panels = dict.fromkeys(tuple(curve.labels[key] for key in keys) for curve in labelled)
    groups = {
        ", ".join(map(str, labels)): [
            curve
            for curve in found
            if all(curve.labels.get(key, label) == label for key, label in zip(keys, labels, strict=True))
        ]
        for labels in panels
    }
    for curve in found:
        if not any(curve in group for group in groups.values()):
            raise ValueError(f"{curve.name} belongs in no panel. Label it with {' and '.join(keys)}.")
    return groups


def _at_ages(curve: Curve, ages: Any, which: str) -> Curve:
    values = curve.values.isel(age=curve.values["age"].isin(ages))
    if values.isnull().all():
        raise DataError(f"{curve.name} has no value at {which}.")
    return replace(curve, values=values)


def _relative(group: list[Curve], bases: list[Curve], keys: list[str]) -> list[Curve]:
    labels = {key: label for curve in group for key, label in curve.labels.items()}
    if len(bases) > 1:
        bases = [base for base in bases if all(base.labels.get(key) == labels.get(key) for key in keys)]
    if len(bases) != 1:
        raise ValueError(
            f"{len(bases)} references match {group[0].name}, and one must. "
            "Give one reference, or one for each panel with by='sex' or another label."
        )
    base = bases[0].values.reset_coords(drop=True)
    base = base.median([dim for dim in base.dims if dim != "age"]) if base.ndim > 1 else base
    ratios = []
    for curve in group:
        shared = _at_ages(curve, base["age"][base > 0], f"the ages of {bases[0].name}").values
        if lost := curve.values.sizes["age"] - shared.sizes["age"]:
            warn(
                f"{curve.name} is not drawn at {lost} of its ages, where {bases[0].name} is zero or has no "
                "value. Choose the ages with ages=range(...).",
                DataWarning,
            )
        ratios.append(replace(curve, values=shared.reindex(age=curve.values["age"]) / base))
    return ratios


def _join(names: list[str]) -> str:
    return " and ".join(names) if len(names) <= 2 else "their references"


def _named(tables: Any) -> list[tuple[str | None, Any]]:
    """One table, a list or a dict of them, as pairs of a given name and a table."""
    if isinstance(tables, Mapping):
        pairs: list[tuple[str | None, Any]] = [(str(name), table) for name, table in tables.items()]
    else:
        pairs = [(None, table) for table in (tables if isinstance(tables, list | tuple) else [tables])]
    if not pairs:
        raise ValueError("There are no tables to draw. Give one or more.")
    for _, table in pairs:
        if not isinstance(table, Table | LifeTable | Forecast):
            raise TypeError(
                "This plot needs tables from bayesmort.tables, LifeTables or Forecasts; "
                f"got {type(table).__name__}."
            )
    return pairs


def _curves(
    tables: Any, when: Mapping[str, int], improvement: bool, population: Any, options: Mapping[str, Any]
) -> list[Curve]:
    """A curve for each table and population. `when` is such as {"cohort": 1960}, or empty."""
    found: list[Curve] = []
    for name, table in _named(tables):
        if isinstance(table, Table):
            found.append(Curve(name or table.name, _of_table(table, when, improvement), table.labels))
        elif isinstance(table, Forecast):
            found += _by_population(
                name or "Forecast", _of_forecast(table, when, improvement, population, options)
            )
        elif improvement:
            raise ValueError(
                "A LifeTable has no change over time. Pass the table or forecast that it came from."
            )
        else:
            qx = table.qx
            if "population" in qx.dims:
                qx = qx.sel(population=choose("population", population, qx["population"]))
            found += _by_population(name or table.name or "Life table", qx)
    return found


def _distinct(found: list[Curve]) -> list[Curve]:
    """The curves, numbered where names repeat."""
    names = [curve.name for curve in found]
    return [
        replace(curve, name=f"{name} ({names[: at + 1].count(name)})") if names.count(name) > 1 else curve
        for at, (name, curve) in enumerate(zip(names, found, strict=True))
    ]


def _need_year(name: str, when: Mapping[str, int]) -> None:
    if not when:
        raise ValueError(f"{name} changes over time. Give cohort=<year of birth> or period=<calendar year>.")


def _of_table(table: Table, when: Mapping[str, int], improvement: bool) -> xr.DataArray:
    if isinstance(table, PeriodTable) and not when:
        when = {"period": table.base_year or 2000}  # any year gives the same
    _need_year(table.name, when)
    return table.improvement(**when) if improvement else table.qx(**when)


def _of_forecast(
    forecast: Forecast,
    when: Mapping[str, int],
    improvement: bool,
    population: Any,
    options: Mapping[str, Any],
) -> xr.DataArray:
    _need_year("A forecast", when)
    ((view, year),) = when.items()
    read = getattr(forecast, view)
    populations = choose("population", population, forecast.data["population"])
    options = {"closure": None, **options, "populations": populations}
    now = read(year, **options).qx
    return 1 - read(year + 1, **options).qx / now.where(now > 0) if improvement else now


def _by_population(name: str, values: xr.DataArray) -> Iterator[Curve]:
    others = [dim for dim in values.dims if dim not in ("chain", "draw", "age")]
    for places in product(*(range(values.sizes[dim]) for dim in others)):
        one = values.isel(dict(zip(others, places, strict=True)))
        labels = {str(key): coord.item() for key, coord in one.coords.items() if not coord.ndim}
        detail = [str(labels.get(str(dim), at)) for dim, at in zip(others, places, strict=True)]
        yield Curve(", ".join([name, *detail]), one, labels, name)
