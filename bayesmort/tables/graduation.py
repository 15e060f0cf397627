"""Raw probabilities from deaths and exposures, and Whittaker-Henderson smoothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.actuarial.inputs import at_ages, by_age, is_number, span
from bayesmort.data.conversion import initial_exposure
from bayesmort.errors import DataError, DataWarning, check_count, warn

# A graduation may miss the total of deaths by this share, or by chance, before we say so.
TOLERATED_BIAS = 0.05


@dataclass(frozen=True)
class Counts:
    deaths: pd.Series
    exposure: pd.Series

    @property
    def lives(self) -> pd.Series:
        return initial_exposure(self.exposure, self.deaths).where(self.exposure > 0)

    def raw_qx(self) -> pd.Series:
        return self.deaths / self.lives

    def check_fit(self, qx: pd.Series) -> None:
        """Smoothing log q drops the ages without deaths and flattens peaks, so it can miss the total."""
        expected, actual = (qx * self.lives).sum(), self.deaths[self.lives.notna()].sum()
        if abs(expected - actual) > TOLERATED_BIAS * actual:
            warn(
                f"The graduated table expects {expected:,.0f} deaths where {actual:,.0f} occurred "
                f"({expected / actual - 1:+.0%}). Smooth less, or pass weights=deaths; if many ages have "
                "no deaths, pool more years.",
                DataWarning,
            )


def read_counts(deaths: Any, exposure: Any, ages: Any) -> Counts:
    counts = Counts(by_age("deaths", deaths, ages), by_age("exposure", exposure, ages))
    if not counts.deaths.index.equals(counts.exposure.index):
        raise DataError(
            f"deaths cover ages {span(counts.deaths.index)} and exposure {span(counts.exposure.index)}. "
            "Give both for the same ages."
        )
    for fault, wrong in (
        ("deaths are negative", counts.deaths < 0),
        ("exposure is negative", counts.exposure < 0),
        ("there are deaths but no exposure", (counts.deaths > 0) & (counts.exposure == 0)),
    ):
        if wrong.any():
            raise DataError(
                f"At age {wrong.idxmax()} {fault}. Correct the value, or mark it missing with NaN."
            )
    if counts.deaths.sum() > counts.exposure.sum():
        raise DataError(
            f"There are {counts.deaths.sum():,.0f} deaths in {counts.exposure.sum():,.0f} person-years. "
            "Check that deaths come first, and that both are in the same unit."
        )
    return counts


def graduate(qx: pd.Series, weights: Any, smoothing: float, order: int) -> pd.Series:
    if not is_number(smoothing) or smoothing <= 0:
        raise ValueError(f"smoothing must be a positive number, such as 0.1; got {smoothing!r}.")
    order = check_count("order", order)
    weights = at_ages("weights", weights, qx.index.to_numpy())
    if (weights < 0).any():
        raise DataError(
            f"weights must not be negative; got {weights.min():g} at age {qx.index[weights.argmin()]}."
        )
    weights = np.where(qx > 0, weights, 0)
    if (usable := np.count_nonzero(weights)) <= order:
        raise DataError(
            f"Graduation of order {order} needs more than {order} ages with deaths and weight; got {usable}. "
            "Pool more years, or lower the order."
        )
    log_qx = np.log(qx.where(qx > 0, 1.0).to_numpy())
    return pd.Series(np.exp(whittaker(log_qx, weights / weights.sum(), smoothing, order)), index=qx.index)


def whittaker(values: np.ndarray, weights: np.ndarray, smoothing: float, order: int) -> np.ndarray:
    # Least squares on the stacked system: the normal equations lose all precision when smoothing is large.
    differences = np.diff(np.eye(len(values)), order, axis=0)
    design = np.vstack([np.sqrt(smoothing) * differences, np.diag(np.sqrt(weights))])
    target = np.concatenate([np.zeros(len(differences)), np.sqrt(weights) * values])
    return np.linalg.lstsq(design, target, rcond=0)[0]
