"""Getting a file's bytes and text, within the limits."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from bayesmort.errors import DataError, Option
from bayesmort.limits import check_limit, limit
from bayesmort.readers.options import READ_HMD

ZIP_MAGIC = b"PK\x03\x04"
_SPLIT = "Split it, or keep only the populations and years that you need"
_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_STRAY = re.compile("[\udc80-\udcff]")
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        path = path.expanduser()
        if path.is_dir():
            raise DataError(f"{path} is a folder. Name a file, or read HMD files with ", READ_HMD, ".")
        check_limit("FILE_BYTES", path.stat().st_size, f"The size of {path.name} in bytes", _SPLIT)
        with path.open("rb") as file:
            return _bounded(file, "FILE_BYTES", f"The size of {path.name} in bytes")
    except FileNotFoundError:
        raise DataError(f"There is no file {path}.") from None
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None


def unpack(content: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2 or xz file; other content as it is."""
    for magic, opener in _PACKED.items():
        if content.startswith(magic):
            try:
                with opener(io.BytesIO(content)) as file:
                    content = _bounded(file, "UNPACKED_BYTES", f"The unpacked size of {name} in bytes")
            except DataError:
                raise
            except _DAMAGE as error:
                raise _damaged(name, error) from None
            if content.startswith(tuple(_PACKED)):
                raise DataError(f"{name} is compressed twice. Unpack it first.")
            break
    return content


class Archive:
    """A zip file whose members are read into memory and never written to disk."""

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise _damaged(name, error) from None
        self.members = [
            info.filename
            for info in self._zip.infolist()
            if not info.filename.endswith("/") and not PurePosixPath(info.filename).name.startswith(".")
        ]

    def check_size(self, members: list[str]) -> None:
        size = sum(self._zip.getinfo(member).file_size for member in members)
        check_limit("UNPACKED_BYTES", size, f"The unpacked size of {self.name} in bytes", _SPLIT)

    def read(self, member: str) -> bytes:
        self.check_size([member])
        try:
            with self._zip.open(member) as file:
                return file.read(self._zip.getinfo(member).file_size + 1)
        except _DAMAGE as error:
            raise _damaged(self.name, error) from None


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. What is neither marked nor Unicode is taken as Western European."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    certain = marked or encoding or _unmarked_utf16(content[:2000])
    if not certain and not content.isascii():
        content = _mend_stray_bytes(content)
    for codec in [certain] if certain else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(codec)
        except (UnicodeError, LookupError):
            continue
        text = text.rstrip("\x1a")
        if "\x00" in text:
            line = text.count("\n", 0, text.index("\x00")) + 1
            raise DataError(f"{name} is not text, or is damaged: line {line} holds a zero byte.")
        return text, codec
    raise DataError(
        f"{name} is not valid {certain}. Save it again, or name its encoding with ",
        Option("encoding", ...),
        ".",
    )


def _mend_stray_bytes(content: bytes) -> bytes:
    """UTF-8 with a few Western European bytes pasted in is still UTF-8."""
    text = content.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if not 0 < 2 * strays < len(text) - len(text.encode("ascii", "ignore")):
        return content
    return _STRAY.sub(
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text
    ).encode()


def _unmarked_utf16(start: bytes) -> str | None:
    for codec, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return codec
    return None


def _bounded(file: Any, limit_name: str, what: str) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(min(1 << 22, limit(limit_name) + 1)):
        chunks.append(chunk)
        size += len(chunk)
        check_limit(limit_name, size, f"{what}, so far,", _SPLIT)
    return b"".join(chunks)


def _damaged(name: str, error: Exception) -> DataError:
    return DataError(f"{name} is damaged or locked by a password ({error}). Download or save it again.")
