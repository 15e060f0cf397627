"""Years, such as those of a pandemic, whose mortality says nothing about the trend."""

import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, ForecastWarning, noting_warnings, warn
from bayesmort.inference.estimate import Estimate
from bayesmort.models.observation.cells import Cells

_RECENT_YEARS = 5
_LEAST_HISTORY = 8
_LEAST_EXCESS = 0.05


def check_shock_years(shock_years: Any, data: xr.Dataset) -> tuple[int, ...]:
    if shock_years is None:
        return ()
    given = list(shock_years) if isinstance(shock_years, Iterable) else [shock_years]
    years = data["year"].values
    for year in given:
        if not isinstance(year, numbers.Integral) or year not in years:
            raise DataError(
                f"shock_years must be among the data's years, {years[0]}-{years[-1]}; got {year!r}."
            )
    return tuple(sorted({int(year) for year in given}))


def with_shock_effects(estimate: Estimate, rng: np.random.Generator) -> Estimate:
    """Add `shock`: how far each cell of a shock year lies from the trend, which was fitted without it.

    Each population's effects are shrunk towards their mean over the ages.
    """
    if not estimate.shock_years:
        return estimate
    with noting_warnings(hold=True):
        cells = Cells.from_data(estimate.data, estimate.cells.link.name)
    residuals, variances = cells.residuals(estimate.predictor, estimate.dispersion)
    surface, everyone = estimate.model.surface(estimate.values(), estimate.cells), np.arange(cells.shape[0])
    effects = []
    for year in estimate.shock_years:
        at = year - cells.years[0]
        residual, variance = residuals[..., at], np.minimum(variances[..., at], 1e6)
        weight = 1 / (variance + 0.05**2)
        centre = (weight * residual).sum(1, keepdims=True) / weight.sum(1, keepdims=True)
        spread = max((weight**2 * ((residual - centre) ** 2 - variance)).sum() / (weight**2).sum(), 0.02**2)
        trust = spread / (spread + variance)
        effect = centre + trust * (residual - centre) + estimate.predictor[..., at] - surface(year, everyone)
        if estimate.count > 1:
            effect = effect + np.sqrt(trust * variance) * rng.standard_normal(effect.shape)
        effects.append(effect * cells.observed[..., at].any(1, keepdims=True))
    shape = (
        estimate.posterior.sizes["chain"],
        estimate.posterior.sizes["draw"],
        *cells.shape[:2],
        len(effects),
    )
    shock = xr.DataArray(
        np.stack(effects, axis=-1).reshape(shape),
        dims=("chain", "draw", "population", "age", "shock_year"),
        coords={"population": cells.populations, "age": cells.ages, "shock_year": list(estimate.shock_years)},
    )
    return replace(estimate, posterior=estimate.posterior.assign(shock=shock))


def warn_of_undeclared_shock(cells: Cells, declared: tuple[int, ...]) -> list[int]:
    """Warn of, and return, those of the last years whose mortality jumps well above the earlier trend."""
    seen = np.flatnonzero(cells.observed.any((0, 1)))
    level = np.concatenate([[0], np.cumsum(_overall_changes(cells, seen))])
    suspects: dict[int, float] = {}
    base = max(len(seen) - _RECENT_YEARS, _LEAST_HISTORY) - 1
    for at in range(base + 1, len(seen)):
        steps = (np.diff(level[: base + 1]) / np.diff(seen[: base + 1]))[-30:]
        gap = seen[at] - seen[base]
        excess = level[at] - level[base] - steps.mean() * gap
        # The step before may have been a dip that has merely been undone.
        excess = min(excess, level[at] - level[base - 1] - steps.mean() * (seen[at] - seen[base - 1]))
        if excess > max(_LEAST_EXCESS, (2 if suspects else 3) * steps.std(ddof=1)):
            suspects[int(cells.years[seen[at]])] = excess
        elif not suspects:
            base = at
    if suspects:
        warn(
            f"Mortality in {', '.join(map(str, suspects))} is up to {np.expm1(max(suspects.values())):.0%} "
            "above the earlier trend, and will bend the drift and the start of a forecast. If it was a "
            f"passing shock, fit with shock_years={sorted({*declared, *suspects})}.",
            ForecastWarning,
        )
    return list(suspects)


def _overall_changes(cells: Cells, seen: np.ndarray) -> np.ndarray:
    """The log change in age-standardised mortality between the observed years."""
    before, after = seen[:-1], seen[1:]
    size = np.minimum(cells.size[..., before], cells.size[..., after])
    deaths = [(size * cells.rate[..., years]).sum((0, 1)) + 1e-300 for years in (before, after)]
    return np.log(deaths[1] / deaths[0])
