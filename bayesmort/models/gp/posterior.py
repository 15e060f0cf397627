"""From cells and priors to the posterior of the Gaussian-process model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmort.errors import Message, Option
from bayesmort.models.builder import POSITIVE
from bayesmort.models.gp.basis import Basis
from bayesmort.models.gp.counts import linearise
from bayesmort.models.gp.draws import draw_terms, surface_of
from bayesmort.models.gp.layers import Hierarchy, Layer, layers_of
from bayesmort.models.gp.scales import NAMES, LayerPosterior, default_priors, posteriors, prior_scales
from bayesmort.models.observation.cells import Cells
from bayesmort.models.observation.likelihoods import Likelihood
from bayesmort.models.priors import Prior, check_prior_bounds, check_prior_names, check_prior_shape
from bayesmort.models.solving import MIN_ESS_PER_CHAIN, Settings, Solution
from bayesmort.progress import collected, progress_bar
from bayesmort.threads import shared_map


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each layer's posterior, the dispersion, and whether the counts' approximation has settled."""

    layers: list[LayerPosterior]
    dispersion: xr.Dataset
    settled: bool

    @classmethod
    def of(cls, cells: Cells, likelihood: Likelihood, given: Mapping[str, Prior]) -> "Posterior":
        layers, priors = _layers_and_priors(cells, given)
        with progress_bar("Finding the mode"):
            hierarchy, dispersion, settled = linearise(cells, likelihood, layers)
            return cls(posteriors(hierarchy, priors), dispersion, settled)

    def solve(self, settings: Settings, rng: np.random.Generator) -> Solution:
        count, effort, sizes = settings.independent_count, settings.thin or 1, {}

        def scales_of(layer: LayerPosterior, stream: np.random.Generator) -> np.ndarray:
            if settings.method == "laplace":
                return layer.approximate(count, stream)
            wanted, most = MIN_ESS_PER_CHAIN * settings.chains, settings.chains * settings.draws
            scales, size = layer.sample(count, effort * wanted, effort * most, stream)
            sizes[f"the scales of the {layer.layer.name} layer"] = size
            return scales

        if settings.method == "mle":
            posterior = self.given([layer.scales(layer.mode.x)[None] for layer in self.layers], 1, None)
        else:
            drawn = shared_map(scales_of, self.layers, rng.spawn(len(self.layers)))
            scales = collected(drawn, "Drawing the scales", len(self.layers))
            posterior = self.given(scales, settings.chains, rng)
        failure = Message(
            "the search for its mode did not settle. Merge sparse ages with ",
            Option("group_ages", text="bayesmort.group_ages"),
            ", or choose another model",
        )
        settled = self.settled and all(layer.settled for layer in self.layers)
        return Solution(posterior, failure="" if settled else failure, effective_sizes=sizes)

    def given(
        self,
        scales: Sequence[np.ndarray],
        chains: int,
        rng: np.random.Generator | None,
    ) -> xr.Dataset:
        """The whole posterior over (chain, draw, ...), from each layer's scales over (draw, term)."""
        return _in_chains(draw_terms(self.layers[0].hierarchy, scales, rng), chains).assign(self.dispersion)


def draw_prior(
    cells: Cells, given: Mapping[str, Prior], count: int, rng: np.random.Generator
) -> tuple[xr.Dataset, np.ndarray]:
    """The scales and k[t] under the priors alone, and the predictor over (draw, population, age, year)."""
    layers, priors = _layers_and_priors(cells, given)
    scales = [prior_scales(priors, at, rng.standard_normal((count, len(NAMES)))) for at in range(len(layers))]
    # Data this noisy leave the priors as they are.
    terms = draw_terms(
        Hierarchy(Basis(cells), layers, np.zeros(cells.shape), np.full(cells.shape, 1e12)), scales, rng
    )
    surface, everyone = surface_of(terms, cells), np.arange(cells.shape[0])
    predictor = np.stack([surface(year, everyone) for year in cells.years], axis=-1)
    return _in_chains(terms[[*NAMES, "drift", "kt"]], 1), predictor


def _layers_and_priors(cells: Cells, given: Mapping[str, Prior]) -> tuple[list[Layer], dict[str, Prior]]:
    check_prior_names(given, ("drift", *NAMES))
    layers = layers_of(cells)
    if drift := given.get("drift"):
        if drift.distribution != "Normal" or any(map(np.ndim, drift.parameters.values())):
            raise ValueError(
                f"The prior of 'drift' must be a Normal with one mu and one sigma; got {drift!r}."
            )
        layers[0] = replace(layers[0], drift=(drift.parameters["mu"], drift.parameters["sigma"]))
    priors = {name: given.get(name, default) for name, default in default_priors(layers).items()}
    for name, prior in priors.items():
        check_prior_bounds(name, prior, POSITIVE)
        check_prior_shape(name, prior, (len(layers),))
    return layers, priors


def _in_chains(terms: xr.Dataset, chains: int) -> xr.Dataset:
    drawn = {
        name: (("chain", *variable.dims), variable.values.reshape(chains, -1, *variable.shape[1:]))
        for name, variable in terms.data_vars.items()
        if "draw" in variable.dims
    }
    return terms.drop_vars(drawn).assign(drawn)
