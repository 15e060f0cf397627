"""How the changes in a residual move together across ages.

An annuity adds up many ages, so independent errors would cancel and understate its risk.
"""

from itertools import product

import numpy as np

_COMMON = (0.0, 0.1, 0.25, 0.5, 0.75)
_LOCAL = (0.0, 0.25, 0.5, 0.75, 0.95)
_YEARS = (5.0, 10.0, 20.0)


def age_correlation_root(residuals: np.ndarray, noise: np.ndarray, ages: np.ndarray, lag: int) -> np.ndarray:
    """U such that z U has the fitted correlation: a part common to all ages, a local part, and the rest.

    `noise` is the sampling variance of each (population, age, year) residual, and 0 where it is missing.
    """
    lag = max(lag, 1)
    seen = (noise[..., lag:] > 0) & (noise[..., :-lag] > 0)
    changes = np.where(seen, residuals[..., lag:] - residuals[..., :-lag], 0)
    total = (changes**2).sum(-1) + 1e-300
    signal = np.sqrt(np.clip(1 - ((noise[..., lag:] + noise[..., :-lag]) * seen).sum(-1) / total, 0.01, 1))
    standard = changes * (signal / np.sqrt(total))[..., None]
    apart = 1 - np.eye(len(ages))
    evidence = (standard @ standard.mT).sum(0) * apart
    weight = (signal**2).T @ signal**2 * apart
    distance = abs(ages - ages[:, None])
    candidates = (
        common + (1 - common) * local * np.exp(-distance / years)
        for common, local, years in product(_COMMON, _LOCAL, _YEARS)
    )
    best = min(
        candidates, key=lambda correlation: (weight * correlation**2 - 2 * evidence * correlation).sum()
    )
    np.fill_diagonal(best, 1)
    return np.linalg.cholesky(best).T.astype(np.float32)
