"""How results show themselves in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from html import escape
from typing import NamedTuple

import pandas as pd

# A notebook would typeset whatever stands between two dollar signs in a label.
PLAIN_TEXT = 'class="tex2jax_ignore mathjax_ignore"'
_MARKED = 'style="border-left:4px solid #b85c00;padding-left:.6em"'


class Overview(NamedTuple):
    """What a result shows: a title, named facts, warnings, a small table and notes below it."""

    title: str
    facts: Mapping[str, str] = {}
    warnings: Iterable[str] = ()
    table: pd.DataFrame | None = None
    notes: Iterable[str] = ()
    max_rows: int | None = None


class Displayed(ABC):
    """Gives a result its text and HTML forms from one `Overview`."""

    @abstractmethod
    def _overview(self) -> Overview: ...

    def __repr__(self) -> str:
        title, facts, warnings, table, notes, max_rows = self._overview()
        width = max(map(len, facts), default=0)
        lines = [title, *(f"  {name:<{width}}  {value}" for name, value in facts.items())]
        lines += [f"  Warning: {warning}" for warning in warnings]
        if table is not None and len(table):
            lines += [""] * bool(facts) + [table.to_string(float_format=_number, max_rows=max_rows)]
        return "\n".join([*lines, *notes])

    def _repr_html_(self) -> str:
        title, facts, warnings, table, notes, max_rows = self._overview()
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
            for name, value in facts.items()
        )
        parts = [f"<strong>{escape(title)}</strong>"]
        parts += [f"<p {_MARKED}><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
        parts += [f"<table>{rows}</table>"] * bool(facts)
        if table is not None and len(table):
            parts += [table.to_html(float_format=_number, border=0, index_names=False, max_rows=max_rows)]
        parts += [f"<small>{escape(note)}</small><br>" for note in notes]
        return f"<div {PLAIN_TEXT}>{''.join(parts)}</div>"


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
