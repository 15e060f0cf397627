"""Noticing damage: a checksum of what a file holds, and a seal on its bytes.

Both are part of the format. Files that are already saved depend on every detail of them.
"""

import os
import zlib
from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np
import xarray as xr

_SEAL = b"\nbayesmort crc32 "
_SEAL_BYTES = len(_SEAL) + 8
_CHUNK = 1 << 20


def checksum(texts: Iterable[str], groups: Mapping[str, xr.Dataset]) -> str:
    """A CRC-32 of some texts and of every variable's name, dimensions and values."""
    return combine(texts, digests(groups))


def digests(groups: Mapping[str, xr.Dataset]) -> dict[str, int]:
    return {
        heading(path, str(name), dict(variable.sizes)): add_values(0, variable.values)
        for path, group in groups.items()
        for name, variable in group.variables.items()
    }


def heading(path: str, name: str, sizes: Mapping) -> str:
    return f"{path}/{name}({','.join(f'{dim}={size}' for dim, size in sizes.items())})"


def add_values(total: int, values: np.ndarray) -> int:
    flat = values.ravel()
    if flat.dtype.kind not in "fiub":
        return zlib.crc32("".join(f"{text}\0" for text in flat).encode(), total)
    for first in range(0, flat.size, _CHUNK):
        chunk = flat[first : first + _CHUNK].astype("<f8")
        chunk[np.isnan(chunk)] = np.nan  # NaN has many bit patterns
        total = zlib.crc32(chunk.data, total)
    return total


def combine(texts: Iterable[str], by_variable: Mapping[str, int]) -> str:
    lines = [*texts, *(f"{name} {digest:08x}" for name, digest in sorted(by_variable.items()))]
    total = zlib.crc32("\n".join(lines).encode())
    return f"{total:08x}"


def seal(file: IO[bytes]) -> None:
    """Append a CRC-32 of the file. HDF5 ignores what follows its own end."""
    file.write(_SEAL + _of_bytes(file, file.seek(0, os.SEEK_END)))


def seal_is_broken(file: IO[bytes]) -> bool:
    """Whether a sealed file's bytes have changed. A copy that a netCDF tool made has no seal."""
    size = file.seek(0, os.SEEK_END) - _SEAL_BYTES
    file.seek(max(size, 0))
    end = file.read()
    return end.startswith(_SEAL) and end != _SEAL + _of_bytes(file, size)


def _of_bytes(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    total = 0
    for first in range(0, size, _CHUNK):
        total = zlib.crc32(file.read(min(_CHUNK, size - first)), total)
    return b"%08x" % total
