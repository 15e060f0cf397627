"""Writing tables that are safe to open in a spreadsheet."""

import os
import uuid
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8 CSV, replacing any old file only once the new one is whole.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. The index is written
    unless it only numbers the rows.
    """
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    safe = frame.copy() if numbered else frame.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "fiubM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    safe = safe.rename(columns=_as_text)
    safe.columns.names = [_as_text(name) for name in safe.columns.names]

    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            # With CRLF, a label that holds either line end is quoted and cannot start a row of its own.
            safe.to_csv(file, index=False, lineterminator="\r\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return f"'{value}"
    return value
