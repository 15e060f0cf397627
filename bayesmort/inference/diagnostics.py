"""Convergence checks: the rank-normalised split R-hat, and the bulk effective sample size (ESS).

ArviZ computes these one parameter at a time, which for thousands of parameters takes longer than sampling.

References
----------
Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and localization: an
improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718. The limits are theirs.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from bayesmort.errors import ConvergenceWarning, Message, Option, warn
from bayesmort.models.solving import MIN_ESS_PER_CHAIN, Solution
from bayesmort.threads import thread_map

MAX_RHAT = 1.01
# Parameters are taken so many at a time, which keeps the work in the processor's cache.
_BATCH = 32
# The sampler's statistics that PyMC and nutpie name differently.
NUTPIE_NAMES = {"tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached"}


@dataclass(frozen=True)
class Diagnostics:
    """How well a fit converged.

    Attributes
    ----------
    converged
        For NUTS: R-hat at most 1.01, a bulk ESS of 100 or more for each chain, and no divergence.
        For importance sampling: the same ESS. For the other methods: whether the optimiser settled.
    max_rhat, min_ess
        The worst over all parameters, or NaN for a method that has no such figure.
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
        if np.isnan(self.max_rhat):
            return f"{verdict}: ESS at least {self.min_ess:.0f}"
        return (
            f"{verdict}: R-hat at most {self.max_rhat:.3f}, ESS at least {self.min_ess:.0f}, "
            f"{self.divergences} divergences"
        )


def check_convergence(name: str, solution: Solution, diagnostics: Diagnostics | None = None) -> Diagnostics:
    """Warn if the named model's solution has not converged. The diagnostics are computed unless given."""
    stats, failure = solution.sample_stats, solution.failure
    if sizes := solution.effective_sizes:
        worst = min(sizes, key=sizes.__getitem__)
        enough = sizes[worst] >= MIN_ESS_PER_CHAIN * solution.posterior.sizes["chain"]
        diagnostics = Diagnostics(enough, min_ess=sizes[worst], worst_ess=worst)
    elif diagnostics is None:
        diagnostics = Diagnostics(True) if stats is None else diagnose(solution.posterior, stats)
    if not failure and not diagnostics.converged:
        failure = _faults(diagnostics, solution.posterior)
    saturation = "" if stats is None else _saturation(stats)
    if failure:
        message = Message(
            f"The {name} fit has not converged: ", failure, ".", saturation and f" {saturation}"
        )
        warn(message, ConvergenceWarning)
    elif saturation:
        warn(f"{saturation} The {name} fit has converged all the same.", RuntimeWarning)
    return replace(diagnostics, converged=not failure)


def _saturation(stats: xr.Dataset) -> str:
    reached, chosen = (
        np.asarray(stats.get(name, 0), bool) for name in ("reached_max_treedepth", "depth_capped")
    )
    if not (count := (reached & ~chosen).sum()):
        return ""
    return (
        f"{count:,} of {reached.size:,} draws reached NUTS's maximum tree depth, which is slow, and suggests "
        "that the data hardly tell some parameters apart."
    )


def _faults(diagnostics: Diagnostics, posterior: xr.Dataset) -> Message:
    if np.isnan(diagnostics.min_ess):
        return Message(f"{posterior.sizes['draw']} draws are too few to check. Raise ", Option("draws"))
    faults, remedies = [], []
    if diagnostics.max_rhat > MAX_RHAT:
        faults.append(f"R-hat of {diagnostics.worst_rhat} is {diagnostics.max_rhat:.3f} (limit {MAX_RHAT})")
    if (ess := diagnostics.min_ess) < (least := MIN_ESS_PER_CHAIN * posterior.sizes["chain"]):
        faults.append(f"the effective sample size of {diagnostics.worst_ess} is {ess:.0f} (least {least})")
    if faults:
        remedies += ["raise ", Option("draws"), " or ", Option("thin"), ", "]
    if diagnostics.divergences:
        faults.append(f"{diagnostics.divergences} draws diverged, and {diagnostics.worst_ess} mixes worst")
        remedies += ["raise ", Option("target_accept"), ", "]
    return Message("; ".join(faults), ". Before you rely on it, ", *remedies, "or choose a simpler model")


def diagnose(posterior: xr.Dataset, sample_stats: xr.Dataset, thin: int = 1, cores: int = 1) -> Diagnostics:
    divergences = int(np.sum(sample_stats.get("diverging", 0)))
    rhat, ess = convergence(posterior, cores)
    (max_rhat, worst_rhat), (min_ess, worst_ess) = _extreme(rhat, 1), _extreme(ess, -1)
    enough = min_ess >= MIN_ESS_PER_CHAIN * posterior.sizes["chain"]
    converged = bool(max_rhat <= MAX_RHAT and enough and not divergences)
    return Diagnostics(converged, max_rhat, min_ess, divergences, worst_rhat, worst_ess, thin)


def convergence(posterior: xr.Dataset, cores: int = 1) -> tuple[xr.Dataset, xr.Dataset]:
    """R-hat and bulk ESS of every element; NaN for one that is constant."""
    rhats, sizes = {}, {}
    for name, variable in posterior.data_vars.items():
        if "draw" not in variable.dims:
            continue
        template = variable.isel(chain=0, draw=0, drop=True)
        draws = np.moveaxis(np.asarray(variable, float).reshape(*variable.shape[:2], -1), -1, 0)
        results = np.full((2, len(draws)), np.nan)
        varying = np.flatnonzero(np.ptp(draws, axis=(1, 2)) > 0) if draws.shape[2] >= 4 else np.arange(0)
        batches = [varying[first : first + _BATCH] for first in range(0, len(varying), _BATCH)]
        with thread_map(cores if len(batches) > 1 else 1) as spread:
            for at, found in zip(batches, spread(partial(_rhat_and_ess, draws), batches), strict=True):
                results[:, at] = found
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


def _rhat_and_ess(draws: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    draws, half = draws[at], draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk, median = _normal_scores(split)
    folded, _ = _normal_scores(abs(split - median[:, None, None]))
    with np.errstate(divide="ignore", invalid="ignore"):  # A chain may be constant.
        return np.fmax(_rhat(bulk), _rhat(folded)), _ess(bulk)


def _normal_scores(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    order = np.argsort(flat, axis=1)
    scores = np.empty(flat.shape, np.float32)
    np.put_along_axis(scores, order, special.ndtri((np.arange(count) + 0.625) / (count + 0.25)), axis=1)
    quartiles = np.arange(1, 4) * count // 4
    below, above = (np.take_along_axis(flat, order[:, at], axis=1) for at in (quartiles - 1, quartiles))
    # Draws that repeat often, as a discrete variable's do, must share their rank.
    if (tied := (below == above).any(1)).any():
        scores[tied] = special.ndtri(
            (pd.DataFrame(flat[tied]).rank(axis=1).to_numpy() - 0.375) / (count + 0.25)
        )
    return scores.reshape(draws.shape), (below + above)[:, 1] / 2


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
    # Geyer's (1992) initial monotone sequence: add pairs of lags while they are positive and falling.
    pairs = correlation[:, : length // 2 * 2].reshape(len(scores), -1, 2)
    sums = np.minimum.accumulate(pairs.sum(2), axis=1)
    stop = np.minimum((sums > 0).sum(1), sums.shape[1] - 1)
    time = -1 + 2 * np.maximum(sums, 0).sum(1) + np.maximum(pairs[np.arange(len(scores)), stop, 0], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
