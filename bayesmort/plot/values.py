"""The distribution of a present value, with its tail."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmort.actuarial import risk_summary
from bayesmort.actuarial.portfolio.result import BookValue
from bayesmort.actuarial.risk import check_tails, draws_by_row
from bayesmort.plot import style
from bayesmort.plot.panels import Drawn, Panels, legend
from bayesmort.summaries import rounded

_QUANTITIES = {"expectancy": "Life expectancy in years", "survival": "Probability of survival"}


def value(
    values: Any, *, level: float = 0.995, tail: str = "upper", title: str | None = None, ax: Any = None
) -> Drawn:
    """A histogram of a value's draws, with the mean, value at risk and expected shortfall of `risk_summary`.

    Parameters
    ----------
    values
        Draws, such as ``forecast.cohort(1960).annuity(65, 0.02)``, with a panel for each population or
        other label. Or the result of `value_book`, whose `total` is drawn beside its stressed value;
        pass its `value` for the systematic risk alone.
    level
        The confidence of the value at risk.
    tail
        The adverse side: "upper" for a liability, "lower" for an asset.
    title
        The heading.
    ax
        An Axes for each panel.
    """
    book = values if isinstance(values, BookValue) else None
    values = values if book is None else book.total
    (level,) = check_tails([level])
    summary = risk_summary(values, level, tail=tail)
    draws, labels = draws_by_row(values)
    titles = [", ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
    if labels.names == ["age"]:
        titles = [f"Age {age}" for age in titles]
    few, digits = len(draws) <= 2, _digits(draws)
    marks = {
        "Mean": (summary["mean"], style.INK, "-"),
        f"{style.percent(level)} value at risk": (summary[f"var_{100 * level:g}"], style.RED, "--"),
        "Expected shortfall": (summary[f"es_{100 * level:g}"], style.RED, ":"),
    }
    if book is not None:
        del marks["Mean"]
        stress = (
            f"With mortality {style.percent(abs(book.stress))} {'higher' if book.stress < 0 else 'lower'}"
        )
        marks = {"Best estimate": ([book.best_estimate], style.INK, "-"), **marks}
        marks[stress] = ([float(book.stressed.mean())], style.COLOURS[2], "-.")
    figures = np.array([list(numbers) for numbers, _, _ in marks.values()]).T
    errors = summary[[f"mcse_var_{100 * level:g}", f"mcse_es_{100 * level:g}"]].to_numpy()
    # A figure in the tail is written no finer than its Monte Carlo error.
    written = [
        [
            rounded(x, error[at - 1]) if at in (1, 2) and error[at - 1] > 0 else style.decimal(x, digits)
            for at, x in enumerate(row)
        ]
        for row, error in zip(figures, errors, strict=True)
    ]
    if not few:
        titles = [f"{name}\nmean {row[0]}, VaR {row[1]}" for name, row in zip(titles, written, strict=True)]
    panels = Panels(titles if labels.names != [None] else [""], ax, share="y")
    for panel, row, numbers, texts in zip(panels.axes, draws, figures, written, strict=True):
        _histogram(panel, row, numbers[1], tail)
        unit = style.money_ticks(panel.xaxis, abs(draws).max())
        key: dict[str, Artist] = {}
        for (name, (_, colour, dashes)), at, text in zip(marks.items(), numbers, texts, strict=True):
            line = panel.axvline(at, color=colour, linestyle=dashes, linewidth=1.3, label=name)
            excess = f" ({at / numbers[0] - 1:+.1%})".replace("-", "−") if key and numbers[0] > 0 else ""
            key[f"{name}: {text}{excess}" if few else name] = line
        if few and not panels.own:
            panel.margins(y=0.45)  # room for the legend
        if len(draws) == 2 and panels.own:
            legend(panel, key, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
        elif len(draws) == 2:
            legend(panel, key, loc="best", fontsize=8)
        else:
            panels.key = key
    name = str(values.name) if isinstance(values, xr.DataArray) else ""
    note = f"{draws.shape[1]:,} draws"
    if book is not None:
        note += " of individual deaths" + (" and future mortality" if book.value.size > 1 else " alone")
        note = f"{book.lives:,} {'life' if book.lives == 1 else 'lives'}; {note}"
    return panels.finish(
        title or ("Distribution of the value" if book is None else "Value of the book"),
        _QUANTITIES.get(name, "Present value") + unit,
        "Share of draws",
        note=note,
    )


def _digits(draws: np.ndarray) -> int:
    """Enough significant digits to show a tenth of the standard deviation."""
    sd, size = draws.std(axis=1).min(), abs(draws).max()
    return int(np.clip(np.ceil(np.log10(size / sd)) + 2, 4, 8)) if sd > 0 else 4


def _histogram(ax: Axes, draws: np.ndarray, at_risk: float, tail: str) -> None:
    step = np.ptp(draws) / np.clip(np.sqrt(draws.size), 10, 45) or abs(at_risk) / 100 or 1.0
    # An edge at the value at risk puts each bar wholly inside or outside the tail.
    steps = np.arange(
        np.floor((draws.min() - at_risk) / step) - 1, np.ceil((draws.max() - at_risk) / step) + 2
    )
    edges = at_risk + step * steps
    shares = np.histogram(draws, edges)[0] / draws.size
    adverse = steps[:-1] >= 0 if tail == "upper" else steps[:-1] < 0
    colours = np.where(adverse, style.RED, style.PALE)
    ax.bar(edges[:-1], shares, step, align="edge", color=colours, edgecolor="white", linewidth=0.3)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    style.percent_ticks(ax.yaxis)
    ax.grid(False, axis="x")
