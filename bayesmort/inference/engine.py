"""From a model and its cells to a posterior, by the method the user chose."""

import math
import threading
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.errors import ConvergenceWarning, warn
from bayesmort.inference.diagnostics import MAX_RHAT, MIN_ESS_PER_CHAIN, Diagnostics, diagnose
from bayesmort.inference.libraries import import_quietly
from bayesmort.inference.mle import maximum_likelihood
from bayesmort.inference.settings import Settings
from bayesmort.inference.threads import one_thread
from bayesmort.limits import check_limit
from bayesmort.models.base import Model
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.structure import Structure

# PyTensor's settings are global, so models are built one at a time.
_building = threading.Lock()


@dataclass(frozen=True)
class Solution:
    posterior: xr.Dataset
    diagnostics: Diagnostics
    statistics: xr.Dataset | None = None


def solve(model: Model, cells: Cells, likelihood: Likelihood, settings: Settings, seed: int) -> Solution:
    rng = np.random.default_rng(seed)
    extended = model.extend_cells(cells)
    unsettled: list[str] = []
    with one_thread():
        own = model.solve(extended, likelihood, settings.method, settings.chains, settings.draws, rng)
        if own is not None:
            posterior = _labelled(own, extended, cells)
            chained = posterior.attrs.pop("markov_chains", False)
            if complaint := posterior.attrs.pop("complaint", None):
                warn(f"The {model.name} fit has not converged: {complaint}.", ConvergenceWarning)
                return Solution(posterior, Diagnostics(False))
            solution = Solution(posterior, diagnose(posterior, 0) if chained else Diagnostics(True))
        elif settings.method == "mle" and isinstance(model, Structure):
            posterior, unsettled = maximum_likelihood(model, extended)
            if likelihood.kind == "exact":
                posterior = posterior.drop_vars(["dispersion_population", "dispersion_age"])
            solution = Solution(_labelled(posterior, extended, cells), Diagnostics(not unsettled))
        else:
            solution = _bayesian(model, extended, cells, likelihood, settings, rng)
    if unsettled:
        warn(
            f"The {model.name} fit has not converged in {'; '.join(unsettled)}. The likelihood may have no "
            "finite maximum, as when a factor fits cells without deaths. Use method='nuts' to forecast.",
            ConvergenceWarning,
        )
    elif not solution.diagnostics.converged:
        warn(_complaint(model, solution.diagnostics, settings), ConvergenceWarning)
    return solution


def _bayesian(
    model: Model,
    extended: Cells,
    cells: Cells,
    likelihood: Likelihood,
    settings: Settings,
    rng: np.random.Generator,
) -> Solution:
    import_quietly()
    from bayesmort.inference.laplace import approximate
    from bayesmort.inference.logp import Density

    with _building:
        density = Density(model.build(extended, likelihood), fused=likelihood.kind != "mixed")
    count = settings.chains * settings.draws
    check_limit("VALUES", count * len(density.start), "Draws × parameters", "Ask for fewer draws")
    approximation = approximate(density, rng)
    if settings.method == "laplace":
        points = approximation.draw(rng, count).reshape(settings.chains, settings.draws, -1)
        return Solution(
            _labelled(density.report(points), extended, cells), Diagnostics(approximation.converged)
        )

    from bayesmort.inference.runs import sample_until_converged

    def report(points: np.ndarray) -> xr.Dataset:
        return _labelled(density.report(points), extended, cells)

    return Solution(*sample_until_converged(density, approximation, settings, rng, report))


def _labelled(posterior: xr.Dataset, extended: Cells, cells: Cells) -> xr.Dataset:
    labels = {**extended.coords, **{dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}}
    posterior = posterior.assign_coords(
        {dim: values for dim, values in labels.items() if dim in posterior.dims}
    )
    return posterior.isel(population=slice(len(cells.populations)), missing_dims="ignore")


def _complaint(model: Model, diagnostics: Diagnostics, settings: Settings) -> str:
    start = f"The {model.name} fit has not converged"
    if math.isnan(diagnostics.min_ess):
        if settings.method == "nuts":
            return f"{start}: {settings.draws} draws are too few to check. Raise draws."
        return f"{start}: the optimiser did not settle. Use method='nuts', or a simpler model."
    faults, remedies = [], []
    if diagnostics.max_rhat > MAX_RHAT:
        faults.append(f"R-hat of {diagnostics.worst_rhat} is {diagnostics.max_rhat:.3f} (limit {MAX_RHAT})")
    if diagnostics.min_ess < (least := MIN_ESS_PER_CHAIN * settings.chains):
        faults.append(
            f"the effective sample size of {diagnostics.worst_ess} is {diagnostics.min_ess:.0f} "
            f"(least {least})"
        )
    if faults:
        remedies.append("raise draws or thin")
    if diagnostics.divergences:
        faults.append(f"{diagnostics.divergences} draws diverged, and {diagnostics.worst_ess} mixes worst")
        remedies.append("raise target_accept")
    remedies.append("or choose a simpler model")
    return f"{start}: {'; '.join(faults)}. Before you rely on it, {', '.join(remedies)}."
