"""Public files that the package does not ship: found locally, or downloaded once and checked."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

from bayesmort.errors import DataError

TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class RemoteFile:
    """A file pinned by address and hash, kept as `<folder>/<name>` in the data folder or the cache."""

    folder: str
    name: str
    url: str
    sha256: str


def fetch(remote_file: RemoteFile) -> Path:
    """The file's local path: under $BAYESMORT_DATA if it is there, else in the cache, downloaded once.

    Raises
    ------
    DataError
        If the download fails, or a copy does not have the pinned hash.
    """
    if root := os.environ.get("BAYESMORT_DATA"):
        local = Path(root).expanduser() / remote_file.folder / remote_file.name
        if local.is_file():
            return _verified(local, remote_file)
    return _download(remote_file)


def cache_folder() -> Path:
    return Path(os.environ.get("BAYESMORT_CACHE") or pooch.os_cache("bayesmort")).expanduser()


def _verified(path: Path, remote_file: RemoteFile) -> Path:
    if pooch.file_hash(str(path)) != remote_file.sha256:
        raise DataError(
            f"{path} is not the expected file: its SHA-256 differs. "
            f"Replace it with an unchanged copy of {remote_file.url}."
        )
    return path


def _download(remote_file: RemoteFile) -> Path:
    target = cache_folder() / remote_file.folder / remote_file.name
    try:
        pooch.retrieve(
            remote_file.url,
            known_hash=f"sha256:{remote_file.sha256}",
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS),
        )
    except (OSError, ValueError) as error:
        cause = type(error).__name__ if isinstance(error, OSError) else "its SHA-256 is not the expected one"
        raise DataError(
            f"Could not download {remote_file.name} ({cause}). Get it from {remote_file.url} and save it "
            f"as {target}, or as {remote_file.folder}/{remote_file.name} in the folder that the "
            "environment variable BAYESMORT_DATA names."
        ) from error
    return target
