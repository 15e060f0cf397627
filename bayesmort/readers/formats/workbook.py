"""Workbooks: .xlsx through openpyxl, and .xls, .xlsb and .ods through calamine."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from bayesmort.errors import DataError, Option
from bayesmort.limits import check_limit
from bayesmort.readers.formats.files import ZIP_MAGIC, Archive
from bayesmort.readers.options import HEADER_WITHIN, Options, advice, listing
from bayesmort.readers.parsing.cells import Grid, clean
from bayesmort.readers.parsing.words import same_label

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)
# By a sheet's name: whether it is visible, and a function that fills a grid from it.
_Sheets = dict[str, tuple[bool, Callable[[Grid], object]]]


def is_workbook(content: bytes, name: str) -> bool:
    members = Archive(content, name).members if content.startswith(ZIP_MAGIC) else []
    return content.startswith(_XLS_MAGIC) or any(re.match(r"xl/|content\.xml$", one) for one in members)


def sheet_grids(content: bytes, name: str, options: Options) -> list[Grid]:
    """The sheets that the user names, or else every visible one."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            sheets = _open(content, name)
            names = choose_parts(list(sheets), options, name)
            hidden = [title for title in names if not (options.sheet or sheets[title][0])]
            grids = []
            for title in (title for title in names if title not in hidden):
                grids.append(Grid(f"{name}, sheet {title!r}", [], [], "sheet", file=name, sheet=title))
                grids[-1].remarks += [f"hidden sheets not read: {listing(hidden)}"] if hidden else []
                sheets[title][1](grids[-1])
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged workbook fails with errors of every type, even a Rust panic
        raise DataError(
            f"{name} is not a readable workbook, or is locked by a password ({error}). Save it again."
        ) from None
    if not grids:
        raise DataError(f"{name} has no visible sheet. ", advice("Name one with {sheet}.", sheet=...))
    return grids


def choose_parts(names: list[str], options: Options, file: str) -> list[str]:
    chosen = []
    for wanted in options.sheet:
        if not (found := [name for name in names if same_label(name, wanted)]):
            raise DataError(
                f"{file} has no {wanted!r}. For ", Option("sheet"), f", choose among {listing(names, 20)}."
            )
        chosen.append(wanted if wanted in found else found[0])
    return list(dict.fromkeys(chosen)) or names


def _open(content: bytes, name: str) -> _Sheets:
    if content.startswith(ZIP_MAGIC):
        archive = Archive(content, name)
        archive.check_size(archive.members)
        if "content.xml" in archive.members:
            check_limit(
                "CELLS", _ods_cells(archive.read("content.xml")), f"The number of cells in {name}", "Split it"
            )
        elif "xl/workbook.bin" not in archive.members:
            import openpyxl

            # openpyxl reads a row at a time, and shows formulas and number formats, which calamine does not.
            xlsx = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {
                one.title: (one.sheet_state == "visible", partial(_xlsx, one, archive))
                for one in xlsx.worksheets
            }
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {
        one.name: (one.visible == SheetVisibleEnum.Visible, partial(_calamine, book))
        for one in book.sheets_metadata
        if one.typ == SheetTypeEnum.WorkSheet
    }


def _ods_cells(xml: bytes) -> int:
    """The area that the sheets fill. A few bytes can repeat a cell a million times, and calamine would."""

    def reach(text: bytes, tag: bytes, repeat: bytes) -> int:
        filled = (
            text[: text.find(b">", text.rfind(b"office:value-type")) + 1] if b"value-type" in text else b""
        )
        return filled.count(tag) + sum(
            int(n) - 1 for n in re.findall(repeat + rb'-repeated="(\d{1,18})"', filled)
        )

    return sum(
        reach(sheet, b"<table:table-row", b"rows")
        * max(
            (reach(row, b"<table:table-cell", b"columns") for row in sheet.split(b"<table:table-row")[1:]),
            default=0,
        )
        for sheet in xml.split(b"</table:table>")
    )


def _calamine(book: Any, grid: Grid) -> None:
    sheet = book.get_sheet_by_name(grid.sheet)
    last_row, last_column = sheet.end or (0, 0)
    check_limit(
        "CELLS", (last_row + 1) * (last_column + 1), f"The number of cells in {grid.name}", "Split it"
    )
    _fill(grid, sheet.to_python(skip_empty_area=False))


def _xlsx(sheet: Any, archive: Archive, grid: Grid) -> None:
    if formula := _UNCALCULATED.search(archive.read(sheet._worksheet_path)):
        raise DataError(
            f"{grid.name}: the formula in {formula[1].decode()} has no stored result. ",
            advice("Save it from a spreadsheet program, or choose other sheets with {sheet}.", sheet=...),
        )
    # Some programs store a wrong extent, which would cut the sheet short.
    sheet.reset_dimensions()
    margin = _fill(grid, sheet.iter_rows(values_only=True))
    if any("%" in str(cell) for row in grid.rows[:HEADER_WITHIN] for cell in row):
        top = (
            cell
            for row in sheet.iter_rows(max_row=2 * HEADER_WITHIN)
            for cell in row
            if cell.data_type == "n"
        )
        grid.percentages = {cell.column - 1 - margin for cell in top if "%" in (cell.number_format or "")}


def _fill(grid: Grid, rows: Iterable[Sequence[Any]]) -> int:
    """Add the rows that are not empty, and return the number of empty columns cut from their left."""
    size = 0
    for line, values in enumerate(rows, start=1):
        row = [clean(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        if row:
            size += len(row)
            check_limit("CELLS", size, f"The number of cells in {grid.name}, so far,", "Split it")
            grid.rows.append(row)
            grid.lines.append(line)
    margin = min((next(at for at, cell in enumerate(row) if cell != "") for row in grid.rows), default=0)
    grid.rows = [row[margin:] for row in grid.rows]
    return margin
