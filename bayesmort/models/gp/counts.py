"""The counts as normal observations: the Laplace approximation, by iteratively reweighted least squares.

The working response is η + (deaths − expected) / expected around the fitted predictor η, with variance
φ / expected (McCullagh and Nelder, 1989, section 2.5). Where deaths are many it is the observed log rate.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.draws import draw_terms, mean_surface
from bayesmort.models.gp.layers import Hierarchy, Layer
from bayesmort.models.gp.noise import estimate_dispersion, working_data
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.observation.working import working_response
from bayesmort.models.time_series import fill_gaps

_MAX_STEPS = 20
# The predictor has settled when the root mean square of its change, weighted by the cells' precisions, is
# this small.
_TOLERANCE = 0.02


def linearise(
    cells: Cells, likelihood: Likelihood, layers: Sequence[Layer]
) -> tuple[Hierarchy, xr.Dataset, bool]:
    """The working data at the priors' median scales, the dispersion, and whether both have settled."""
    basis, medians = Basis(cells), [layer.medians[None] for layer in layers]
    predictor = fill_gaps(working_response(cells)[0], cells.observed, trending=False)
    guess = np.ones(cells.shape[:2])
    if not cells.counted:
        guess = cells.dispersion(np.broadcast_to(predictor.mean(-1, keepdims=True), cells.shape))[..., 0]
    ratio, change = guess, np.inf
    for step in range(_MAX_STEPS):
        # The first predictor follows the noise, and would hide it from the residuals.
        if likelihood.kind != "exact" and step:
            ratio = estimate_dispersion(basis, predictor, ratio)
        ratio = np.maximum(ratio, 1) if likelihood.kind == "mixed" else ratio
        residuals, variances = working_data(cells, predictor, ratio)
        hierarchy = Hierarchy(basis, layers, predictor + residuals, variances)
        if change < _TOLERANCE:
            break
        fitted = mean_surface(draw_terms(hierarchy, medians, None), cells)
        if step:
            change = np.sqrt(((fitted - predictor) ** 2 / variances).sum() / (1 / variances).sum())
        predictor = fitted
    dispersion = xr.Dataset()
    if likelihood.kind != "exact":
        if likelihood.kind == "mixed":
            deaths = (cells.size * cells.link.mean(predictor)).sum(-1) / np.maximum(cells.observed.sum(-1), 1)
            ratio = (ratio - 1 + 1e-6) / np.maximum(deaths, 1)
        level = np.log(ratio).mean(1)
        dispersion["dispersion_population"] = "population", level
        dispersion["dispersion_age"] = ("population", "age"), np.log(ratio) - level[:, None]
    return hierarchy, dispersion, bool(change < _TOLERANCE)
