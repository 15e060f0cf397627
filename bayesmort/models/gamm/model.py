"""The generalised additive mixed model of Dastranj and Kolář (2023)."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.errors import (
    DataError,
    DataWarning,
    Message,
    Option,
    OptionError,
    check_choice,
    check_count,
    warn,
)
from bayesmort.models import importance
from bayesmort.models.base import Model
from bayesmort.models.gamm import covariates, posterior, predictor, sampling, terms
from bayesmort.models.gamm.grouping import Grouping
from bayesmort.models.gamm.regression import Mode, Regression, find_mode
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood, dispersion_variables
from bayesmort.models.observation.working import working_response
from bayesmort.models.protocol import Surface, Trend
from bayesmort.models.solving import Settings, Solution
from bayesmort.models.time_series import STUDENT_DEGREES, fill_gaps

_MAX_FIRST_WEIGHT = 1e4


@dataclass(frozen=True, kw_only=True, repr=False)
class GAMM(Model):
    """A generalised additive mixed model: log rates as smooth functions of their means and the cohort.

    The predictor is a[s,x] + f(kct) + f[s,x](kct) + g(t − x) + u[i,x] + h[i,x](kt) + r[i,x](t − x), for
    population i of sex s. kct is the mean log rate of a country's age band, and kt the mean over all.
    They are forecast as correlated random walks with drift. The coefficients are integrated out, so no
    Markov chain is needed, and "nuts" is fitted as "laplace".

    Parameters
    ----------
    split
        The age, or ages, at which a new band starts. None gives a single band.
    errors
        "size-aware" weighs each cell by its expected deaths over a learned dispersion, and takes zero
        deaths as they are. "equal" gives every log rate the same variance, as the paper does.
    trim
        If given, cells whose log rate is further than this from a first fit are left out of a second
        one, with a warning. The paper uses 0.07.
    cohort_fade
        The number of years over which, in a forecast, the change that g brings at an age returns to its
        past average. None follows g for ever, as the paper does, which hands the fast improvement of
        the young on to the oldest ages.
    linear
        Whether to fit the linear mixed model instead: quadratic in kct and kt, and linear in the cohort.

    References
    ----------
    Dastranj and Kolář (2023), Generalized Additive Forecasting Mortality.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(60, 89))
    >>> fit = bm.fit(data, bm.models.GAMM(split=75), method="mle")
    """

    name = "gamm"

    split: int | tuple[int, ...] | None = 45
    errors: str = "size-aware"
    trim: float | None = None
    cohort_fade: float | None = 15
    linear: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("errors", self.errors, ("size-aware", "equal"))
        check_choice("linear", self.linear, (True, False))
        if isinstance(self.split, Iterable) and not isinstance(self.split, str):
            object.__setattr__(
                self, "split", tuple(sorted({check_count("split", age) for age in self.split}))
            )
        elif self.split is not None:
            object.__setattr__(self, "split", check_count("split", self.split))
        for option in ("trim", "cohort_fade"):
            if (value := getattr(self, option)) is not None and not _is_positive(value):
                raise OptionError(option, f"must be a positive number or None; got {value!r}.")
        if self.priors or self.likelihood == "negative-binomial":
            raise ValueError("The gamm model takes neither priors nor the negative binomial.")
        if self.errors == "equal" and self.likelihood is not None:
            raise ValueError(f"errors='equal' is a normal likelihood, and cannot be {self.likelihood!r} too.")

    def fitting_method(self, requested: str) -> str:
        return "mle" if requested == "mle" else "laplace"

    def resolve(self, data: xr.Dataset, method: str) -> Model:
        if self.linear:
            self.warn_unused(["cohort_fade"], "when it is linear in the cohort")
        ages = data["age"].values
        if not all(ages[0] < age <= ages[-1] for age in self._splits):
            self.warn_unused(["split"], f"where it is outside the ages of the data, {ages[0]} to {ages[-1]}")
        return self

    @property
    def _splits(self) -> tuple[int, ...]:
        return (self.split,) if isinstance(self.split, int) else self.split or ()

    def _grouping(self, cells: Cells) -> Grouping:
        return Grouping.of(cells, self._splits)

    def solve(
        self, cells: Cells, likelihood: Likelihood, settings: Settings, rng: np.random.Generator
    ) -> Solution:
        grouping, point = self._grouping(cells), settings.method == "mle"
        grouping.check(cells)
        covariates.warn_of_sparse_bands(cells, grouping)
        levels = covariates.observed_levels(cells)
        means = covariates.band_means(levels, cells.observed, grouping)
        kct = fill_gaps(means, np.isfinite(means), trending=True)
        # The priors are centred on rates that keep their usual distance from their band's mean.
        usual = covariates.usual_distances(cells, kct, grouping)
        offset = grouping.broadcast(kct) + usual[grouping.sex, :, None]
        mode = self._mode(cells, grouping, levels, kct, offset, likelihood.kind == "exact")

        scales, weights = (
            (mode.log_scales[None], np.ones(1)) if point else sampling.weighted_scales(mode, rng)
        )
        chosen = rng.choice(len(weights), 1 if point else settings.chains * settings.draws, p=weights)
        values = posterior.curves(mode, scales, chosen, grouping, None if point else rng)
        values["smooth_kct"] += values["kct_grid"]
        values["age_level"] += usual
        values.update(covariates.walk_posterior(means, None if point else len(chosen), rng))
        values["kt"] = values["kct"].dot(xr.DataArray(grouping.shares(cells), dims=("country", "band")))
        if self.innovations == "student" and not point:
            values["sigma_kct"] *= np.sqrt(1 - 2 / STUDENT_DEGREES)
        if likelihood.kind != "exact":
            values.update(dispersion_variables(mode.dispersion).expand_dims(draw=len(chosen)))
        values = posterior.labelled(
            values.merge(posterior.checks(mode, cells)), grouping, 1 if point else settings.chains
        )

        remedy = Message(
            "Choose another model, or merge sparse ages with ",
            Option("group_ages", text="bayesmort.group_ages"),
        )
        failure = ""
        if not mode.settled:
            failure = Message("its weights and prior scales did not settle. ", remedy)
        elif not point and (ess := importance.effective_size(weights)) < sampling.MIN_ESS:
            failure = Message(f"its prior scales have an effective sample size of {ess:.0f}. ", remedy)
        return Solution(values, failure=failure)

    def _mode(
        self,
        cells: Cells,
        grouping: Grouping,
        levels: np.ndarray,
        kct: np.ndarray,
        offset: np.ndarray,
        exact: bool,
    ) -> Mode:
        if self.errors == "equal" and (count := cells.at_bounds.sum()):
            warn(
                f"{count} rates of 0 or 1 have no logarithm or logit. Each is moved by up to half a death. "
                "errors='size-aware' takes them as they are.",
                DataWarning,
            )
        declared = terms.declare(terms.ranges(kct, cells, grouping), self.linear)
        columns = predictor.design(declared, kct, cells, grouping)
        group = grouping.sex[:, None] * len(cells.ages) + np.arange(len(cells.ages))
        weights = np.minimum(working_response(cells)[1], _MAX_FIRST_WEIGHT)

        def fit(kept: Cells) -> Mode:
            start = Regression(declared, columns, group, levels - offset, weights * kept.observed)
            return find_mode(start, kept, levels, offset, self.errors, exact)

        mode = fit(cells)
        far = cells.observed & (abs(levels - mode.predictor) > (self.trim or np.inf))
        if not far.any():
            return mode
        try:
            grouping.check(cells.without(far))
        except DataError as error:
            raise DataError(f"trim={self.trim} leaves too little to fit. Raise it. {error}") from None
        warn(
            f"trim={self.trim} leaves {far.sum():,} of {cells.observed.sum():,} cells out of the second fit.",
            DataWarning,
        )
        return fit(cells.without(far))

    def trends(self) -> tuple[Trend, ...]:
        return (Trend("walk", ("kct",)),)

    def surface(self, values: xr.Dataset, cells: Cells) -> Surface:
        declared = terms.declare(posterior.grid_ends(values), self.linear)
        return predictor.surface(declared, values, cells, self._grouping(cells), self.cohort_fade)

    def steady_trend(self, values: xr.Dataset, cells: Cells) -> np.ndarray:
        declared = terms.declare(posterior.grid_ends(values), self.linear)
        return predictor.lasting_cohort_trend(declared, values, cells, self.cohort_fade)

    def misfit_terms(self) -> tuple[str, ...]:
        # Left in, both of a series' curves would hide from the forecast how far it can stray. With both taken
        # out, the discrepancy, which is smooth in age, cannot restore where one age has lastingly moved.
        # The linear model's two trends offset each other without end, so they go together.
        return ("series_kt", "series_cohort") if self.linear else ("series_kt",)

    def describe(self, data: xr.Dataset) -> str:
        likelihood = self.likelihood_for(data)
        return f"normal errors on the {likelihood.link} scale" if self.errors == "equal" else likelihood.name


def _is_positive(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < np.inf
