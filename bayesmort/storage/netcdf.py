"""Writing a record as a netCDF file, and reading it back."""

import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import xarray as xr

from bayesmort.errors import DataError
from bayesmort.limits import check_limit
from bayesmort.storage import checksums
from bayesmort.storage.atomic import PartialFile, check_target, replacing
from bayesmort.storage.record import Record, Stream, from_json, to_json
from bayesmort.storage.upgrade import upgrade

FORMAT_VERSION = 2
_LIBRARIES = ("bayesmort", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "statsmodels", "xarray")
_CHECKED = ("kind", "settings", "attributes")


def write(path: str | os.PathLike[str], kind: str, record: Record, streams: Sequence[Stream] = ()) -> None:
    """Write a record so that a crash or a full disk leaves any earlier file whole."""
    check_target(path)
    streamed = sum(math.prod(record.groups[s.group].sizes[dim] for dim in s.dims) for s in streams)
    remedy = "Ask for fewer draws or years, or save the fit, which can forecast again"
    check_limit("VALUES", _size(record.groups.values()) + streamed, "The number of values to save", remedy)
    root = {
        "format": "bayesmort",
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "settings": to_json(record.settings),
        "attributes": to_json({name: _attributes(group) for name, group in record.groups.items()}),
        "library_versions": _library_versions(),
    }
    groups = {name: _bare(group) for name, group in record.groups.items()}
    texts, digests = [str(root[name]) for name in _CHECKED], checksums.digests(groups)
    root["checksum"] = "unfinished" if streams else checksums.combine(texts, digests)
    buffer = io.BytesIO()
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups}).to_netcdf(buffer, engine="h5netcdf")
    with replacing(path) as file:
        # Not getbuffer: some Python releases crash on collecting one that a traceback holds.
        file.write(buffer.getvalue())
        file.check()
        if streams:
            _append(file, streams, texts, digests)
        checksums.seal(file)


def read(path: str | os.PathLike[str]) -> tuple[str, Record]:
    """The kind of result in a file, and its record. All of it is in memory, so the file may then change."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    with source.open("rb") as file:
        try:
            # HDF5 can hang on damaged bytes, so they are checked before it sees them.
            if checksums.seal_is_broken(file):
                raise ValueError("its bytes have changed")
            file.seek(0)
            return _parse(file, path)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage as almost any kind of error.
            raise DataError(
                f"{path} is damaged, or is not a file saved by bayesmort ({error}). "
                "Restore it or save it again."
            ) from error


def _parse(file: Any, path: Any) -> tuple[str, Record]:
    opened = xr.open_groups(
        file,
        engine="h5netcdf",
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        phony_dims="sort",
    )
    try:
        root = opened["/"].attrs
        _check_format(path, root)
        remedy = "Open it lazily with xarray"
        check_limit("VALUES", _size(opened.values()), f"The number of values in {path}", remedy)
        groups = {name.strip("/"): _in_memory(group) for name, group in opened.items() if group.variables}
    finally:
        for group in opened.values():
            group.close()
    if checksums.checksum([root[name] for name in _CHECKED], groups) != root["checksum"]:
        raise ValueError("its checksum does not match")
    for name, held in from_json(root["attributes"]).items():
        group = groups.setdefault(name, xr.Dataset())
        group.attrs = held["group"]
        for label, variable in group.variables.items():
            variable.attrs = held["variables"].get(label, {})
    return root["kind"], Record(upgrade(from_json(root["settings"]), int(root["format_version"])), groups)


def _append(file: PartialFile, streams: Sequence[Stream], texts: list[str], digests: dict[str, int]) -> None:
    import h5netcdf

    with h5netcdf.File(file, "a") as netcdf:
        for stream in streams:
            variable = netcdf[stream.group].create_variable(stream.name, stream.dims, "<f8")
            digest = 0
            for at, slab in zip(range(variable.shape[0]), stream.slabs, strict=True):
                variable[at] = slab.reshape(variable.shape[1:])
                file.check()
                digest = checksums.add_values(digest, slab)
            sizes = dict(zip(stream.dims, variable.shape, strict=True))
            digests[checksums.heading(stream.group, stream.name, sizes)] = digest
        netcdf.attrs["checksum"] = checksums.combine(texts, digests)
    file.check()


def _check_format(path: Any, root: Mapping[str, Any]) -> None:
    if str(root.get("format")) != "bayesmort":
        raise DataError(f"{path} is a netCDF file, but bayesmort did not save it. Open it with xarray.")
    if (version := int(root["format_version"])) > FORMAT_VERSION:
        raise DataError(
            f"{path} has the newer format version {version}, and this bayesmort reads up to "
            f"{FORMAT_VERSION}. Upgrade bayesmort."
        )


def _size(groups: Iterable[xr.Dataset]) -> int:
    return sum(variable.size for group in groups for variable in group.variables.values())


def _attributes(group: xr.Dataset) -> dict[str, Any]:
    variables = {name: variable.attrs for name, variable in group.variables.items() if variable.attrs}
    return {"group": group.attrs, "variables": variables}


def check_savable(group: xr.Dataset) -> None:
    """Refuse what would not come back from a file as it went in."""
    to_json(_attributes(group))
    for name, variable in group.variables.items():
        if variable.dtype.kind not in "fiub" and not all(isinstance(v, str) for v in variable.values.flat):
            raise DataError(
                f"{name!r} cannot be saved: it must hold only numbers or only text. Convert it, or leave it "
                f"out of the data with drop_vars({name!r})."
            )
        if not isinstance(name, str) or name.split() != [name] or "/" in name:
            raise DataError(f"{name!r} cannot be saved: a netCDF name has no space and no slash. Rename it.")


def _bare(group: xr.Dataset) -> xr.Dataset:
    """Without attributes, since netCDF readers act on some, such as scale_factor, and change the values."""
    check_savable(group)
    bare = group.drop_encoding().copy()
    bare.attrs = {}
    for variable in bare.variables.values():
        variable.attrs = {}
    return bare


def _in_memory(group: xr.Dataset) -> xr.Dataset:
    group = group.compute().drop_encoding()
    text = {
        name: value.variable.astype(object)
        for name, value in group.coords.items()
        if value.dtype.kind in "UT"
    }
    return group.assign_coords(text)


@cache
def _library_versions() -> str:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return to_json(versions)
