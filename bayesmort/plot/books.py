"""A book's value on several bases, and its cash flows."""

from typing import Any

import numpy as np

from bayesmort.actuarial.portfolio.bases import Comparison
from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.errors import check_levels
from bayesmort.plot import style
from bayesmort.plot.panels import Drawn, Panels
from bayesmort.plot.selection import check_type


def bases(comparison: Comparison, *, ax: Any = None) -> Drawn:
    """The change in a book's value on each basis. Steps are drawn as a waterfall, with their total.

    Parameters
    ----------
    comparison
        From `bayesmort.compare_bases`.
    ax
        The Axes to draw on.
    """
    check_type(comparison, Comparison, "bayesmort.compare_bases")
    first, rows = comparison.table.iloc[0], comparison.table.iloc[1:]
    names, changes = list(rows.index), rows["change"].to_numpy()
    starts, colours = np.zeros(len(rows)), [style.RED if change > 0 else style.BLUE for change in changes]
    if comparison.steps:
        starts = np.append(np.cumsum(changes) - changes, 0)
        names, changes, colours = (
            [*names, "All steps"],
            np.append(changes, changes.sum()),
            [*colours, style.GREY],
        )
    panels = Panels([""], ax, size=(7.0, 0.4 + 0.4 * len(names)))
    (panel,), places = panels.axes, np.arange(len(names))
    bars = panel.barh(places, changes, 0.6, starts, color=colours)
    if comparison.steps:
        panel.vlines(np.cumsum(changes[:-1]), places[:-1] - 0.3, places[1:] + 0.3, style.GREY, linewidth=0.8)
    if first["value"]:
        shares = [f"{change / first['value']:+z.1%}".replace("-", "−") for change in changes]
        panel.bar_label(bars, shares, padding=4, fontsize=9, color=style.INK)
    panel.axvline(0, color=style.INK, linewidth=0.8)
    panel.use_sticky_edges = False
    panel.margins(x=0.14)  # room for the labels
    panel.grid(False, axis="y")
    style.name_ticks(panel.yaxis, names)
    return panels.finish(
        "Change in value, step by step" if comparison.steps else "Change in value on other bases",
        "Change in the best estimate" + style.money_ticks(panel.xaxis, np.abs(starts + changes).max()),
        note=f"From {first.name}: {style.decimal(first['value'])}",
        caution=style.caution(comparison.warnings),
    )


def cash_flows(result: BookValue, *, level: float = 0.95, ax: Any = None) -> Drawn:
    """A book's expected payments in each year, undiscounted, with the interval from future mortality.

    Parameters
    ----------
    result
        From `bayesmort.value_book`.
    level
        The probability of the interval, which leaves out the chance of individual deaths.
    ax
        The Axes to draw on.
    """
    check_type(result, BookValue, "bayesmort.value_book")
    (level,), flows = check_levels([level]), result.cash_flows
    years, draws = flows["year"].values, flows.values.reshape(-1, flows.sizes["year"])
    panels = Panels([""], ax, size=(7.0, 2.8))
    (panel,) = panels.axes
    panels.key["Expected payments"] = panel.bar(years, draws.mean(axis=0), color=style.PALE)[0]
    if np.ptp(draws, axis=0).any():
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        lines = panel.vlines(years, lower, upper, style.INK, linewidth=1)
        panels.key[f"{style.percent(level)} interval from future mortality"] = lines
    style.whole_ticks(panel.xaxis)
    panel.grid(False, axis="x")
    return panels.finish("Cash flows", "Year", "Payments" + style.money_ticks(panel.yaxis, draws.max()))
