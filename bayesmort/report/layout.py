"""What every report is made of: sections of text, tables and figures, set in one self-contained page."""

import base64
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from typing import Any

import jinja2
import pandas as pd

from bayesmort import __version__
from bayesmort.errors import DataWarning, warn
from bayesmort.report.figures import png, width_on_page

_LIBRARIES = ("pymc", "nutpie", "numpy", "scipy")


@dataclass(frozen=True, eq=False)
class Figure:
    description: str
    content: str
    width: int

    @classmethod
    def of(cls, description: str, content: bytes) -> "Figure":
        """From a PNG."""
        return cls(description, base64.b64encode(content).decode(), width_on_page(content))


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and what stands under it. A section without a title continues the one before."""

    title: str
    lead: str
    points: Sequence[str] = ()
    table: pd.DataFrame | None = None
    note: str = ""
    figures: Sequence[Figure | None] = ()


def figure(description: str, draw: Callable[[], Any]) -> Figure | None:
    try:
        content = png(draw())
    except ValueError as error:
        warn(f"The report lacks the figure '{description}': {error}", DataWarning)
        return None
    return Figure.of(description, content)


def versions() -> str:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return ", ".join([f"bayesmort {__version__}", f"Python {platform.python_version()}", *libraries])


def page(
    title: str,
    subject: str,
    sections: Sequence[Section],
    warnings: Sequence[str],
    command: str,
    *,
    headline: Sequence[tuple[str, str, str]] = (),
    inputs: Sequence[str] = (),
) -> str:
    """The HTML. `headline` holds a name, a figure and a remark for each of the main results."""
    template = resources.files("bayesmort.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(template).render(
        title=title,
        subject=subject,
        sections=sections,
        warnings=warnings,
        command=command,
        headline=headline,
        inputs=inputs,
        versions=versions(),
    )
