"""Central death rates to one-year probabilities, and back."""

import numpy as np

from bayesmort.errors import check_choice

CONVERSIONS = ("constant-force", "uniform-deaths", "exponential")

# Andreev and Kingkade's share of the year lived by infants who die, as (m0, a0) knots. The sexes are
# averaged: their difference moves q0 by less than 0.01% of itself at today's rates.
_INFANT_KNOTS = ((0.0, 0.0201, 0.0760), (0.1492, 0.1085, 0.3066))


def to_probability(mx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """One-year probabilities from central rates, with age on the last axis."""
    check_choice("conversion", conversion, CONVERSIONS)
    qx = mx / (1 + mx / 2) if conversion == "uniform-deaths" else -np.expm1(-mx)
    if conversion != "exponential":
        infant = mx[..., ages == 0]
        qx[..., ages == 0] = infant / (1 + (1 - np.interp(infant, *_INFANT_KNOTS)) * infant)
    return np.minimum(qx, 1.0)


def to_central_rate(qx: np.ndarray, ages: np.ndarray, conversion: str) -> np.ndarray:
    """The inverse of `to_probability`."""
    check_choice("conversion", conversion, CONVERSIONS)
    mx = qx / (1 - qx / 2) if conversion == "uniform-deaths" else to_hazard(qx)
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
