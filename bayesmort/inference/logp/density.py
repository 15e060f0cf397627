"""A PyMC model's log density on the unconstrained scale."""

from typing import Any

import numpy as np
import pytensor

from bayesmort.errors import warn
from bayesmort.inference.logp.fallback import Fallback
from bayesmort.inference.logp.program import Program
from bayesmort.models.builder import Builder
from bayesmort.models.solving import Solution

_POPULATION_DIMS = ("population", "extended_population", "follower")


class Density:
    """The log posterior up to a constant, over one vector of unconstrained parameters.

    Attributes
    ----------
    start
        The model's starting values.
    owner
        For each parameter, the one population whose cells it affects, or -1 if it is shared.
    is_variance
        Marks the parameters that set a scale.
    """

    def __init__(self, builder: Builder, fused: bool = True) -> None:
        self._builder, model = builder, builder.pymc_model
        self._names = [*builder.reported, *builder.latent_names]
        self._evaluator: Program | Fallback
        try:
            # Building a log density folds a few constants, which is not worth starting a compiler for.
            with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
                self._evaluator = Program(builder, self._names, fused and not model.potentials)
        except Exception as error:  # A new PyTensor may change its operations in any way.
            warn(
                f"bayesmort's fast log density cannot run this model ({error}), so PyMC compiles it instead. "
                "The posterior is the same, but the fit is slower. A newer bayesmort may be fast again.",
                RuntimeWarning,
            )
            self._evaluator = Fallback(builder, self._names)
        described = list(zip(model.free_RVs, self._evaluator.starts, strict=True))
        self.start = np.concatenate([start.ravel() for _, start in described])
        self.owner = np.concatenate([self._owners(variable, start) for variable, start in described])
        self.is_variance = np.concatenate(
            [np.full(start.size, variable.name in builder.variance_names) for variable, start in described]
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and the gradient."""
        return self._evaluator(point)

    def for_nutpie(self, mean: np.ndarray, factor: Any) -> tuple[Any, np.ndarray]:
        """A nutpie model of z, where the parameters are mean + factor z; and the order of z's elements."""
        return self._evaluator.for_nutpie(mean, factor)

    def solution(self, points: np.ndarray) -> Solution:
        """The model's variables at points over (chain, draw, parameter)."""
        arrays = self._evaluator.variables(points.reshape(-1, points.shape[-1]))
        shaped = (array.reshape(*points.shape[:2], *array.shape[1:]) for array in arrays)
        draws = self._builder.labelled(dict(zip(self._names, shaped, strict=True)))
        return Solution(draws[self._builder.reported], latent=draws[self._builder.latent_names])

    def _owners(self, variable: Any, start: np.ndarray) -> np.ndarray:
        model = self._builder.pymc_model
        dims = model.named_vars_to_dims.get(variable.name, ())
        # A vector that sums to zero over the populations is one short, and ties them together.
        if not dims or dims[0] not in _POPULATION_DIMS or len(start) != len(model.coords[dims[0]]):
            return np.full(start.size, -1)
        rows = [list(self._builder.cells.populations).index(label) for label in model.coords[dims[0]]]
        return np.repeat(rows, start.size // len(rows))
