"""A map of one value for each region."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from bayesmort.datasets import shipped_file
from bayesmort.errors import DataError, check_choice, check_count
from bayesmort.plot import style
from bayesmort.plot.outlines import Region, find, folded, read_regions
from bayesmort.plot.panels import Panels, legend

_CREDIT = "Outlines: Instituto Geográfico Nacional, CC BY 4.0, simplified"
_WHOLE_OF_SPAIN = ("spain", "espana", "total", "totalnacional", "nacional")
_CANARIES_SHIFT = np.array([17.6, 7.6])  # degrees, to the open sea south of the Balearics
_CITIES = ("Ceuta", "Melilla")
_MAX_CLASSES = 9
_NO_VALUE: dict[str, Any] = {"facecolor": "white", "hatch": "////", "edgecolor": "#999999", "linewidth": 0.5}


def map(
    values: pd.Series | xr.DataArray | Mapping[str, float],
    *,
    title: str | None = None,
    label: str | None = None,
    classes: int = 5,
    red: str = "high",
    geojson: Any = None,
    key: str = "name",
    ax: Axes | None = None,
) -> Axes:
    """Colour the regions of Spain, or of any GeoJSON, by the quantile class of a value.

    Parameters
    ----------
    values
        One number for each region, labelled by its name. Case, accents and punctuation do not matter,
        nor an ending such as "_male". A name that matches no region is an error, except that of Spain
        as a whole, whose value is written under the title. Regions without a value are hatched.
    title, label
        The heading of the map, by default the name of `values`, and that of the legend.
    classes
        The number of classes, up to 9. Each holds about as many regions; equal values share a class.
    red
        Whether the "high" or the "low" values are red.
    geojson
        A FeatureCollection of polygons, as a path, a dict or a GeoDataFrame. By default Spain's regions.
    key
        The property of the features that holds their names.
    ax
        The Axes to draw on.
    """
    check_choice("red", red, ("high", "low"))
    if check_count("classes", classes) > _MAX_CLASSES:
        raise ValueError(f"classes can be at most {_MAX_CLASSES}, for the colours to differ; got {classes}.")
    series, spain = _as_series(values), geojson is None
    regions = read_regions(shipped_file("spain_regions.geojson") if spain else geojson, key)
    matched, whole = _match(series, regions, spain)
    if matched.empty:
        raise DataError("No region has a value. Give at least one number, labelled by its region's name.")
    edges = np.quantile(matched, np.arange(1, classes) / classes)
    ranks = pd.Series(np.unique(np.searchsorted(edges, matched), return_inverse=True)[1], matched.index)
    count = ranks.max() + 1
    shades = np.linspace(0.1, 0.9, count) if count > 1 else np.array([0.7])
    colours = mpl.colormaps["RdYlBu_r" if red == "high" and count > 1 else "RdYlBu"](shades)

    panels = Panels([""], ax, size=(7.6, 4.4))
    (panel,) = panels.axes
    fills = {
        name: {"facecolor": colours[rank], "edgecolor": "#444444", "linewidth": 0.4}
        for name, rank in ranks.items()
    }
    if spain:
        regions = [region for region in regions if region.name in fills or region.name not in _CITIES]
        _arrange_spain(panel, regions)
    for region in regions:
        rings = [Path(ring, closed=True) for polygon in region.polygons for ring in polygon]
        outline = Path.make_compound_path(*rings)
        panel.add_patch(
            PathPatch(outline, label=style.plain(region.name), **fills.get(region.name, _NO_VALUE))
        )
    _frame(panel, np.concatenate([region.points for region in regions]))

    spans = matched.groupby(ranks).agg(["min", "max"]).to_numpy()
    ends = np.unique(spans)
    digits = next((n for n in range(3, 17) if len({style.decimal(x, n) for x in ends}) == ends.size), 17)
    entries: dict[str, Artist] = {
        " to ".join(dict.fromkeys(style.decimal(x, digits) for x in span)): Patch(
            facecolor=colour, edgecolor="#444444", linewidth=0.4
        )
        for span, colour in zip(spans[::-1], colours[::-1], strict=True)
    }
    if len(fills) < len(regions):
        entries["No value"] = Patch(**_NO_VALUE)
    heading = None if label is None else style.plain(label, 22)
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "alignment": "left"}
    legend(panel, entries, frameon=False, title=heading, **beside)
    name = "Value" if series.name is None else series.name
    note = ". ".join(f"{each}: {style.decimal(number, digits)}" for each, number in whole.items())
    return panels.finish(f"{name} by region" if title is None else title, note=note)


def _as_series(values: Any) -> pd.Series:
    if isinstance(values, xr.DataArray):
        values = values.squeeze(
            [dim for dim in values.dims if values.sizes[dim] == 1 and dim != "population"]
        )
        if values.ndim != 1:
            raise ValueError(
                f"A map shows one number for each region, and these values run over {values.dims}. "
                "Select or average first, as in values.mean(['chain', 'draw'])."
            )
        values = values.to_series()
    elif isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | Mapping):
        raise TypeError(
            "values must be a Series, a DataArray or a dict with a number for each region's name; "
            f"got {type(values).__name__}."
        )
    try:
        series = pd.Series(values).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"A map needs numbers: {error}.") from None
    if np.isinf(series).any():
        raise DataError(f"The value of {series.index[np.isinf(series)][0]!r} is infinite. Use NaN for none.")
    return series


def _match(series: pd.Series, regions: list[Region], spain: bool) -> tuple[pd.Series, dict[str, float]]:
    """The values by region, and any for the whole country."""
    labels: dict[str, str] = {}
    whole: dict[str, float] = {}
    matched, sexes = {}, set()
    for given, number in series.items():
        label = name = str(given)
        if not find(label, regions) and (split := re.fullmatch(r"(.+)_(female|male|total)", label)):
            name = split[1]
            sexes.add(split[2])
        if len(sexes) > 1:
            raise DataError("A map shows one sex at a time, and these values have several. Select one.")
        if region := find(name, regions):
            if region.name in labels:
                raise DataError(f"{labels[region.name]!r} and {label!r} are both {region.name}. Keep one.")
            labels[region.name], matched[region.name] = label, number
        elif spain and folded(name) in _WHOLE_OF_SPAIN:
            whole |= {} if np.isnan(number) else {name: number}
        else:
            known = [each.name for each in regions]
            close = get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Its regions include {', '.join(known[:20])}."
            other = " For another country, pass geojson." if spain else ""
            raise DataError(f"{label!r} is no region of the map; rename or drop it. {hint}{other}")
    return pd.Series(matched, dtype=float).dropna(), whole


def _arrange_spain(ax: Axes, regions: list[Region]) -> None:
    """Move the Canaries into an inset, and enlarge the two cities, which would be specks."""
    for region in regions:
        if region.name == "Canarias":
            region.polygons = [[ring + _CANARIES_SHIFT for ring in polygon] for polygon in region.polygons]
            corner, size = region.points.min(0) - 0.25, np.ptp(region.points, axis=0) + 0.5
            ax.add_patch(Rectangle(corner, *size, fill=False, edgecolor=style.GREY, linewidth=0.6))
            ax.text(
                corner[0] + 0.15, corner[1] + size[1] - 0.15, "Canarias", va="top", size=8, color=style.GREY
            )
        elif region.name in _CITIES:
            (x, y), turn = region.points.mean(0), np.linspace(0, 2 * np.pi, 25)
            region.polygons = [[np.c_[x + 0.155 * np.cos(turn), y - 0.1 + 0.12 * np.sin(turn)]]]
            ax.text(x - 0.25, y - 0.15, region.name, ha="right", va="center", size=8, color=style.GREY)
    ax.annotate(
        _CREDIT, (0, 0), (0, -2), "axes fraction", "offset points", va="top", size=7, color=style.GREY
    )


def _frame(ax: Axes, points: np.ndarray) -> None:
    degrees = abs(points[:, 1]).max() <= 90 and abs(points[:, 0]).max() <= 360
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    ax.set_aspect(1 / max(np.cos(np.radians(middle)), 0.2) if degrees else 1)
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_axis_off()
