"""Carry a table on from the last age of the data to an age that nobody outlives."""

import numpy as np
from scipy.special import expit, logit

from bayesmort.data.conversion import from_hazard, to_hazard
from bayesmort.errors import DataError, ForecastWarning, Message, Option, warn

CLOSURES = ("kannisto", "linear", None)

_OMEGA = 120
_RUN_OFF_YEARS = 19
_OLDEST_FITTED = 99  # rates above this rest on a handful of deaths
_YOUNGEST_FITTED = 80  # the curve is flatter below this, which would make old lives too long
_FEWEST_FITTED = 10
_LEVEL_AGES = 5
_YOUNGEST_SAFE_END = 84


def basis(closure: str | None, ages: range) -> range:
    """Those of the data's ages on which the closure rests."""
    if closure != "kannisto":
        return ages[-1:]
    stop = ages.stop if ages.start > _OLDEST_FITTED - _LEVEL_AGES else min(ages.stop, _OLDEST_FITTED + 1)
    return range(max(ages.start, min(_YOUNGEST_FITTED, stop - _FEWEST_FITTED)), stop)


def final_age(closure: str | None, last_age: int) -> int:
    """The last age of the closed table."""
    if closure is None:
        return last_age
    return last_age + _RUN_OFF_YEARS if closure == "linear" else max(_OMEGA, last_age + 1)


def warn_if_far(closure: str | None, last_age: int) -> None:
    if closure is not None and last_age < _YOUNGEST_SAFE_END:
        warn(
            f"The rates end at age {last_age}, so all older ages are extrapolated, and life expectancy can "
            "be out by a year or more. Fit and use ages up to 89 or beyond.",
            ForecastWarning,
        )


def older_ages(qx: np.ndarray, ages: range, closure: str | None) -> np.ndarray:
    """The probabilities from the age after `ages` to the final age, given `qx` at `ages` on the last axis."""
    beyond = np.arange(ages.stop, final_age(closure, ages[-1]) + 1)
    if closure is None:
        return qx[..., :0]
    if closure == "linear":
        return 1 - (1 - qx[..., -1:]) * (1 - (beyond - ages[-1]) / _RUN_OFF_YEARS)
    fitted = basis(closure, ages)
    older = _kannisto(qx[..., fitted.start - ages.start : fitted.stop - ages.start], fitted, beyond)
    older[..., -1] = 1.0
    return older


def _kannisto(qx: np.ndarray, ages: range, beyond: np.ndarray) -> np.ndarray:
    """Extend the logit of the force of mortality along a straight line, in each draw."""
    force = to_hazard(qx)
    usable = (force > 0) & (force < 1)  # leaves out missing cells too
    if (usable.sum(axis=-1) < 2).any():
        raise DataError(
            f"The Kannisto closure needs a death rate between 0 and 1 at two or more of the ages {ages[0]} "
            f"to {ages[-1]}. Use past='fitted', another ",
            Option("last_age"),
            ", or ",
            Option("closure", "linear"),
            ".",
        )
    x, y = np.array(ages, dtype=float), logit(np.where(usable, force, 0.5))
    centred = (x - _mean(x, usable)) * usable
    slope = (centred * y).sum(axis=-1, keepdims=True) / (centred**2).sum(axis=-1, keepdims=True)
    if (slope <= 0).mean() > 0.01:
        warn(
            Message(
                f"Mortality does not rise from age {ages[0]} to {ages[-1]} in some draws, so the Kannisto "
                "closure holds it level there and lives are too long. Check the rates, or use ",
                Option("closure", "linear"),
                ".",
            ),
            ForecastWarning,
        )
    # The oldest ages set the level, so that the curve joins the data without a step.
    oldest = usable & (np.cumsum(usable[..., ::-1], axis=-1)[..., ::-1] <= _LEVEL_AGES)
    return from_hazard(expit(_mean(y, oldest) + np.maximum(slope, 0) * (beyond - _mean(x, oldest))))


def _mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return (values * counted).sum(axis=-1, keepdims=True) / counted.sum(axis=-1, keepdims=True)
