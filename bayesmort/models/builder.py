"""Declaring PyMC variables together with their starting values and the user's priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior, check_prior_bounds, check_prior_names, check_prior_shape

POSITIVE = (0.0, np.inf)


@dataclass
class Builder:
    """A PyMC model under construction, and what the samplers need to know about it.

    The predictor is `level` + Σ loading × index over `products` + `rest`. The first two broadcast
    over (population, age) and (population, year), and `rest` over all three.

    The PyMC model's "population" holds the user's populations alone, so that it matches a fit's draws.
    A free variable that also covers helper populations runs along "extended_population" instead.
    """

    cells: Cells
    priors: Mapping[str, Prior]
    heavy_tails: bool = False
    pymc_model: Any = None
    starts: dict[str, np.ndarray] = field(default_factory=dict)
    variance_names: set[str] = field(default_factory=set)
    reported: list[str] = field(default_factory=list)
    prior_names: list[str] = field(default_factory=list)
    level: Any = 0.0
    products: list[tuple[Any, Any]] = field(default_factory=list)
    rest: Any = None
    log_dispersion: Any = 0.0

    def __post_init__(self) -> None:
        import pymc as pm

        cells = self.cells
        shown = cells.populations[: cells.shape[0] - cells.helpers]
        self.pymc_model = pm.Model(coords={**cells.coords, "population": shown, "step": cells.years[1:]})

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.pymc_model.coords[dim]) for dim in self._extended(dims))

    def _extended(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        if not self.cells.helpers or dims[:1] != ("population",):
            return dims
        return (self.add_dim("extended_population", self.cells.populations), *dims[1:])

    def add_dim(self, name: str, labels: Any) -> str:
        if name not in self.pymc_model.coords:
            self.pymc_model.add_coord(name, list(labels))
        return name

    def prior(self, name: str, default: Prior, within: tuple[float, float] = (-np.inf, np.inf)) -> Prior:
        """The user's prior for `name` if there is one, else the default."""
        self.prior_names.append(name)
        prior = self.priors.get(name, default)
        if (prior.distribution == "ZeroSumNormal") != (default.distribution == "ZeroSumNormal"):
            raise ValueError(
                f"The prior of {name!r} cannot be a {prior.distribution}: try {default.distribution}. "
                "ZeroSumNormal is for the vectors that have a fixed sum, and they take no other."
            )
        check_prior_bounds(name, prior, within)
        return prior

    def parameter(
        self,
        name: str,
        default: Prior,
        dims: tuple[str, ...],
        start: Any,
        *,
        within: tuple[float, float] = (-np.inf, np.inf),
        variance: bool = False,
    ) -> Any:
        """A reported variable whose prior the user can override. `variance` marks one that sets a spread."""
        variable = self.latent(name, self.prior(name, default, within), dims, start)
        if variance:
            self.variance_names.add(variable.name)
        return self.report(name, variable, dims)

    def latent(self, name: str, prior: Prior, dims: tuple[str, ...], start: Any) -> Any:
        """A variable that is sampled but not reported."""
        import pymc as pm

        check_prior_shape(name, prior, self.shape(dims))
        parameters = {key: np.asarray(value) for key, value in prior.parameters.items()}
        return self.custom(name, getattr(pm, prior.distribution), dims, start, **parameters)

    def custom(
        self, name: str, family: Any, dims: tuple[str, ...], start: Any, *args: Any, **more: Any
    ) -> Any:
        if self._extended(dims) != dims:
            name, dims = f"{name}_extended", self._extended(dims)
        self.starts[name] = np.array(np.broadcast_to(start, self.shape(dims)), dtype=float)
        return family(name, *args, **more, shape=self.shape(dims), dims=dims or None)

    def standardised_normal(
        self, name: str, dims: tuple[str, ...], mu: Any, sigma: Any, centre: Any, unit: Any
    ) -> Any:
        """A Normal(mu, sigma), sampled as its distance from `centre` in units of `unit`."""
        import pymc as pm

        return centre + unit * self.custom(
            name, pm.Normal, dims, 0.0, mu=(mu - centre) / unit, sigma=sigma / unit
        )

    def report(self, name: str, value: Any, dims: tuple[str, ...]) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        self.reported.append(name)
        if self._extended(dims) != dims:
            value, first = pt.as_tensor(value), self.cells.shape[0] - self.cells.helpers
            return pt.concatenate([pm.Deterministic(name, value[:first], dims=dims), value[first:]])
        if name in self.pymc_model.named_vars:
            return value
        return pm.Deterministic(name, pt.as_tensor(value), dims=dims or None)

    @property
    def latent_names(self) -> list[str]:
        return [variable.name for variable in self.pymc_model.free_RVs if variable.name not in self.reported]

    def labelled(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Arrays over (chain, draw, ...), with the dimensions and labels of the model's variables."""
        dims = {name: self.pymc_model.named_vars_to_dims.get(name, ()) for name in draws}
        return xr.Dataset(
            {name: (("chain", "draw", *dims[name]), values) for name, values in draws.items()},
            {dim: np.array(self.pymc_model.coords[dim]) for each in dims.values() for dim in each},
        )

    def predictor(self) -> Any:
        """The whole predictor, over (population, age, year)."""
        import pytensor.tensor as pt

        total = pt.zeros(self.cells.shape) + pt.as_tensor(self.level)[..., None]
        for loading, index in self.products:
            total = total + pt.as_tensor(loading)[..., None] * pt.as_tensor(index)[..., None, :]
        return total if self.rest is None else total + self.rest

    def check_priors(self) -> None:
        check_prior_names(self.priors, dict.fromkeys(self.prior_names))
