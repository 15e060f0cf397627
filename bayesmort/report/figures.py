"""Figures as PNG."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from bayesmort.report import names

_DOTS_AN_INCH = 130


def width_on_page(content: bytes) -> int:
    """The width in CSS pixels at which a PNG from `png` has its type at the intended size."""
    return round(int.from_bytes(content[16:20], "big") * 96 / _DOTS_AN_INCH)


def png(drawn: Any) -> bytes:
    """The figure that holds the axes which a function of `bayesmort.plot` returned. It is then closed.

    Populations get their lay names.
    """
    axes = list(drawn.values()) if isinstance(drawn, Mapping) else drawn
    figure = np.ravel(np.array(axes, dtype=object))[0].figure
    for text in figure.findobj(Text):
        text.set_text("\n".join(map(names.population, text.get_text().split("\n"))))
    content = io.BytesIO()
    try:
        # `savefig` would draw it twice, once only to lay it out.
        figure.set(dpi=_DOTS_AN_INCH, facecolor="white")
        FigureCanvasAgg(figure).print_png(content)
    finally:
        pyplot.close(figure)
    return content.getvalue()
