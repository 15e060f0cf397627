"""Laying out a figure's panels, or taking over the user's axes."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bayesmort.plot.style import GREY, INK, RED, dress, plain

Drawn: TypeAlias = Any  # an Axes for one panel, otherwise a flat array of them
_MAX_PANELS = 240
_MAX_LINKED = 25  # the time that Matplotlib's shared axes take grows with the square of their number


class Panels:
    """One Axes for each title, on a new figure unless `ax` supplies them.

    `share` is "both", "x", "y" or "none". `size` is that of one panel in inches. The legend shows the
    series in `key`, then the kinds of mark in `marks`.
    """

    def __init__(
        self,
        titles: Sequence[Any],
        ax: Any = None,
        *,
        share: str = "both",
        size: tuple[float, float] | None = None,
        columns: int | None = None,
    ) -> None:
        count = len(titles)
        self.titles, self.share, self.own = [str(title) for title in titles], share, ax is None
        self.columns = min(columns or _columns(count), count)
        self.key: dict[str, Artist] = {}
        self.marks: dict[str, Artist] = {}
        self.axes = self._new(count, size) if ax is None else _given(ax, count)
        self.figure = self.axes[0].figure
        for each in self.axes:
            dress(each)

    def finish(
        self,
        title: str,
        xlabel: str | None = None,
        ylabel: str | None = None,
        *,
        note: str = "",
        caution: str = "",
    ) -> Drawn:
        """Add the titles, the labels and the legend."""
        count = len(self.axes)
        if self.own and count > _MAX_LINKED:
            self._match_limits()
        for at, ax in enumerate(self.axes):
            lowest, first = at + self.columns >= count, at % self.columns == 0
            if self.own and self.share in ("both", "x"):
                ax.tick_params(labelbottom=lowest)
            if self.own and self.share in ("both", "y"):
                ax.tick_params(labelleft=first)
            if xlabel and (lowest or not self.own):
                ax.set_xlabel(plain(xlabel, 60 if count < 3 else 34), fontsize=10, color=INK)
            if ylabel and (first or not self.own):
                ax.set_ylabel(plain(ylabel, 40 if count < 4 else 22), fontsize=10, color=INK)
            if count > 1:
                ax.set_title(_lines(self.titles[at], 40 if count < 5 else 30), loc="left", fontsize=10)
        if count == 1 and self.titles[0]:
            title = f"{title}: {self.titles[0]}"
        self._head(title, note, caution)
        self.key |= self.marks
        if self.key:
            self._legend()
        return self.axes[0] if count == 1 else np.array(self.axes, dtype=object)

    def colour_bar(self, scale: Any, label: str, **options: Any) -> Any:
        rows = -(-len(self.axes) // self.columns)
        bar = self.figure.colorbar(scale, ax=self.axes, shrink=1 / rows**0.5, aspect=25, pad=0.02, **options)
        bar.set_label(label, fontsize=10)
        bar.ax.tick_params(labelsize=9)
        bar.outline.set_visible(False)
        return bar

    def _new(self, count: int, size: tuple[float, float] | None) -> list[Axes]:
        import matplotlib.pyplot as plt

        if count > _MAX_PANELS:
            raise ValueError(
                f"This plot would have {count} panels, and at most {_MAX_PANELS} can be read. "
                "Select fewer, such as with population=[...]."
            )
        rows = -(-count // self.columns)
        width, height = size or {1: (7.0, 3.6), 2: (4.4, 3.2), 3: (3.4, 2.5)}.get(self.columns, (2.3, 2.0))
        figure = plt.figure(
            figsize=(width * self.columns + 0.6, height * rows + 1.2),
            layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.07),
        )
        axes: list[Axes] = []
        for at in range(count):
            linked = bool(axes) and count <= _MAX_LINKED
            shared = {f"share{way}": axes[0] for way in "xy" if linked and self.share in ("both", way)}
            axes.append(figure.add_subplot(rows, self.columns, at + 1, **shared))
        return axes

    def _match_limits(self) -> None:
        for way in {"both": "xy", "none": ""}.get(self.share, self.share):
            limits = [getattr(ax, f"get_{way}lim")() for ax in self.axes if ax.has_data()]
            for ax in self.axes:
                ax.set(**{f"{way}lim": (np.min(limits), np.max(limits))})

    def _head(self, title: str, note: str, caution: str) -> None:
        first = self.axes[0]
        if not self.own:
            # The figure is the user's, so everything goes above the first of their axes.
            width = max(int(first.bbox.width / self.figure.dpi * 12), 24)
            lines = (title if len(self.axes) == 1 else self.titles[0], note, caution)
            first.set_title(_lines("\n".join(filter(None, lines)), width), loc="left", fontsize=10)
            return
        width = int(self.figure.bbox.width / self.figure.dpi)
        below = _lines(". ".join(filter(None, (caution, note))), 14 * width)
        blank = "\n" * (below.count("\n") + 1) if below else ""
        heading = self.figure.suptitle(
            _lines(title, 9 * width) + blank, x=0.012, ha="left", fontsize=13, fontweight="bold", color=INK
        )
        if below:
            # Layout makes room for the title only, so the note sits in the title's blank last lines.
            text = first.annotate(
                below,
                (0, 0),
                (0, 2),
                xycoords=heading,
                textcoords="offset points",
                va="bottom",
                fontsize=9,
                color=RED if caution else GREY,
            )
            text.set_in_layout(False)

    def _legend(self) -> None:
        if not self.own:
            legend(self.axes[0], self.key, loc="best", fontsize=8, framealpha=0.85, edgecolor="none")
            return
        inches, high = (pixels / self.figure.dpi for pixels in self.figure.bbox.size)
        widths = [0.65 + 0.066 * min(len(label), 48) for label in self.key]
        rows = 1 if sum(widths) < inches else -(-len(widths) // max(int(inches / max(widths)), 1))
        self.figure.figure.set_figheight(high + 0.2 * (rows - 1))
        legend(
            self.figure, self.key, loc="outside lower center", ncols=-(-len(self.key) // rows), frameon=False
        )


def legend(owner: Any, key: Mapping[str, Artist], **style: Any) -> Any:
    # Matplotlib may drop an entry whose label starts with an underscore, so the labels are set afterwards.
    made = owner.legend(list(key.values()), ["entry"] * len(key), **{"fontsize": 9, **style})
    for text, label in zip(made.get_texts(), key, strict=True):
        text.set_text(plain(label, 48))
    return made


def _lines(text: str, width: int) -> str:
    return "\n".join(plain(line, width) for line in text.split("\n"))


def _columns(count: int) -> int:
    if count <= 4:
        return 2 if count == 4 else count
    return 3 if count <= 9 else 4 if count <= 16 else 5 if count <= 25 else 6


def _given(ax: Any, count: int) -> list[Axes]:
    axes = list(np.asarray(ax, dtype=object).ravel())
    if not all(isinstance(each, Axes) for each in axes):
        raise TypeError(f"ax must be a Matplotlib Axes, or one for each panel; got {type(ax).__name__}.")
    if len(axes) != count:
        raise ValueError(
            f"This plot has {count} {'panel' if count == 1 else 'panels'}, and ax holds {len(axes)}. "
            "Pass one Axes for each, select what to draw, or leave ax out."
        )
    return axes
