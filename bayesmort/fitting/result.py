"""A fitted model, as users hold it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import storage
from bayesmort.data.dataset import describe_data, rate_name
from bayesmort.display import Displayed, Overview
from bayesmort.errors import (
    DataWarning,
    check_choice,
    check_count,
    check_levels,
    check_seed,
    noting_warnings,
    warn,
)
from bayesmort.fitting import checks, fingerprint
from bayesmort.fitting.summary import summarise_posterior
from bayesmort.forecasting import Forecast
from bayesmort.forecasting.draws import DIMS, draw_coords, draws_array
from bayesmort.forecasting.options import check_options
from bayesmort.forecasting.projection import Projection
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.estimate import Estimate
from bayesmort.inference.libraries import inference_data
from bayesmort.models import Structure
from bayesmort.models.solving import Settings, available_cores


class Fit(Displayed):
    """A model fitted to data. Made by `bayesmort.fit` or `bayesmort.from_posterior`.

    Attributes
    ----------
    model : bayesmort.models.Model
        The model, with the choices that depend on the data filled in.
    data : xarray.Dataset
        The data that were fitted.
    method : str
        "nuts", "laplace" or "mle", or "importance" for the importance sampler of "gp".
    seed : int
        The seed that gives these draws again.
    shock_years : tuple of int
        The years that were declared as passing shocks.
    diagnostics
        `converged`, `max_rhat`, `min_ess` and `divergences`.
    warnings : tuple of str
        What was warned of during the fit.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(1990, None))
    >>> fit = bm.fit(data, "cfm", method="laplace", seed=1)
    >>> fit.diagnostics.converged, fit.rates.dims
    (True, ('chain', 'draw', 'population', 'age', 'year'))
    """

    def __init__(
        self,
        estimate: Estimate,
        diagnostics: Diagnostics,
        groups: dict[str, xr.Dataset],
        settings: Settings,
        seed: int,
        warnings: Iterable[str],
    ) -> None:
        # The groups are those it has of "sample_stats", "latent", and the variables that a user "added".
        self._estimate, self._groups, self._settings = estimate, groups, settings
        self.model, self.data, self.method = estimate.model, estimate.data, estimate.method
        self.seed, self.shock_years, self.diagnostics = seed, estimate.shock_years, diagnostics
        self.warnings = tuple(warnings)
        for group in (estimate.posterior, *groups.values()):
            for variable in group.data_vars.values():
                variable.values.flags.writeable = False

    @property
    def posterior(self) -> xr.Dataset:
        """The parameters over (chain, draw, ...). Loadings sum to 1, indices to 0; "mle" gives one draw."""
        return self._estimate.posterior.assign(self._groups.get("added", {}))

    @cached_property
    def rates(self) -> xr.DataArray:
        """The fitted rates, over (chain, draw, population, age, year).

        A large array is computed when it is read, so select from it before you reduce it.
        """
        estimate, years = self._estimate, self.data["year"].values

        def sweep(span: range, populations: np.ndarray) -> Iterator[np.ndarray]:
            return map(estimate.cells.link.rates, estimate.predictors(span, populations))

        coords = draw_coords(self.data, (estimate.posterior.sizes["chain"], estimate.posterior.sizes["draw"]))
        return draws_array(sweep, coords, range(years[0], years[-1] + 1), rate_name(self.data))

    @property
    def deviance(self) -> float:
        """The weighted Poisson or binomial deviance at the estimate, or at the posterior mean."""
        return float(self._estimate.cells.deviances(self._estimate.predictor).sum())

    @property
    def residuals(self) -> xr.DataArray:
        """Deviance residuals at the estimate, scaled by the dispersion; NaN in a cell without weight."""
        return checks.residuals(self._estimate)

    @property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it. `to_arviz` can add the pointwise log-likelihood."""
        return self.to_arviz()

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """An InferenceData for ArviZ 0.23, or a DataTree for ArviZ 1. `arviz.loo` needs `log_likelihood`.

        Its posterior also holds the latent variables of `bayesmort.build`'s model, so that PyMC can work
        from it. A fit by "mle" or from a file of format version 1 lacks them, and warns.
        """
        if "latent" not in self._groups and isinstance(self.model, Structure):
            warn(
                "This fit lacks the latent variables of its PyMC model, as it is a point estimate or was "
                "saved in format version 1. ArviZ can use it, but pymc.sample_posterior_predictive would "
                "draw them from the prior. Use Fit.replicate and to_arviz(log_likelihood=True), or fit it "
                "again by 'nuts' or 'laplace'.",
                DataWarning,
            )
        posterior = self.posterior.assign(self._groups.get("latent", {}))
        drawn = [name for name, variable in posterior.items() if "draw" in variable.dims]
        mark = {fingerprint.NAME: (f"{fingerprint.NAME}_dim_0", fingerprint.fingerprint(self._estimate))}
        groups = {"posterior": posterior[drawn], "constant_data": self.data.assign(mark)}
        if stats := self._groups.get("sample_stats"):
            groups["sample_stats"] = stats.copy()
        if log_likelihood:
            groups["log_likelihood"] = checks.log_likelihood(self._estimate).to_dataset()
        return inference_data(groups)

    def parameters(self, constraints: str = "sum") -> xr.Dataset:
        """The posterior under "sum" constraints, as in `posterior`, or under "first" ones.

        "first" is CvmortalityMult's convention: b is 1 at the first age, k is 0 in the first year, and
        the first population is the base of I. The predictor is the same under both.
        """
        check_choice("constraints", constraints, ("sum", "first"))
        if constraints == "sum":
            return self.posterior
        return self.model.on_first_elements(self.posterior)

    def summary(self, levels: Iterable[float] = (0.95,)) -> pd.DataFrame:
        """A row for each parameter: mean, sd, median, equal-tailed intervals and, for NUTS, r_hat and ess."""
        chained = not np.isnan(self.diagnostics.max_rhat)
        return summarise_posterior(self.posterior, check_levels(levels), chained)

    def replicate(self, draws: int = 200, *, seed: int | None = None) -> xr.DataArray:
        """Rates that the model could have produced in the fitted years, for predictive checks."""
        drawn = checks.replicate(
            self._estimate, check_count("draws", draws), np.random.default_rng(check_seed(seed))
        )
        coords = draw_coords(self.data, (1, draws)).assign_coords(year=self.data["year"].values)
        return xr.DataArray(drawn[None], coords.coords, DIMS, rate_name(self.data))

    def forecast(
        self,
        horizon: int,
        *,
        seed: int | None = None,
        draws: int | None = None,
        dynamics: Any = "random-walk",
        jump_off: str | None = None,
        sources: Iterable[str] | None = None,
        transient_shocks: bool | None = None,
        exposure: xr.DataArray | float | None = None,
        shock_half_life: float | None = None,
        shock_probability: float = 0.0,
        shock_size: float | None = None,
        long_term_rate: float | Mapping[int, float] | pd.Series | xr.DataArray | None = None,
        convergence_years: int | None = None,
    ) -> Forecast:
        """Continue each posterior draw into the future.

        Parameters
        ----------
        horizon
            The number of years after the last one in the data.
        seed
            The same seed gives the same draws. The default is the fit's seed.
        draws
            The number of paths. By default one for each posterior draw, or 4,000 after "mle".
        dynamics
            How the period indices move: "random-walk" (with drift), an ARIMA order (p, d, q), or "auto"
            to choose the order. A dict gives each index its own, by the index's name or, for an index
            of one population, by the population's. ACFM's `kti` follow only "auto" or a dict.
        jump_off
            Where the forecast starts: at the "filtered" level and slope, which allow for what the model has
            lately missed; at the "fitted" rates; or at the last "observed" ones. The default is "filtered",
            or "fitted" after "mle".
        sources
            The sources of uncertainty, among "parameters", "drift", "shocks", "misfit" and "noise". The
            default is all of them, or after "mle" the drift and the shocks alone. They set the spread, and
            leave the centre where it is.
        transient_shocks
            Whether part of each shock to a random walk lasts only one year. On, except after "mle".
        exposure
            Future exposures, or weights for data without exposures, which set the sampling noise in
            `predictive`. The default is the last observed.
        shock_half_life
            The years in which the excess of the last declared shock year halves: 0 lets it pass at once, and
            `math.inf` keeps it. By default the speed is uncertain, about half is left after a year, and a
            part may stay for good.
        shock_probability, shock_size
            The yearly chance of a new shock, and its excess at every age, such as 0.15 for 15% more. The
            default size is the mean excess of the declared years, by population and age.
        long_term_rate
            The yearly fall in mortality, such as 0.015, to which the mean improvement moves. It tapers to 0
            between ages 85 and 110. Rates by age are joined by straight lines, and taper only beyond the
            last.
        convergence_years
            The years that this takes, 20 by default.

        Returns
        -------
        Forecast

        Warns
        -----
        ForecastWarning
            If the forecast implies something implausible.
        """
        options = check_options(
            self.model,
            self.data,
            self.method,
            horizon,
            seed=self.seed if seed is None else seed,
            draws=draws,
            sources=sources,
            transient_shocks=transient_shocks,
            jump_off=jump_off,
            dynamics=dynamics,
            exposure=exposure,
            shock_half_life=shock_half_life,
            shock_probability=shock_probability,
            shock_size=shock_size,
            long_term_rate=long_term_rate,
            convergence_years=convergence_years,
        )
        cores = self._settings.cores or available_cores()
        projection = Projection(self._estimate, options, cores, self._settings.progress)
        with noting_warnings() as warnings:
            projection.check()
        return Forecast({self.model.name: projection}, options.seed, [*self.warnings, *warnings])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file that `bayesmort.load` opens."""
        record = self._estimate.to_record()
        record.settings.update(
            seed=self.seed,
            sampler=self._settings.as_json(),
            diagnostics=asdict(self.diagnostics),
            warnings=self.warnings,
        )
        record.groups.update(self._groups)
        storage.write(path, "fit", record)

    def _overview(self) -> Overview:
        estimate = self._estimate
        draws = "" if estimate.count == 1 else f", {estimate.count:,} draws (seed {self.seed})"
        facts = {
            "model": f"{self.model!r}, {self.model.describe(self.data)}",
            "data": describe_data(self.data),
            "method": self.method + draws,
            "checks": str(self.diagnostics),
            "deviance": f"{self.deviance:,.1f} over {estimate.cells.observed.sum():,} cells",
        }
        if self.shock_years:
            facts["shock years"] = ", ".join(map(str, self.shock_years))
        if estimate.run_off_years:
            facts["run-off years"] = (
                ", ".join(map(str, estimate.run_off_years)) + " (weighed by the forecast)"
            )
        small = [
            name
            for name, variable in estimate.posterior.items()
            if variable.size <= 2 * estimate.count
            and "draw" in variable.dims
            and not str(name).startswith("dispersion")
        ]
        return Overview(
            "Fit", facts, self.warnings, summarise_posterior(estimate.posterior[small], (0.95,), False)
        )


def estimate_of(fit: Fit) -> Estimate:
    """What a fit holds, for the rest of the package. It is no attribute, since users must not rely on it."""
    return fit._estimate


def fit_from_record(record: storage.Record) -> Fit:
    saved = record.settings
    return Fit(
        Estimate.from_record(record),
        Diagnostics(**saved["diagnostics"]),
        {name: record.groups[name] for name in ("sample_stats", "latent", "added") if name in record.groups},
        Settings(**saved["sampler"], progress=True),
        saved["seed"],
        saved["warnings"],
    )
