"""Carrying a posterior's period indices and cohort effects into the future."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import xarray as xr

from bayesmort.errors import ForecastWarning, warn
from bayesmort.forecasting.arima import continue_arima, fit_arima
from bayesmort.forecasting.options import Options
from bayesmort.forecasting.walks import (
    Split,
    continue_autoregression,
    continue_walk,
    long_run_mean,
    split_shocks,
)
from bayesmort.inference.estimate import Estimate, averaged
from bayesmort.models.base import Trend, companion
from bayesmort.models.trends import STUDENT_DEGREES

INDEX_STREAM = 0
_DEFAULT_DYNAMICS = {"walk": "random walk with drift", "reverting": "AR(1)", "cohort": "ARIMA(1, 1, 0)"}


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
        trends = self.estimate.model._trends()
        if "drift" in self.options.sources:
            drifts = (companion("drift", name) for trend in trends for name in trend.names)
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
        template = self._past[trend.names[0]]
        others = [dim for dim in template.dims[:-1] if dim != "draw"]
        shape = (
            self.count,
            *(template.sizes[dim] for dim in others),
            template.shape[-1] + self.options.horizon,
        )
        paths = {name: np.empty(shape) for name in trend.names}
        for place in np.ndindex(*shape[1:-1]):
            row = self._past.isel(dict(zip(others, place, strict=True)))
            label = ", ".join(str(row[dim].item()) for dim in others)
            seen = self.estimate.cells.years_observed
            informed = seen[place[others.index("population")]] if "population" in others else seen.sum(0) > 0
            idle = 0 if trend.kind == "cohort" else int(np.argmax(informed[::-1]))
            lasting, passing = self._shocks(trend, row, idle + self.options.horizon, rng)
            for at, name in enumerate(trend.names):
                index = np.broadcast_to(row[name].values, (self.count, template.shape[-1]))
                future = self._continue(
                    trend, name, label, row, index, informed, idle, lasting[at], passing[at], rng
                )
                paths[name][(slice(None), *place)] = np.hstack([index, future[:, -self.options.horizon :]])
        return {name: xr.Variable(("draw", *others, template.dims[-1]), path) for name, path in paths.items()}

    def _shocks(self, trend: Trend, row: xr.Dataset, years: int, rng: np.random.Generator) -> np.ndarray:
        """Lasting and passing shocks over (index, draw, year), correlated between the indices."""
        size = len(trend.names)
        shocks = rng.standard_normal((2, self.count, size, years))
        if self.estimate.model.innovations == "student" and trend.kind == "walk":
            # A Bayesian sigma is the scale of the t distribution; a classical one is its standard deviation.
            degrees = STUDENT_DEGREES - 2 * (self.estimate.method == "mle")
            shocks *= np.sqrt(degrees / rng.chisquare(STUDENT_DEGREES, (2, self.count, 1, years)))
        if size > 1:
            correlation = np.tile(np.eye(size), (self.count, 1, 1))
            for (i, first), (j, second) in combinations(enumerate(trend.names), 2):
                correlation[:, i, j] = correlation[:, j, i] = row[f"correlation_{first}_{second}"].values
            values, vectors = np.linalg.eigh(correlation)
            shocks = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.mT @ shocks
        return shocks.swapaxes(1, 2) * ("shocks" in self.options.sources)

    def _continue(
        self,
        trend: Trend,
        name: str,
        label: str,
        row: xr.Dataset,
        index: np.ndarray,
        informed: np.ndarray,
        idle: int,
        lasting: np.ndarray,
        passing: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """One index's paths. `idle` counts the last years of the data that did not inform it."""
        horizon, title = self.options.horizon, f"{name}[{label}]" if label else name
        if not index.any():
            return np.zeros((self.count, horizon))
        own = trend.kind == "reverting" or (
            "population" in row.coords and self.estimate.model._shares_trends()
        )
        rule = "random-walk" if trend.kind == "cohort" else self.options.rule(name, label, own)
        if rule != "random-walk":
            known = index[:, informed.argmax() : index.shape[1] - idle]
            order, fit = fit_arima(
                known.mean(0), None if rule == "auto" else tuple(map(int, rule)), own, title
            )
            self.dynamics[title] = f"ARIMA{order}"
            if companion("drift", name) in self.estimate.model.priors:
                warn(
                    f"ARIMA dynamics estimate the drift of {name} anew, without your prior.", ForecastWarning
                )
            return continue_arima(known, order, fit, lasting, "drift" in self.options.sources, rng)
        self.dynamics[title] = _DEFAULT_DYNAMICS[trend.kind]
        sigma = row[companion("sigma", name)].values
        if trend.kind == "walk":
            split = self._split(name, row, index, informed, rng)
            return continue_walk(index[:, -1], split, sigma, lasting[:, idle:], passing[:, idle:])
        rho = row[companion("rho", name)].values
        if trend.kind == "cohort":
            return index[:, -1:] + continue_autoregression(
                index[:, -1] - index[:, -2], rho, sigma, lasting
            ).cumsum(1)
        uncertain = "parameters" in self.options.sources and self.estimate.method != "mle"
        mean = long_run_mean(index, rho, sigma, rng.standard_normal(self.count) * uncertain)
        return mean[:, None] + continue_autoregression(index[:, -1] - mean, rho, sigma, lasting[:, idle:])

    def _split(
        self, name: str, row: xr.Dataset, index: np.ndarray, informed: np.ndarray, rng: np.random.Generator
    ) -> Split:
        options, zeros = self.options, np.zeros(self.count)
        drift, sigma = (row[companion(role, name)].values for role in ("drift", "sigma"))
        if self.estimate.method == "mle":
            drift = drift + sigma * rng.standard_normal(self.count) / np.sqrt(
                max(int(np.ptp(np.flatnonzero(informed))), 1)
            )
        if "drift" not in options.sources:
            drift = zeros + row[companion("drift", name)].values.mean()
        if (
            not options.transient_shocks
            or "shocks" not in options.sources
            or informed.sum() < 4
            or not sigma.all()
        ):
            return Split(drift, zeros, zeros)
        split = split_shocks(index, informed, drift, sigma, rng)
        if companion("drift", name) in self.estimate.model.priors or "drift" not in options.sources:
            split = replace(split, drift=drift)
        return split if options.jump_off == "filtered" else replace(split, last_shock=zeros)
