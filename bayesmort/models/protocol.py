"""What every model provides, so that fitting, forecasting and validation never ask which one it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr

from bayesmort.models.builder import Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.solving import METHODS, Settings, Solution

# surface(year, population indices) gives the predictor over (draw, population, age).
Surface = Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Trend:
    """Variables of the posterior that a forecast carries into the future.

    A "walk" is one or more correlated random walks with drift, over years. A "reverting" index is an
    AR(1) over years. A "cohort" effect is an ARIMA(1,1,0) with drift, over cohorts. In a "series" walk
    the predictor itself walks, separately in each population and age. A "process" is the index of the
    Gaussian-process model, which continues all its terms together.
    """

    kind: Literal["walk", "reverting", "cohort", "series", "process"]
    names: tuple[str, ...]


class ModelProtocol:
    """The hooks through which the other packages use a model, with their defaults.

    They are internal, and may change between releases. A model gives `trends` and `surface`, and either
    `build` or `solve`. `Model` adds `options`, `likelihood_for` and `describe`.
    """

    name: ClassVar[str] = "unnamed"

    # A baseline is there to be beaten: the command line compares it, and never chooses it for a valuation.
    baseline: ClassVar[bool] = False

    def fitting_method(self, requested: str) -> str:
        """The method by which this model is fitted, when the user asks for `requested`."""
        return requested

    def resolve(self, data: xr.Dataset, method: str) -> Any:
        """The model that this one becomes for these data, with the choices that depend on them made.

        This is also the place to refuse an option, or to call `Model.warn_unused`.
        """
        return self

    def prepare_data(self, data: xr.Dataset) -> xr.Dataset:
        """The data as they are fitted and reported."""
        return data

    def extend_cells(self, cells: Cells) -> Cells:
        """The cells with any helper populations appended. These are dropped from the results."""
        return cells

    def build(self, cells: Cells, likelihood: Likelihood, backend: type[Builder]) -> Builder:
        """The model, declared to a new builder of this class."""
        raise ValueError(f"The {self.name} model has a solver of its own, and has no PyMC model.")

    def solve(
        self, cells: Cells, likelihood: Likelihood, settings: Settings, rng: np.random.Generator
    ) -> Solution | None:
        """The result of the model's own solver, or None to use the common ones."""
        return None

    def settings_used(self, method: str) -> tuple[str, ...]:
        """The settings that matter under a fitting method. The user is told of any other that is set."""
        return METHODS[method]

    def parts(self, posterior: xr.Dataset) -> xr.Dataset | None:
        """Readable pieces of the predictor to plot, if the posterior's own variables are not."""
        return None

    def complete(
        self, cells: Cells, likelihood: Likelihood, draws: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        """The posterior, from draws of the PyMC model's reported variables: adds what it integrates out."""
        return draws

    def draw_prior(
        self, cells: Cells, count: int, rng: np.random.Generator
    ) -> tuple[xr.Dataset, np.ndarray] | None:
        """Prior draws of the parameters and the predictor, if the PyMC model integrates the latter out."""
        return None

    def trends(self) -> tuple[Trend, ...]:
        raise NotImplementedError

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        """The predictor, given values over (draw, ...) whose years and cohorts may run into the future."""
        raise NotImplementedError

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray | float:
        """The lasting yearly change, over (draw, population, age), that no index's drift accounts for."""
        return 0.0

    def misfit_terms(self) -> tuple[str, ...]:
        """Variables that merely follow each series' misfit, which a forecast filters and continues itself."""
        return ()

    def on_first_elements(self, posterior: xr.Dataset) -> xr.Dataset:
        """The same predictor, with first loading 1, first index 0, and the first population as the base."""
        raise ValueError(f"The {self.name} model has no loadings or indices to constrain.")

    def fits_each_level(self) -> bool:
        """Whether every population and age has a level of its own, so that its residuals average zero."""
        return True

    def shares_trends(self) -> bool:
        """Whether the populations borrow from each other."""
        return True
