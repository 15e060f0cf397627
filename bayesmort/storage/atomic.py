"""Replacing a file so that a crash or a full disk leaves the old one whole."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class PartialFile(io.FileIO):
    """A file that holds back a failed write until `check`, because HDF5 does not recover from one."""

    _failure: BaseException | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except BaseException as failure:
            self._failure = failure
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as failure:
            self._failure = self._failure or failure
            return size or 0

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure


def check_target(path: str | os.PathLike[str]) -> Path:
    """The file that `path` leads to, once it is known that it may be written."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise FileExistsError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"Cannot write {path}: it, or its folder, is read-only.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[PartialFile]:
    """A new file that takes the place of `path` once all of it is on the disk."""
    target = check_target(path)
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with PartialFile(partial, "x+") as file:
            if target.exists():
                shutil.copymode(target, partial)
            yield file
            file.check()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(
            error.errno, f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged"
        ) from error
    finally:
        partial.unlink(missing_ok=True)
