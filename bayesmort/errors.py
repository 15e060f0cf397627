"""The errors and warnings that users can catch, the messages they carry, and checks of simple arguments.

A message that names an argument holds it as an `Option`, so that the command line can show it as a flag::

    raise DataError("The rates are too high. Read the file with ", Option("scale", 1000), ".")
    raise OptionError("stress", f"must be below 1; got {stress}.")
    warn(Message("2020 is unusual. Fit with ", Option("shock_years", [2020]), "."), ForecastWarning)
"""

import numbers
import secrets
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_NO_VALUE = object()


@dataclass(init=False)
class Option:
    """An argument that a message names, with the value that it advises.

    `Option("last_age")` reads ``last_age``, `Option("scale", 1000)` reads ``scale=1000``, and
    `Option("sheet", ...)` reads ``sheet=``. `text` gives any other Python spelling, such as a method call.
    `value` holds only what JSON can, with None wherever the user must choose.
    """

    name: str
    value: Any
    text: str

    def __init__(self, name: str, value: Any = _NO_VALUE, text: str | None = None) -> None:
        if text is None:
            text = name if value is _NO_VALUE else f"{name}={'' if value is ... else _python(value)}"
        self.name, self.value, self.text = name, _plain(value), text

    def __str__(self) -> str:
        return self.text


class Message(str):
    """Text joined from strings, options, other messages and errors. It is a `str` that keeps its parts.

    Attributes
    ----------
    parts : tuple of str and Option
    category : type or None
        The class of the warning that it was issued as.
    """

    parts: tuple[str | Option, ...]
    category: type[Warning] | None

    def __new__(cls, *pieces: object, category: type[Warning] | None = None) -> "Message":
        parts: list[str | Option] = []
        for piece in pieces:
            if isinstance(piece, BaseException) and len(piece.args) == 1 and str(piece) == piece.args[0]:
                piece = piece.args[0]
            if isinstance(piece, Message):
                parts += piece.parts
            else:
                parts.append(piece if isinstance(piece, Option) else str(piece))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts, message.category = tuple(parts), category
        return message

    @classmethod
    def joined(cls, separator: str, pieces: Iterable[object]) -> "Message":
        """As `separator.join(pieces)`, which would lose the options."""
        return cls(*[part for piece in pieces for part in (separator, piece)][1:])

    @property
    def options(self) -> tuple[Option, ...]:
        """The arguments that the message names."""
        return tuple(part for part in self.parts if isinstance(part, Option))


class _CarriesMessage(Exception):
    def __init__(self, *pieces: object) -> None:
        super().__init__(Message(*pieces))

    @property
    def options(self) -> tuple[Option, ...]:
        """The arguments that the message names, each with a `name` and the `value` that it advises."""
        return Message(self).options


class DataError(_CarriesMessage, ValueError):
    """The data or a file cannot be used. The message names the place and the remedy."""


class OptionError(_CarriesMessage, ValueError):
    """An argument has a value that cannot be used. The message starts with the argument's name."""

    def __init__(self, name: str, *problem: object) -> None:
        # A message may stand for the name, as in "Each of sources". Unpickling passes one alone.
        subject = Option(name) if name.isidentifier() else name
        super().__init__(Message.joined(" ", [subject, Message(*problem)]) if problem else name)


class DataWarning(_CarriesMessage, UserWarning):
    """The data can be used, but something in it may change the results."""


class ConvergenceWarning(_CarriesMessage, UserWarning):
    """A fit has not converged. The message names the parameter and a remedy."""


class ForecastWarning(_CarriesMessage, UserWarning):
    """A forecast implies something implausible, or rests on an unusual year."""


CATEGORIES: tuple[type[Warning], ...] = (DataWarning, ConvergenceWarning, ForecastWarning)
_listeners: ContextVar[tuple[tuple[list[Message], bool], ...]] = ContextVar("listeners", default=())


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep in the package it arises."""
    message = Message(message, category=category)
    for messages, hold in reversed(_listeners.get()):
        messages.append(message)
        if hold:
            return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message), stacklevel=level)


@contextmanager
def noting_warnings(hold: bool = False) -> Iterator[list[Message]]:
    """List this thread's warnings. With `hold` they are not issued, and the caller must report them."""
    messages: list[Message] = []
    token = _listeners.set((*_listeners.get(), (messages, hold)))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def category_of(warning: str) -> type[Warning]:
    """The class that a kept warning was issued as."""
    return getattr(warning, "category", None) or DataWarning


def _python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_python(key)}: {_python(item)}" for key, item in value.items()) + "}"
    return "..." if value is ... else repr(_plain(value))


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or value is ... or value is _NO_VALUE:
        return None
    return value if isinstance(value, int | float) else str(value)


def check_seed(seed: Any) -> int:
    """The seed, or a fresh one to record if there is none."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if value not in tuple(allowed):
        raise OptionError(name, f"must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(name, f"must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_levels(levels: Any) -> tuple[float, ...]:
    """Interval levels as a tuple, each strictly between 0 and 1."""
    checked = (levels,) if isinstance(levels, numbers.Real) else tuple(levels)
    for level in checked:
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise OptionError("levels", f"must lie between 0 and 1, such as 0.95 for 95%; got {level!r}.")
    return tuple(dict.fromkeys(float(level) for level in checked))
