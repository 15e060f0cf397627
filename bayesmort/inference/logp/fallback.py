"""A PyMC model as PyMC compiles it, for one that cannot be written onto a tape."""

import threading
from typing import Any

import numpy as np
import pytensor

from bayesmort.inference.logp.program import unconstrained_starts
from bayesmort.models.builder import Builder


class Fallback:
    """Has the methods of `Program`."""

    def __init__(self, builder: Builder, names: list[str]) -> None:
        model = builder.pymc_model
        self.starts = unconstrained_starts(builder, lambda graph: graph.eval(mode="FAST_COMPILE"))
        inputs, density = [model.rvs_to_values[variable] for variable in model.free_RVs], model.logp()
        variables = model.replace_rvs_by_values([model[name] for name in names])
        self._density, self._variables = (
            model.compile_fn(outputs, inputs=inputs, point_fn=False, on_unused_input="ignore")
            for outputs in ([density, *pytensor.grad(density, inputs)], variables)
        )
        self._ends = np.cumsum([start.size for start in self.starts])[:-1]
        # A compiled function keeps its own working memory, and the chains run on threads.
        self._lock = threading.Lock()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with self._lock, np.errstate(all="ignore"):
            value, *slopes = self._density(*self._split(point))
        return float(value), np.concatenate([np.ravel(slope) for slope in slopes])

    def variables(self, points: np.ndarray) -> list[np.ndarray]:
        rows = [self._variables(*self._split(point)) for point in points]
        return [np.array(column) for column in zip(*rows, strict=True)]

    def for_nutpie(self, mean: np.ndarray, factor: Any) -> tuple[Any, np.ndarray]:
        from nutpie.compiled_pyfunc import from_pyfunc

        def density(standard: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(mean + factor.times(standard[:, None])[:, 0])
            return value, factor.transposed_times(gradient[:, None])[:, 0]

        model = from_pyfunc(
            len(mean),
            make_logp_fn=lambda: density,
            make_expand_fn=lambda *seeds: lambda standard: {"position": standard.copy()},
            expanded_dtypes=[mean.dtype],
            expanded_shapes=[mean.shape],
            expanded_names=["position"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).standard_normal(len(mean)),
        )
        return model, np.arange(len(mean))

    def _split(self, point: np.ndarray) -> list[np.ndarray]:
        parts = np.split(point, self._ends)
        return [part.reshape(start.shape) for part, start in zip(parts, self.starts, strict=True)]
