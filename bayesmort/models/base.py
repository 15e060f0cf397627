"""What every model provides, so that fitting, forecasting and validation never ask which one it is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.data.dataset import rate_name
from bayesmort.errors import DataError, check_choice, check_count
from bayesmort.models.builder import Builder
from bayesmort.models.cells import Cells
from bayesmort.models.likelihoods import LIKELIHOODS, Likelihood
from bayesmort.models.priors import Prior

# surface(year, population indices) gives the predictor over (draw, population, age).
Surface = Callable[[int, np.ndarray], np.ndarray]

CLASSES: dict[str, type["Model"]] = {}


@dataclass(frozen=True)
class Trend:
    """Variables of the posterior that a forecast carries into the future.

    A "walk" is one or more correlated random walks with drift, over years. A "reverting" index is an
    AR(1) over years. A "cohort" effect is an ARIMA(1,1,0) over cohorts. In a "series" walk the
    predictor itself walks, separately in each population and age.
    """

    kind: Literal["walk", "reverting", "cohort", "series"]
    names: tuple[str, ...]


def companion(role: str, index: str) -> str:
    """The name of an index's drift, sigma or rho: plain for kt, as in drift_k2 for any other."""
    return role if index == "kt" else f"{role}_{index}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """The options that all models share.

    Parameters
    ----------
    likelihood
        "quasi-poisson" or "quasi-binomial", which learn the dispersion, or the exact "poisson",
        "binomial" or "negative-binomial". The default is the quasi-likelihood of the link.
    link
        "log" or "logit". The default is the likelihood's; else logit for probabilities, and the
        model's customary link for counts and central rates.
    priors
        A `Prior` for each parameter name whose default is to be replaced.
    innovations
        "normal", or "student" for heavy-tailed steps of the period indices (4 degrees of freedom).
    clip
        The number of oldest and of youngest cohorts that get no weight.
    """

    name: ClassVar[str]
    _customary_link: ClassVar[str] = "log"

    likelihood: str | None = None
    link: str | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    innovations: str = "normal"
    clip: int = 0

    def __init_subclass__(cls) -> None:
        # Saved fits name their model, and a structure declared by the user must be found again too.
        if "name" in vars(cls):
            taken = CLASSES.get(cls.name.lower())
            if taken is not None and taken.__module__.startswith("bayesmort."):
                raise ValueError(f"The model name {cls.name!r} is taken. Choose another.")
            CLASSES[cls.name.lower()] = cls

    def __post_init__(self) -> None:
        if isinstance(self.likelihood, str):
            object.__setattr__(
                self, "likelihood", self.likelihood.lower().replace("_", "-").replace(" ", "-")
            )
        check_choice("likelihood", self.likelihood, (None, *LIKELIHOODS))
        check_choice("link", self.link, (None, "log", "logit"))
        check_choice("innovations", self.innovations, ("normal", "student"))
        object.__setattr__(self, "clip", check_count("clip", self.clip, least=0))
        if self.likelihood and self.link not in (None, link := LIKELIHOODS[self.likelihood].link):
            raise ValueError(f"The {self.likelihood} likelihood needs link={link!r}; got {self.link!r}.")
        if not isinstance(self.priors, Mapping) or not all(
            isinstance(p, Prior) for p in self.priors.values()
        ):
            raise ValueError(
                "priors must map names to Prior objects, as in "
                f"{{'drift': Prior('Normal', mu=0, sigma=1)}}; got {self.priors!r}."
            )
        object.__setattr__(self, "priors", dict(self.priors))

    def __repr__(self) -> str:
        default = type(self)()._options()
        changed = (f"{name}={value!r}" for name, value in self._options().items() if value != default[name])
        return f"{type(self).__name__}({', '.join(changed)})"

    def _options(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def _method(self, requested: str) -> str:
        """The method by which this model is fitted, when the user asks for `requested`."""
        return requested

    def _resolve(self, data: xr.Dataset, method: str) -> "Model":
        """The model that this one becomes for these data, with the choices that depend on them made."""
        return self

    def _prepare(self, data: xr.Dataset) -> xr.Dataset:
        """The data as they are fitted and reported."""
        return data

    def _likelihood(self, data: xr.Dataset) -> Likelihood:
        if self.likelihood is None:
            link = self.link or ("logit" if rate_name(data) == "qx" else self._customary_link)
            return LIKELIHOODS["quasi-binomial" if link == "logit" else "quasi-poisson"]
        chosen = LIKELIHOODS[self.likelihood]
        if chosen.kind != "quasi" and "exposure" not in data and "weight" not in data:
            raise DataError(
                f"The {chosen.name} likelihood needs 'exposure' or 'weight' in the data. "
                "Add one, or keep the default likelihood."
            )
        return chosen

    def _describe(self, data: xr.Dataset) -> str:
        return self._likelihood(data).name

    def _extend(self, cells: Cells) -> Cells:
        """The cells with any helper populations appended. These are dropped from the results."""
        return cells

    def _build(self, cells: Cells, likelihood: Likelihood) -> Builder:
        """The PyMC model."""
        raise NotImplementedError

    def _solve(
        self,
        cells: Cells,
        likelihood: Likelihood,
        method: str,
        chains: int,
        draws: int,
        rng: np.random.Generator,
    ) -> xr.Dataset | None:
        """The posterior over (chain, draw, ...), from a model with a solver of its own; else None.

        Draws that come from Markov chains say so with the attribute `markov_chains`, and are then checked.
        A solver that has not converged gives the reason and a remedy in the attribute `complaint`.
        """
        return None

    def _trends(self) -> tuple[Trend, ...]:
        raise NotImplementedError

    def _surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        """The predictor, given values over (draw, ...) whose years and cohorts may run into the future."""
        raise NotImplementedError

    def _steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray | float:
        """The lasting yearly change, over (draw, population, age), that no index's drift accounts for."""
        return 0.0

    def _misfit_terms(self) -> tuple[str, ...]:
        """Variables that merely follow each series' misfit, which a forecast filters and continues itself."""
        return ()

    def _fits_each_level(self) -> bool:
        """Whether every population and age has a level of its own, so that its residuals average zero."""
        return True

    def _shares_trends(self) -> bool:
        """Whether the populations borrow from each other."""
        return True
