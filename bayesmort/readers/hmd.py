"""Folders and zips of Human Mortality Database files."""

import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath

import xarray as xr

from bayesmort.errors import DataError, Option
from bayesmort.readers.detection.header import find_header
from bayesmort.readers.formats.delimited import text_grid
from bayesmort.readers.formats.files import Archive, read_bytes
from bayesmort.readers.options import Options, listing
from bayesmort.readers.parsing.cells import Grid
from bayesmort.readers.pipeline import dataset_from

_NAME = re.compile(r"(?:(\w+)\.)?(?:(deaths|exposures)_([15])x1|(population)(5?))\.txt", re.IGNORECASE)
_GENERIC_FOLDER = re.compile(r"stats|population5?|(deaths|exposures)(_\dx\d+)?", re.IGNORECASE)
_KINDS = {"deaths": "deaths", "exposures": "exposure", "population": "exposure"}


def read_hmd(
    path: str | os.PathLike[str], countries: str | Iterable[str] | None = None, sex: str | None = None
) -> xr.Dataset:
    """Read deaths and exposures from a folder or a zip of Human Mortality Database files.

    Parameters
    ----------
    path
        A folder or zip with files such as `AUT.Deaths_1x1.txt` or `AUT/STATS/Deaths_1x1.txt`, and the
        matching exposures. The 5x1 files are read if a country has no 1x1 files. Where a country has no
        exposures, they are derived from its `Population.txt`.
    countries
        HMD's codes, such as `["AUT", "CZE"]`, in the order wanted. By default, all that are there.
    sex
        "female", "male" or "total". By default both sexes, labelled like `AUT_female`.

    Returns
    -------
    xarray.Dataset
        Deaths and exposures over every year that any country covers; NaN where a country has none.
    """
    location = Path(path).expanduser()
    archive = None if location.is_dir() else Archive(read_bytes(location), location.name)
    members = archive.members if archive else _members(location)
    files = _index(members, location)
    chosen = _choose(files, _codes(files, countries, location), location)
    if archive:
        archive.check_size(list(chosen.values()))
    content: Callable[[str], bytes] = archive.read if archive else lambda name: read_bytes(location / name)

    options = Options(sex=sex, header_finder=find_header)
    grids: list[Grid] = []
    for (code, kind), member in chosen.items():
        grid = text_grid(content(member), member, options)
        grid.labels, grid.measure = [code], _KINDS[kind]
        grids.append(grid)
    return dataset_from([grids], options)


def holds_hmd(path: Path) -> bool:
    """Whether a path is a folder with an HMD file, or a zip with several."""
    try:
        members = _members(path) if path.is_dir() else zipfile.ZipFile(path).namelist()
    except (OSError, zipfile.BadZipFile):
        return False  # `read` says what is wrong with it
    found = [name for member in members if (name := _NAME.fullmatch(PurePosixPath(member).name))]
    return any(name[2] for name in found) and (path.is_dir() or len(found) > 1)


def _members(folder: Path) -> list[str]:
    files = (file for depth in range(4) for file in folder.glob("*/" * depth + "*.[tT][xX][tT]"))
    return sorted(file.relative_to(folder).as_posix() for file in files)


def _index(members: list[str], location: Path) -> dict[tuple[str, str, str], list[str]]:
    """The files by country code, kind and grid. A file without a code takes its folder's name."""
    files: dict[tuple[str, str, str], list[str]] = {}
    for member in members:
        path = PurePosixPath(member)
        if name := _NAME.fullmatch(path.name):
            outer = location.resolve()
            folders = [*reversed(path.parent.parts), outer.stem, outer.parent.name, "all"]
            code = name[1] or next(
                folder for folder in folders if folder and not _GENERIC_FOLDER.fullmatch(folder)
            )
            kind, size = (name[2] or name[4]).lower(), f"{name[3] or name[5] or 1}x1"
            files.setdefault((code, kind, size), []).append(member)
    if all(kind == "population" for _, kind, _ in files):
        raise DataError(
            f"{location} holds no HMD files named like AUT.Deaths_1x1.txt and AUT.Exposures_1x1.txt. "
            "Read other files with ",
            Option("read", text="bayesmort.read"),
            ".",
        )
    return files


def _codes(
    files: Iterable[tuple[str, str, str]], countries: str | Iterable[str] | None, location: Path
) -> list[str]:
    present = {code.upper(): code for code, kind, _ in sorted(files) if kind != "population"}
    wanted = (
        list(present) if countries is None else [countries] if isinstance(countries, str) else list(countries)
    )
    if (absent := [code for code in wanted if str(code).upper() not in present]) or not wanted:
        raise DataError(
            f"{location} has no files for {listing(absent) or 'an empty list'}. Choose ",
            Option("countries"),
            f" among {listing(present.values(), 60)}.",
        )
    return [present[code.upper()] for code in wanted]


def _choose(
    files: dict[tuple[str, str, str], list[str]], codes: list[str], location: Path
) -> dict[tuple[str, str], str]:
    def wanted(size: str) -> Iterator[tuple[str, str]]:
        for code in codes:
            derived = (code, "exposures", size) not in files and (code, "population", size) in files
            yield from [(code, "deaths"), (code, "population" if derived else "exposures")]

    for size in ("1x1", "5x1"):
        if all((*part, size) in files for part in wanted(size)):
            chosen = {part: files[*part, size] for part in wanted(size)}
            if copies := next((members for members in chosen.values() if len(members) > 1), None):
                raise DataError(f"{location} holds both {copies[0]} and {copies[1]}. Name the folder of one.")
            return {part: members[0] for part, members in chosen.items()}
    code, kind = next(part for part in wanted("1x1") if (*part, "1x1") not in files)
    raise DataError(
        f"{location} has no {code}.{kind.title()}_1x1.txt. Add it, or leave {code} out with ",
        Option("countries", ...),
        ".",
    )
