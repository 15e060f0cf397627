"""How results show themselves in a terminal and in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

# A notebook would typeset whatever stands between two dollar signs in a label.
PLAIN_TEXT = 'class="tex2jax_ignore mathjax_ignore"'
_MARKED = 'style="border-left:4px solid #b85c00;padding-left:.6em"'


def as_text(
    title: str, facts: Mapping[str, str], warnings: Iterable[str], table: pd.DataFrame | None = None
) -> str:
    width = max(map(len, facts))
    lines = [title, *(f"  {name:<{width}}  {value}" for name, value in facts.items())]
    lines += [f"  Warning: {warning}" for warning in warnings]
    if table is not None and len(table):
        lines += ["", table.to_string(float_format=_number)]
    return "\n".join(lines)


def as_html(
    title: str, facts: Mapping[str, str], warnings: Iterable[str], table: pd.DataFrame | None = None
) -> str:
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    notes = "".join(f"<p {_MARKED}><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings)
    below = ""
    if table is not None and len(table):
        below = table.to_html(float_format=_number, border=0, index_names=False)
    return f"<div {PLAIN_TEXT}><strong>{escape(title)}</strong>{notes}<table>{rows}</table>{below}</div>"


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
