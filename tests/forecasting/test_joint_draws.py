"""Sums over ages and gaps between populations, on data whose misfit persists."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED, assert_mean, assert_sd, assert_share
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
DRAWS = ["chain", "draw"]
AGES, YEARS, AHEAD = 15, 30, 5


def with_misfit(seed, exposure, populations=2, own=0.01, shared=0.0, cohort=0.0, single=0.0, slope=0.0):
    """Lee-Carter data plus lasting misfit, smooth in age but for `single`, and the true future."""
    data, truth = simulate("cfm", seed, populations, AGES, YEARS + AHEAD)
    rng, age = np.random.default_rng([seed, 1]), np.arange(AGES)
    root = np.linalg.cholesky(np.exp(-(((age[:, None] - age) / 16) ** 2)) + 1e-6 * np.eye(AGES))

    def reverting(series, decay, root=root):
        paths = root @ rng.standard_normal((series, AGES, YEARS + AHEAD + 50))
        for year in range(1, paths.shape[-1]):
            paths[..., year] += decay * paths[..., year - 1]
        return paths[..., 50:]

    cohorts = np.convolve(rng.standard_normal(AGES + YEARS + AHEAD + 2), np.ones(3) / np.sqrt(3), "valid")
    logs = np.log(truth["rates"]) + (
        own * reverting(populations, 0.97)
        + shared * reverting(1, 0.97)
        + slope * np.sqrt(1 - 0.9**2) * reverting(populations, 0.9).cumsum(-1)
        + single * reverting(populations, 0.9, np.eye(AGES))
        + cohort * cohorts[np.arange(YEARS + AHEAD) - age[:, None] + AGES]
    )
    data = data.assign(
        deaths=logs.copy(data=rng.poisson(exposure * np.exp(logs))), exposure=0 * logs + exposure
    )
    return data.isel(year=slice(YEARS)), logs.isel(year=slice(YEARS, None))


def fitted(data, model, draws=200):
    return bm.fit(data, model, method="laplace", chains=1, draws=draws, seed=SEED)


def errors(draws, truth):
    """In standard deviations of the draws."""
    return ((truth - draws.mean(DRAWS)) / draws.std(DRAWS)).values


def assert_calibrated(found, trials):
    """Two-sided: the 80% and 50% intervals hold neither too few nor too many."""
    for level, z in ((0.8, 1.2816), (0.5, 0.6745)):
        assert_share(abs(np.asarray(found)) < z, level, trials)


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["gp", "cfm", pytest.param("acfm", marks=pytest.mark.slow)])
@pytest.mark.parametrize("exposure", [1_400, 500_000], ids=["500 deaths", "large"])
def test_sums_over_ages_and_gaps_are_neither_too_sure_nor_too_unsure(model, exposure):
    sums, gaps, sets = [], [], 6
    for seed in range(sets):
        data, truth = with_misfit(100 * SEED + seed, exposure, populations=12)
        draws, truth = np.log(fitted(data, model).forecast(AHEAD).rates).mean("age"), truth.mean("age")
        sums.append(errors(draws, truth)[0, 0])
        gaps.append(errors(*(each - each.mean("population") for each in (draws, truth)))[:, [0, -1]])
    assert_calibrated(gaps, 11 * sets)
    assert_sd(np.reshape(gaps, (-1, 2)), 1, slack=0.1)
    assert max(map(abs, sums)) < 4.5


@pytest.mark.thorough
@pytest.mark.parametrize("model", ["gp", "lc"])
def test_next_years_level_of_a_small_population_is_as_uncertain_as_it_is_wrong(model):
    found = []
    for seed in range(48):
        if seed % 12 == 0 and model == "lc":
            # lc fits each population on its own, so one fit serves twelve that have nothing in common.
            parts = [with_misfit(100 * SEED + seed + at, 1_400, populations=1) for at in range(12)]
            data, truth = (
                xr.concat(each, "population").assign_coords(population=list("abcdefghijkl"))
                for each in zip(*parts, strict=True)
            )
        elif model == "gp":
            data, truth = with_misfit(100 * SEED + seed, 1_400, populations=1)
        else:
            continue
        found.extend(
            errors(np.log(fitted(data, model).forecast(1).rates).mean("age"), truth.mean("age"))[:, 0]
        )
    assert_calibrated(found, 48)
    assert_sd(np.array(found), 1, slack=0.15)


@pytest.mark.parametrize(
    ("own", "shared", "least", "most"), [(0.02, 0.0, -0.25, 0.25), (0.004, 0.02, 0.7, 1)]
)
def test_the_misfits_of_two_populations_are_as_correlated_as_they_were(own, shared, least, most):
    data, _ = with_misfit(0, 2e6, own=own, shared=shared)
    logs = np.log(fitted(data, "cfm", 1000).forecast(AHEAD, sources=["misfit"]).rates).isel(year=-1)
    # The contrast of old and young ages, in which k[t] has next to no part.
    tilt = logs.isel(age=slice(-4, None)).mean("age") / 0.75 - logs.isel(age=slice(4)).mean("age") / 1.25
    assert least < np.corrcoef(tilt.values[0].T)[0, 1] < most


def test_the_gap_between_independent_populations_has_its_whole_variance():
    data, _ = with_misfit(0, 2e6, own=0.02)
    gap = np.log(fitted(data, "cfm", 1000).forecast(AHEAD).rates).diff("population").isel(year=-1)
    true_sd = 0.02 * np.sqrt(2 * (0.97 ** (2 * np.arange(AHEAD))).sum())
    assert 0.8 < float(gap.std(DRAWS).mean()) / true_sd < 1.5


@pytest.mark.parametrize("model", ["gp", "cfm"])
@pytest.mark.parametrize(
    ("part", "size", "limit"), [("cohort", 0.06, 0.035), ("single", 0.02, 0.032), ("slope", 0.02, 0.045)]
)
def test_each_kind_of_misfit_is_foreseen_as_far_as_it_can_be(model, part, size, limit):
    data, truth = with_misfit(0, 5e6, populations=4, own=0.002, **{part: size})
    draws = np.log(fitted(data, model).forecast(AHEAD).rates)
    ahead = {"year": 2 if part == "slope" else 0, "age": slice(1, None)}
    draws, truth = draws.isel(ahead), truth.isel(ahead)
    # What all ages and populations share is k's step, which nothing foresees.
    draws, truth = (each - each.mean(["population", "age"]) for each in (draws, truth))
    assert float(np.sqrt(((draws.mean(DRAWS) - truth) ** 2).mean())) < limit
    assert 0.4 < errors(draws, truth).std() < 1.6


@pytest.mark.parametrize("model", ["gp", "cfm"])
@pytest.mark.parametrize("exposure", [1_400, 500_000], ids=["500 deaths", "large"])
def test_the_sources_add_up(model, exposure):
    fit = fitted(with_misfit(0, exposure)[0], model, 1000)
    forecast = fit.forecast(10)
    table = forecast.uncertainty()
    whole = (forecast.predictive.var(DRAWS) / forecast.rates.mean(DRAWS) ** 2).mean(["population", "age"])
    assert (table > 0).all(axis=None)
    np.testing.assert_allclose(table.sum(axis=1), whole, rtol=0.1)
    # Nor does the table owe that to sharing out: the sources are nearly independent.
    alone = sum(np.log(fit.forecast(10, sources=[source]).rates).var(DRAWS) for source in table.columns[:-1])
    ratio = alone.mean(["population", "age"]) / np.log(forecast.rates).var(DRAWS).mean(["population", "age"])
    assert 0.75 < ratio.min() <= ratio.max() < 1.3


@pytest.mark.parametrize("model", ["gp", "cfm", "acfm"])
@pytest.mark.parametrize("jump_off", [None, "fitted"])
def test_no_source_moves_the_centre(model, jump_off):
    fit = fitted(bm.datasets.load("denmark").sel(age=slice(65, 79)), model, 600)

    def centre(sources):
        return np.log(fit.forecast(20, sources=sources, jump_off=jump_off).rates).isel(
            year=[0, -1], age=[0, -1]
        )

    whole = centre(None)
    for sources in (["parameters", "drift", "shocks", "noise"], ["misfit"], []):
        assert_mean(whole, centre(sources), slack=0.08 * whole.std(DRAWS))


@pytest.mark.parametrize(
    ("model", "method"), [("gp", "laplace"), ("acfm", "laplace"), ("naive", "laplace"), ("cfm", "mle")]
)
def test_the_centre_does_not_depend_on_the_number_of_draws(model, method):
    sizes = {} if method == "mle" else {"chains": 1, "draws": 200}
    fit = bm.fit(with_misfit(0, 20_000)[0], model, method=method, seed=SEED, **sizes)
    one, every = (fit.forecast(20, sources=[], draws=draws).rates.mean(DRAWS) for draws in (1, None))
    np.testing.assert_allclose(one, every, rtol=1e-4)
