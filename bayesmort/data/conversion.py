"""Central death rates m to one-year probabilities q, and back, and the exposures that go with each."""

from typing import Any

import numpy as np

from bayesmort.errors import check_choice

CONVERSIONS = ("constant-force", "uniform-deaths", "exponential")

# Andreev and Kingkade's share of the year lived by infants who die, as (m0, a0) knots. The sexes are
# averaged: their difference moves q0 by less than 0.01% of itself at today's rates.
_INFANT_KNOTS = ((0.0, 0.0201, 0.0760), (0.1492, 0.1085, 0.3066))


def to_probability(mx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """One-year probabilities from central rates, with age on the last axis."""
    check_choice("conversion", conversion, CONVERSIONS)
    qx = uniform_qx(mx) if conversion == "uniform-deaths" else from_hazard(mx)
    if conversion != "exponential":
        infant = mx[..., ages == 0]
        qx[..., ages == 0] = infant / (1 + (1 - np.interp(infant, *_INFANT_KNOTS)) * infant)
    return np.minimum(qx, 1.0)


def to_central_rate(qx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """The inverse of `to_probability`."""
    check_choice("conversion", conversion, CONVERSIONS)
    mx = uniform_mx(qx) if conversion == "uniform-deaths" else to_hazard(qx)
    if conversion != "exponential":
        rate = infant = qx[..., ages == 0]
        for _ in range(10):  # each pass gains nearly two digits
            rate = infant / (1 - (1 - np.interp(rate, *_INFANT_KNOTS)) * infant)
        mx[..., ages == 0] = rate
    return mx


def to_hazard(qx: np.ndarray) -> np.ndarray:
    """The cumulative force of mortality, -log(1 - q); infinite where death is certain."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-qx)


def from_hazard(hazard: Any) -> Any:
    """The probability of dying, 1 - exp(-H). With a constant force over one year, H is m."""
    return -np.expm1(-hazard)


def uniform_qx(mx: Any) -> Any:
    """q = m / (1 + m/2), for deaths spread evenly over the year."""
    return mx / initial_exposure(1, mx)


def uniform_mx(qx: Any) -> Any:
    """m = q / (1 - q/2), for deaths spread evenly over the year."""
    return qx / central_exposure(1, qx)


def initial_exposure(central: Any, deaths: Any) -> Any:
    """The lives at the start of the year: those who die live half of it, on average."""
    return central + deaths / 2


def central_exposure(initial: Any, deaths: Any) -> Any:
    """The person-years lived: the inverse of `initial_exposure`."""
    return initial - deaths / 2
