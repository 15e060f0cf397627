"""Convergence checks: rank-normalised split R-hat and bulk effective sample size (Vehtari and others, 2021).

ArviZ computes these one parameter at a time, which for thousands of parameters takes longer than sampling.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import fft, special

MAX_RHAT = 1.01
MIN_ESS_PER_CHAIN = 100
_COLUMNS = 128


@dataclass(frozen=True)
class Diagnostics:
    """How well a fit converged.

    Attributes
    ----------
    converged
        For NUTS: R-hat at most 1.01, a bulk ESS of 100 or more for each chain, and no divergence.
        For the other methods: whether the optimiser settled.
    max_rhat, min_ess
        The worst over all parameters, or NaN for a method that runs no chains.
    divergences
        The number of draws whose trajectory diverged.
    worst_rhat, worst_ess
        The parameters that have those values.
    thin
        The number of iterations run for each kept draw.
    """

    converged: bool
    max_rhat: float = float("nan")
    min_ess: float = float("nan")
    divergences: int = 0
    worst_rhat: str = ""
    worst_ess: str = ""
    thin: int = 1

    def __str__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        if np.isnan(self.min_ess):
            return verdict
        return (
            f"{verdict}: R-hat at most {self.max_rhat:.3f}, ESS at least {self.min_ess:.0f}, "
            f"{self.divergences} divergences"
        )


def diagnose(posterior: xr.Dataset, divergences: int, thin: int = 1) -> Diagnostics:
    rhat, ess = convergence(posterior)
    (max_rhat, worst_rhat), (min_ess, worst_ess) = _extreme(rhat, 1), _extreme(ess, -1)
    enough = min_ess >= MIN_ESS_PER_CHAIN * posterior.sizes["chain"]
    converged = bool(max_rhat <= MAX_RHAT and enough and not divergences)
    return Diagnostics(converged, max_rhat, min_ess, divergences, worst_rhat, worst_ess, thin)


def convergence(posterior: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """R-hat and bulk ESS of every element; NaN for one that is constant."""
    rhats, sizes = {}, {}
    for name, variable in posterior.data_vars.items():
        if "draw" not in variable.dims:
            continue
        template = variable.isel(chain=0, draw=0, drop=True)
        draws = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
        results = np.full((2, len(draws)), np.nan)
        varying = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0) if draws.shape[2] >= 4 else np.arange(0)
        for first in range(0, len(varying), _COLUMNS):
            at = varying[first : first + _COLUMNS]
            results[:, at] = _rhat_and_ess(draws[at])
        rhats[name], sizes[name] = (template.copy(data=result.reshape(template.shape)) for result in results)
    return xr.Dataset(rhats), xr.Dataset(sizes)


def _extreme(values: xr.Dataset, sign: int) -> tuple[float, str]:
    worst, label = np.nan, ""
    for name, variable in values.data_vars.items():
        if variable.notnull().any():
            at = np.unravel_index(np.nanargmax(sign * variable.values), variable.shape)
            if not sign * variable.values[at] <= sign * worst:
                place = ", ".join(
                    str(variable[dim].values[i]) for dim, i in zip(variable.dims, at, strict=True)
                )
                worst, label = float(variable.values[at]), f"{name}[{place}]" if place else str(name)
    return worst, label


def _rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk, median = _normal_scores(split)
    folded, _ = _normal_scores(abs(split - median[:, None, None]))
    return np.maximum(_rhat(bulk), _rhat(folded)), _ess(bulk)


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    scores = np.empty(flat.shape, np.float32)
    np.put_along_axis(scores, order, special.ndtri((np.arange(count) + 0.625) / (count + 0.25)), axis=1)
    middle = np.take_along_axis(flat, order[:, count // 2 - 1 : count // 2 + 1], axis=1)
    return scores.reshape(draws.shape), middle.mean(1)


def _rhat(scores: np.ndarray) -> np.ndarray:
    within = scores.var(2, ddof=1).mean(1)
    return np.sqrt(1 - 1 / scores.shape[2] + scores.mean(2).var(1, ddof=1) / within)


def _ess(scores: np.ndarray) -> np.ndarray:
    chains, length = scores.shape[1:]
    means = scores.mean(2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(scores - means, padded)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(1, ddof=1))
    correlation[:, 0] = 1
    # Geyer's rule: add pairs of lags while they are positive, and let none exceed the one before.
    pairs = correlation[:, : length // 2 * 2].reshape(len(scores), -1, 2)
    sums = np.minimum.accumulate(pairs.sum(2), axis=1)
    stop = np.minimum((sums > 0).sum(1), sums.shape[1] - 1)
    time = -1 + 2 * np.maximum(sums, 0).sum(1) + np.maximum(pairs[np.arange(len(scores)), stop, 0], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
