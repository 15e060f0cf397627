"""Running NUTS for longer, or with smaller steps, when a first run has not converged."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS_PER_CHAIN, Diagnostics, diagnose
from bayesmort.inference.laplace import Approximation
from bayesmort.inference.logp import Density
from bayesmort.inference.nuts import sample
from bayesmort.inference.settings import Settings

# Fewer draws than this are a trial run, and could not pass the checks however far apart they lay.
_LEAST_DRAWS = 500
_MOST_THIN = 16
_CAUTIOUS_ACCEPTANCE = (0.95, 0.99)


def sample_until_converged(
    density: Density,
    approximation: Approximation,
    settings: Settings,
    rng: np.random.Generator,
    report: Callable[[np.ndarray], xr.Dataset],
) -> tuple[xr.Dataset, Diagnostics, xr.Dataset]:
    """The posterior, its diagnostics, and the sampler's statistics. The number of draws never changes."""
    may_continue = settings.thin is None and settings.draws >= _LEAST_DRAWS
    thin = settings.thin or 1
    brief = may_continue and settings.target_accept <= Settings.target_accept
    points, statistics = sample(density, approximation, settings, rng, brief)
    while True:
        posterior = report(points)
        diagnostics = diagnose(posterior, int(statistics["diverging"].sum()), thin)
        if diagnostics.converged or not may_continue or math.isnan(diagnostics.min_ess):
            break
        if diagnostics.divergences:
            higher = [rate for rate in _CAUTIOUS_ACCEPTANCE if rate > settings.target_accept]
            if not higher:
                break
            settings = replace(settings, target_accept=higher[0], tune=2 * settings.tune, thin=thin)
            points, statistics = sample(density, approximation, settings, rng)
            continue
        if thin == _MOST_THIN:
            break
        # The draws so far are thinned to make room for those of a new, independent run.
        longer = min(thin * _shortfall(diagnostics, settings.chains), _MOST_THIN)
        kept = np.arange(0, settings.draws, longer // thin)
        more = replace(settings, draws=settings.draws - len(kept), thin=longer)
        new_points, new_statistics = sample(density, approximation, more, rng)
        points = np.concatenate([points[:, kept], new_points], axis=1)
        statistics, thin = xr.concat([statistics.isel(draw=kept), new_statistics], "draw"), longer
    return posterior, diagnostics, statistics.assign_coords(posterior[["chain", "draw"]].coords)


def _shortfall(diagnostics: Diagnostics, chains: int) -> int:
    """The power of two by which the run must grow. The excess of R-hat over 1 falls in step with length."""
    by_size = MIN_ESS_PER_CHAIN * chains / diagnostics.min_ess
    by_rhat = (diagnostics.max_rhat - 1) / (MAX_RHAT - 1)
    return 2 ** math.ceil(math.log2(max(by_size, by_rhat, 2)))
