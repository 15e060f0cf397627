"""A result taken apart for saving."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import CATEGORIES, DataError, Message, Option

# JSON has no NaN or infinity, and strict parsers refuse Python's spelling of them.
_FLOAT = "$float"
_MESSAGE = "$message"
_CATEGORIES = {category.__name__: category for category in (*CATEGORIES, RuntimeWarning)}


@dataclass(frozen=True)
class Stream:
    """A variable too large to hold twice, given one step of its first dimension at a time.

    The coordinates of its group give the sizes of `dims`.
    """

    group: str
    name: str
    dims: tuple[str, ...]
    slabs: Iterable[np.ndarray]


@dataclass(frozen=True)
class Record:
    """A result's settings, and its datasets by group path."""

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


def to_json(settings: Any) -> str:
    return json.dumps(_plain(settings), allow_nan=False)


def from_json(text: str) -> Any:
    return json.loads(text, object_hook=_revived)


def _revived(held: dict[str, Any]) -> Any:
    if list(held) == [_FLOAT]:
        return float(held[_FLOAT])
    if list(held) == [_MESSAGE]:
        saved = held[_MESSAGE]
        parts = (part if isinstance(part, str) else Option(**part) for part in saved["parts"])
        return Message(*parts, category=_CATEGORIES.get(saved["category"]))
    return held


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {_FLOAT: str(value)}
    if isinstance(value, Message) and value.category:
        parts = [part if isinstance(part, str) else _plain(asdict(part)) for part in value.parts]
        return {_MESSAGE: {"category": value.category.__name__, "parts": parts}}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(part) for key, part in value.items()}
    raise DataError(
        f"{value!r} cannot be saved. Settings and attributes must be text, numbers, lists of them, or "
        "dicts with text keys. Convert it with str(), or remove it."
    )
