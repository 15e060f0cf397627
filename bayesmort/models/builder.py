"""Declaring a model's variables together with their starting values and the user's priors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.models.observation.cells import Cells
from bayesmort.models.priors import Prior, check_prior_bounds, check_prior_names, check_prior_shape

POSITIVE = (0.0, np.inf)


class Builder(ABC):
    """A model under construction. One subclass makes a PyMC model of it, and one the samplers' log density.

    The predictor is `level` + Σ loading × index over `products` + `rest`. The first two broadcast
    over (population, age) and (population, year), and `rest` over all three.

    "population" holds the user's populations alone, so that it matches a fit's draws. A free variable that
    also covers helper populations runs along "extended_population" instead.
    """

    # The functions of variables, such as `exp`, under the names of `pytensor.tensor`.
    xp: Any
    # Whether the builder adds the (quasi-)Poisson or (quasi-)binomial likelihood of the cells by itself.
    has_count_likelihood: ClassVar[bool] = False

    def __init__(self, cells: Cells, priors: Mapping[str, Prior], heavy_tails: bool = False) -> None:
        self.cells, self.priors, self.heavy_tails = cells, priors, heavy_tails
        shown = cells.populations[: cells.shape[0] - cells.helpers]
        coords = {**cells.coords, "population": shown, "step": cells.years[1:]}
        self.coords = {dim: tuple(labels) for dim, labels in coords.items()}
        self.dims: dict[str, tuple[str, ...]] = {}
        self.free_names: list[str] = []
        self.variance_names: set[str] = set()
        self.reported: list[str] = []
        self.prior_names: list[str] = []
        self.level: Any = np.zeros((1, 1))
        self.products: list[tuple[Any, Any]] = []
        self.rest: Any = None
        self.log_dispersion: Any = np.zeros((1, 1))
        self._begin()

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _distributed(
        self, name: str, start: np.ndarray, distribution: str, parameters: Mapping[str, Any]
    ) -> Any: ...

    @abstractmethod
    def _custom(self, name: str, start: np.ndarray, arguments: Any, logp: Any, random: Any) -> Any: ...

    @abstractmethod
    def _deterministic(self, name: str, value: Any) -> Any: ...

    @abstractmethod
    def observe(self, name: str, dim: str, data: np.ndarray, arguments: Any, logp: Any, random: Any) -> None:
        """Data along a new dimension, whose distribution is given as to `custom`."""

    def shape(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self._extended(dims))

    def _extended(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        if not self.cells.helpers or dims[:1] != ("population",):
            return dims
        return (self.add_dim("extended_population", self.cells.populations), *dims[1:])

    def add_dim(self, name: str, labels: Any) -> str:
        self.coords.setdefault(name, tuple(labels))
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
            self.variance_names.add(self.free_names[-1])
        return self.report(name, variable, dims)

    def latent(self, name: str, prior: Prior, dims: tuple[str, ...], start: Any) -> Any:
        """A variable that is sampled but not reported."""
        check_prior_shape(name, prior, self.shape(dims))
        parameters = {key: np.asarray(value) for key, value in prior.parameters.items()}
        return self.distributed(name, prior.distribution, dims, start, **parameters)

    def distributed(
        self, name: str, distribution: str, dims: tuple[str, ...], start: Any, **parameters: Any
    ) -> Any:
        """As `latent`, with parameters that may be variables."""
        return self._distributed(*self._declared(name, dims, start), distribution, parameters)

    def custom(
        self, name: str, dims: tuple[str, ...], start: Any, *arguments: Any, logp: Any, random: Any
    ) -> Any:
        """An unbounded variable with the density logp(value, *arguments), as in `pymc.CustomDist`."""
        return self._custom(*self._declared(name, dims, start), arguments, logp, random)

    def _declared(self, name: str, dims: tuple[str, ...], start: Any) -> tuple[str, np.ndarray]:
        if self._extended(dims) != dims:
            name, dims = f"{name}_extended", self._extended(dims)
        self._name(name, dims)
        self.free_names.append(name)
        return name, np.array(np.broadcast_to(start, self.shape(dims)), dtype=float)

    def _name(self, name: str, dims: tuple[str, ...]) -> None:
        if name in self.dims or name in self.coords:
            raise ValueError(f"A fit uses the name {name!r} for something else. Give the term another.")
        self.dims[name] = dims

    def standardised_normal(
        self, name: str, dims: tuple[str, ...], mu: Any, sigma: Any, centre: Any, unit: Any
    ) -> Any:
        """A Normal(mu, sigma), sampled as its distance from `centre` in units of `unit`."""
        distance = self.distributed(name, "Normal", dims, 0.0, mu=(mu - centre) / unit, sigma=sigma / unit)
        return centre + unit * distance

    def report(self, name: str, value: Any, dims: tuple[str, ...]) -> Any:
        self.reported.append(name)
        if self.free_names[-1:] == [name]:
            return value
        self._name(name, dims)
        if self._extended(dims) == dims:
            return self._deterministic(name, value)
        first = self.cells.shape[0] - self.cells.helpers
        return self.xp.concatenate([self._deterministic(name, value[:first]), value[first:]])

    @property
    def latent_names(self) -> list[str]:
        return [name for name in self.free_names if name not in self.reported]

    def labelled(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Arrays over (chain, draw, ...), with the dimensions and labels of the model's variables."""
        return xr.Dataset(
            {name: (("chain", "draw", *self.dims[name]), values) for name, values in draws.items()},
            {dim: np.array(self.coords[dim]) for name in draws for dim in self.dims[name]},
        )

    def predictor(self) -> Any:
        """The whole predictor, over (population, age, year)."""
        total = np.zeros(self.cells.shape) + self.level[..., None]
        for loading, index in self.products:
            total = total + loading[..., None] * index[..., None, :]
        return total if self.rest is None else total + self.rest

    def check_priors(self) -> None:
        check_prior_names(self.priors, dict.fromkeys(self.prior_names))
