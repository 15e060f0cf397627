"""Official tables, life tables and forecasts, each read as labelled curves over age."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import xarray as xr

from bayesmort.actuarial import LifeTable
from bayesmort.forecasting import Forecast
from bayesmort.plot.selection import choose
from bayesmort.tables import PeriodTable, Table


@dataclass(frozen=True, eq=False)
class Curve:
    """Values over age, and perhaps over chain and draw. `labels` say what they describe, such as the sex."""

    name: str
    values: xr.DataArray
    labels: Mapping[str, Any]
    source: str = ""  # the name without the population


def named(tables: Any) -> list[tuple[str | None, Any]]:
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


def curves(
    tables: Any, when: Mapping[str, int], improvement: bool, population: Any, options: Mapping[str, Any]
) -> list[Curve]:
    """A curve for each table and population. `when` is such as {"cohort": 1960}, or empty."""
    found: list[Curve] = []
    for name, table in named(tables):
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
            found += _by_population(name or table._name or "Life table", qx)
    return found


def distinct(found: list[Curve]) -> list[Curve]:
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
