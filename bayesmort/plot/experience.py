"""A scheme's actual over expected deaths."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from bayesmort.errors import check_choice, check_levels
from bayesmort.experience import Scheme
from bayesmort.plot import fans
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type, choose, pooled
from bayesmort.plot.style import BLUE, GREY, INK, caution, percent, percent_ticks, whole_ticks

_AGE_BAND = 5
# An interval that reaches above this ratio rests on a death or two, and does not set the axis.
_MAX_SHOWN = 2.0


def experience(
    scheme: Scheme,
    by: str = "age",
    *,
    population: str | Iterable[str] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Drawn:
    """A scheme's actual over expected deaths with their intervals, and the fitted ratio by age.

    Parameters
    ----------
    scheme
        From `bayesmort.fit_experience`.
    by : {"age", "year"}
        Ages are shown in bands of five years.
    population
        The populations to draw, one to a panel. By default all.
    level
        The probability of the intervals.
    ax
        An Axes for each panel.
    """
    check_type(scheme, Scheme, "bayesmort.fit_experience")
    check_choice("by", by, ("age", "year"))
    levels, labels = check_levels([level]), choose("population", population, scheme.data["population"])
    table = scheme.actual_to_expected(["population", by], age_band=_AGE_BAND, level=level).reset_index()
    table = table[table["population"].isin(labels)]
    ages = scheme.data["age"].values
    panels, highest = Panels(labels, ax), table["ratio"].where(table["lower"] > 1).max()
    for panel, label in zip(panels.axes, labels, strict=True):
        rows, places = table[table["population"] == label], None
        panels.marks["Reference"] = panel.axhline(1, color=GREY, linewidth=1, linestyle="--")
        if by == "age":
            ratio = scheme.ratio.sel(population=label, age=slice(ages[0], ages[-1]))
            summary = fans.quantiles(pooled(ratio, "age"), levels)
            panels.key["Fitted ratio"] = fans.fan(panel, ratio["age"].values, summary, BLUE, "Fitted ratio")
            panels.marks |= fans.fan_key(levels, BLUE)
            # A band is drawn at the mean age of its expected deaths.
            expected, bands = (
                scheme.data["expected"].sel(population=label).sum("year").values,
                ages // _AGE_BAND,
            )
            places = [
                np.average(ages, weights=expected * (bands == first // _AGE_BAND)) for first in rows["age"]
            ]
            highest = np.fmax(highest, summary.max())
        errors = [rows["ratio"] - rows["lower"], rows["upper"] - rows["ratio"]]
        bars = panel.errorbar(
            rows[by] if places is None else places,
            rows["ratio"],
            errors,
            fmt="o",
            color=INK,
            markersize=4,
            linewidth=1,
        )
        panels.key[f"Actual over expected, with {percent(level)} interval"] = cast(Any, bars)
        whole_ticks(panel.xaxis)
        percent_ticks(panel.yaxis)
    for panel in panels.axes:
        bottom, top = panel.get_ylim()
        panel.set_ylim(max(bottom, -0.04), min(top, np.fmax(_MAX_SHOWN, 1.05 * highest)))
    return panels.finish(
        "Mortality against the reference",
        by.capitalize(),
        "Share of the reference's mortality",
        caution=caution(scheme.warnings),
    )
