"""The text and HTML forms of a result: a title, a small table and notes."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from bayesmort.display import PLAIN_TEXT

_ROWS = 14


def as_text(title: str, table: pd.DataFrame, notes: Sequence[str]) -> str:
    return "\n".join([title, table.to_string(max_rows=_ROWS), *notes])


def as_html(title: str, table: pd.DataFrame, notes: Sequence[str]) -> str:
    remarks = "".join(f"<br><small>{escape(note)}</small>" for note in notes)
    return f"<div {PLAIN_TEXT}><b>{escape(title)}</b>{table.to_html(max_rows=_ROWS)}{remarks}</div>"
