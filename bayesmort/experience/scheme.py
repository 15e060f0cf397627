"""Fitting a scheme's experience, and the result."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayesmort import storage
from bayesmort.actuarial import RateSurface
from bayesmort.data.dataset import DIMS, describe_data
from bayesmort.display import Displayed, Overview
from bayesmort.errors import (
    OptionError,
    check_choice,
    check_count,
    check_levels,
    check_seed,
    noting_warnings,
)
from bayesmort.experience.cells import checked, on_reference_ages, with_expected
from bayesmort.experience.model import FACTOR_SD, SEX_SD, RatioModel, middle_ages, taper
from bayesmort.experience.reference import as_reference, match_populations, sexes
from bayesmort.fitting.summary import summarise_posterior
from bayesmort.forecasting.draws import draw_coords
from bayesmort.forecasting.relative import RelativeForecast, record_of, relative_from_record
from bayesmort.inference.diagnostics import Diagnostics, check_convergence
from bayesmort.inference.engine import draw
from bayesmort.inference.libraries import pymc_builder
from bayesmort.limits import check_limit
from bayesmort.models import Prior
from bayesmort.models.solving import Settings
from bayesmort.threads import one_thread

_DRAWS = ("chain", "draw")


class Scheme(Displayed):
    """A scheme's mortality against a reference. Made by `bayesmort.fit_experience`.

    Attributes
    ----------
    data : xarray.Dataset
        The `deaths` and `exposure` that were fitted, and the deaths `expected` by the reference.
    ratio : xarray.DataArray
        Draws of the scheme's mortality over the reference's, during the study as a whole, over
        (chain, draw, population, age). They pair with the draws of `forecast`.
    forecast : Forecast
        The scheme's future, with the reference's ages and years. Its draw j rests on the reference's draw j.
    posterior : xarray.Dataset
        The model's parameters, as they were sampled.
    diagnostics : Diagnostics
        How well the sampler converged.
    seed : int
        The seed that gives these draws again.
    warnings : tuple of str
        What was warned of, here and when the reference was made.

    References
    ----------
    Bühlmann (1967), ASTIN Bulletin 4, 199-207.

    Examples
    --------
    >>> import bayesmort as bm
    >>> nation = bm.datasets.load("denmark", sex="male").sel(age=slice(60, 89), year=slice(2000, None))
    >>> forecast = bm.fit(nation, "lc", method="mle").forecast(10, draws=100)
    >>> scheme = bm.fit_experience(nation.assign(deaths=0.8 * nation["deaths"]), forecast, progress=False)
    >>> round(scheme.ratio.sel(age=70).mean().item(), 1)
    0.8
    """

    def __init__(
        self,
        model: RatioModel,
        posterior: xr.Dataset,
        diagnostics: Diagnostics,
        relation: xr.Dataset,
        forecast: RelativeForecast,
    ) -> None:
        self._model, self.data, self.posterior, self.diagnostics = model, model.data, posterior, diagnostics
        self.ratio = xr.apply_ufunc(np.exp, relation["level"]).rename("ratio")
        self.forecast, self.seed, self.warnings = forecast, forecast.seed, forecast.warnings

    @property
    def dispersion(self) -> xr.DataArray:
        """Each population's variance of deaths over their mean: 1 for lives, unless they vary far more."""
        return xr.DataArray(self._model.dispersion.ravel(), self.data["population"].coords, name="dispersion")

    def actual_to_expected(
        self, by: str | Iterable[str] | None = None, *, age_band: int = 1, level: float = 0.95
    ) -> pd.DataFrame:
        """The deaths, those that the reference expects, and their ratio with its confidence interval.

        These are the crude figures, which owe nothing to the model. The interval is Garwood's exact one for a
        Poisson count, applied to the deaths over their dispersion.

        Parameters
        ----------
        by
            "age", "year", "population", "sex", a rating factor, or several. By default there is one row.
        age_band
            The number of years of age in a row, which is labelled by its first age.
        level
            The probability of the interval.
        """
        (level,), age_band = check_levels([level]), check_count("age_band", age_band)
        names = [] if by is None else [by] if isinstance(by, str) else list(by)
        data = self.data.assign(variance=self.data["expected"] * self.dispersion)
        cells = data.to_dataframe(DIMS).reset_index()
        for name in names:
            check_choice("by", name, [name for name in data.coords if name != "age_width"])
        cells = cells[cells["expected"] > 0].assign(age=lambda cells: cells["age"] // age_band * age_band)
        keys = names or pd.Series("all", cells.index)
        sums = cells.groupby(keys, sort=bool({"age", "year"} & set(names)))[
            ["deaths", "expected", "variance"]
        ].sum()
        actual, expected, unit = sums["deaths"], sums["expected"], sums["variance"] / sums["expected"]
        lower = np.nan_to_num(scipy.stats.gamma.ppf((1 - level) / 2, actual / unit))
        upper = scipy.stats.gamma.ppf((1 + level) / 2, actual / unit + 1)
        columns = {"ratio": actual, "lower": lower * unit, "upper": upper * unit}
        return pd.DataFrame(
            {
                "actual": actual,
                "expected": expected,
                **{name: each / expected for name, each in columns.items()},
            }
        )

    def summary(self, levels: Iterable[float] = (0.95,)) -> pd.DataFrame:
        """A row for each parameter, on the scale of the log ratio, with its R-hat and ESS."""
        return summarise_posterior(self.posterior, check_levels(levels), chained=True)

    def build(self) -> Any:
        """The `pymc.Model` that was sampled. It observes each cell's actual over expected deaths."""
        return self._model.build(pymc_builder()).pymc_model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its forecast, without any member's record, for `bayesmort.load` to open."""
        record, streams = record_of(self.forecast)
        priors = {
            name: {"distribution": each.distribution, **each.parameters}
            for name, each in self._model.priors.items()
        }
        settings = {"diagnostics": asdict(self.diagnostics), "factors": self._model.factors, "priors": priors}
        groups = {"experience": self.data, "posterior": self.posterior}
        storage.write(
            path, "scheme", storage.Record(record.settings | settings, record.groups | groups), streams
        )

    def _overview(self) -> Overview:
        facts = {
            "data": describe_data(self.data),
            "reference": ", ".join(self.forecast.weights.index),
            "sampling": f"{self.diagnostics} (seed {self.seed})",
        }
        notes = [
            "Actual and expected deaths, with 95% intervals of their ratio.",
            *self.data.attrs.get("read", "").splitlines(),
        ]
        return Overview(
            "Experience of a scheme", facts, self.warnings, self.actual_to_expected("population"), notes, 20
        )


def scheme_from_record(record: storage.Record) -> Scheme:
    settings, groups = record.settings, record.groups
    priors = {name: Prior(**prior) for name, prior in settings["priors"].items()}
    model = RatioModel(groups["experience"], settings["factors"], priors)
    return Scheme(
        model,
        groups["posterior"],
        Diagnostics(**settings["diagnostics"]),
        groups["relation"],
        relative_from_record(record),
    )


def fit_experience(
    experience: xr.Dataset,
    reference: Any,
    *,
    populations: Mapping[str, str] | None = None,
    past: str = "observed",
    seed: int | None = None,
    priors: Mapping[str, Prior] | None = None,
    draws: int = Settings.draws,
    chains: int = Settings.chains,
    tune: int = Settings.tune,
    thin: int | None = None,
    target_accept: float = 0.8,
    cores: int | None = None,
    progress: bool = True,
) -> Scheme:
    """Fit a scheme's mortality as a multiple of a reference's, and forecast it.

    The log of the multiple is a level, a slope and a smooth curve in age, an effect of each rating factor,
    and a drift over time. A small scheme stays near the reference, and a large one follows its own data.

    Parameters
    ----------
    experience
        Deaths and exposures, as from `experience_data` or `read`. The coordinates of the populations, such
        as `sex` and `band`, are the rating factors.
    reference
        A `Forecast` that reaches the end of the experience, a table, or a dict of tables by sex.
    populations
        The reference population for each of the scheme's populations or sexes. By default that of its sex.
    past : {"observed", "fitted"}
        The reference's rates in the years for which it has data. The observed ones hold real events, such
        as an epidemic, that the scheme lived through too.
    priors
        A `Prior` for each parameter whose default is to be replaced, such as "level" or "sigma_walk".
    seed, draws, chains, tune, thin, target_accept, cores, progress
        As for `fit`.

    Warns
    -----
    ConvergenceWarning
        If the fit has not converged.
    DataWarning
        If deaths are left out because the reference lacks their ages, or the ratio is implausible.
    """
    settings, seed = (
        Settings("nuts", draws, chains, tune, thin, target_accept, cores, progress),
        check_seed(seed),
    )
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping) or not all(isinstance(prior, Prior) for prior in priors.values()):
        raise OptionError("priors", f"must map names to Prior objects; got {priors!r}.")
    rng = np.random.default_rng(seed)
    with noting_warnings() as warnings, one_thread():
        data = checked(experience)
        reference = as_reference(reference, data["year"].values)
        surface = reference.rate_surface()
        matched = match_populations(data, surface, populations)
        data, errors = with_expected(data, reference, matched, past)
        model = RatioModel(data, _factors(data, [sexes(surface.coords)[label] for label in matched]), priors)
        solution, diagnostics = draw(model.build, settings, rng)
        diagnostics = check_convergence("experience", solution, diagnostics)
        posterior = solution.posterior.assign_coords(
            {dim: np.arange(solution.posterior.sizes[dim]) for dim in _DRAWS}
        )
        shown, size = on_reference_ages(data, surface)
        relation = _relation(model, posterior, errors, matched, surface, rng).assign_coords(
            draw_coords(shown, (1, 1)).drop_vars(_DRAWS).coords
        )
    relation["exposed"], relation["last_year"] = (DIMS[:2], (size > 0).astype(int)), int(data["year"][-1])
    size = np.where(size > 0, size, np.median(size[size > 0]))
    relation["size"] = (DIMS[:2], size / model.dispersion[..., 0])
    return Scheme(
        model, posterior, diagnostics, relation, RelativeForecast(reference, relation, shown, seed, warnings)
    )


def _relation(
    model: RatioModel,
    posterior: xr.Dataset,
    errors: np.ndarray,
    matched: list[str],
    surface: RateSurface,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The draws that `RelativeForecast` needs, one for each of the reference's."""
    # A reference with one draw is certain, and every draw of the scheme rests on it.
    certain = surface.coords.sizes["chain"] * surface.coords.sizes["draw"] == 1
    layout = [(posterior if certain else surface.coords).sizes[dim] for dim in _DRAWS]
    count, ages = layout[0] * layout[1], middle_ages(surface.coords)
    check_limit("VALUES", count * len(matched) * len(ages), "Draws × cells", "Give the reference fewer draws")
    flat = posterior.drop_vars(_DRAWS).rename(draw="step").stack(draw=("chain", "step"), create_index=False)
    paired = flat.isel(draw=np.arange(count) * flat.sizes["draw"] // count).transpose("draw", ...)
    coefficients = model.coefficients(paired, errors, np.unique(matched, return_inverse=True)[1])
    drift = model.drift(coefficients, paired, surface.years, rng)
    variables = {
        "level": ((*_DRAWS, *DIMS[:2]), model.level(coefficients, ages).reshape(*layout, len(matched), -1)),
        "drift": (
            (*_DRAWS, "year"),
            drift.reshape(*layout, -1),
        ),
        "taper": ("age", taper(ages)),
        "reference": ("population", np.array(matched, dtype=object)),
    }
    return xr.Dataset(variables, {"chain": range(layout[0]), "draw": range(layout[1]), "year": surface.years})


def _factors(data: xr.Dataset, reference_sexes: list[str]) -> dict[str, tuple[float, float]]:
    """The coordinates that tell the populations apart, with the prior sds of their effects."""
    labels = data["population"].to_dataframe().drop(columns="population")
    names = [name for name in labels if labels[name].nunique(dropna=False) > 1]
    if len(labels) > 1 and (not names or labels.duplicated(names).any()):
        names.append("population")
    # Against a reference of another sex, or of both, the effect of sex is the whole gap between the sexes.
    alike = list(sexes(data).values()) == reference_sexes
    return {name: SEX_SD if name == "sex" and alike else FACTOR_SD for name in names}
