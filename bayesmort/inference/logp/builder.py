"""Writing a model's declarations onto a tape."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmort.inference.logp import tensor
from bayesmort.inference.logp.distributions import LOG_DENSITIES, Transform, within, zero_sum
from bayesmort.inference.logp.tape import Tape
from bayesmort.inference.logp.tensor import Tensor
from bayesmort.models.builder import Builder
from bayesmort.models.priors import support


class TapeBuilder(Builder):
    """Gives the density of the model that `PyMCBuilder` makes of the same declarations.

    Attributes
    ----------
    values
        The free and the reported variables.
    starts
        The free variables' starting values, on the unconstrained scale.
    log_densities
        The terms of the log density. They are written last, so that the variables can be had without them.
    fused
        Whether the likelihood is left to the fused kernel, as the model has observed nothing itself.
    """

    xp = tensor
    has_count_likelihood = True

    def _begin(self) -> None:
        self.tape, self.fused = Tape(), True
        self.values: dict[str, Any] = {}
        self.starts: dict[str, np.ndarray] = {}
        self.log_densities: list[Callable[[], Any]] = []

    def _distributed(
        self, name: str, start: np.ndarray, distribution: str, parameters: Mapping[str, Any]
    ) -> Tensor:
        constrained = distribution == "ZeroSumNormal"
        transform = zero_sum(start.shape[-1]) if constrained else within(*support(distribution, parameters))
        return self._free(name, start, transform, lambda x: LOG_DENSITIES[distribution](x, **parameters))

    def _custom(self, name: str, start: np.ndarray, arguments: Any, logp: Any, random: Any) -> Tensor:
        return self._free(name, start, Transform(), lambda x: logp(x, *arguments))

    def _free(self, name: str, start: np.ndarray, transform: Transform, logp: Callable[[Any], Any]) -> Tensor:
        # A start outside the range of the user's prior moves to the middle of that range.
        with np.errstate(all="ignore"):
            self.starts[name] = np.nan_to_num(transform.free(start), posinf=0, neginf=0)
        free = Tensor(self.tape, self.tape.parameters(self.starts[name].shape))
        value = self.values[name] = transform.value(free)
        self.log_densities += [lambda: logp(value), lambda: transform.log_jacobian(free)]
        return value

    def _deterministic(self, name: str, value: Any) -> Any:
        self.values[name] = value
        return value

    def observe(self, name: str, dim: str, data: np.ndarray, arguments: Any, logp: Any, random: Any) -> None:
        self.fused = False
        self.log_densities.append(lambda: logp(data, *arguments))
