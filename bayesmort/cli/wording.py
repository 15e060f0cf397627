"""The library's messages name Python arguments. This gives them as flags."""

import ast
import re
import shlex
from collections.abc import Collection
from typing import Any

from bayesmort.errors import Message, Option

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"{_TEXT}|\{{(?:{_TEXT}|[^{{}}])*\}}|\[(?:{_TEXT}|[^][])*\]|-?\d+(?:\.\d+)?|True|False|None|\.\.\."
# Quoted text comes first and is passed over, so that a user's label is never reworded.
_PIECES = re.compile(
    rf"(?<![\w=(])(?:{_TEXT})"
    rf"|data\.drop_sel\((?P<dropped>\w+)=(?P<labels>{_VALUE})\)"
    r"|data\.sel\(age=slice\((?:(?P<low>\d+), )?(?P<high>\d+)\)\)"
    r"|fit\.forecast\((?P<horizon>\d+)\)"
    rf"|(?<![\w(/.-])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?"
    r"|(?<![\w/.-])(?:bayesmort\.)?(?P<word>[a-z]+_[a-z]+)(?![\w/(]|\.\w)"
    r"|^(?P<subject>[a-z]+)(?= (?:must|is a number|is the|applies|labels|keeps|lists) )"
    r"|(?<=(?:key|ach) of )(?P<container>[a-z]+)(?= must|$)"
)
_PHRASES = {
    "aise draws or thin": "aise --draws or --thin",
    "Raise draws.": "Raise --draws.",
    "See the result's diagnostics.": "See folds.csv in the --out folder.",
    "or False to": "or --no-open-age to",
    "with bayesmort.read_hmd": "by giving their folder or zip as DATA",
    "Read other files with bayesmort.read.": "For other data, name a file.",
    "an ARIMA order (p, d, q)": "an ARIMA order p,d,q",
    "Use past='fitted', another": "Use another",
    "edges must": "--group-ages must",
    " For low values use tail='lower'.": "",
    "or a dict of these by index": "or INDEX=RULE",
}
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
    return "".join(_as_flag(p, flags) if isinstance(p, Option) else _search(p, flags) for p in parts)


def _as_flag(option: Option, flags: Collection[str]) -> str:
    flag = _RENAMED.get(option.name, f"--{option.name.replace('_', '-')}")
    if flag in flags:
        return flag if option.value is None else _written(flag, option.value)
    if option.name in _MODEL_OPTIONS and option.value is not None and "--model-option" in flags:
        return _written("--model-option", {option.name: option.value})
    return _INSTEAD.get(option.name, option.text)


def _search(message: str, flags: Collection[str]) -> str:
    def flag_of(name: str) -> str | None:
        flag = _RENAMED.get(name, f"--{name.replace('_', '-')}")
        return flag if flag in flags else None

    def rewrite(found: re.Match[str]) -> str:
        if found["dropped"] and "--drop" in flags:
            return _written("--drop", {found["dropped"]: _literal(found["labels"])})
        if found["high"] and "--where" in flags:
            return f"--where age={found['low'] or ''}..{found['high']}"
        if found["horizon"]:
            return f"a forecast with --horizon {found['horizon']}"
        if name := found["name"]:
            if flag := flag_of(name):
                return _written(flag, _literal(found["value"])) if found["value"] else flag
            if name in _MODEL_OPTIONS and found["value"] and "--model-option" in flags:
                return _written("--model-option", {name: _literal(found["value"])})
        return flag_of(found["word"] or found["subject"] or found["container"] or "-") or found[0]

    message = _PIECES.sub(rewrite, message)
    for python, shell in _PHRASES.items():
        message = message.replace(python, shell)
    return message


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _written(flag: str, value: Any) -> str:
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, dict):
        pairs = (
            f"{name}={_PLACEHOLDERS.get(flag, 'VALUE') if item in (..., None) else item}"
            for name, items in value.items()
            for item in (items if isinstance(items, list) else [items])
        )
        return " ".join(f"{flag} {shlex.quote(pair)}" for pair in pairs)
    text = ",".join(map(str, value)) if isinstance(value, list) else "..." if value is ... else str(value)
    # A bare point or comma would be lost in the sentence around it.
    return f"{flag} {repr(text) if text in ('.', ',') else shlex.quote(text)}"
