"""From a model and its data to a checked posterior, by the method that the user chose."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import Message, Option
from bayesmort.inference.diagnostics import Diagnostics, check_convergence
from bayesmort.inference.estimate import Estimate
from bayesmort.limits import check_limit
from bayesmort.models.builder import Builder
from bayesmort.models.solving import Settings, Solution
from bayesmort.progress import showing
from bayesmort.threads import one_thread


def solve(estimate: Estimate, settings: Settings, seed: int) -> tuple[Solution, Diagnostics]:
    """Find the posterior that an estimate lacks, and warn if it has not converged."""
    model, likelihood, rng = estimate.model, estimate.likelihood, np.random.default_rng(seed)
    cells, diagnostics = model.extend_cells(estimate.cells), None
    with one_thread(), showing(settings.progress):
        solution = model.solve(cells, likelihood, settings, rng)
        if solution is None and settings.method == "mle":
            from bayesmort.inference.mle import maximum_likelihood

            solution = maximum_likelihood(model, cells, likelihood)
        elif solution is None:
            solution, diagnostics = draw(estimate.build, settings, rng)
            solution = replace(solution, posterior=model.complete(cells, likelihood, solution.posterior, rng))
    return checked(estimate, solution, diagnostics)


def checked(
    estimate: Estimate, solution: Solution, diagnostics: Diagnostics | None = None
) -> tuple[Solution, Diagnostics]:
    """The solution with the data's labels, and its diagnostics, which are computed unless they are given."""

    def labelled(draws: xr.Dataset) -> xr.Dataset:
        labels = {
            **estimate.cells.coords,
            **{dim: np.arange(draws.sizes.get(dim, 0)) for dim in ("chain", "draw")},
        }
        # Helper populations, such as a pooled total, come last.
        draws = draws.isel(population=slice(estimate.cells.shape[0]), missing_dims="ignore")
        return draws.assign_coords({dim: values for dim, values in labels.items() if dim in draws.dims})

    groups: dict[str, Any] = {
        name: labelled(draws) for name, draws in vars(solution).items() if isinstance(draws, xr.Dataset)
    }
    solution = replace(solution, **groups)
    return solution, check_convergence(estimate.model.name, solution, diagnostics)


def draw(
    build: Callable[[type[Builder]], Any], settings: Settings, rng: np.random.Generator
) -> tuple[Solution, Diagnostics | None]:
    """Draws from the model that `build` declares, by NUTS or from the Laplace approximation."""
    # These import Numba, which is slow, and which the other solvers may not need.
    from bayesmort.inference.laplace import approximate
    from bayesmort.inference.logp import Density, TapeBuilder
    from bayesmort.inference.nuts import sample_until_converged

    density = Density(build(TapeBuilder))
    count = settings.chains * settings.draws
    check_limit("VALUES", count * len(density.start), "Draws × parameters", "Ask for fewer draws")
    approximation = approximate(density, rng)
    if settings.method == "nuts":
        return sample_until_converged(density, approximation, settings, rng)
    points = approximation.draw(rng, settings.independent_count)
    points = points.reshape(settings.chains, -1, points.shape[-1])
    failure = Message("the optimiser did not settle. Use ", Option("method", "nuts"), ", or a simpler model")
    return replace(density.solution(points), failure="" if approximation.converged else failure), None
