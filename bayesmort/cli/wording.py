"""The library's messages name Python arguments. This gives them as flags."""

import shlex
from collections.abc import Collection
from typing import Any

from bayesmort.errors import Message, Option

_RENAMED = {"year": "--valuation-year", "models": "--model"}
_PLACEHOLDERS = {"--columns": "HEADER", "--where": "FROM..TO", "--replace": "NEW"}
_MODEL_OPTIONS = ("link", "clip", "innovations", "reference", "deviations", "match_deaths")


# What the command line has in place of a Python call.
_INSTEAD = {
    "diagnostics": "folds.csv in the --out folder",
    "read_hmd": "their folder or zip as DATA",
    "read": "a file as DATA",
}


def reword(message: object, flags: Collection[str]) -> str:
    """The message with each of its options that has one of the `flags` written for a shell."""
    parts = Message(message).parts
    return "".join(_as_flag(p, flags) if isinstance(p, Option) else p for p in parts)


def _as_flag(option: Option, flags: Collection[str]) -> str:
    flag = _RENAMED.get(option.name, f"--{option.name.replace('_', '-')}")
    if flag in flags:
        return flag if option.value is None else _written(flag, option.value)
    if option.name in _MODEL_OPTIONS and option.value is not None and "--model-option" in flags:
        return _written("--model-option", {option.name: option.value})
    return _INSTEAD.get(option.name, option.text)


def _written(flag: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, dict):
        pairs = (
            f"{name}={_PLACEHOLDERS.get(flag, 'VALUE') if item is None else item}"
            for name, items in value.items()
            for item in (items if isinstance(items, list) else [items])
        )
        return " ".join(f"{flag} {shlex.quote(pair)}" for pair in pairs)
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    # A bare point or comma would be lost in the sentence around it.
    return f"{flag} {repr(text) if text in ('.', ',') else shlex.quote(text)}"
