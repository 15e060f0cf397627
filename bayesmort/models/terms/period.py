"""Period indices k[t]: correlated random walks with drift."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from bayesmort.errors import check_choice
from bayesmort.models.builder import POSITIVE, Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior
from bayesmort.models.terms.component import Component, InitialEstimate
from bayesmort.models.terms.steps import Steps
from bayesmort.models.time_series import hyperparameter, running_sum


@dataclass(frozen=True, kw_only=True)
class Period(Component):
    """k[t]: a random walk with drift. Several in one structure have correlated steps.

    Parameters
    ----------
    origin
        "mean" for an index that sums to zero, "first" for one that starts at zero, and "free" for one that
        carries its own level, as in a structure without a[x]. Only years with data count.
    """

    axis = "year"
    origin: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("origin", self.origin, ("mean", "first", "free"))

    def constraints(self, cells: Cells) -> np.ndarray:
        # A year without data could take any value to meet the constraint, and would pass it on to a forecast.
        seen = cells.years_observed.any(0, keepdims=True)
        first = np.eye(1, seen.size, int(seen.argmax()))
        return {"mean": seen.astype(float), "first": first, "free": first[:0]}[self.origin]


def declare_walks(
    builder: Builder, walks: dict[str, tuple[Period, InitialEstimate]], confounded: bool
) -> dict[str, Any]:
    """Correlated random walks with drift, each declared given the ones before it.

    The Cholesky factor of the steps' correlation is built from partial correlations, tanh(Normal(0, 0.8))
    (Lewandowski, Kurowicka and Joe, 2009). Indices that are `confounded` with a cohort effect have initial
    estimates too poor for non-centring.
    """
    steps_of = {
        name: Steps(name, builder, period.dims()[:-1], initial) for name, (period, initial) in walks.items()
    }
    # Heavy-tailed steps would not stay independent when rotated.
    centred = confounded or builder.heavy_tails or all(walk.well_determined for walk in steps_of.values())
    indices: dict[str, Any] = {}
    shocks: dict[str, Any] = {}
    cholesky: dict[str, dict[str, Any]] = {}
    for name, (period, initial) in walks.items():
        dims = period.dims()[:-1]
        rough = np.diff(initial.value)
        typical = initial.unit * (0.01 if indices else 0.025)
        drift = steps_of[name].centred_drift() if centred else None
        sigma = builder.parameter(
            hyperparameter("sigma", name),
            Prior("LogNormal", mu=np.log(typical), sigma=0.8),
            dims,
            np.maximum(rough.std(-1), typical / 4),
            within=POSITIVE,
            variance=True,
        )[..., None]
        remainder, expected, cholesky[name] = np.ones(()), np.zeros(()), {}
        for earlier, shock in shocks.items():
            label = f"coupling_{earlier}_{name}"
            builder.variance_names.add(label)
            partial = builder.xp.tanh(builder.latent(label, Prior("Normal", mu=0, sigma=0.8), dims, 0.0))
            cholesky[name][earlier] = remainder * partial
            expected = expected + cholesky[name][earlier][..., None] * shock
            remainder = remainder * builder.xp.sqrt(1 - partial**2)
        cholesky[name][name] = remainder
        offset, scale = sigma * expected, sigma * remainder[..., None]
        if centred:
            steps, shocks[name] = steps_of[name].centred(drift + offset, scale)
        else:
            steps, shocks[name] = steps_of[name].non_centred(offset, scale)
        levels = running_sum(len(builder.cells.years))
        for row in period.constraints(builder.cells):
            levels = levels - (levels @ row)[:, None] / row.sum()
        index = steps.dot(levels)
        if period.origin == "free":
            wide = Prior("Normal", mu=0, sigma=10 * initial.unit)
            index = index + builder.latent(f"{name}_mean", wide, dims, initial.value.mean(-1))[..., None]
        indices[name] = builder.report(name, index, period.dims())
    for first, second in combinations(walks, 2):
        correlation = sum(weight * cholesky[second][shock] for shock, weight in cholesky[first].items())
        builder.report(f"correlation_{first}_{second}", correlation, walks[first][0].dims()[:-1])
    return indices
