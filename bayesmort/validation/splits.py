"""Splitting years into training and test periods."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.errors import DataError, Message, Option, check_choice, check_count


@dataclass(frozen=True)
class Fold:
    """The years that a model is fitted to, and the later ones on which it is tested."""

    train: list[int]
    test: list[int]

    def __repr__(self) -> str:
        return f"Fold(train={self.train[0]}-{self.train[-1]}, test={self.test[0]}-{self.test[-1]})"


def folds(
    years: Iterable[int],
    train: int = 10,
    horizon: int = 5,
    window: str = "expanding",
    step: int | None = None,
) -> list[Fold]:
    """Training and test years for time-series cross-validation.

    Parameters
    ----------
    years
        Consecutive calendar years.
    train
        The length of the first training period.
    horizon
        The length of each test period.
    window
        "expanding" trains on all earlier years, "rolling" on the last `train` of them.
    step
        How far each fold moves on. By default `horizon`, so that the tests do not overlap; the last
        may then be shorter. With a smaller step, only tests of full length are kept.

    Examples
    --------
    >>> folds(range(1991, 2011), train=10, horizon=5, window="rolling")
    [Fold(train=1991-2000, test=2001-2005), Fold(train=1996-2005, test=2006-2010)]
    """
    train, horizon = check_count("train", train), check_count("horizon", horizon)
    step = horizon if step is None else check_count("step", step)
    check_choice("window", window, ("expanding", "rolling"))
    span = _consecutive(years)
    if len(span) < train + horizon:
        raise DataError(
            Message.joined(" and ", [Option("train", train), Option("horizon", horizon)]),
            f" need {train + horizon} years; got {len(span)}. Lower one of them.",
        )
    stop = len(span) if step >= horizon else len(span) - horizon + 1
    return [
        Fold(span[origin - train if window == "rolling" else 0 : origin], span[origin : origin + horizon])
        for origin in range(train, stop, step)
    ]


def _consecutive(years: Any) -> list[int]:
    if not isinstance(years, Iterable) or (hasattr(years, "shape") and len(years.shape) != 1):
        raise DataError(f"years must be a list of years, such as data.year; got {type(years).__name__}.")
    listed = np.asarray(years if hasattr(years, "shape") else list(years)).tolist()
    for at, year in enumerate(listed):
        if not isinstance(year, numbers.Real) or year % 1 or year != listed[0] + at:
            raise DataError(
                f"years must be consecutive whole years in rising order; got {year!r} at place {at}."
            )
    return [int(year) for year in listed]
