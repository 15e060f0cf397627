"""Dates as exact ages and as points in calendar time."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np

from bayesmort.errors import OptionError

DAY, DAYS_A_YEAR = np.timedelta64(1, "D"), 365.25


def check_date(name: str, value: Any) -> np.datetime64:
    """One day, from a date of Python, NumPy or pandas, or from text such as "2025-12-31"."""
    with suppress(ValueError):
        day = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        day = day.date() if isinstance(day, datetime.datetime) else day
        if isinstance(day, datetime.date | np.datetime64) and day == day:  # NaT differs from itself
            return np.datetime64(day).astype("datetime64[D]")
    raise OptionError(name, f"must be a date written as in '2025-12-31'; got {value!r}.")


def years_between(earlier: Any, later: Any) -> np.ndarray:
    """Days / 365.25, which is the exact age if `earlier` is a birth. NaN where a date is missing."""
    return (later - earlier) / DAY / DAYS_A_YEAR


def calendar_time(days: Any) -> np.ndarray:
    """The year, plus the share of it that has passed: 2024.5 for 2 July 2024. NaN where a date is missing."""
    year = days.astype("datetime64[Y]")
    start, end = year.astype("datetime64[D]"), (year + np.timedelta64(1, "Y")).astype("datetime64[D]")
    return 1970 + year.astype(np.int64) + (days - start) / (end - start)
