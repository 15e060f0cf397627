"""The formulas behind the Austrian tables that are more than columns of a file."""

import math

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import expit

from bayesmort.tables.graduation import whittaker

MCMC_AGES = np.arange(121)
MCMC_FITTED_FROM, MCMC_BLENDED_FROM = 80, 90


def arctan_damping(scale: float, years: int) -> float:
    return scale * math.atan(years / scale)


def avoe_1996_weight(year: int) -> float:
    """The short-term trend's share of the time from 1991 to `year`; it fades out over ten years each way."""
    elapsed = year - 1991
    if year <= 1971:
        return -15 / elapsed
    if year <= 1981:
        return 1 + (year - 1981) ** 2 / (20 * elapsed)
    if year <= 2000:
        return 1.0
    if year <= 2010:
        return 1 - (year - 2000) ** 2 / (20 * elapsed)
    return 14 / elapsed


def mcmc_base(alpha: np.ndarray) -> pd.Series:
    """The smoothed base table, which passes linearly into a fitted law at the ages where its data end."""
    qx = np.exp(_smooth(alpha)) / 2
    law = _old_age_law(qx)
    share = np.clip((MCMC_AGES[: len(qx)] - MCMC_BLENDED_FROM) / (len(qx) - MCMC_BLENDED_FROM), 0, 1)
    law[: len(qx)] = share * law[: len(qx)] + (1 - share) * qx
    return pd.Series(law, index=MCMC_AGES)


def mcmc_trend(beta: np.ndarray, decays_from: int) -> pd.Series:
    """The smoothed trend, which from an old age on decays at the relative slope that it has there."""
    trend = _smooth(-beta)[: decays_from + 1]
    slope = (trend[-1] - trend[-2]) / trend[-1]
    tail = trend[-1] * np.exp(slope * (MCMC_AGES[decays_from + 1 :] - decays_from))
    return pd.Series(np.concatenate([trend, tail]), index=MCMC_AGES)


def _smooth(values: np.ndarray) -> np.ndarray:
    return whittaker(values, np.ones(len(values)), smoothing=10, order=2)


def _old_age_law(qx: np.ndarray) -> np.ndarray:
    # Heligman and Pollard's second law. Past 80 its childhood and accident terms cannot be told from a
    # constant, so three parameters give the curve of all eight, and the fit has one optimum.
    def law(parameters: np.ndarray) -> np.ndarray:
        constant, level, slope = parameters
        return constant + expit(level + slope * (MCMC_AGES - MCMC_BLENDED_FROM))

    fitted = slice(MCMC_FITTED_FROM, len(qx))
    best = least_squares(
        lambda parameters: np.log(law(parameters)[fitted] / qx[fitted]),
        x0=[1e-3, -1.5, 0.1],
        bounds=([0, -np.inf, 0], np.inf),
    )
    return law(best.x)
