"""Excel workbooks."""

import io
import re
import warnings
from typing import Any

from bayesmort.errors import DataError, Option
from bayesmort.limits import check_limit
from bayesmort.readers.formats.files import Archive
from bayesmort.readers.options import HEADER_WITHIN, Options, advice, listing
from bayesmort.readers.parsing.cells import Grid, clean
from bayesmort.readers.parsing.words import same_label

_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def sheet_grids(content: bytes, archive: Archive, options: Options) -> list[Grid]:
    """The sheets that the user names, or else every visible one."""
    import openpyxl

    archive.check_size(archive.members)
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = choose_parts([sheet.title for sheet in book.worksheets], options, archive.name)
            chosen = [book[name] for name in names if options.sheet or book[name].sheet_state == "visible"]
            grids = [_grid(sheet, archive) for sheet in chosen]
            if hidden := [name for name in names if book[name] not in chosen]:
                for grid in grids:
                    grid.remarks.append(f"hidden sheets not read: {listing(hidden)}")
            return grids
    except DataError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl with errors of every type
        raise DataError(f"{archive.name} is not a readable workbook ({error}). Save it again.") from None


def choose_parts(names: list[str], options: Options, file: str) -> list[str]:
    chosen = []
    for wanted in options.sheet:
        if not (found := [name for name in names if same_label(name, wanted)]):
            raise DataError(
                f"{file} has no {wanted!r}. For ", Option("sheet"), f", choose among {listing(names, 20)}."
            )
        chosen.append(wanted if wanted in found else found[0])
    return list(dict.fromkeys(chosen)) or names


def _grid(sheet: Any, archive: Archive) -> Grid:
    name = f"{archive.name}, sheet {sheet.title!r}"
    if formula := _UNCALCULATED.search(archive.read(sheet._worksheet_path)):
        raise DataError(
            f"{name}: the formula in {formula[1].decode()} has no stored result. ",
            advice(
                "Open and save it in a spreadsheet program, or choose other sheets with {sheet}.", sheet=...
            ),
        )
    # Some programs store a wrong extent, which would cut the sheet short.
    sheet.reset_dimensions()
    grid = Grid(name, [], [], "sheet", file=archive.name, sheet=sheet.title)
    size = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        row = [clean(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        if row:
            size += len(row)
            check_limit("CELLS", size, f"The number of cells in {name}, so far,", "Split the sheet")
            grid.rows.append(row)
            grid.lines.append(line)
    margin = min((next(at for at, cell in enumerate(row) if cell != "") for row in grid.rows), default=0)
    grid.rows = [row[margin:] for row in grid.rows]
    if any("%" in str(cell) for row in grid.rows[:HEADER_WITHIN] for cell in row):
        top = (cell for row in sheet.iter_rows(max_row=2 * HEADER_WITHIN) for cell in row)
        grid.percentages = {
            cell.column - 1 - margin
            for cell in top
            if cell.data_type == "n" and "%" in (cell.number_format or "")
        }
    return grid
