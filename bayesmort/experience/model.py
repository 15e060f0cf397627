"""The model of a scheme's mortality as a multiple of its reference's.

    deaths[i, x, t] ~ Poisson(expected[i, x, t] × ratio[i, x, t]),  with the variance times φ[i]
    log ratio = taper[x] × (level + slope × (x − x̄) / 10 + the factors' effects + curve[x] + drift[t])

This is a relational model on the log scale. Its normal priors give the scheme's experience the weight that
credibility theory would (Bühlmann, 1967). The drift is a slowly reverting AR(1) plus a shock for each year,
less its mean over the study, so that the other terms describe the study as a whole.

The curve and the drift are held in bases in which their coefficients are independent under the prior, and
nearly so given the data. Each is then partially non-centred, as in `models.terms.steps`, so that a scheme of
any size samples well.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.models.builder import POSITIVE, Builder
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import LIKELIHOODS
from bayesmort.models.observation.links import Link
from bayesmort.models.priors import Prior
from bayesmort.models.terms.smoothing import age_covariance
from bayesmort.models.time_series import ar1_paths

LIKELIHOOD = LIKELIHOODS["poisson"]
# Prior standard deviations of the log ratio's level, and of its slope in a decade of age. Schemes have from
# half to nearly twice the nation's mortality, and one scheme's sexes are more alike than its pension bands.
SCHEME_SD, FACTOR_SD, SEX_SD = (0.3, 0.1), (0.25, 0.06), (0.1, 0.04)
# The medians of the scales' log-normal priors, learned from UK pensioners by benchmarks/experience.py.
SCALES = {"sigma_curve": 0.15, "sigma_walk": 0.02, "sigma_annual": 0.012}
_SCALE_LOG_SD = 0.5
# A drift halves in 14 years. No scheme's data are long enough to estimate this.
RHO = 0.95
# Differences in mortality fade between these ages, which is known as the compensation effect.
_TAPER_AGES = (85, 120)
# Below this age a scheme has hardly any deaths, so the slope and the curve are not extrapolated there.
_YOUNGEST = 40
# The curve keeps so many principal components, which hold over 99% of its variance.
_CURVE_RANK = 12
# Pearson's statistic is used on cells that expect this many deaths, if it has these degrees of freedom.
_MIN_EXPECTED, _MIN_DEGREES = 5, 10


class _Mode(NamedTuple):
    coefficients: np.ndarray
    fitted: np.ndarray
    information: np.ndarray


def middle_ages(coords: xr.Dataset) -> np.ndarray:
    widths = coords["age_width"].values
    return coords["age"].values + np.where(np.isfinite(widths), (widths - 1) / 2, 0)


def taper(ages: np.ndarray) -> np.ndarray:
    return np.interp(ages, _TAPER_AGES, (1, 0))


@dataclass(frozen=True, eq=False)
class RatioModel:
    """`data` holds `deaths`, `expected` and their known `dispersion`, with 0 in the cells that are left out.

    `factors` gives the prior standard deviations of the effects of each coordinate of the populations.
    """

    data: xr.Dataset
    factors: Mapping[str, tuple[float, float]]
    priors: Mapping[str, Prior]

    def build(self, backend: type[Builder]) -> Any:
        data, ages, expected = self.data, middle_ages(self.data), self.data["expected"].values
        rate, size = data["deaths"].values / np.where(expected > 0, expected, 1), expected / self.dispersion
        populations, starts, widths, years = (
            data[name].values for name in ("population", "age", "age_width", "year")
        )
        builder = backend(
            Cells(populations, starts, widths, years, Link("log", "mx"), rate, size, True), self.priors
        )
        # The likelihood of each coefficient alone is roughly exp(score × c − precision × c² / 2).
        precision = self._weights @ self._design**2
        score = self._mode.coefficients * (precision + 1 / np.hstack(list(self._variances(SCALES).values())))
        scales = {}
        for name, median in SCALES.items():
            prior = Prior("LogNormal", mu=np.log(median), sigma=_SCALE_LOG_SD)
            scales[name] = builder.parameter(name, prior, (), median, within=POSITIVE, variance=True)
        found = {}
        for name, variance in self._variances(scales).items():
            at = self._places[name]
            if name in ("curve", "drift"):
                dims = (builder.add_dim(f"{name}_component", range(len(at))),)
                unit = (variance / (1 + variance * precision[at])) ** 0.5
                found[name] = builder.standardised_normal(
                    f"{name}_standardised", dims, 0, variance**0.5, unit**2 * score[at], unit
                )
                continue
            factor, start = name.rpartition("_")[0], self._mode.coefficients[at]
            over = (builder.add_dim(f"{factor}_group", self._groups(factor)),) if factor else ()
            prior = Prior("Normal", mu=0, sigma=variance[0] ** 0.5)
            found[name] = builder.xp.atleast_1d(
                builder.parameter(name, prior, over, start if over else start[0])
            )
        builder.report("curve", found["curve"], ("curve_component",))
        drift = builder.report("drift", found.pop("drift").dot(self._time_basis[1].T), ("year",))
        columns = self._columns(ages)
        level = builder.xp.concatenate(list(found.values())).dot(columns.reshape(-1, columns.shape[-1]).T)
        builder.level = level.reshape(columns.shape[:2])
        builder.products = [(taper(ages)[None], drift - (drift * self._shares("year")).sum())]
        LIKELIHOOD.declare(builder, np.zeros(expected.shape), separate=False)
        builder.check_priors()
        return builder

    @cached_property
    def dispersion(self) -> np.ndarray:
        """φ over (population, 1, 1): what the amounts imply, times any clear excess in Pearson's statistic.

        Lives that hold several policies, and amounts that came already added up, show as such an excess.
        """
        _, fitted, information = self._mode
        large = fitted >= _MIN_EXPECTED
        rows, deaths = (
            self._design[large],
            (self.data["deaths"].values / self._known_dispersion).ravel()[large],
        )
        degrees = large.sum() - np.trace(np.linalg.solve(information, rows.T * fitted[large] @ rows))
        pearson = ((deaths - fitted[large]) ** 2 / fitted[large]).sum()
        excess = degrees >= _MIN_DEGREES and pearson > degrees + 3 * np.sqrt(2 * degrees)
        return self._known_dispersion * (pearson / degrees if excess else 1)

    def coefficients(self, draws: xr.Dataset, errors: np.ndarray, references: np.ndarray) -> np.ndarray:
        """The coefficients over (draw, coefficient), each draw given its own draw of the reference.

        `errors` are how far the reference's log rates, over (draw, reference, age, year), lie from those that
        the fit used, and `references` gives each population's. The scheme's deaths are known, so a draw in
        which the reference is heavier must have a lower ratio. To first order the coefficients move by
        −H⁻¹ Xᵀ W errors, with the design X, its weights W, and the posterior precision H.
        """
        draws = draws.assign(drift=draws["drift"].copy(data=draws["drift"].values @ self._time_basis[1]))
        found = np.hstack([draws[name].values.reshape(draws.sizes["draw"], -1) for name in self._places])
        if len(errors) > 1:
            weighted = self._design.T * self._weights
            scales = {name: draws[name].mean().item() for name in SCALES}
            gain = np.linalg.solve(weighted @ self._design + self._precision(scales), weighted)
            for reference, part in zip(references, np.split(gain, len(references), axis=1), strict=True):
                found -= errors[:, reference].reshape(len(errors), -1) @ part.T
        return found

    def level(self, coefficients: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The log ratio during the study as a whole, over (draw, population, age)."""
        return np.tensordot(coefficients[:, : self._places["drift"][0]], self._columns(ages), (1, 2))

    def drift(
        self, coefficients: np.ndarray, draws: xr.Dataset, years: range, rng: np.random.Generator
    ) -> np.ndarray:
        """The drift over (draw, year), in and on both sides of the study."""
        (eigenvalues, basis), total = self._time_basis, coefficients[:, self._places["drift"]]
        sigma_walk, sigma_annual = (draws[name].values[:, None] for name in ("sigma_walk", "sigma_annual"))
        # The part of the drift that lasts, given its sum with the yearly shocks.
        share = 1 / (1 + sigma_annual**2 / (sigma_walk**2 * eigenvalues))
        walk = (share * total + np.sqrt(share) * sigma_annual * rng.standard_normal(total.shape)) @ basis.T

        def beyond(end: int, count: int) -> np.ndarray:
            # Years come first, so that a longer forecast begins with the draws of a shorter one.
            steps, shocks = rng.spawn(1)[0].standard_normal((count, 2, len(walk))).transpose(1, 2, 0)
            return ar1_paths(walk[:, end], RHO, sigma_walk * steps) + sigma_annual * shocks

        # A stationary AR(1) runs backwards as it runs forwards.
        during, (first, last) = total @ basis.T, self.data["year"].values[[0, -1]]
        drift = np.hstack([beyond(0, first - years[0])[:, ::-1], during, beyond(-1, years[-1] - last)])
        return drift - (during @ self._shares("year"))[:, None]

    def _variances(self, scales: Mapping[str, Any]) -> dict[str, Any]:
        """The prior variances of each term's coefficients, in the order of the design's columns."""
        variances = {"level": np.full(1, SCHEME_SD[0] ** 2), "slope": np.full(1, SCHEME_SD[1] ** 2)}
        for name, sds in self.factors.items():
            for role, sd in zip(("level", "slope"), sds, strict=True):
                variances[f"{name}_{role}"] = np.full(len(self._groups(name)), sd**2)
        return variances | {
            "curve": scales["sigma_curve"] ** 2 * np.ones(_CURVE_RANK),
            "drift": scales["sigma_walk"] ** 2 * self._time_basis[0] + scales["sigma_annual"] ** 2,
        }

    def _precision(self, scales: Mapping[str, float]) -> np.ndarray:
        return np.diag(1 / np.hstack(list(self._variances(scales).values())))

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        sizes = {name: len(variances) for name, variances in self._variances(SCALES).items()}
        ends = np.cumsum(list(sizes.values()))
        return {name: np.arange(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def _groups(self, factor: str) -> np.ndarray:
        return pd.unique(self.data[factor].values)

    def _shares(self, dim: str) -> np.ndarray:
        """How the expected deaths are divided along a dimension."""
        expected = self.data["expected"]
        totals = expected.values.sum(tuple(at for at, other in enumerate(expected.dims) if other != dim))
        return totals / totals.sum()

    @cached_property
    def _time_basis(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the covariance of an AR(1) with unit steps."""
        times = np.arange(self.data.sizes["year"])
        return _eigen(RHO ** abs(times - times[:, None]) / (1 - RHO**2))

    @cached_property
    def _age_basis(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid of ages, and on it the line and the curves, uncorrelated over the expected deaths."""
        grid = np.arange(_YOUNGEST, _TAPER_AGES[1] + 1.0)
        shares = self._shares("age") @ _interpolation(middle_ages(self.data), grid)
        variances, components = _eigen(age_covariance(grid, 1, 0))
        curves = components[:, :_CURVE_RANK] * np.sqrt(variances[:_CURVE_RANK])
        line, curves = (grid - shares @ grid) / 10, curves - shares @ curves
        curves -= np.outer(line, shares * line @ curves / max(shares @ line**2, 1e-12))
        return grid, np.column_stack([line, curves @ _eigen(curves.T * shares @ curves)[1]])

    def _columns(self, ages: np.ndarray) -> np.ndarray:
        """What multiplies the coefficients that are constant in time, over (population, age, coefficient)."""
        curves = _interpolation(ages, self._age_basis[0]) @ self._age_basis[1]
        members = [np.ones((self.data.sizes["population"], 1, 1))]
        for name in self.factors:
            belongs = self.data[name].values[:, None] == self._groups(name)
            members.append((belongs - self._shares("population") @ belongs)[:, None])
        parts = [member * curve for member in members for curve in (np.ones((len(ages), 1)), curves[:, :1])]
        return np.concatenate([*parts, members[0] * curves[:, 1:]], axis=-1) * taper(ages)[:, None]

    @cached_property
    def _design(self) -> np.ndarray:
        """X, over (cell, coefficient)."""
        ages, shape, basis = middle_ages(self.data), self.data["deaths"].shape, self._time_basis[1]
        parts = (
            self._columns(ages)[:, :, None],
            taper(ages)[:, None, None] * (basis - self._shares("year") @ basis),
        )
        return np.hstack(
            [np.broadcast_to(part, (*shape, part.shape[-1])).reshape(-1, part.shape[-1]) for part in parts]
        )

    @cached_property
    def _known_dispersion(self) -> np.ndarray:
        """Σ amount² μ / Σ amount μ. One value for a population keeps large pensions at their full weight."""
        expected = self.data["expected"].values
        squares, totals = (
            (expected * weight).sum((1, 2), keepdims=True) for weight in (self.data["dispersion"].values, 1)
        )
        return np.where(totals > 0, squares / np.maximum(totals, 1e-300), squares.sum() / totals.sum())

    @cached_property
    def _weights(self) -> np.ndarray:
        """W: each cell's fitted deaths over their dispersion."""
        return (
            self._mode.fitted.reshape(self.data["deaths"].shape) * self._known_dispersion / self.dispersion
        ).ravel()

    @cached_property
    def _mode(self) -> _Mode:
        """A pilot fit by Newton's method, under the known dispersion and the priors' median scales."""
        deaths, expected = (
            (self.data[name].values / self._known_dispersion).ravel() for name in ("deaths", "expected")
        )
        design, precision = self._design, self._precision(SCALES)
        coefficients = np.zeros(len(precision))
        for _ in range(100):
            fitted = expected * np.exp(design @ coefficients)
            information = design.T * fitted @ design + precision
            step = np.linalg.solve(information, (deaths - fitted) @ design - precision @ coefficients)
            if (reach := abs(design @ step).max()) < 1e-6:
                break
            coefficients += step / max(reach, 1)
        return _Mode(coefficients, fitted, information)


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues from the largest down, and eigenvectors whose signs are the same on every machine."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], (vectors * np.where(vectors[0] < 0, -1, 1))[:, ::-1]


def _interpolation(ages: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The weights over (age, grid) of linear interpolation between whole ages, level beyond the ends."""
    return np.maximum(1 - abs(np.clip(ages, grid[0], grid[-1])[:, None] - grid), 0)
