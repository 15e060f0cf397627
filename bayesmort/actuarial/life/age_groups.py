"""Rates by single age or in groups, as one-year probabilities by single age."""

import numpy as np
import xarray as xr

from bayesmort.actuarial.inputs import refuse_cell
from bayesmort.actuarial.life import closure
from bayesmort.data.conversion import CONVERSIONS, from_hazard, to_hazard, to_probability, uniform_qx
from bayesmort.data.dataset import OLDEST_AGE
from bayesmort.errors import DataError, check_choice

_STEEPEST = 0.5  # change in log mortality per year of age


class SingleAges:
    """Reads the ages that closed groups cover. An open last group is no single age's rate, so it is left out.

    Within a group, log mortality follows the slope between its two neighbours, scaled to keep the
    group's probability. A flat rate would bring deaths forward: by 0.2 years in five-year groups.
    """

    def __init__(self, name: str, coords: xr.Dataset | xr.DataArray, conversion: str) -> None:
        check_choice("conversion", conversion, CONVERSIONS)
        self.name, self.conversion = name, conversion
        widths = coords["age_width"].values
        self.starts = coords["age"].values[np.isfinite(widths)].astype(int)
        self.widths = widths[np.isfinite(widths)].astype(int)
        if not self.starts.size:
            raise DataError("The data have only one open age group. A life table needs rates by age.")
        ends = self.starts + self.widths
        if (gaps := np.flatnonzero(ends[:-1] != self.starts[1:])).size:
            raise DataError(
                f"The data have no rate for age {ends[gaps[0]]}, and a life table needs every age. "
                "Fit the model to ages without a gap."
            )
        self.ages = range(self.starts[0], ends[-1])
        single_zero = self.starts[0] == 0 and self.widths[0] == 1
        self.infant_rule = bool(single_zero and name == "mx" and conversion != "exponential")

    def read(self, rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The probabilities at some single ages, from rates with every age group on the last axis."""
        group = np.searchsorted(self.starts, ages, side="right") - 1
        qx = rates[..., group].astype(float, copy=False)
        if self.name == "mx":
            qx = to_probability(qx, ages, self.conversion)
        for wide in np.unique(group[self.widths[group] > 1]):
            qx[..., group == wide] = self._split(rates, wide)[..., ages[group == wide] - self.starts[wide]]
        return qx

    def _split(self, rates: np.ndarray, group: int) -> np.ndarray:
        width, slope = self.widths[group], self._slope(rates, group)
        shares = np.exp(slope[..., None] * np.arange(width))
        shares /= shares.sum(axis=-1, keepdims=True)
        return from_hazard(self._hazard(rates[..., group].astype(float), width, slope)[..., None] * shares)

    def _hazard(self, rate: np.ndarray, width: int, slope: np.ndarray) -> np.ndarray:
        """Minus the log of the chance of surviving a whole group."""
        if self.name == "qx":
            return to_hazard(rate)
        total = width * rate
        if self.conversion == "uniform-deaths":
            return to_hazard(np.minimum(uniform_qx(total), 1))
        if self.conversion == "exponential":
            return total
        # A central rate leans towards the group's younger ages, where more are alive (Greville's correction).
        return total * np.exp(slope * np.minimum(total, 4) * (width**2 - 1) / (12 * width))

    def _slope(self, rates: np.ndarray, group: int) -> np.ndarray:
        sides = [max(group - 1, 0), min(group + 1, len(self.starts) - 1)]
        if self.starts[sides[0]] == 0 and group > 1:
            sides[0] = group  # infant deaths say nothing of the slope beyond early childhood
        widths = self.widths[sides]
        level = rates[..., sides] if self.name == "mx" else to_hazard(rates[..., sides]) / widths
        middles = self.starts[sides] + widths / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.log(level[..., 1] / level[..., 0]) / (middles[1] - middles[0])
        # An observed neighbour may be zero or missing, and then the group stays flat.
        return np.where(np.isfinite(slope), np.clip(slope, -_STEEPEST, _STEEPEST), 0.0)


def ungroup(column: xr.DataArray, single: SingleAges) -> xr.DataArray:
    """A column of "mx" or "qx" with an `age_width`, as one-year probabilities to the end of any open group.

    An open group's central rate m holds at every age in it, so that its life expectancy is 1 / m. Its
    probability is 1 and says nothing, so the Kannisto closure stands in for that.
    """
    qx = single.read(column.values, np.array(single.ages))
    if np.isinf(column["age_width"].values[-1]):
        if single.name == "mx":
            last = column.isel(age=[-1])
            refuse_cell(
                last, last.values == 0, "Nobody would die in this open group. Join it to younger ages"
            )
            older = np.minimum(uniform_qx(last.values), 1).repeat(OLDEST_AGE + 1 - single.ages.stop, axis=-1)
        else:
            closure.warn_if_far("kannisto", single.ages[-1])
            older = closure.older_ages(qx, single.ages, "kannisto")
        qx = np.concatenate([qx, older], axis=-1)
    labels = column.isel(age=0, drop=True)
    return labels.expand_dims(age=single.ages[0] + np.arange(qx.shape[-1]), axis=-1).copy(data=qx)
