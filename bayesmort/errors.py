"""The errors and warnings that users can catch, and checks of simple arguments."""

import numbers
import secrets
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)
_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())


class DataError(ValueError):
    """The data or a file cannot be used. The message names the place and the remedy."""


class DataWarning(UserWarning):
    """The data can be used, but something in it may change the results."""


class ConvergenceWarning(UserWarning):
    """A fit has not converged. The message names the parameter and a remedy."""


class ForecastWarning(UserWarning):
    """A forecast implies something implausible, or rests on an unusual year."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the user's line, however deep in the package it arises."""
    for messages, hold in reversed(_listeners.get()):
        messages.append(message)
        if hold:
            return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def noting_warnings(hold: bool = False) -> Iterator[list[str]]:
    """List this thread's warnings. With `hold` they are not issued, and the caller must report them."""
    messages: list[str] = []
    token = _listeners.set((*_listeners.get(), (messages, hold)))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def check_seed(seed: Any) -> int:
    """The seed, or a fresh one to record if there is none."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if value not in tuple(allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_levels(levels: Any) -> tuple[float, ...]:
    """Interval levels as a tuple, each strictly between 0 and 1."""
    checked = (levels,) if isinstance(levels, numbers.Real) else tuple(levels)
    for level in checked:
        if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
            raise ValueError(f"levels must lie between 0 and 1, such as 0.95 for 95%; got {level!r}.")
    return tuple(dict.fromkeys(float(level) for level in checked))
