"""Carrying a posterior's period indices and cohort effects into the future."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import xarray as xr

from bayesmort.errors import ForecastWarning, warn
from bayesmort.forecasting.arima import arima_paths
from bayesmort.forecasting.options import Options, Rule, Stream
from bayesmort.forecasting.walks import LocalTrend, fit_local_trend
from bayesmort.inference.estimate import Estimate, averaged, evenly_spaced
from bayesmort.models.gp.constants import PRIOR_COUNT
from bayesmort.models.protocol import Trend
from bayesmort.models.time_series import STUDENT_DEGREES, ar1_mean, ar1_paths, hyperparameter

_DEFAULT_DYNAMICS = {"walk": "random walk with drift", "reverting": "AR(1)", "cohort": "ARIMA(1, 1, 0)"}
# With fewer years the steps cannot be told apart into noise, walk and slope.
_MIN_YEARS = 4
# A point estimate's local slopes are drawn, and so many draws give their mean.
_DRAWS_FOR_A_MEAN = 4000


@dataclass(frozen=True)
class _Index:
    """One index of one population: the posterior's draws, the years that informed it, and future shocks.

    `past` holds the (draw, year) paths that the forecast continues, which are their mean if "parameters" is
    off.
    """

    name: str
    label: str
    row: xr.Dataset
    past: np.ndarray
    informed: np.ndarray
    shocks: np.ndarray

    @property
    def title(self) -> str:
        return f"{self.name}[{self.label}]" if self.label else self.name

    @property
    def drawn(self) -> np.ndarray:
        return np.broadcast_to(self.row[self.name].values, self.past.shape)

    def get(self, role: str) -> np.ndarray:
        return self.row[hyperparameter(role, self.name)].values


@dataclass
class Extension:
    """The posterior's draws with their years and cohorts extended, and the dynamics of each index.

    `values` holds the `wanted` draws. A source that is off stands at its mean, which a few draws would not
    give, so `count` of them are then simulated.
    """

    estimate: Estimate
    options: Options
    wanted: int
    dynamics: dict[str, str] = field(default_factory=dict)
    _keys_used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.count, held = self.wanted, self.estimate.count
        if not {"parameters", "drift"} <= set(self.options.sources):
            self.count = max(self.wanted, held if held > 1 else _DRAWS_FOR_A_MEAN)
        drawn = self.estimate.values(self.count)
        past = drawn if "parameters" in self.options.sources else averaged(drawn, self.count)
        self._drawn, self._past, extended = drawn, past, {}
        for number, trend in enumerate(self.estimate.model.trends()):
            extended.update(self._extend(trend, self.options.rng(Stream.INDEX, number)))
        cells, horizon = self.estimate.cells, self.options.horizon
        labels = {
            dim: cells.coords[dim][0] + np.arange(len(cells.coords[dim]) + horizon)
            for dim in ("year", "cohort")
        }
        self.names = tuple(extended)
        self.values = past.drop_vars(self.names).reindex(
            {dim: at for dim, at in labels.items() if dim in past.dims}
        )
        self.values = self.values.assign(extended).isel(draw=evenly_spaced(self.wanted, self.count))

    def unused(self) -> dict[str, str]:
        """The options that have had no effect, each with the reason."""
        unused, rules = {}, self.options.dynamics
        if idle := [key for key in rules if key not in self._keys_used] if isinstance(rules, dict) else []:
            unused["dynamics"] = f"{idle[0]!r} has no index of its own, or other keys cover it"
        walks = _DEFAULT_DYNAMICS["walk"] in self.dynamics.values()
        if not walks and "transient_shocks" in self.options.changed(self.estimate.method):
            unused["transient_shocks"] = "no index follows a random walk"
        return unused

    def _extend(self, trend: Trend, rng: np.random.Generator) -> dict[str, xr.Variable]:
        template, horizon = self._past[trend.names[0]], self.options.horizon
        others, length = [dim for dim in template.dims[:-1] if dim != "draw"], template.shape[-1]
        shape = (self.count, *(template.sizes[dim] for dim in others), length + horizon)
        paths = {name: np.empty(shape) for name in trend.names}
        joint = self._joint_shocks(trend, rng)
        for place in np.ndindex(*shape[1:-1]):
            at = dict(zip(others, place, strict=True))
            row = self._drawn.isel(at)
            label = ", ".join(str(row[dim].item()) for dim in others)
            informed = self.estimate.cells.informing(template.dims)
            informed = informed[place[others.index("population")]] if "population" in others else informed
            idle = int(np.argmax(informed[::-1]))
            shocks = self._shocks(trend, row, idle + horizon, rng) if joint is None else joint[place]
            for name, own_shocks in zip(trend.names, shocks, strict=True):
                past = np.broadcast_to(self._past[name].isel(at).values, (self.count, length))
                future = self._continue(trend, _Index(name, label, row, past, informed, own_shocks), rng)
                # Whatever was simulated for the last years or cohorts without data takes their place.
                paths[name][(slice(None), *place)] = np.hstack(
                    [past[:, : shape[-1] - future.shape[1]], future]
                )
        return {name: xr.Variable(("draw", *others, template.dims[-1]), path) for name, path in paths.items()}

    def _joint_shocks(self, trend: Trend, rng: np.random.Generator) -> np.ndarray | None:
        """The shocks of each element of an index, if the posterior holds their correlation matrix."""
        if (correlation := self._past.get(hyperparameter("correlation", trend.names[0]))) is None:
            return None
        places = correlation.shape[: correlation.ndim // 2]
        root = np.linalg.cholesky(correlation.values.reshape(np.prod(places), -1))
        idle = int(np.argmax(self.estimate.cells.years_observed.sum(0)[::-1] > 0))
        free = np.array([self._shocks(trend, self._drawn, idle + self.options.horizon, rng) for _ in root])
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
        if trend.kind != "cohort" and isinstance(rules := self.options.dynamics, dict):
            self._keys_used.add(index.label if index.label in rules else index.name)
        if rule != "random-walk":
            return self._arima(index, rule, own, rng)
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
        seen, rho, sigma = (
            np.flatnonzero(index.informed),
            self._parameter(index.get("rho")),
            index.get("sigma"),
        )
        steps = np.diff(index.past[:, seen[0] : seen[-1] + 1])
        uncertain = "drift" in self.options.sources
        drift = ar1_mean(steps, rho, sigma, rng.standard_normal(self.count) * uncertain)
        future = ar1_paths(steps[:, -1] - drift, rho, sigma[:, None] * index.shocks[0]) + drift[:, None]
        return index.past[:, seen[-1], None] + future.cumsum(1)

    def _arima(self, index: _Index, rule: Rule, own: bool, rng: np.random.Generator) -> np.ndarray:
        uncertain = "drift" in self.options.sources
        paths, order = arima_paths(
            index.past, index.informed, rule, own, index.title, index.shocks[0], uncertain, rng
        )
        self.dynamics[index.title] = f"ARIMA{order}"
        if hyperparameter("drift", index.name) in self.estimate.model.priors:
            warn(f"ARIMA dynamics estimate the drift of {index.name} without your prior.", ForecastWarning)
        return paths

    def _walk(self, index: _Index, rng: np.random.Generator) -> np.ndarray:
        options, drift, sigma = self.options, index.get("drift"), index.get("sigma")
        centre = drift.mean()
        if self.estimate.method == "mle":
            span = max(int(np.ptp(np.flatnonzero(index.informed))), 1)
            drift = drift + sigma * rng.standard_normal(self.count) / np.sqrt(span)
        believed = hyperparameter("drift", index.name) in self.estimate.model.priors
        # A posterior has walked through the last years without data already, and a point estimate has not.
        years = index.shocks.shape[-1] if self.estimate.method == "mle" else options.horizon
        end = index.past.shape[1] + options.horizon - years
        trend = self._local_trend(
            index, index.drawn[:, :end], drift, sigma, options.transient_shocks, believed, rng
        )
        if options.jump_off != "filtered" and (trend.drift is not drift or "drift" not in options.sources):
            trend = replace(trend, drift=trend.drift - trend.drift.mean() + centre)
        start = index.past[:, end - 1, None]
        return start + self._switched(trend).steps(index.shocks[..., -years:]).cumsum(1)

    def _revert(self, index: _Index, rng: np.random.Generator) -> np.ndarray:
        """A stationary AR(1) around its own uncertain mean, whose innovations may hold a local slope."""
        options, rho, sigma, zeros = self.options, index.get("rho"), index.get("sigma"), np.zeros(self.count)
        mean = ar1_mean(
            index.drawn, rho, sigma, rng.standard_normal(self.count) * (self.estimate.method != "mle")
        )
        centred = index.drawn - mean[:, None]
        innovations = centred[:, 1:] - rho[:, None] * centred[:, :-1]
        if self._has_slope and sigma.all():
            # The populations share one sigma, which understates a restless one and overstates a calm one.
            squares = PRIOR_COUNT * sigma**2 + (innovations**2).sum(1)
            sigma = np.sqrt(squares / rng.chisquare(PRIOR_COUNT + innovations.shape[1], self.count))
        walked = np.column_stack([zeros, innovations.cumsum(1)])
        trend = self._switched(self._local_trend(index, walked, zeros, sigma, False, True, rng))
        mean, steps = self._parameter(mean), trend.steps(index.shocks[..., -options.horizon :])
        return mean[:, None] + ar1_paths(index.past[:, -1] - mean, self._parameter(rho), steps)

    @property
    def _has_slope(self) -> bool:
        return self.options.jump_off == "filtered" or "misfit" in self.options.sources

    def _local_trend(
        self,
        index: _Index,
        paths: np.ndarray,
        drift: np.ndarray,
        sigma: np.ndarray,
        noise: bool,
        keep_drift: bool,
        rng: np.random.Generator,
    ) -> LocalTrend:
        if not (noise or self._has_slope) or index.informed.sum() < _MIN_YEARS or not sigma.all():
            return LocalTrend.random_walk(drift, sigma)
        trend = fit_local_trend(
            paths,
            index.informed,
            drift,
            sigma,
            rng,
            noise=noise,
            slope=self._has_slope,
            keep_drift=keep_drift,
        )
        if self.options.jump_off == "filtered":
            return trend
        return replace(
            trend, last_noise=0 * trend.last_noise, last_slope=trend.last_slope - trend.last_slope.mean()
        )

    def _switched(self, trend: LocalTrend) -> LocalTrend:
        """The trend with whatever belongs to a source that is off at its mean."""
        drift, slope = (self._parameter(each, "drift") for each in (trend.drift, trend.last_slope))
        return replace(trend, drift=drift, last_slope=slope, last_noise=self._parameter(trend.last_noise))

    def _parameter(self, draws: np.ndarray, source: str = "parameters") -> np.ndarray:
        return draws if source in self.options.sources else np.full(self.count, draws.mean())
