import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models import CBD, LC, ClassicalLC
from tests.monte_carlo import SEED, assert_share

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")

AGES, YEARS = np.arange(60, 70), np.arange(1990, 2010)
BX = np.linspace(1.5, 0.5, 10) / 10
KT = -0.2 * (YEARS - YEARS.mean())


def exact_data():
    rate = np.exp((-10 + 0.09 * AGES)[:, None] + BX[:, None] * KT)
    exposure = xr.DataArray(np.full(rate.shape, 1e5), {"age": AGES, "year": YEARS})
    return xr.Dataset({"deaths": exposure * rate, "exposure": exposure})


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark").sel(age=slice(60, 95), year=slice(1990, None))


@pytest.fixture(scope="module", params=["male", "female", "total"])
def italy(request, shared):
    return request.param, bm.fit(bm.datasets.load("italy", sex=request.param), ClassicalLC(last_age=100))


def reference(shared, name, sex):
    return pd.read_csv(shared / "reference" / "annuity" / f"{name}.csv").query("series == @sex")


def test_italian_parameters_match_demography(shared, italy):
    sex, fit = italy
    expected = reference(shared, "lca_params", sex).groupby("parameter")["value"]
    plain = bm.fit(fit.data, ClassicalLC(last_age=100, match_deaths=False))
    for ours, name, tolerance in [
        (fit.posterior["ax"], "ax", 1e-9),
        (fit.posterior["bx"], "bx", 1e-9),
        (plain.posterior["kt"], "kt_svd", 1e-7),
        (fit.posterior["kt"], "kt", 1e-4),  # the tolerance of R's root finder
    ]:
        np.testing.assert_allclose(ours.squeeze(), expected.get_group(name), rtol=0, atol=tolerance)


def test_italian_cohorts_give_the_printed_figures_from_the_raw_data(shared, italy):
    sex, fit = italy
    forecast, expected = fit.forecast(110, sources=(), draws=1), reference(shared, "cohort_results", sex)
    assert len(expected) == 9
    for row in expected.itertuples():
        table = forecast.cohort(row.cohort, past="observed", conversion="exponential", closure="linear")
        e0 = table.expectancy(0, kind="curtate").item()
        deferred = table.annuity(65, 1.04 / 1.02 - 1, deferral=12).item()
        assert (round(e0, 2), round(deferred, 2)) == (row.printed_e0, row.printed_apv)
        assert (e0, deferred) == pytest.approx((row.e0_curtate, row.apv_deferred12), abs=1e-7)


def test_italian_index_intervals_match_demography(shared, italy):
    sex, fit = italy
    expected = reference(shared, "lca_kt_forecast", sex).iloc[-1]
    change = fit.forecast(110, seed=SEED, draws=20_000).indices["kt"][..., -1] - fit.posterior["kt"][0, 0, -1]
    assert_share(change < expected.lo80, 0.1)
    assert_share(change > expected.hi80, 0.1)


@pytest.mark.filterwarnings("ignore:The table ends at age 103", "ignore:The cbd model suits")
@pytest.mark.parametrize("model", [LC, CBD])
def test_italian_1950_cohort_matches_stmomo_from_the_raw_data(shared, model):
    results = pd.read_csv(shared / "reference" / "annuity" / "stmomo_italy_1950.csv", index_col=[0, 1, 2])
    expected = results.loc[model.__name__, "refit", "none"]
    data = bm.datasets.load("italy", sex="total").sel(age=slice(103))
    fit = bm.fit(data, model(link="logit", clip=3), method="mle")
    table = fit.forecast(50, sources=(), draws=1).cohort(1950, conversion="uniform-deaths", closure=None)
    assert fit.deviance == pytest.approx(expected.deviance, rel=1e-5)
    assert table.expectancy(65, kind="curtate").item() == pytest.approx(expected.e65_curtate, abs=1e-5)
    assert table.annuity(65, 0.015).item() == pytest.approx(expected.annuity_due_annual, abs=1e-5)


def test_any_method_gives_the_point_estimate_with_each_years_deaths(denmark):
    fit = bm.fit(denmark, "classical-lc")
    assert fit.method == "mle"
    fitted = (fit.rates[0, 0] * denmark.exposure).sum("age")
    np.testing.assert_allclose(fitted, denmark.deaths.sum("age"), rtol=1e-9)
    assert fit.forecast(5).sources == ("drift", "shocks")


def test_each_population_is_fitted_on_its_own(denmark):
    both, one = (bm.fit(data, "classical-lc") for data in (denmark, denmark.isel(population=[1])))
    np.testing.assert_allclose(both.posterior["kt"].isel(population=1), one.posterior["kt"])


def test_missing_cells_and_shock_years_do_not_bend_the_fit():
    data = exact_data()
    data.deaths[3, 4:9] = np.nan
    data.deaths[:, [10, -1]] *= 1.5
    with pytest.warns(bm.DataWarning, match="5 of 200 cells are left out"):
        fit = bm.fit(data, "classical-lc", shock_years=[2000, 2009])
    np.testing.assert_allclose(fit.posterior["bx"].squeeze(), BX, atol=1e-6)
    np.testing.assert_allclose(fit.posterior["kt"].squeeze().diff("year"), -0.2, atol=1e-5)
    np.testing.assert_allclose(fit.posterior["shock"], np.log(1.5), atol=0.01)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_a_decomposition_that_has_not_settled_is_not_reported_as_converged(monkeypatch):
    monkeypatch.setattr("bayesmort.models.classical_lc._MAX_SWEEPS", 1)
    data = exact_data()
    data.deaths[3, :9] = np.nan
    with pytest.warns(bm.ConvergenceWarning, match="did not settle around its missing cells"):
        assert not bm.fit(data, "classical-lc").diagnostics.converged


def test_a_zero_rate_is_moved_with_a_warning_and_its_deaths_still_match():
    data = exact_data()
    data.deaths[0, 2] = 0
    with pytest.warns(bm.DataWarning, match="1 rates of 0 or 1.*age 60 in 1992"):
        fit = bm.fit(data, "classical-lc")
    np.testing.assert_allclose((fit.rates[0, 0, 0] * 1e5).sum("age"), data.deaths.sum("age"))
    data.deaths[0] = 0
    with pytest.raises(bm.DataError, match=r"Every rate .* at age 60"):
        bm.fit(data, "classical-lc")


def test_rates_without_exposure_keep_the_index_of_the_svd():
    with pytest.warns(bm.DataWarning, match="cannot be matched"):
        fit = bm.fit((exact_data().deaths / 1e5).rename("mx"), "classical-lc")
    np.testing.assert_allclose(fit.posterior["kt"].squeeze(), KT, atol=1e-9)


def test_last_age_pools_the_ages_above_and_survives_saving(denmark, tmp_path):
    fit = bm.fit(denmark, ClassicalLC(last_age=90), seed=1)
    np.testing.assert_allclose(fit.data.deaths.sel(age=90), denmark.deaths.sel(age=slice(90, 95)).sum("age"))
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    np.testing.assert_array_equal(loaded.forecast(3, draws=9).rates, fit.forecast(3, draws=9).rates)
    with pytest.raises(bm.DataError, match="last_age must start one of"):
        bm.fit(denmark, ClassicalLC(last_age=100))


def test_it_is_validated_beside_a_bayesian_model_and_on_pooled_test_years(denmark):
    settings = {"train": 15, "horizon": 4, "seed": 1, "progress": False}
    beside = bm.cross_validate(denmark, ["classical-lc", "naive"], draws=50, **settings).scores()
    alone = bm.cross_validate(denmark, "classical-lc", method="mle", **settings).scores()
    pd.testing.assert_series_equal(beside.loc["classical-lc"], alone.loc["classical-lc"])
    pooled = bm.cross_validate(denmark, ClassicalLC(last_age=90), **settings).scores(by="age")
    assert len(pooled) == 31
    assert pooled["mae"].iloc[-1] < 0.04
