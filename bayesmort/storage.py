"""One netCDF file for each result: datasets as groups, and everything else as JSON."""

import io
import json
import os
import secrets
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.limits import check_limit

FORMAT_VERSION = 1
_LIBRARIES = ("bayesmort", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "xarray")


@dataclass(frozen=True)
class Record:
    """A result taken apart: its settings, and its datasets by group path."""

    settings: dict[str, Any]
    groups: dict[str, xr.Dataset] = field(default_factory=dict)

    def under(self, prefix: str) -> dict[str, xr.Dataset]:
        return {f"{prefix}/{path}": group for path, group in self.groups.items()}

    def part(self, prefix: str, settings: dict[str, Any]) -> "Record":
        start = f"{prefix}/"
        inner = {
            path.removeprefix(start): group for path, group in self.groups.items() if path.startswith(start)
        }
        return Record(settings, inner)


def library_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions


def write(path: str | os.PathLike[str], kind: str, record: Record) -> None:
    """Write a record so that a crash or a full disk leaves any earlier file whole."""
    settings = json.dumps(record.settings, default=_plain)
    groups = {name: group.drop_encoding() for name, group in record.groups.items()}
    attributes = {
        "format": "bayesmort",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "settings": settings,
        "library_versions": json.dumps(library_versions()),
        "checksum": checksum(settings, groups),
    }
    # HDF5 does not recover from a failed write, so the file is put together in memory.
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups}).to_netcdf(buffer, engine="h5netcdf")
    write_bytes(path, buffer.getbuffer())


def write_bytes(path: str | os.PathLike[str], content: Any) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[str, Record]:
    """The kind of result in a file, and its record."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    opened: dict[str, xr.Dataset] = {}
    try:
        opened = xr.open_groups(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        attributes = opened["/"].attrs
        _check_format(path, attributes)
        values = sum(variable.size for group in opened.values() for variable in group.variables.values())
        check_limit("VALUES", values, f"The number of values in {path}", "Open it lazily with xarray")
        groups = {name.strip("/"): _in_memory(group) for name, group in opened.items() if group.variables}
        if checksum(attributes["settings"], groups) != attributes["checksum"]:
            raise ValueError("its checksum does not match")
        return str(attributes["kind"]), Record(json.loads(attributes["settings"]), groups)
    except (DataError, PermissionError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage as almost any kind of error.
        raise DataError(
            f"{path} is damaged, or is not a file saved by bayesmort ({error}). Restore it or save it again."
        ) from error
    finally:
        for group in opened.values():
            group.close()


def checksum(settings: str, groups: Mapping[str, xr.Dataset]) -> str:
    """A CRC-32 of the settings and of every variable's name and values."""
    total = zlib.crc32(settings.encode())
    for path, group in sorted(groups.items()):
        for name in sorted(map(str, group.variables)):
            values = group[name].values.ravel()
            total = zlib.crc32(f"{path}/{name}".encode(), total)
            if values.dtype.kind not in "fiub":
                total = zlib.crc32("\n".join(map(str, values)).encode(), total)
                continue
            for first in range(0, values.size, 1 << 20):
                total = zlib.crc32(
                    np.nan_to_num(values[first : first + (1 << 20)].astype("<f8"), nan=-1), total
                )
    return f"{total:08x}"


def _check_format(path: Any, attributes: Mapping[str, Any]) -> None:
    if attributes.get("format") != "bayesmort":
        raise DataError(f"{path} is a netCDF file, but bayesmort did not save it. Open it with xarray.")
    if (version := int(attributes["format_version"])) > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this bayesmort reads up to {FORMAT_VERSION}. "
            "Upgrade bayesmort."
        )


def _in_memory(group: xr.Dataset) -> xr.Dataset:
    group = group.compute().drop_encoding()
    text = {
        name: value.variable.astype(object)
        for name, value in group.coords.items()
        if value.dtype.kind in "UT"
    }
    return group.assign_coords(text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise DataError(
        f"{value!r} cannot be saved. Settings and attributes must be text, numbers or lists of them."
    )
