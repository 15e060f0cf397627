"""Central death rates m to one-year probabilities q, and back, and the exposures that go with each."""

from typing import Any

import numpy as np

from bayesmort.errors import check_choice

CONVERSIONS = ("constant-force", "uniform-deaths", "exponential")

# The corners (m0, a0) of Andreev and Kingkade's (2015) broken lines for boys and for girls, in the form of
# the Human Mortality Database's Methods Protocol, version 6.
_INFANT_KNOTS = (
    ((0.0, 0.0230, 0.08307), (0.14929, 0.10339, 0.29915)),
    ((0.0, 0.01724, 0.06891), (0.14903, 0.11360, 0.31411)),
)


def to_probability(mx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """One-year probabilities from central rates, with age on the last axis."""
    check_choice("conversion", conversion, CONVERSIONS)
    qx = uniform_qx(mx) if conversion == "uniform-deaths" else from_hazard(mx)
    if conversion != "exponential":
        infant = mx[..., ages == 0]
        qx[..., ages == 0] = infant / (1 + (1 - _infant_a0(infant)) * infant)
    return np.minimum(qx, 1.0)


def to_central_rate(qx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """The inverse of `to_probability`."""
    check_choice("conversion", conversion, CONVERSIONS)
    mx = uniform_mx(qx) if conversion == "uniform-deaths" else to_hazard(qx)
    if conversion != "exponential":
        infant = qx[..., ages == 0]
        mx[..., ages == 0] = infant / (1 - (1 - infant_a0(infant)) * infant)
    return mx


def infant_a0(q0: np.ndarray) -> np.ndarray:
    """The share of the first year lived by infants who die in it, under the rule of `to_probability`."""
    a0 = _infant_a0(q0)
    for _ in range(10):  # each pass gains nearly two digits
        a0 = _infant_a0(q0 / (1 - (1 - a0) * q0))
    return a0


def _infant_a0(m0: np.ndarray) -> np.ndarray:
    # The sexes are averaged: their difference moves q0 by less than 0.01% of itself at today's rates.
    return np.mean([np.interp(m0, *knots) for knots in _INFANT_KNOTS], axis=0)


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
