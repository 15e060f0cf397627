"""How the values of flags are written. The library checks what they mean."""

import math
import re
from argparse import ArgumentTypeError
from pathlib import Path

_RANGE = re.compile(r"(\d{1,4})(?:\.\.|-)(\d{1,4})(?:/([1-9]\d*))?")


def names(text: str) -> list[str]:
    """Values between commas, with each range such as 60..89, or 5..95/5 in steps of five, written out."""
    listed: list[str] = []
    for part in (part.strip() for part in text.split(",")):
        if not part:
            raise ArgumentTypeError(f"expected values between commas; got {text!r}")
        # In a list of labels, 1-4 is one age group, so only two dots make a range.
        listed += map(str, _span(part)) if ".." in part else [part]
    return listed


def years(text: str) -> list[int]:
    """As in 2020,2021 or 2020..2022."""
    return [year for part in text.split(",") for year in _span(part.strip())]


def edges(text: str) -> list[float]:
    """As in 0,1,5..95/5,inf."""
    return [math.inf if part == "inf" else _span(part)[0] for part in names(text)]


def pair(text: str) -> tuple[str, str]:
    """As in NAME=VALUE."""
    name, sign, value = text.partition("=")
    if not sign or not name:
        raise ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name, value


def replacement(text: str) -> tuple[str, str]:
    """As in OLD=NEW, where OLD may itself hold the sign, as the age >=85 does."""
    old, sign, new = text.rpartition("=")
    if not sign:
        raise ArgumentTypeError(f"expected OLD=NEW; got {text!r}")
    return old, new


def dynamics(text: str) -> tuple[str | None, str | tuple[int, ...]]:
    """The index named, if any, and its rule, from "auto", "0,1,1" or "kti=arima(1,0,0)"."""
    index, _, rule = text.rpartition("=")
    if rule in ("random-walk", "auto"):
        return index or None, rule
    if order := re.fullmatch(r"(?:arima)?\(?(\d+),(\d+),(\d+)\)?", rule.lower().replace(" ", "")):
        return index or None, tuple(map(int, order.groups()))
    raise ArgumentTypeError(f"expected random-walk, auto or an ARIMA order such as 0,1,1; got {text!r}")


def interest(text: str) -> float | dict[float, float]:
    """A flat rate, or spot rates by maturity as in 1=0.02,10=0.03."""
    try:
        if "=" not in text:
            return float(text)
        points = [(float(maturity), float(rate)) for maturity, rate in map(pair, text.split(","))]
    except (ValueError, ArgumentTypeError):
        raise ArgumentTypeError(
            f"expected a rate such as 0.02 for 2%, or a curve such as 1=0.02,10=0.03; got {text!r}"
        ) from None
    if len(dict(points)) < len(points):
        raise ArgumentTypeError(f"the curve {text!r} has a maturity twice")
    return dict(points)


def interest_or_file(text: str) -> float | dict[float, float] | Path:
    """As `interest`, or the path of a yield curve."""
    path = Path(text)
    return path if re.fullmatch(r"\.[a-zA-Z]+", path.suffix) and "=" not in path.name else interest(text)


def labelled_numbers(text: str) -> float | dict[int | str, float]:
    """One number, or one for each of some ages or populations, as in 60=0.02,90=0.01."""
    try:
        if "=" not in text:
            return float(text)
        pairs = [(label.strip(), float(number)) for label, number in map(replacement, text.split(","))]
    except (ValueError, ArgumentTypeError):
        raise ArgumentTypeError(f"expected a number, or pairs as in 60=0.02,90=0.01; got {text!r}") from None
    if len(dict(pairs)) < len(pairs):
        raise ArgumentTypeError(f"{text!r} has a label twice")
    return {int(label) if label.isdecimal() else label: number for label, number in pairs}


def levels(text: str) -> list[float]:
    """As in 0.8,0.95."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected probabilities such as 0.8,0.95; got {text!r}") from None


def _span(text: str) -> range:
    if text.isdecimal():
        return range(int(text), int(text) + 1)
    if (ends := _RANGE.fullmatch(text)) and int(ends[1]) <= int(ends[2]):
        return range(int(ends[1]), int(ends[2]) + 1, int(ends[3] or 1))
    raise ArgumentTypeError(f"expected a whole number, or a rising range such as 2020..2022; got {text!r}")
