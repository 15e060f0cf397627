"""The No-U-Turn Sampler (NUTS), by nutpie, and run for longer or with smaller steps until it converges.

It samples z, where the parameters are m + L z and Normal(m, L Lᵀ) is the Laplace approximation. That amounts
to a dense mass matrix that is known from the start, so little warm-up is needed.

On a standard normal, a leapfrog step ε under c times the gradient conserves p² + c (1 − c ε² / 4) z², so
c ≈ 1 + ε² / 4 takes away most of its error in energy, and allows longer steps. Under any such force the steps
are reversible and keep volume, and draws are weighed by the true density, so the posterior is exact.

A small model whose draws are to be thinned first tries trajectories of three steps.

References
----------
Hoffman and Gelman (2014). The No-U-Turn Sampler. Journal of Machine Learning Research 15, 1593-1623.
Beskos, Pillai, Roberts, Sanz-Serna and Stuart (2013). Optimal tuning of the hybrid Monte Carlo algorithm.
Bernoulli 19, 1501-1534.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow
import xarray as xr

from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS_PER_CHAIN, NUTPIE_NAMES, Diagnostics, diagnose
from bayesmort.inference.laplace import Approximation
from bayesmort.inference.libraries import import_nutpie
from bayesmort.inference.logp import Density
from bayesmort.models.solving import Settings, Solution, available_cores

# PyMC's names, and nutpie's.
_STATISTICS = {name: name for name in ("diverging", "energy", "n_steps", "step_size")} | NUTPIE_NAMES
_USUAL_DEPTH, _MAX_TREE_DEPTH = 3, 10
# Fewer draws than this are a trial run, and could not pass the checks however far apart they lay.
_MIN_DRAWS_TO_EXTEND = 500
_MAX_THIN = 16
_CAUTIOUS_ACCEPTANCE = (0.95, 0.99)
# Three steps give about one independent draw in four. With more parameters the steps are too short for that.
_SHORT_DEPTH, _SHORT_THIN, _SHORT_MAX_PARAMETERS = 2, 4, 200
# The ε that the force corrects for, as a share of the best step. The error that this adds to far shorter
# steps must leave them an acceptance above the target, or tuning would shrink them without end.
_CORRECTED_STEP = 0.75


def sample_until_converged(
    density: Density, approximation: Approximation, settings: Settings, rng: np.random.Generator
) -> tuple[Solution, Diagnostics]:
    """A run that falls short is extended and thinned, so the number of draws never changes."""
    may_continue = settings.thin is None and settings.draws >= _MIN_DRAWS_TO_EXTEND
    thin = settings.thin or 1
    capped = may_continue and settings.target_accept <= Settings.target_accept
    count, cores = len(approximation.mean), settings.cores or available_cores()
    thinned = settings.kept and settings.chains * settings.draws >= _SHORT_THIN * settings.kept
    if capped and thinned and count <= _SHORT_MAX_PARAMETERS:
        points, statistics = _sample(density, approximation, settings, rng, _SHORT_DEPTH)
        solution = density.solution(points)
        if (diagnostics := diagnose(solution.posterior, statistics, thin, cores)).converged:
            return replace(solution, sample_stats=statistics), diagnostics
    points, statistics = _sample(density, approximation, settings, rng, _depth_cap(count) if capped else None)
    while True:
        solution = density.solution(points)
        diagnostics = diagnose(solution.posterior, statistics, thin, cores)
        if diagnostics.converged or not may_continue or math.isnan(diagnostics.min_ess):
            break
        if diagnostics.divergences:
            higher = [rate for rate in _CAUTIOUS_ACCEPTANCE if rate > settings.target_accept]
            if not higher:
                break
            settings = replace(settings, target_accept=higher[0], tune=2 * settings.tune, thin=thin)
            points, statistics = _sample(density, approximation, settings, rng)
            continue
        if thin == _MAX_THIN:
            break
        # The draws so far are thinned to make room for those of a new, independent run.
        longer = min(thin * _shortfall(diagnostics, settings.chains), _MAX_THIN)
        kept = np.arange(0, settings.draws, longer // thin)
        more = replace(settings, draws=settings.draws - len(kept), thin=longer)
        new_points, new_statistics = _sample(density, approximation, more, rng)
        points = np.concatenate([points[:, kept], new_points], axis=1)
        statistics, thin = xr.concat([statistics.isel(draw=kept), new_statistics], "draw"), longer
    return replace(solution, sample_stats=statistics), diagnostics


def _shortfall(diagnostics: Diagnostics, chains: int) -> int:
    """The power of two by which the run must grow. The excess of R-hat over 1 falls in step with length."""
    by_size = MIN_ESS_PER_CHAIN * chains / diagnostics.min_ess
    by_rhat = (diagnostics.max_rhat - 1) / (MAX_RHAT - 1)
    return 2 ** math.ceil(math.log2(max(by_size, by_rhat, 2)))


def _sample(
    density: Density,
    approximation: Approximation,
    settings: Settings,
    rng: np.random.Generator,
    cap: int | None = None,
) -> tuple[np.ndarray, xr.Dataset]:
    """Points over (chain, draw, parameter), and the sampler's statistics.

    A `cap` on the tree depth keeps trajectories just long enough for a posterior that is close to normal.
    Draws may reach it by design, and the statistic `depth_capped` says so.
    """
    count = len(approximation.mean)
    thin = settings.thin or 1
    sampler = import_nutpie().sample(
        density.for_nutpie(approximation.mean, approximation.factor, _force(count, cap)),
        draws=settings.draws * thin,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.cores or available_cores(), settings.chains),
        seed=int(rng.integers(2**32)),
        target_accept=settings.target_accept,
        maxdepth=cap or _MAX_TREE_DEPTH,
        progress_bar=settings.progress,
        save_warmup=False,
        return_raw_trace=True,
        blocking=False,
    )
    try:
        # A blocking call would answer Ctrl-C with a shortened trace, as if it had finished.
        positions, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    kept = settings.draws * thin
    points = np.empty((settings.chains, settings.draws, count))
    for chain, batch in enumerate(positions):
        flat = pyarrow.array(batch.column("position")).flatten().to_numpy()
        standard = flat.reshape(-1, count)[-kept::thin]
        points[chain] = approximation.mean + approximation.factor.times(standard.T).T
    stats = _statistics(statistics, settings.draws, thin)
    return points, stats.assign(depth_capped=xr.full_like(stats["diverging"], cap is not None))


def _best_step(count: int) -> float:
    """The best step on a standard normal shrinks as dimension^(−1/4) (Beskos and others)."""
    return 2 * count**-0.25


def _depth_cap(count: int) -> int:
    """The fewest doublings that cross a standard normal. One more doubles the cost, and mixes no better."""
    # A path of 2.4 is ¾ of a half orbit.
    return max(math.ceil(math.log2(2.4 / _best_step(count) + 1)), _USUAL_DEPTH)


def _force(count: int, cap: int | None) -> float:
    """The multiple of the gradient that drives the steps. Above 1 it lets them be about a fifth longer.

    Three steps need that length, and so do the slow directions of a large model. Seven longer steps would
    mirror each draw about the mean, and so explore the tails more slowly.
    """
    return 1.0 if cap in (None, _USUAL_DEPTH) else 1 + (_CORRECTED_STEP * _best_step(count)) ** 2 / 4


def _statistics(batches: list[Any], draws: int, thin: int) -> xr.Dataset:
    variables = {}
    for name, column in _STATISTICS.items():
        values = np.stack(
            [pyarrow.array(batch.column(column)).to_numpy(zero_copy_only=False) for batch in batches]
        )
        values = values[:, -draws * thin :].reshape(len(batches), draws, thin)
        # A divergence in a draw that was thinned away still counts.
        variables[name] = (("chain", "draw"), values.any(-1) if name == "diverging" else values[..., 0])
    return xr.Dataset(variables)
