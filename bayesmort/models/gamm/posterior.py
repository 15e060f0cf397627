"""From the mode to the labelled variables that a fit reports."""

import numpy as np
import xarray as xr

from bayesmort.limits import check_limit
from bayesmort.models.gamm.grouping import Grouping
from bayesmort.models.gamm.regression import Mode
from bayesmort.models.gamm.sampling import coefficient_draws
from bayesmort.models.observation.cells import Cells

_LAGS = 10


def curves(
    mode: Mode, proposals: np.ndarray, chosen: np.ndarray, grouping: Grouping, rng: np.random.Generator | None
) -> xr.Dataset:
    """Each term's values on its grid and each prior scale, over draws that have `chosen` a proposal."""
    regression = mode.regression
    terms, (populations, ages) = regression.terms, regression.group.shape
    units = ((populations, ages), (len(grouping.labels["sex"]), ages), ())
    shapes = [(len(chosen), *units[term.tier], *([len(term.basis)] if term.dim else [])) for term in terms]
    check_limit("VALUES", sum(map(np.prod, shapes)), "Draws × parameters", "Ask for fewer draws")
    values = [np.empty(shape) for shape in shapes]
    for draws, tiers in coefficient_draws(mode, proposals, chosen, rng):
        for term, out in zip(terms, values, strict=True):
            own, tiers[term.tier] = np.split(tiers[term.tier], [term.basis.shape[1]], axis=1)
            out[draws] = np.moveaxis(term.basis @ own, -1, 0).reshape(len(draws), *out.shape[1:])
    variables = {term.name: (("draw", *term.dims), out) for term, out in zip(terms, values, strict=True)}
    for part, scale in zip(regression.learned, np.exp(proposals[chosen].T), strict=True):
        variables[f"scale_{part.name}"] = (("draw",), scale)
    grids = {term.dim: term.grid() for term in terms if term.dim}
    # The knots of the curves by sex and age differ between the age bands.
    by_band = grids.pop("kct_knot")
    coords = {
        **grids,
        "kct_knot": np.arange(by_band.shape[1]),
        "kct_at_knot": (("band", "kct_knot"), by_band),
    }
    return xr.Dataset(variables, coords)


def labelled(values: xr.Dataset, grouping: Grouping, chains: int) -> xr.Dataset:
    """The draws dealt out among the chains, with the labels of the countries, sexes and bands."""
    drawn = {
        name: (("chain", *value.dims), value.values.reshape(chains, -1, *value.shape[1:]))
        for name, value in values.data_vars.items()
        if "draw" in value.dims
    }
    others = {f"other_{dim}": grouping.labels[dim] for dim in ("country", "band")}
    return values.drop_vars(drawn).assign(drawn).assign_coords(grouping.labels | others)


def grid_ends(values: xr.Dataset) -> dict[str, np.ndarray]:
    """The ends of each curve's grid, read back from what `curves` made."""
    grids = {dim: dim for dim in ("kct_grid", "cohort_grid", "kt_knot", "year_knot")}
    return {
        dim: values[name].values.T[[0, -1]] for dim, name in (grids | {"kct_knot": "kct_at_knot"}).items()
    }


def checks(mode: Mode, cells: Cells) -> xr.Dataset:
    """Each term's effective degrees of freedom, and the residuals' autocorrelation pooled over the series."""
    regression = mode.regression
    fitted, _ = regression.fitted(mode.log_scales)
    residuals = (regression.response - fitted) * np.sqrt(regression.weights)
    lags = np.arange(1, min(_LAGS, len(cells.years) - 1) + 1)
    products = np.array([(residuals[..., lag:] * residuals[..., :-lag]).sum() for lag in lags])
    return xr.Dataset(
        {
            "edf": ("term", regression.edf(mode.log_scales)),
            "residual_autocorrelation": ("lag", products / max((residuals**2).sum(), 1e-300)),
        },
        {"term": np.array([term.name for term in regression.terms], dtype=object), "lag": lags},
    )
