"""Sizes past which we refuse at once, instead of running out of memory."""

import os

from bayesmort.errors import DataError

LIMITS = {
    "FILE_BYTES": 1_000_000_000,
    "UNPACKED_BYTES": 2_000_000_000,
    "CELLS": 20_000_000,
    "MEMBERS": 2_000_000,
    "SCHEME_POPULATIONS": 100,
    "BASES": 100,
    "VALUES": 1_000_000_000,
}


def limit(name: str) -> int:
    """A limit's value: the environment variable BAYESMORT_MAX_<name> if set, else the default."""
    variable = f"BAYESMORT_MAX_{name}"
    try:
        return int(float(os.environ.get(variable, LIMITS[name])))
    except (ValueError, OverflowError):
        raise ValueError(f"{variable} must be a number; got {os.environ[variable]!r}.") from None


def check_limit(name: str, size: int, what: str, remedy: str) -> None:
    if size > limit(name):
        raise DataError(
            f"{what} is {size:,}, above the limit of {limit(name):,}. {remedy}, "
            f"or raise the limit with the environment variable BAYESMORT_MAX_{name}."
        )
