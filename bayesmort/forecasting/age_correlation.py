"""How the steps of separate random walks move together across ages.

An annuity adds up many ages, so independent steps would cancel and understate its risk.
"""

from itertools import product

import numpy as np

from bayesmort.models.observation.cells import Cells

# The candidates: the share common to all ages, the share of the rest that is local, and its reach in years.
_COMMON, _LOCAL, _YEARS = (0.0, 0.1, 0.25, 0.5, 0.75), (0.0, 0.25, 0.5, 0.75, 0.95), (5.0, 10.0, 20.0)


def age_correlation_root(levels: np.ndarray, cells: Cells) -> np.ndarray:
    """U such that z U has the correlation that best fits the steps of (population, age, year) levels."""
    steps = np.where(cells.observed[..., 1:] & cells.observed[..., :-1], np.diff(levels), 0)
    standard = steps / np.sqrt((steps**2).sum(-1, keepdims=True) + 1e-300)
    varies, distance = standard.any(-1).astype(float), abs(cells.ages - cells.ages[:, None])
    evidence, weight = (standard @ standard.mT).sum(0) * (distance > 0), varies.T @ varies * (distance > 0)
    candidates = (
        common + (1 - common) * local * np.exp(-distance / years)
        for common, local, years in product(_COMMON, _LOCAL, _YEARS)
    )
    best = min(
        candidates, key=lambda correlation: (weight * correlation**2 - 2 * evidence * correlation).sum()
    )
    np.fill_diagonal(best, 1)
    return np.linalg.cholesky(best).T
