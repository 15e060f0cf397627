"""Trying an error's advice before it is given.

A sentence of an error that gives options their values is one remedy. Each remedy is tried on the source, and
is left out if it leads to the same error, to a dead end, or to figures that are no human mortality.
"""

import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import xarray as xr

from bayesmort.data.plausibility import implausibility
from bayesmort.errors import DataError, Message, Option

# An error that asks for one of these is a step forward, though we cannot supply the answer ourselves.
_ONLY_THE_USER_KNOWS = {"exposure", "years", "ages"}

Attempt = Callable[[dict[str, Any]], xr.Dataset]


def with_sound_advice(error: DataError, attempt: Attempt, given: dict[str, Any], trials: int) -> DataError:
    """The error without the remedies that fail. After `trials` attempts, the rest are given untried."""
    budget = iter(range(trials))
    kept: list[str] = []
    failures: list[str] = []
    for at, sentence in enumerate(sentences(error)):
        failure = (
            _failure(sentence, attempt, given, {_problem(error)}, budget)
            if at and is_remedy(sentence)
            else ""
        )
        (failures if failure else kept).append(failure or sentence)
    left = {option.name for option in Message(*kept).options} - _ONLY_THE_USER_KNOWS
    if failures and not left and failures[0] != _problem(error):
        kept.append(Message("No other option helps, as it would lead to this: ", failures[0]))
    return DataError(Message.joined(" ", kept))


def _failure(
    remedy: Message, attempt: Attempt, given: dict[str, Any], seen: set[str], budget: Iterator[int]
) -> str:
    """Why following a remedy, and then any further advice, fails; or "" if it does not."""
    if next(budget, None) is None:
        return ""
    options = dict(given)
    for option in remedy.options:
        merge = isinstance(option.value, dict)
        options[option.name] = {**(options.get(option.name) or {}), **option.value} if merge else option.value
    try:
        return implausibility(attempt(options))
    except DataError as error:
        problem, *rest = sentences(error)
        if problem in seen:
            return problem
        remedies = list(filter(is_remedy, rest))
        if any(option.name in _ONLY_THE_USER_KNOWS for option in error.options) and not remedies:
            return ""
        works = any(not _failure(one, attempt, options, seen | {problem}, budget) for one in remedies)
        return "" if works else problem


def _problem(error: DataError) -> str:
    return sentences(error)[0]


def is_remedy(sentence: Message) -> bool:
    values = [option.value for option in sentence.options]
    open_ended = any(
        value is None or (isinstance(value, dict) and None in value.values()) for value in values
    )
    return bool(values) and not open_ended


def sentences(error: DataError) -> list[Message]:
    found: list[list[str | Option]] = [[]]
    for is_text, parts in groupby(Message(error).parts, lambda part: isinstance(part, str)):
        if not is_text:
            found[-1] += parts
            continue
        # A full stop within quotes belongs to the user's text.
        first, *rest = re.split(r"(?<=\.) (?=(?:[^']*'[^']*')*[^']*$)", "".join(map(str, parts)))
        found[-1].append(first)
        found += [[piece] for piece in rest]
    return [sentence for pieces in found if (sentence := Message(*pieces))]
