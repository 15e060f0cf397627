"""Restating a structure's parameters so that each index starts at 0 and each loading at 1."""

from itertools import permutations
from math import prod

import xarray as xr

from bayesmort.models.terms.age import Level, Loading
from bayesmort.models.terms.component import Component
from bayesmort.models.terms.period import Period
from bayesmort.models.terms.population import Offset
from bayesmort.models.terms.predictor import Products
from bayesmort.models.time_series import hyperparameter


def on_first_elements(
    products: Products, components: dict[str, Component], posterior: xr.Dataset
) -> xr.Dataset:
    """Uses b k = (b / c)(c k), and a + b k = (a + b d) + b (k − d), which leave the predictor as it is."""
    values = posterior.copy()
    level = next((name for name, part in components.items() if isinstance(part, Level)), None)

    def first(name: str, dims: tuple[str, ...]) -> xr.DataArray:
        return values[name].isel(dict.fromkeys(dims, 0), drop=True, missing_dims="ignore")

    for product in products:
        index = next((name for name in product if isinstance(components[name], Period)), None)
        if index is None:
            if level and len(product) == 1 and isinstance(components[product[0]], Offset):
                base = first(product[0], ("population",))
                values[product[0]], values[level] = values[product[0]] - base, values[level] + base
            continue
        loadings = [name for name in product if isinstance(components[name], Loading)]
        for loading in loadings:
            scale = first(loading, ("age",) if "population" in values[index].dims else ("age", "population"))
            values[loading] = values[loading] / scale
            for name, factor in (
                (index, scale),
                (hyperparameter("drift", index), scale),
                (hyperparameter("sigma", index), abs(scale)),
                *(
                    (f"correlation_{a}_{b}", scale / abs(scale))
                    for a, b in permutations(components, 2)
                    if index in (a, b)
                ),
            ):
                if name in values:
                    values[name] = values[name] * factor
        start = first(index, ("year",))
        if level and len(loadings) + 1 == len(product) and (abs(start) > 1e-9).any():
            values[index] = values[index] - start
            values[level] = values[level] + prod((values[name] for name in loadings), start=start)
    return values.transpose("chain", "draw", "population", ..., missing_dims="ignore")
