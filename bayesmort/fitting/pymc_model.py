"""Working with PyMC directly: the model, draws from its priors, and a fit from the user's own draws."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.data.dataset import DIMS
from bayesmort.errors import DataError, DataWarning, check_count, check_seed, noting_warnings, warn
from bayesmort.fitting import fingerprint
from bayesmort.fitting.api import as_fit, chosen_model, prepare
from bayesmort.fitting.result import Fit
from bayesmort.fitting.unusual_years import warn_of_unusual_years
from bayesmort.inference.diagnostics import NUTPIE_NAMES, diagnose
from bayesmort.inference.engine import checked
from bayesmort.inference.estimate import Estimate
from bayesmort.limits import check_limit
from bayesmort.models import Model, Prior
from bayesmort.models.solving import Settings, Solution
from bayesmort.threads import one_thread

if TYPE_CHECKING:
    from bayesmort.models.pymc_builder import PyMCBuilder

_SAME_ARGUMENTS = (
    "Give from_posterior the data, model, likelihood, priors and shock_years that build was given."
)
# So many draws of each chain are enough to see that the variables follow from each other as they should.
_DRAWS_CHECKED = 2


def build(
    data: xr.Dataset,
    model: str | Model = "additive",
    *,
    shock_years: Iterable[int] = (),
    likelihood: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Any:
    """The plain `pymc.Model` that `fit` samples, to inspect, extend or sample yourself.

    Its observed variable, "rate", runs over the cells that have weight, by population, age and then year.
    It holds probabilities under the logit link, and central rates under the log link. `Fit.idata` fits this
    model, and `from_posterior` takes its draws back.

    Parameters
    ----------
    data, model, shock_years, likelihood, priors
        As in `bayesmort.fit`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(1990, None))
    >>> model = bm.build(data, "cfm", likelihood="poisson")
    >>> model.named_vars_to_dims["ax"], model.named_vars_to_dims["rate"]
    (('population', 'age'), ('cell',))
    """
    estimate = prepare(data, chosen_model(model, likelihood, priors), "nuts", shock_years)
    with estimate.build().pymc_model as built:
        import pymc as pm

        pm.Data(fingerprint.NAME, fingerprint.fingerprint(estimate))
    return built


def prior_predictive(
    data: xr.Dataset, model: str | Model = "additive", *, draws: int = 200, seed: int | None = None
) -> xr.Dataset:
    """Draws of the parameters, the `rates` and the `predictive` rates from the priors alone."""
    estimate = prepare(data, chosen_model(model, None, None), "nuts")
    cells, draws, seed = estimate.cells, check_count("draws", draws), check_seed(seed)
    check_limit("VALUES", draws * cells.size.size, "Draws × cells", "Ask for fewer draws")
    rng = np.random.default_rng(seed)
    if own := estimate.model.draw_prior(cells, draws, rng):
        dataset, predictor = own[0], own[1][None]
        mean, size = cells.link.mean(predictor)[:, :, cells.observed], cells.size[cells.observed]
        observed = estimate.likelihood.draw(rng, mean, size, 1.0)
    else:
        dataset, predictor, observed = _prior_draws(estimate.build(), cells.shape[0], draws, seed)
    predictive, dims = np.full(predictor.shape, np.nan), ("chain", "draw", *DIMS)
    predictive[:, :, cells.observed] = observed
    return dataset.assign(
        rates=(dims, cells.link.rates(predictor)), predictive=(dims, cells.link.to_data(predictive))
    ).assign_coords({"chain": [0], "draw": np.arange(draws)} | {dim: cells.coords[dim] for dim in DIMS})


def _prior_draws(
    builder: "PyMCBuilder", populations: int, draws: int, seed: int
) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """The parameters, the predictor and the observed rates."""
    import pymc as pm
    import pytensor

    variables = [builder.pymc_model[name] for name in builder.reported]
    wanted = [*variables, builder.predictor()[:populations], builder.pymc_model["rate"]]
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        drawn = pm.draw(wanted, draws=draws, random_seed=seed, mode="FAST_COMPILE")
    *parameters, predictor, observed = (
        values[None] if draws > 1 else values[None, None] for values in map(np.asarray, drawn)
    )
    return builder.labelled(dict(zip(builder.reported, parameters, strict=True))), predictor, observed


def from_posterior(
    data: xr.Dataset,
    model: str | Model,
    idata: Any,
    *,
    seed: int | None = None,
    shock_years: Iterable[int] = (),
    likelihood: str | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Fit:
    """An ordinary `Fit` from draws that you sampled from `bayesmort.build`'s model, checked for convergence.

    You may have extended that model with variables, potentials and observations. The variables that you added
    appear in the fit's posterior and count in its diagnostics. Its rates and forecasts come from the model's
    own predictor alone, so what you add must act on them through the model's parameters.

    Parameters
    ----------
    data, model, shock_years, likelihood, priors
        The same as `bayesmort.build` was given.
    idata
        What `pymc.sample` returned. Its posterior must hold all the model's free variables.
    seed
        The seed of anything that is left to draw, and the default seed of forecasts.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the draws are of another model or other data, or are not finite.

    Warns
    -----
    ConvergenceWarning
        If the draws have not converged.
    DataWarning
        If `idata` lacks the constant data that say where its draws came from.

    Examples
    --------
    >>> import pymc as pm  # doctest: +SKIP
    >>> with bm.build(data, "cfm") as model:  # doctest: +SKIP
    ...     pm.Normal("expert", mu=model["drift"], sigma=0.05, observed=-0.4)
    ...     idata = pm.sample()
    >>> bm.from_posterior(data, "cfm", idata).forecast(30)  # doctest: +SKIP
    """
    seed = check_seed(seed)
    with noting_warnings() as warnings:
        estimate = prepare(data, chosen_model(model, likelihood, priors), "nuts", shock_years)
        estimate = replace(estimate, method="nuts")
        builder, given = estimate.build(), _posterior(idata)
        _check_origin(estimate, idata)
        draws = _with_deterministics(builder, given)
        warn_of_unusual_years(estimate)
        reported, rng = draws[builder.reported], np.random.default_rng(seed)
        with one_thread():
            posterior = estimate.model.complete(builder.cells, estimate.likelihood, reported, rng)
        # Some samplers keep the transformed values, and a fit's own draws hold its shock effects.
        ours = [*draws, *posterior, *(value.name for value in builder.pymc_model.value_vars)]
        added = given.drop_vars(ours + ["shock", "run_off"] * bool(estimate.shock_years), errors="ignore")
        added = added[list(added)].copy(deep=True)
        stats = _sample_stats(idata)
        solution = Solution(posterior, stats, latent=draws[builder.latent_names])
        solution, diagnostics = checked(estimate, solution, diagnose(reported.merge(added), stats))
    settings = Settings(estimate.method, given.sizes["draw"], given.sizes["chain"])
    return as_fit(estimate, solution, diagnostics, settings, seed, warnings, added if len(added) else None)


def _group(idata: Any, name: str) -> xr.Dataset:
    """A group of an InferenceData or a DataTree, or an empty one."""
    group = getattr(idata, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else xr.Dataset() if group is None else group


def _posterior(idata: Any) -> xr.Dataset:
    posterior = idata if isinstance(idata, xr.Dataset) else _group(idata, "posterior")
    if not isinstance(posterior, xr.Dataset) or not (
        posterior.sizes.get("chain") and posterior.sizes.get("draw")
    ):
        raise DataError("idata must hold a posterior over chain and draw, as what pymc.sample returns does.")
    check_limit(
        "VALUES", sum(value.size for value in posterior.values()), "Draws × parameters", "Thin the draws"
    )
    numbers = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    return posterior.drop_attrs().transpose("chain", "draw", ...).assign_coords(numbers)


def _sample_stats(idata: Any) -> xr.Dataset:
    """Those that are numbers, and so can be saved, under PyMC's names."""
    given, names = _group(idata, "sample_stats"), {theirs: name for name, theirs in NUTPIE_NAMES.items()}
    numeric = (name for name, values in given.items() if values.dtype.kind in "biuf")
    return xr.Dataset({names.get(str(name), name): given[name].copy() for name in numeric})


def _with_deterministics(builder: "PyMCBuilder", given: xr.Dataset) -> xr.Dataset:
    """The model's own variables: the free ones as given, and the others computed or checked."""
    import pymc as pm
    import pytensor

    model = builder.pymc_model
    free = [variable.name for variable in model.free_RVs]
    if missing := [name for name in free if name not in given]:
        raise DataError(f"The draws lack the model's free variables {', '.join(missing)}. {_SAME_ARGUMENTS}")
    arrays = {}
    for name in dict.fromkeys(name for name in (*free, *builder.reported) if name in given):
        dims, variable = ("chain", "draw", *model.named_vars_to_dims.get(name, ())), given[name]
        if set(variable.dims) != set(dims):
            raise DataError(
                f"{name} runs over {variable.dims}, and the model's over {dims}. {_SAME_ARGUMENTS}"
            )
        for dim in dims[2:]:
            if variable[dim].values.tolist() != np.array(model.coords[dim]).tolist():
                raise DataError(f"The {dim} labels of {name} are not those of the data. {_SAME_ARGUMENTS}")
        arrays[name] = np.array(variable.transpose(*dims), dtype=float)
        if not np.isfinite(arrays[name]).all():
            raise DataError(f"Some draws of {name} are not finite. Leave out chains that did not finish.")
    draws = builder.labelled(arrays).assign_coords(given[["chain", "draw"]].coords)
    if not (derived := [name for name in builder.reported if name not in free]):
        return draws
    lacking = [name for name in derived if name not in given]
    some = draws if lacking else draws.isel(draw=slice(_DRAWS_CHECKED))
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        computed = pm.compute_deterministics(some[free], var_names=derived, model=model, progressbar=False)
    for name in (name for name in derived if name in given):
        if not np.allclose(some[name], computed[name], rtol=1e-6, atol=1e-8):
            raise DataError(
                f"The draws of {name} do not follow from the free variables as they do under these data and "
                f"this model. {_SAME_ARGUMENTS}"
            )
    return draws.assign({name: computed[name].variable for name in lacking})


def _check_origin(estimate: Estimate, idata: Any) -> None:
    cells, found = estimate.cells, _group(idata, "constant_data").get(fingerprint.NAME)
    rates, observed = cells.rate[cells.observed], _group(idata, "observed_data").get("rate")
    if observed is not None and (observed.shape != rates.shape or not np.allclose(observed, rates, 1e-9, 0)):
        raise DataError(f"The draws were fitted to other rates than these. {_SAME_ARGUMENTS}")
    if found is None:
        warn(
            "idata lacks the constant data of bayesmort.build's model, so nothing confirms that its draws "
            "are of this model and these data. Pass all that pymc.sample returned.",
            DataWarning,
        )
    elif not (same := np.isclose(found, fingerprint.fingerprint(estimate), 1e-12, 0)).all():
        what = ("another model", "another likelihood", "other rates", "other exposures, weights or years")
        raise DataError(f"The draws are of {what[same.argmin()]}. {_SAME_ARGUMENTS}")
