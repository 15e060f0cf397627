"""Tables as the sheets of an xlsx workbook, in which numbers are numbers and text is never a formula."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from bayesmort.errors import DataWarning, warn

AMOUNT, SHARE = "#,##0", "0.00%"
_HEADING_ROWS = 4
_MAX_ROWS = 1_048_576  # of a sheet in Excel
_NARROWEST, _WIDEST = 16, 90


class Sheet(NamedTuple):
    """A table under its name and a note. `formats` holds Excel's number format for some of the columns."""

    name: str
    note: str
    table: pd.DataFrame
    formats: Mapping[str, str] = {}


def write_workbook(sheets: Iterable[Sheet], path: Path) -> None:
    book = Workbook(write_only=True)
    for name, note, table, formats in sheets:
        if len(table) + _HEADING_ROWS > _MAX_ROWS:
            warn(f"The workbook lacks the sheet {name!r}, which is too long. See the CSV files.", DataWarning)
            continue
        sheet, flat = book.create_sheet(name), table.reset_index(allow_duplicates=True)
        patterns = ["General"] * table.index.nlevels + [formats.get(column, "General") for column in table]
        for at, (header, column) in enumerate(flat.items(), 1):
            longest = max(len(each) for each in [str(header), *column.head(1000)] if isinstance(each, str))
            sheet.column_dimensions[get_column_letter(at)].width = min(max(longest + 3, _NARROWEST), _WIDEST)
        sheet.freeze_panes = f"A{_HEADING_ROWS + 1}"
        sheet.append([_cell(sheet, name, font=Font(bold=True, size=14))])
        sheet.append([note and _cell(sheet, note, alignment=Alignment())])
        sheet.append([])
        sheet.append([_cell(sheet, header, font=Font(bold=True)) for header in flat.columns])
        for row in flat.itertuples(index=False, name=None):
            sheet.append([_cell(sheet, v, number_format=p) for v, p in zip(row, patterns, strict=True)])
    book.save(path)


def _cell(sheet: Any, value: Any, **style: Any) -> Any:
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda found: repr(found[0])[1:-1], value))
        # The type keeps "=..." and "#N/A" as text on opening, and the prefix when the cell is edited.
        cell.data_type, cell.quotePrefix = "s", True
        if len(value) > _WIDEST:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    else:
        cell = WriteOnlyCell(sheet, value if pd.notna(value) and math.isfinite(value) else None)
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell
