"""The parts of a predictor that change over time: period indices and cohort effects."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from bayesmort.models.base import companion
from bayesmort.models.builder import POSITIVE, Builder
from bayesmort.models.cells import Cells
from bayesmort.models.components import Component, Guess
from bayesmort.models.priors import Prior
from bayesmort.models.steps import Walk, running_sum


@dataclass(frozen=True, kw_only=True)
class Period(Component):
    """k[t]: a random walk with drift. Several in one structure have correlated steps.

    `origin` is "mean" for an index that sums to zero, "first" for one that starts at zero, and
    "free" for one that carries its own level, as in a structure without a[x]. Only years with data count.
    """

    _axis = "year"
    _kind: ClassVar[str] = "walk"
    origin: str = "mean"

    def _constraints(self, cells: Cells) -> np.ndarray:
        # A year without data could take any value to meet the constraint, and would pass it on to a forecast.
        seen = cells.years_observed.any(0, keepdims=True)
        first = np.eye(1, seen.size, int(seen.argmax()))
        return {"mean": seen.astype(float), "first": first, "free": first[:0]}[self.origin]


def declare_walks(
    builder: Builder, walks: dict[str, tuple[Period, Guess]], confounded: bool
) -> dict[str, Any]:
    """Correlated random walks with drift, each declared given the ones before it.

    `confounded` says that they trade off with a cohort effect, so that their guesses are too poor to lean on.
    """
    import pytensor.tensor as pt

    each = {name: Walk(name, builder, period._dims()[:-1], guess) for name, (period, guess) in walks.items()}
    # Heavy-tailed steps would not stay independent when rotated.
    plain = confounded or builder.heavy_tails or all(walk.pinned for walk in each.values())
    indices: dict[str, Any] = {}
    shocks: dict[str, Any] = {}
    cholesky: dict[str, dict[str, Any]] = {}
    for name, (period, guess) in walks.items():
        dims = period._dims()[:-1]
        rough = np.diff(guess.value)
        typical = guess.unit * (0.01 if indices else 0.025)
        drift = each[name].plain_drift() if plain else None
        sigma = builder.parameter(
            companion("sigma", name),
            Prior("LogNormal", mu=np.log(typical), sigma=0.8),
            dims,
            np.maximum(rough.std(-1), typical / 4),
            within=POSITIVE,
            variance=True,
        )[..., None]
        left, expected, cholesky[name] = pt.ones(()), pt.zeros(()), {}
        for earlier, shock in shocks.items():
            label = f"coupling_{earlier}_{name}"
            builder.variance_names.add(label)
            partial = pt.tanh(builder.latent(label, Prior("Normal", mu=0, sigma=0.8), dims, 0.0))
            cholesky[name][earlier] = left * partial
            expected = expected + cholesky[name][earlier][..., None] * shock
            left = left * pt.sqrt(1 - partial**2)
        cholesky[name][name] = left
        offset, spread = sigma * expected, sigma * left[..., None]
        if plain:
            steps, shocks[name] = each[name].plain_steps(drift + offset, spread)
        else:
            steps, shocks[name] = each[name].wave_steps(offset, spread)
        levels = running_sum(len(builder.cells.years))
        for row in period._constraints(builder.cells):
            levels = levels - (levels @ row)[:, None] / row.sum()
        index = pt.dot(steps, levels)
        if period.origin == "free":
            wide = Prior("Normal", mu=0, sigma=10 * guess.unit)
            index = index + builder.latent(f"{name}_mean", wide, dims, guess.value.mean(-1))[..., None]
        indices[name] = builder.report(name, index, period._dims())
    for first, second in combinations(walks, 2):
        correlation = sum(weight * cholesky[second][shock] for shock, weight in cholesky[first].items())
        builder.report(f"correlation_{first}_{second}", correlation, walks[first][0]._dims()[:-1])
    return indices


@dataclass(frozen=True, kw_only=True)
class Cohort(Component):
    """g[t − x]: an ARIMA(1,1,0) over years of birth, free of any polynomial up to `degree`."""

    _axis = "cohort"
    _kind: ClassVar[str] = "cohort"
    degree: int = 1

    def _constraints(self, cells: Cells) -> np.ndarray:
        seen = np.bincount(cells.cohort_index.ravel(), cells.observed.any(0).ravel()) > 0
        return self._polynomials(cells) * seen

    def _constrained(self, cells: Cells, value: np.ndarray) -> np.ndarray:
        if not self._uneven(cells):
            return Component._constrained(self, cells, value)
        return np.stack([self._constrained(cells.select([at]), row) for at, row in enumerate(value)])

    def _uneven(self, cells: Cells) -> bool:
        """Whether populations have seen different cohorts, so that each needs constraints of its own."""
        if not self.by_population:
            return False
        each = [self._constraints(cells.select([at])) for at in range(len(cells.populations))]
        return any((rows != each[0]).any() for rows in each)

    def _levels(self, cells: Cells) -> np.ndarray:
        """The matrix that turns steps into levels that meet the constraints."""
        levels = running_sum(len(cells.cohorts))
        return levels - levels @ np.linalg.pinv(self._constraints(cells)) @ self._polynomials(cells)

    def _polynomials(self, cells: Cells) -> np.ndarray:
        return np.linspace(-1, 1, len(cells.cohorts)) ** np.arange(self.degree + 1)[:, None]

    def _declare(self, name: str, builder: Builder, guess: Guess) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        cells, dims = builder.cells, self._dims()[:-1]
        rough = np.diff(guess.value)
        sigma = builder.parameter(
            companion("sigma", name),
            Prior("LogNormal", mu=np.log(0.02), sigma=0.8),
            dims,
            np.clip(rough.std(-1), 0.005, 0.05),
            within=POSITIVE,
            variance=True,
        )
        default = Prior("Uniform", lower=-0.9, upper=0.9)
        rho = builder.parameter(companion("rho", name), default, dims, 0.0, within=(-1, 1), variance=True)
        steps = builder.custom(
            f"{name}_steps",
            pm.CustomDist,
            (*dims, builder.add_dim("cohort_step", cells.cohorts[1:])),
            rough,
            rho[..., None],
            sigma[..., None],
            logp=_autoregression_logp,
            random=draw_autoregression,
        )
        if self._uneven(cells):
            everyone = range(len(cells.populations))
            effect = pt.stack([pt.dot(steps[at], self._levels(cells.select([at]))) for at in everyone])
        else:
            effect = pt.dot(steps, self._levels(cells))
        return builder.report(name, effect, self._dims())


def _autoregression_logp(value: Any, rho: Any, sigma: Any) -> Any:
    import pytensor.tensor as pt

    first = value[..., :1] * pt.sqrt(1 - rho**2)
    innovations = pt.concatenate([first, value[..., 1:] - rho * value[..., :-1]], axis=-1)
    shared = pt.log1p(-(rho**2)) / (2 * value.shape[-1])
    return shared - pt.log(sigma) - (innovations / sigma) ** 2 / 2 - np.log(2 * np.pi) / 2


def draw_autoregression(rho: np.ndarray, sigma: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    """Stationary AR(1) paths along the last axis."""
    paths = rng.standard_normal(size) * sigma
    rho = np.broadcast_to(rho, paths.shape)[..., 0]
    paths[..., 0] /= np.sqrt(1 - rho**2)
    for step in range(1, paths.shape[-1]):
        paths[..., step] += rho * paths[..., step - 1]
    return paths
