"""What a structure leaves unexplained for years on end: its discrepancy (Kennedy and O'Hagan, 2001).

    observed predictor = structure + discrepancy + each age's own misfit + sampling noise

The discrepancy has the terms of the Gaussian-process model, less what the structure's own indices can fit.
It is a second stage: each of its draws is conditional on a draw of the structure, and does not feed back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from bayesmort.inference.estimate import Estimate
from bayesmort.models.gp import scales
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.draws import draw_terms, mean_surface, surface_of
from bayesmort.models.gp.layers import Hierarchy, layers_of, separate
from bayesmort.models.gp.noise import estimate_dispersion, working_data
from bayesmort.models.protocol import Surface
from bayesmort.threads import shared_map

# Every forecast from one fit has the same posterior of the scales.
_fitted: WeakKeyDictionary[Estimate, "Discrepancy"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """The posterior of each layer's scales, the structure's mean predictor, and the mean discrepancy."""

    layers: list[Any]
    predictor: np.ndarray
    mean: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate) -> "Discrepancy":
        if estimate not in _fitted:
            _fitted[estimate] = cls._fit(estimate)
        return _fitted[estimate]

    @classmethod
    def _fit(cls, estimate: Estimate) -> "Discrepancy":
        cells, model, predictor = estimate.cells, estimate.model, estimate.structural_predictor
        basis, (loadings, own) = Basis(cells), _index_loadings(estimate)
        layers = layers_of(cells) if model.shares_trends() else separate(cells)
        # The structure has fitted a trend wherever its loadings differ. That trend is uncertain, but has no
        # prior mean.
        walks = np.array([kind == "walk" for kind, _ in own], bool)
        differs = np.ptp(loadings[walks], axis=1).any() or any(kind == "walk" and each for kind, each in own)
        layers = [
            replace(layer, trending=layer.trending or differs, drift=(0.0, 0.0), child_drift=0.0, level=0.0)
            for layer in layers
        ]
        absorbed = []
        for index, layer in enumerate(layers):
            kept = loadings[[each or not index for _, each in own]] if own else loadings
            absorbed.append(np.einsum("mp,kpa->mka", abs(layer.loadings), kept))
        guess = cells.dispersion(predictor)[..., 0]
        dispersion = estimate_dispersion(basis, predictor, estimate_dispersion(basis, predictor, guess))
        hierarchy = Hierarchy(basis, layers, *working_data(cells, predictor, dispersion), absorbed)
        posteriors = scales.posteriors(hierarchy, scales.default_priors(layers), learn_drift=False)
        modes = [layer.scales(layer.mode.x)[None] for layer in posteriors]
        return cls(posteriors, predictor, mean_surface(draw_terms(hierarchy, modes, None), cells))

    def draw(
        self,
        count: int,
        structure: Surface | None,
        years: Sequence[int],
        rng: np.random.Generator | None,
    ) -> tuple[dict[int, np.ndarray], xr.Dataset]:
        """Draws, or means if `rng` is None, given the structure's draws or its mean.

        Returns the discrepancy in these years, over (draw, population, age), and the terms that go on.
        """
        hierarchy = self.layers[0].hierarchy
        cells, places = hierarchy.basis.cells, np.subtract(years, hierarchy.basis.cells.years[0])
        known = None if structure is None else self._errors(structure, count)
        errors = 0 if known is None else known[:, :, places]
        if rng is None:
            drawn = [np.tile(layer.scales(layer.mode.x), (count, 1)) for layer in self.layers]
        else:
            streams = rng.spawn(len(self.layers))
            drawn = list(
                shared_map(lambda layer, stream: layer.approximate(count, stream), self.layers, streams)
            )
        terms = draw_terms(hierarchy, drawn, rng, known)
        # The terms were added to the structure's errors, which its own draws already hold.
        terms["period"].values[:, :, places] -= errors
        surface, everyone = surface_of(terms, cells), np.arange(cells.shape[0])
        by_year = {year: surface(year, everyone).astype(np.float32) for year in years}
        return by_year, terms.drop_vars(["period", "age_level", "kt"])

    def _errors(self, structure: Surface, count: int) -> np.ndarray:
        """The structure's draws less their mean, over (draw, population, year, function)."""
        basis = self.layers[0].hierarchy.basis
        cells = basis.cells
        errors = np.empty((count, cells.shape[0], cells.shape[2], basis.size), np.float32)

        def fill(population: int) -> None:
            # An age that is never observed has only its prior, which no discrepancy can correct.
            functions = (basis.functions * cells.observed[population].any(1)[:, None]).astype(np.float32)
            for at, year in enumerate(cells.years):
                error = structure(year, np.array([population]))[:, 0]
                error -= self.predictor[population, :, at]
                errors[:, population, at] = error.astype(np.float32) @ functions

        list(shared_map(fill, range(cells.shape[0])))
        return errors

    def excess_scatter(self, structure: Surface, noise_share: np.ndarray) -> np.ndarray:
        """The part of the structure's last scatter from age to age that the discrepancy explains.

        The fit took the discrepancy for noise. Only `noise_share` of that variance is sampling noise.
        """
        basis = self.layers[0].hierarchy.basis
        errors = structure(basis.cells.years[-1], np.arange(len(noise_share))) - self.predictor[..., -1]
        errors *= basis.cells.observed.any(-1)
        return (errors - errors @ basis.functions @ basis.functions.T) * (
            1 - np.sqrt(np.minimum(noise_share, 1))
        )


def _index_loadings(estimate: Estimate) -> tuple[np.ndarray, list[tuple[Any, bool]]]:
    """What a unit of each period index adds, over (index, population, age).

    With it, for each index, its kind and whether each population has its own.
    """
    cells, model = estimate.cells, estimate.model
    values, everyone = estimate.structural(estimate.mean_values), np.arange(cells.shape[0])
    base, loadings, kinds = model.surface(values, cells)(cells.years[-1], everyone), [], []
    for trend in model.trends():
        for name in trend.names if trend.kind in ("walk", "reverting") else ():
            index = values[name]
            # The reference population's own index is fixed at zero, and fits nothing.
            unit = (index != 0).any("year")
            bands = [dim for dim in index.dims if dim not in ("draw", "year", "population", "country")]
            for place in np.ndindex(*(index.sizes[dim] for dim in bands)):
                step = xr.zeros_like(unit, float)
                step[dict(zip(bands, place, strict=True))] = 1
                moved = values.assign({name: index + step * unit})
                loadings.append(
                    np.round(model.surface(moved, cells)(cells.years[-1], everyone) - base, 10)[0]
                )
                kinds.append((trend.kind, "population" in index.dims or index.sizes.get("country", 1) > 1))
    return np.reshape(loadings, (-1, *cells.shape[:2])), kinds
