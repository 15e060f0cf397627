"""Learn the default priors of the Gaussian-process model: python benchmarks/priors.py

Each country's scales are taken to be log-normal around common medians. Monte Carlo EM finds the medians
that maximise the marginal likelihood. The data end in 2005, and are used at all ages and at pension ages.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from backtests import COUNTRIES, hmd
from scipy import special
from tabular import print_table

import bayesmort as bm
from bayesmort.models.gp import constants, counts, scales
from bayesmort.models.gp.draws import draw_terms
from bayesmort.models.gp.layers import Hierarchy, layers_of
from bayesmort.models.observation.cells import Cells

AGES, YEARS = (slice(0, 99), slice(55, 89)), slice(2005)
ROUNDS, STEPS, POINTS = 3, 4, 256


def hierarchy_of(data: xr.Dataset) -> Hierarchy:
    cells = Cells.from_data(data, "log")
    return counts.linearise(cells, bm.models.GP().likelihood_for(data), layers_of(cells))[0]


def weighted_scales(layer: scales.LayerPosterior, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Log scales, and log weights that leave the prior out."""
    points, weights = layer.weighted_scores(POINTS, POINTS, rng)
    return np.log(layer.scales(points)), np.log(weights + 1e-300) + (points**2).sum(1) / 2


def learn(hierarchies: list[Hierarchy]) -> tuple[np.ndarray, np.ndarray]:
    """The medians over (layer, term), and draws of each data set's drift."""
    rng, sd = np.random.default_rng(1), constants.SCALE_SD
    centre = np.log([layer.medians for layer in hierarchies[0].layers])
    for _ in range(ROUNDS):
        priors = {
            name: bm.Prior("LogNormal", mu=mu, sigma=sd)
            for name, mu in zip(scales.NAMES, centre.T, strict=True)
        }
        posteriors = [scales.posteriors(hierarchy, priors) for hierarchy in hierarchies]
        samples = [[weighted_scales(layer, rng) for layer in layers] for layers in posteriors]
        for _ in range(STEPS):
            for at in range(len(centre)):
                means = [
                    special.softmax(weights - (((logs - centre[at]) / sd) ** 2).sum(1) / 2) @ logs
                    for logs, weights in (sample[at] for sample in samples)
                ]
                centre[at] = np.mean(means, axis=0)
    drifts = []
    for layers in posteriors:
        vague = replace(
            layers[0].hierarchy, layers=[replace(layers[0].layer, drift=(0.0, 0.1)), layers[1].layer]
        )
        drifts.append(
            draw_terms(vague, [layer.approximate(64, rng) for layer in layers], rng)["drift"].values
        )
    return np.exp(centre), np.array(drifts)


def child_drift(hierarchies: list[Hierarchy]) -> float:
    """The top of a parabola through the marginal likelihoods at the scales' modes."""
    tried, totals = [-0.01, -0.02, -0.03], []
    for drift in tried:
        total = 0.0
        for hierarchy in hierarchies:
            layers = [replace(hierarchy.layers[0], child_drift=drift), *hierarchy.layers[1:]]
            total -= scales.posteriors(replace(hierarchy, layers=layers), scales.default_priors(layers))[
                0
            ].mode.fun
        totals.append(total)
    square, linear, _ = np.polyfit(tried, totals, 2)
    return -linear / (2 * square)


if __name__ == "__main__":
    data = [hmd(code).sel(age=ages, year=YEARS) for code in COUNTRIES for ages in AGES]
    hierarchies = [hierarchy_of(each) for each in data]
    medians, drifts = learn(hierarchies)
    table = pd.DataFrame(medians.T, list(constants.SCALES), ["common", "sex"]).rename_axis("term")
    print_table("SCALES", table.map(lambda value: f"{value:.2g}"))
    print(f"\nDRIFT {drifts.mean():.4f}, {drifts.std():.4f}")
    print(f"CHILD_DRIFT {child_drift(hierarchies[:: len(AGES)]):.3f}")
