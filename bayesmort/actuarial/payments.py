"""When a contract pays, and how much, before any allowance for mortality or interest."""

import numbers
from typing import Any

import numpy as np

from bayesmort.actuarial.interest import check_rate
from bayesmort.errors import OptionError, check_choice, check_count

_MOST_PAYMENTS_A_YEAR = 366


def check_years(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a number of years, 0 or more; got {value!r}.")
    return float(value)


def periods(span: float, term: float | None, deferral: float, frequency: int) -> np.ndarray:
    """The times that bound a contract's periods, stopping after `span` years, when nobody is alive."""
    if check_count("frequency", frequency) > _MOST_PAYMENTS_A_YEAR:
        raise OptionError("frequency", f"is the number of periods a year, 366 at most; got {frequency}.")
    deferral = check_years("deferral", deferral)
    count = int(max(0, np.ceil((span - deferral) * frequency)))
    if term is not None:
        wanted = check_years("term", term) * frequency
        if abs(wanted - round(wanted)) > 1e-9:
            raise ValueError(
                f"term={term} is not a whole number of periods at frequency={frequency}. "
                "Change the term or the frequency."
            )
        count = min(count, round(wanted))
    return min(deferral, span) + np.arange(count + 1) / frequency


def benefits(count: int, frequency: int, benefit: str, term: float | None) -> np.ndarray:
    """The yearly benefit in each of `count` periods: 1; or 1, 2, ...; or term, term - 1, ..."""
    check_choice("benefit", benefit, ("level", "increasing", "decreasing"))
    years_gone = np.arange(count) // frequency
    if benefit == "decreasing":
        if term is None:
            raise ValueError("A decreasing benefit needs a term, such as term=20.")
        return np.ceil(term) - years_gone
    return years_gone + 1.0 if benefit == "increasing" else np.ones(count)


def annuity_payments(
    span: float,
    *,
    frequency: int,
    timing: str,
    indexation: float,
    term: float | None = None,
    deferral: float = 0,
    benefit: str = "level",
) -> tuple[np.ndarray, np.ndarray]:
    """The times and amounts of an annuity's payments."""
    check_choice("timing", timing, ("due", "immediate"))
    bounds = periods(span, term, deferral, frequency)
    growth = (1 + check_rate("indexation", indexation)) ** np.floor(bounds[:-1] + 1e-9)
    amounts = benefits(len(growth), frequency, benefit, term) * growth / frequency
    return bounds[:-1] if timing == "due" else bounds[1:], amounts
