"""Draws from a model's priors."""

import numpy as np
import xarray as xr

from bayesmort.limits import check_limit
from bayesmort.models.builder import Builder


def draw_from_prior(builder: Builder, draws: int, seed: int) -> xr.Dataset:
    import pymc as pm
    import pytensor

    model, cells, names = builder.pymc_model, builder.cells, builder.reported
    check_limit("VALUES", draws * cells.size.size, "Draws × cells", "Ask for fewer draws")
    wanted = [*(model[name] for name in names), builder.predictor(), model["rate"]]
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        drawn = pm.draw(wanted, draws=draws, random_seed=seed, mode="FAST_COMPILE")
    *parameters, predictor, observed = (
        values[None] if draws > 1 else values[None, None] for values in map(np.asarray, drawn)
    )
    predictive = np.full(predictor.shape, np.nan)
    predictive[:, :, cells.observed] = observed
    dims = ("chain", "draw", "population", "age", "year")
    variables = {
        name: (("chain", "draw", *model.named_vars_to_dims.get(name, ())), values)
        for name, values in zip(names, parameters, strict=True)
    }
    variables |= {
        "rates": (dims, cells.link.rates(predictor)),
        "predictive": (dims, cells.link.to_data(predictive)),
    }
    dataset = xr.Dataset(variables, {"chain": [0], "draw": np.arange(draws)})
    return dataset.assign_coords({dim: labels for dim, labels in cells.coords.items() if dim in dataset.dims})
