"""Years, such as those of a pandemic, whose mortality says nothing about the trend."""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, Option
from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp.constants import RUN_OFF_YEARS
from bayesmort.models.observation.cells import Cells

# The sd of a shock's log effect between ages: a typical one to weigh the ages by, and a floor for τ.
_TYPICAL_SD, _MIN_SD = 0.05, 0.02

# A trend needs so many years before a shock to do without those after it.
_MIN_HISTORY = 8


def check_shock_years(shock_years: Any, data: xr.Dataset) -> tuple[int, ...]:
    if shock_years is None:
        return ()
    given = list(shock_years) if isinstance(shock_years, Iterable) else [shock_years]
    years = data["year"].values
    for year in given:
        if not isinstance(year, numbers.Integral) or year not in years:
            raise DataError(
                Option("shock_years"),
                f" must be among the data's years, {years[0]}-{years[-1]}; got {year!r}.",
            )
    return tuple(sorted({int(year) for year in given}))


def run_off_years(cells: Cells, shock_years: tuple[int, ...]) -> tuple[int, ...]:
    """The years after the last declared one, if the data end so soon that all may hold some of its excess."""
    after = cells.years > max(shock_years, default=-np.inf)
    if after.sum() > RUN_OFF_YEARS or cells.years_observed[:, ~after].sum(1).min() < _MIN_HISTORY:
        return ()
    return tuple(cells.years[after].tolist())


def with_shock_effects(estimate: Estimate, rng: np.random.Generator) -> Estimate:
    """Add `shock` and `run_off`: how far each cell of such years lies from the trend without them."""
    named = {"shock": estimate.shock_years, "run_off": estimate.run_off_years}
    effects = {name: _effects(estimate, name, years, rng) for name, years in named.items() if years}
    return replace(estimate, posterior=estimate.posterior.assign(effects)) if effects else estimate


def _effects(estimate: Estimate, name: str, years: tuple[int, ...], rng: np.random.Generator) -> xr.DataArray:
    """Each population's effects are shrunk towards their mean over the ages."""
    cells = estimate.all_cells
    residuals, variances = cells.residuals(estimate.predictor, estimate.dispersion)
    surface, everyone = estimate.model.surface(estimate.values(), estimate.cells), np.arange(cells.shape[0])
    effects = []
    for year in years:
        at = year - cells.years[0]
        residual, variance = residuals[..., at], np.minimum(variances[..., at], 1e6)
        weight = 1 / (variance + _TYPICAL_SD**2)
        centre = (weight * residual).sum(1, keepdims=True) / weight.sum(1, keepdims=True)
        between = max(
            (weight**2 * ((residual - centre) ** 2 - variance)).sum() / (weight**2).sum(), _MIN_SD**2
        )
        shrinkage = between / (between + variance)
        effect = (
            centre + shrinkage * (residual - centre) + estimate.predictor[..., at] - surface(year, everyone)
        )
        if estimate.count > 1:
            effect = effect + np.sqrt(shrinkage * variance) * rng.standard_normal(effect.shape)
        effects.append(effect * cells.observed[..., at].any(1, keepdims=True))
    shape = (estimate.posterior.sizes["chain"], -1, *cells.shape[:2], len(effects))
    return xr.DataArray(
        np.stack(effects, axis=-1).reshape(shape),
        dims=("chain", "draw", "population", "age", f"{name}_year"),
        coords={"population": cells.populations, "age": cells.ages, f"{name}_year": list(years)},
    )
