"""The filter against the same Gaussian process with every covariance written out."""

from functools import cache
from itertools import islice

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, optimize, stats

from bayesmort.data import check_data
from bayesmort.models.gp import constants
from bayesmort.models.gp.basis import Basis, cohort_kernel
from bayesmort.models.gp.draws import draw_terms, surface_of
from bayesmort.models.gp.future import Future
from bayesmort.models.gp.layers import Hierarchy, Layer
from bayesmort.models.gp.process import TERMS
from bayesmort.models.observation.cells import Cells
from tests.monte_carlo import SEED, assert_mean, assert_sd

AGES, YEARS, AHEAD, BURN_IN = 20, 12, 6, 600
SCALES = np.linspace(0.004, 0.03, len(constants.SCALES))


@pytest.fixture(autouse=True)
def no_own_misfit(monkeypatch):
    """The written-out model has none."""
    monkeypatch.setattr(constants, "OWN_SD", 0.0)


def basis_of(populations):
    coords = {
        "population": list("abc")[:populations],
        "age": 45 + np.arange(AGES),
        "year": 2000 + np.arange(YEARS),
    }
    return Basis(
        Cells.from_data(check_data(xr.DataArray(0.01, coords, list(coords)).to_dataset(name="mx")), "log")
    )


@cache
def time_kernel(kind, trending, years):
    """Each process as a weighted sum of all its earlier innovations."""
    lags = np.arange(BURN_IN + years)[:, None] - np.arange(BURN_IN + years)
    to_level = np.where(lags > 0, (1 if trending else constants.COUNTRY_GAP_DECAY) ** abs(lags - 1.0), 0)[
        BURN_IN:
    ]
    to_level[:, :BURN_IN] *= not trending
    if kind in ("slope", "slow"):
        decay = constants.SLOPE_DECAY if kind == "slope" else constants.SLOW_SLOPE_DECAY
        return to_level @ decay ** abs(lags) @ to_level.T
    t = np.arange(years)
    return {
        "noise": np.eye(years),
        "walk": to_level @ to_level.T,
        "drift": np.outer(t, t) * trending,
        "constant": np.ones((years, years)),
    }[kind]


def covariance(basis, layer, scales, fine_prior, years=YEARS):
    """Over cells in the order (age, year)."""
    variances = dict(zip(TERMS, layer.variances(scales), strict=True))
    total = sum(
        variances[term]
        * np.kron(
            basis.functions @ basis.kernels[age] @ basis.functions.T, time_kernel(time, layer.trending, years)
        )
        for term, (time, age) in TERMS.items()
        if time != "cohort"
    )
    cohorts, smooth = AGES + years - 1, basis.cohort_functions[0]
    effects = fine_prior @ fine_prior.T
    effects[AGES:, AGES:] += variances["cohort"] * smooth @ smooth.T
    # A new cohort is its regression on the latest ones, plus an innovation.
    order = min(int(3 * constants.COHORT_LENGTH), AGES + YEARS - 1)
    kernel = cohort_kernel(order + 1)
    weights = np.linalg.solve(kernel[:-1, :-1], kernel[:-1, -1])
    while len(effects) < AGES + cohorts:
        cross = weights @ effects[-order:]
        own = cross[-order:] @ weights + variances["cohort"] * (kernel[-1, -1] - weights @ kernel[:-1, -1])
        effects = np.block([[effects, cross[:, None]], [cross, own]])
    age, year = np.divmod(np.arange(AGES * years), years)
    design = np.eye(len(effects))[age] + np.eye(len(effects))[AGES + year - age + AGES - 1]
    return total + design @ effects @ design.T


def problem(trending, scales=SCALES):
    rng, basis = np.random.default_rng(1), basis_of(1)
    name, drift = ("common", (-0.02, 0.01)) if trending else ("country", (0.0, 0.0))
    layer = Layer(name, ("one",), np.ones((1, 1)), trending, drift)
    fine = linalg.block_diag(np.diag(basis.roughness), 0.03 * basis.cohort_functions[1])
    variances = rng.uniform(0.0002, 0.002, (1, AGES, YEARS))
    whole = covariance(basis, layer, scales, fine) + np.diag(variances.ravel())
    values = (np.linalg.cholesky(whole) @ rng.standard_normal(len(whole))).reshape(variances.shape)
    variances[0, :, 4] = variances[0, 3, :3] = np.inf
    hierarchy = Hierarchy(basis, [layer], values, variances)
    mean = drift[0] * np.outer(basis.functions @ basis.common, np.arange(YEARS + AHEAD))
    return hierarchy, layer, hierarchy.contrasts(0)[0][0].series, mean


@pytest.mark.parametrize("trending", [True, False])
def test_the_filter_gives_the_gaussian_likelihood_and_its_gradient(trending):
    hierarchy, layer, series, mean = problem(trending)
    noise = hierarchy.variances.ravel()
    seen, residuals = np.isfinite(noise), (hierarchy.values[0] - mean[:, :YEARS]).ravel()

    def exact(scales):
        whole = covariance(hierarchy.basis, layer, scales, series.fine_prior)[seen][:, seen] + np.diag(
            noise[seen]
        )
        return stats.multivariate_normal(cov=whole).logpdf(residuals[seen])

    def filtered(scales):
        return series.log_likelihood(layer.variances(scales[None]))[0][0]

    change = exact(SCALES) - exact(SCALES[::-1] / 3)
    assert abs(change) > 3
    # The filter leaves out that the errors of the fine effects persist from year to year.
    assert filtered(SCALES) - filtered(SCALES[::-1] / 3) == pytest.approx(change, abs=0.4)
    gradient = 2 * SCALES * series.log_likelihood(layer.variances(SCALES[None]), True)[1][: len(SCALES)]
    np.testing.assert_allclose(
        gradient, optimize.approx_fprime(SCALES, filtered, 1e-6), rtol=0.005, atol=0.05
    )


def mostly(term):
    """One large term hides no fault of its own behind the others."""
    return np.where([each == term for each in constants.SCALES], 0.1, SCALES / 2)


@pytest.mark.parametrize(
    ("trending", "scales"),
    [
        pytest.param(True, SCALES, id="trending"),
        pytest.param(False, SCALES, id="reverting"),
        *(pytest.param(True, mostly(term), id=term) for term in constants.SCALES),
    ],
)
def test_draws_of_the_past_and_future_have_the_gaussian_posterior(trending, scales):
    hierarchy, layer, series, mean = problem(trending, scales)
    basis, rng, everyone = hierarchy.basis, np.random.default_rng(SEED), np.arange(1)
    terms = draw_terms(hierarchy, [np.tile(scales, (4000, 1))], rng)
    past = [surface_of(terms, basis.cells)(year, everyone) for year in basis.cells.years]
    future = Future(terms, basis, lambda *_: True, lambda _: np.random.default_rng(SEED + 1)).changes(
        everyone
    )
    changes = [(each.smooth + each.ring[each.places] - each.start).T for each in islice(future, AHEAD)]
    draws = np.stack([*past, *(past[-1] + each[:, None] for each in changes)], axis=-1).reshape(4000, -1)

    prior = covariance(basis, layer, scales, series.fine_prior, YEARS + AHEAD)
    padding = ((0, 0), (0, AHEAD))
    noise = np.pad(hierarchy.variances[0], padding, constant_values=np.inf).ravel()
    seen, residuals = np.isfinite(noise), (np.pad(hierarchy.values[0], padding) - mean).ravel()
    gain = np.linalg.solve(prior[seen][:, seen] + np.diag(noise[seen]), prior[seen]).T
    centre, posterior = mean.ravel() + gain @ residuals[seen], prior - gain @ prior[seen]
    # Single cells, and each year's mean over the ages.
    sums = np.vstack([np.eye(len(centre)), np.tile(np.eye(YEARS + AHEAD), AGES) / AGES])
    sd = np.sqrt(np.diag(sums @ posterior @ sums.T))
    if scales is SCALES:
        assert_mean(draws @ sums.T, sums @ centre, slack=0.2 * sd)
    assert_sd(draws @ sums.T, sd, slack=0.03)


def test_the_layers_give_the_joint_posterior_of_equally_large_populations():
    rng, basis = np.random.default_rng(SEED), basis_of(3)
    layers = [
        Layer("common", ("all",), np.ones((1, 3)), False),
        Layer("country", tuple("abc"), np.eye(3)),
    ]
    values = np.random.default_rng(1).normal(0, 0.04, (3, AGES, YEARS))
    hierarchy = Hierarchy(basis, layers, values, np.full(values.shape, 0.04**2))
    terms = draw_terms(hierarchy, [np.tile(SCALES, (4000, 1)), np.tile(SCALES / 2, (4000, 1))], rng)
    last = surface_of(terms, basis.cells)(basis.cells.years[-1], np.arange(3)).mean(-1)

    fine = hierarchy.contrasts(0)[0][0].series.fine_prior
    shared, own = covariance(basis, layers[0], SCALES, fine), covariance(basis, layers[1], SCALES / 2, fine)
    prior = np.kron(np.ones((3, 3)), shared) + np.kron(np.eye(3), own)
    gain = np.linalg.solve(prior + 0.04**2 * np.eye(len(prior)), prior).T
    means = np.kron(np.eye(3), np.tile(np.eye(YEARS)[-1], AGES) / AGES)
    # Each population, the mean of all, and the gap between two.
    sums = np.vstack([np.eye(3), np.ones(3) / 3, [1, -1, 0]])
    sd = np.sqrt(np.diag(sums @ means @ (prior - gain @ prior) @ means.T @ sums.T))
    assert_mean(last @ sums.T, sums @ means @ gain @ values.ravel(), slack=0.1 * sd)
    assert_sd(last @ sums.T, sd, slack=0.03)
