"""Colours, scales and wording that all plots share. Nothing here touches Matplotlib's global settings."""

import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bayesmort.data.dataset import rate_name
from bayesmort.errors import ConvergenceWarning, category_of

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
INK, GREY, FAINT = "#222222", "#666666", "#E6E6E6"
PALE = "#8FBFDC"
_UNITS = ((1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", ":", "-.")


def plain(label: Any, width: int | None = None) -> str:
    """A label that Matplotlib shows as it is written, wrapped to `width` characters."""
    text = str(label) if width is None else textwrap.fill(str(label), width)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def dashes(number: int) -> str:
    """The line style that tells series apart once the colours repeat."""
    return _DASHES[number // len(COLOURS) % len(_DASHES)]


def marker(number: int) -> str:
    return _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def decimal(value: float, digits: int = 4) -> str:
    """A number with `digits` significant digits, or all of its whole part, and no exponent."""
    magnitude = int(np.floor(np.log10(abs(value)))) if value else 0
    return f"{value:,.{max(digits - 1 - magnitude, 0)}f}".replace("-", "−")


def rate_label(data: xr.Dataset) -> str:
    if rate_name(data) == "mx":
        return "Deaths per person-year"
    return "Probability of death" if (data["age_width"] == 1).all() else "Probability of death in age group"


def caution(warnings: Iterable[str]) -> str:
    """The warning to print on a plot, since a picture is often copied without its warnings."""
    return "Not converged: do not rely on this" if ConvergenceWarning in map(category_of, warnings) else ""


def dress(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=9)
    ax.grid(True, color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}".replace("-", "−")))


def percent_ticks(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: percent(round(value, 10)).replace("-", "−")))


def money_ticks(axis: Axis, largest: float) -> str:
    """Count in thousands, millions or billions, and return what the axis label must add."""
    unit, name = next(((size, name) for size, name in _UNITS if largest >= 10 * size), (1, ""))
    axis.set_major_formatter(FuncFormatter(lambda at, _: f"{round(at / unit, 10):z,.10g}".replace("-", "−")))
    return f", in {name}" if name else ""


def name_ticks(axis: Axis, names: Iterable[Any]) -> None:
    """A row for each name, the first at the top."""
    labels = [plain(name, 32) for name in names]
    axis.set_ticks(range(len(labels)), labels)
    axis.axes.set_ylim(len(labels) - 0.4, -0.6)


def log_scale(ax: Axes, which: str = "y") -> None:
    """A logarithmic axis labelled 0.001, 0.01, ..., with finer steps when it spans little."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.yaxis if which == "y" else ax.xaxis
    axis.set_major_locator(_DecimalLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: _positional(value)))
    axis.set_minor_formatter(NullFormatter())


def _positional(value: float) -> str:
    return (
        f"{value:.0e}"
        if 0 < value < 5e-7
        else np.format_float_positional(value, 6, fractional=False, trim="-")
    )


class _DecimalLocator(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if low <= 0 or high / low > 1e7:
            return super().tick_values(vmin, vmax)
        room = 6 if not isinstance(self.axis, Axis) else max(self.axis.get_tick_space(), 4)
        if high / low < 6:
            ticks = np.asarray(MaxNLocator(min(room, 5), steps=[1, 2, 5, 10]).tick_values(low, high))
            return ticks[ticks > 0]
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        decades = np.log10(high / low)
        if decades < 2 or decades < min(room / 3, 2.7):
            return np.outer(powers, [1, 2, 5]).ravel()
        return powers[:: 1 if decades <= room else 2]
