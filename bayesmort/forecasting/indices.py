"""Carrying a posterior's period indices and cohort effects into the future."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import xarray as xr

from bayesmort.errors import ForecastWarning, warn
from bayesmort.forecasting.arima import continue_arima, fit_arima
from bayesmort.forecasting.options import Options
from bayesmort.forecasting.walks import Steps, learn_steps
from bayesmort.inference.estimate import Estimate, averaged
from bayesmort.models.protocol import Trend
from bayesmort.models.time_series import STUDENT_DEGREES, ar1_mean, ar1_paths, hyperparameter

INDEX_STREAM = 0
_DEFAULT_DYNAMICS = {"walk": "random walk with drift", "reverting": "AR(1)", "cohort": "ARIMA(1, 1, 0)"}
_LEAST_YEARS_TO_LEARN = 4
_POOLED_YEARS = 6


@dataclass(frozen=True)
class _Index:
    """One index of one population: its (draw, year) paths, the years that informed it, and future shocks."""

    name: str
    label: str
    row: xr.Dataset
    past: np.ndarray
    informed: np.ndarray
    shocks: np.ndarray

    @property
    def title(self) -> str:
        return f"{self.name}[{self.label}]" if self.label else self.name

    def get(self, role: str) -> np.ndarray:
        return self.row[hyperparameter(role, self.name)].values


@dataclass
class Extension:
    """The posterior's draws with their years and cohorts extended, and the dynamics of each index."""

    estimate: Estimate
    options: Options
    count: int
    dynamics: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        drawn = self.estimate.values(self.count)
        past = drawn if "parameters" in self.options.sources else averaged(drawn, self.count)
        trends = self.estimate.model.trends()
        if "drift" in self.options.sources:
            drifts = (hyperparameter("drift", name) for trend in trends for name in trend.names)
            past = past.assign({name: drawn[name] for name in drifts if name in drawn})
        self._past = past
        extended = {}
        for number, trend in enumerate(trends):
            if trend.kind != "series":
                extended.update(self._extend(trend, self.options.rng(INDEX_STREAM, number)))
        cells, horizon = self.estimate.cells, self.options.horizon
        labels = {
            dim: cells.coords[dim][0] + np.arange(len(cells.coords[dim]) + horizon)
            for dim in ("year", "cohort")
        }
        self.names = tuple(extended)
        self.values = past.drop_vars(self.names).reindex(
            {dim: at for dim, at in labels.items() if dim in past.dims}
        )
        self.values = self.values.assign(extended)

    def _extend(self, trend: Trend, rng: np.random.Generator) -> dict[str, xr.Variable]:
        template, horizon = self._past[trend.names[0]], self.options.horizon
        others, length = [dim for dim in template.dims[:-1] if dim != "draw"], template.shape[-1]
        shape = (self.count, *(template.sizes[dim] for dim in others), length + horizon)
        paths = {name: np.empty(shape) for name in trend.names}
        joint = self._joint_shocks(trend, rng)
        for place in np.ndindex(*shape[1:-1]):
            row = self._past.isel(dict(zip(others, place, strict=True)))
            label = ", ".join(str(row[dim].item()) for dim in others)
            informed = self.estimate.cells.informing(template.dims)
            informed = informed[place[others.index("population")]] if "population" in others else informed
            idle = int(np.argmax(informed[::-1]))
            # The youngest cohorts without data have all their years ahead, so they are forecast too.
            ahead = horizon + idle * (trend.kind == "cohort")
            shocks = self._shocks(trend, row, idle + horizon, rng) if joint is None else joint[place]
            for name, own_shocks in zip(trend.names, shocks, strict=True):
                past = np.broadcast_to(row[name].values, (self.count, length))
                future = self._continue(trend, _Index(name, label, row, past, informed, own_shocks), rng)
                paths[name][(slice(None), *place)] = np.hstack(
                    [past[:, : length + horizon - ahead], future[:, -ahead:]]
                )
        return {name: xr.Variable(("draw", *others, template.dims[-1]), path) for name, path in paths.items()}

    def _joint_shocks(self, trend: Trend, rng: np.random.Generator) -> np.ndarray | None:
        """The shocks of each element of an index, if the posterior holds their correlation matrix."""
        if (correlation := self._past.get(hyperparameter("correlation", trend.names[0]))) is None:
            return None
        places = correlation.shape[: correlation.ndim // 2]
        root = np.linalg.cholesky(correlation.values.reshape(np.prod(places), -1))
        idle = int(np.argmax(self.estimate.cells.years_observed.sum(0)[::-1] > 0))
        free = np.array([self._shocks(trend, self._past, idle + self.options.horizon, rng) for _ in root])
        return np.tensordot(root, free, 1).reshape(*places, *free.shape[1:])

    def _shocks(self, trend: Trend, row: xr.Dataset, years: int, rng: np.random.Generator) -> np.ndarray:
        """Shocks over (index, part, draw, year), correlated between the indices."""
        size = len(trend.names)
        # Years come first, so that a longer forecast begins with the draws of a shorter one.
        normal, scaling = rng.spawn(2)
        shocks = np.moveaxis(normal.standard_normal((years, 3, self.count, size)), 0, -1)
        if self.estimate.model.innovations == "student" and trend.kind == "walk":
            # A Bayesian sigma is the scale of the t distribution; a classical one is its standard deviation.
            degrees = STUDENT_DEGREES - 2 * (self.estimate.method == "mle")
            squares = scaling.chisquare(STUDENT_DEGREES, (years, 3, self.count, 1))
            shocks = shocks * np.sqrt(degrees / np.moveaxis(squares, 0, -1))
        if size > 1:
            correlation = np.tile(np.eye(size), (self.count, 1, 1))
            for (i, first), (j, second) in combinations(enumerate(trend.names), 2):
                correlation[:, i, j] = correlation[:, j, i] = row[f"correlation_{first}_{second}"].values
            values, vectors = np.linalg.eigh(correlation)
            shocks = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.mT @ shocks
        sources = self.options.sources
        on = np.array(["shocks" in sources, "shocks" in sources, "misfit" in sources])
        return np.moveaxis(shocks, 2, 0) * on[:, None, None]

    def _continue(self, trend: Trend, index: _Index, rng: np.random.Generator) -> np.ndarray:
        """One index's paths, which end with the years of the forecast."""
        if not index.past.any():
            return np.zeros(index.shocks[0].shape)
        of_one = "population" in self._past[index.name].dims
        own = trend.kind == "reverting" or (of_one and self.estimate.model.shares_trends())
        rule = "random-walk" if trend.kind == "cohort" else self.options.rule(index.name, index.label, own)
        if rule != "random-walk":
            return self._arima(index, None if rule == "auto" else tuple(map(int, rule)), own, rng)
        self.dynamics[index.title] = _DEFAULT_DYNAMICS[trend.kind]
        if trend.kind == "walk":
            return self._walk(index, rng)
        if trend.kind == "reverting":
            return self._revert(index, rng)
        return self._cohort(index, rng)

    def _cohort(self, index: _Index, rng: np.random.Generator) -> np.ndarray:
        """ARIMA(1,1,0) with drift, from the last cohort with data.

        The steps revert to their own mean, which each draw estimates from its path. A linear trend can be
        moved between g and k without changing the fit, and only with this drift does the forecast stay too.
        """
        seen, rho, sigma = np.flatnonzero(index.informed), index.get("rho"), index.get("sigma")
        steps = np.diff(index.past[:, seen[0] : seen[-1] + 1])
        uncertain = "drift" in self.options.sources
        drift = ar1_mean(steps, rho, sigma, rng.standard_normal(self.count) * uncertain)
        future = ar1_paths(steps[:, -1] - drift, rho, sigma[:, None] * index.shocks[0]) + drift[:, None]
        return index.past[:, seen[-1], None] + future.cumsum(1)

    def _arima(
        self, index: _Index, order: tuple[int, ...] | None, own: bool, rng: np.random.Generator
    ) -> np.ndarray:
        years = np.flatnonzero(index.informed)
        known = index.past[:, years[0] : years[-1] + 1]
        order, fit = fit_arima(known.mean(0), order, own, index.title)
        self.dynamics[index.title] = f"ARIMA{order}"
        if hyperparameter("drift", index.name) in self.estimate.model.priors:
            warn(f"ARIMA dynamics estimate the drift of {index.name} without your prior.", ForecastWarning)
        return continue_arima(known, order, fit, index.shocks[0], "drift" in self.options.sources, rng)

    def _walk(self, index: _Index, rng: np.random.Generator) -> np.ndarray:
        options, drift, sigma = self.options, index.get("drift"), index.get("sigma")
        if "drift" not in options.sources:
            drift = np.full(self.count, drift.mean())
        elif self.estimate.method == "mle":
            span = max(int(np.ptp(np.flatnonzero(index.informed))), 1)
            drift = drift + sigma * rng.standard_normal(self.count) / np.sqrt(span)
        steps = Steps.independent(drift, sigma)
        passing, pace = options.transient_shocks and "shocks" in options.sources, "misfit" in options.sources
        if (passing or pace) and index.informed.sum() >= _LEAST_YEARS_TO_LEARN and sigma.all():
            believed = hyperparameter("drift", index.name) in self.estimate.model.priors
            keep = believed or "drift" not in options.sources
            steps = learn_steps(
                index.past, index.informed, drift, sigma, rng, passing=passing, pace=pace, keep_drift=keep
            )
        if options.jump_off != "filtered":
            steps = replace(steps, last_shock=np.zeros(self.count))
        # A posterior has walked through the last years without data already, and a point estimate has not.
        years = index.shocks.shape[-1] if self.estimate.method == "mle" else options.horizon
        start = index.past[:, options.horizon - years - 1, None]
        return start + steps.future(index.shocks[..., -years:]).cumsum(1)

    def _revert(self, index: _Index, rng: np.random.Generator) -> np.ndarray:
        options, rho, sigma = self.options, index.get("rho"), index.get("sigma")
        uncertain = "parameters" in options.sources and self.estimate.method != "mle"
        mean = ar1_mean(index.past, rho, sigma, rng.standard_normal(self.count) * uncertain)
        centred, zeros = index.past - mean[:, None], np.zeros(self.count)
        steps = Steps.independent(zeros, sigma)
        if "misfit" in options.sources and index.informed.sum() >= _LEAST_YEARS_TO_LEARN and sigma.all():
            innovations = centred[:, 1:] - rho[:, None] * centred[:, :-1]
            # The populations share one sigma, which understates a restless one and overstates a calm one.
            squares = _POOLED_YEARS * sigma**2 + (innovations**2).sum(1)
            sigma = np.sqrt(squares / rng.chisquare(_POOLED_YEARS + innovations.shape[1], self.count))
            walked = np.column_stack([zeros, innovations.cumsum(1)])
            steps = learn_steps(
                walked, index.informed, zeros, sigma, rng, passing=False, pace=True, keep_drift=True
            )
        future = steps.future(index.shocks[..., -options.horizon :])
        return mean[:, None] + ar1_paths(centred[:, -1], rho, future)
