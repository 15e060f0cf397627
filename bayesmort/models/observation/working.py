"""The rates as noisy normal observations on the link's scale."""

import numpy as np

from bayesmort.models.observation.cells import Cells


def working_response(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's rate on the link's scale, finite at zero deaths, and its rough precision."""
    exposure = cells.size.sum(-1, keepdims=True)
    deaths = (cells.size * cells.rate).sum(-1, keepdims=True)
    overall = max(deaths.sum() / exposure.sum(), 1e-12)
    # A hundredth of a cell keeps a series without deaths finite.
    extra = 0.01 * np.median(cells.size[cells.observed])
    by_age = (deaths.sum(0) + extra * overall / 100) / (exposure.sum(0) + extra)
    mean = np.where(deaths > 0, deaths / np.maximum(exposure, 1e-300), by_age)
    predictor = np.broadcast_to(cells.link.predictor(np.minimum(mean, 0.999)), cells.shape)
    for _ in range(2):
        residual, variance = cells.residuals(predictor, cells.dispersion(predictor) / 10)
        response = predictor + np.clip(residual, -3, 3)
        weights = 1 / variance
        yearly = (weights * (response - predictor)).sum(1) / (weights.sum(1) + 1e-12)
        predictor = predictor + yearly[:, None, :]
    return response, 1 / cells.residuals(predictor, cells.dispersion(predictor))[1]


def finite_levels(cells: Cells) -> np.ndarray:
    """The rates on the link's scale. One of 0 or 1 first moves halfway to the nearest other of its series."""
    inside = cells.observed & ~cells.at_bounds
    lowest = np.where(inside, cells.rate, np.inf).min(-1, keepdims=True)
    highest = np.where(inside, cells.rate, 0).max(-1, keepdims=True)
    if not inside.any(-1).all():
        typical = cells.link.mean(working_response(cells)[0]).mean(-1, keepdims=True)
        lowest = np.where(np.isfinite(lowest), lowest, np.minimum(typical, 0.5))
    moved = np.where(cells.observed & (cells.rate > 0), (1 + highest) / 2, lowest / 2)
    return cells.link.predictor(np.where(inside, cells.rate, moved))
