import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import DataError, LifeTable, value_book
from tests.monte_carlo import SEED, assert_mean, bound

LEVEL, DRIFT, STEP, NOISE = 0.01, 0.004, 0.02, 0.1


def by_kalman_filter(walks, path, forecast, book):
    """The value in a year: the first year as it fell, and the exact posterior mean of the later ones."""
    errors = forecast.predictive.sel(year=2021) / forecast.rates.sel(year=2021) - 1
    seen = path[:, 2] + errors.mean("age").values.ravel()
    gain = (LEVEL**2 + DRIFT**2 * walks.ahead + STEP**2) / (LEVEL**2 + DRIFT**2 + STEP**2 + NOISE**2 / 40)
    revised = np.where(walks.ahead > 1, gain * seen[:, None], path)
    return value_book(book, walks.forecast(revised), 0.03).value.values.ravel()


def test_the_draws_agree_with_the_exact_update(walks, man):
    path = walks.path(3000, LEVEL, DRIFT, STEP)
    forecast = walks.forecast(path, NOISE)
    result, exact = value_book(man, forecast, 0.03), by_kalman_filter(walks, path, forecast, man)
    seen = result.one_year()
    assert seen.dims == ("chain", "draw")
    assert float(seen.mean()) == pytest.approx(result.best_estimate)
    assert float(seen.std()) == pytest.approx(exact.std(), abs=bound() * result.systematic_sd / np.sqrt(3000))
    assert np.corrcoef(seen.values.ravel(), exact)[0, 1] > 0.97
    parts = result.one_year("deaths") + result.one_year("revision") - result.best_estimate
    xr.testing.assert_allclose(parts, seen)


def test_an_age_without_a_death_in_any_draw_does_not_hide_what_the_others_show(walks, man):
    forecast = walks.forecast(walks.path(400, LEVEL, DRIFT, STEP), NOISE)
    whole = value_book(man, forecast, 0.03).one_year()
    forecast.predictive = forecast.predictive.where(forecast.predictive["age"] > 60, 0)
    assert float(xr.corr(value_book(man, forecast, 0.03).one_year(), whole)) > 0.97


def test_the_first_year_deaths_match_a_revaluation_for_every_benefit(walks):
    book = pd.DataFrame(
        {
            "sex": ["M", "F", "M", "F"],
            "age": [70.5, 61.2, 80.8, 75],
            "amount": [10, 20, 15, 5],
            "retirement_age": [None, 65, None, None],
            "guarantee": [5, 10, 0, 0],
            "lump_sum": [0, 60, 0, 0],
            "spouse_fraction": [0.5, 0, 1, 0.5],
            "proportion_married": [0.8, None, 1, 1],
            "spouse_age": [66.3, None, 84, 77.5],
        }
    )

    def valued(path):
        forecast = walks.forecast(path, populations=("female", "male"))
        return value_book(book, forecast, 0.03, frequency=12, indexation=0.02)

    # At whole ages the first year is one calendar year.
    book[["age", "spouse_age"]] = np.floor(book[["age", "spouse_age"]])
    result = valued(walks.path(40, level=0.02) * (walks.ahead == 1))
    # The sums at risk are right to first order in q, which reaches 0.07 here.
    assert float((result.one_year("deaths") - result.value).std()) < 0.03 * result.systematic_sd


@pytest.mark.thorough
def test_few_draws_do_not_overfit_and_the_stated_error_is_the_scatter(walks, man):
    results = [value_book(man, walks.forecast(walks.path(200, 0, 0, STEP), NOISE), 0.03) for _ in range(30)]
    table = pd.DataFrame([each.capital(0.95).loc["one year"] for each in results])
    assert table["mcse"].mean() == pytest.approx(table["capital"].std(), rel=bound() / np.sqrt(60))

    def explained():
        # Next year's rates move age by age, and say nothing of later years.
        forecast = walks.forecast(walks.path(200, step=STEP) * (walks.ahead > 5))
        forecast.rates.loc[{"year": 2021}] *= 1 + 0.01 * walks.rng.standard_normal((1, 200, 1, 40))
        forecast.predictive = forecast.rates
        result = value_book(man, forecast, 0.03)
        return float(result.one_year("revision").var()) / result.systematic_sd**2

    assert np.mean([explained() for _ in range(30)]) < 0.016  # plain least squares explains 0.025


def test_a_passing_shock_is_not_read_as_a_trend(walks, man):
    path = walks.path(3000, step=STEP)
    shocks = 0.3 * (walks.rng.random((3000, 1)) < 0.05) * (walks.ahead == 1)
    calm, struck = (value_book(man, walks.forecast(each), 0.03).capital() for each in (path, path + shocks))
    assert struck.loc["one year", "capital"] > 0.7 * calm.loc["one year", "capital"]


def test_a_population_learns_from_its_own_data_among_many(walks, man):
    labels = [f"region {number}" for number in range(6)]
    paths = np.stack([walks.path(800, level=0.05, step=0.005) for _ in labels], axis=1)
    result = value_book(man.assign(population="region 4"), walks.forecast(paths, 0.02, labels), 0.03)
    assert 0.9 < float(result.one_year().std()) / result.systematic_sd < 1


def test_a_fixed_table_has_only_the_chance_of_individual_deaths(makeham):
    result = value_book(pd.DataFrame({"age": [80] * 1500, "amount": 1}), makeham, 0.03)
    q = float(makeham.qx.sel(age=80))
    sd = np.sqrt(1500 * q * (1 - q)) * makeham.annuity(81, 0.03) / 1.03
    draws = result.one_year(individual=True)
    assert float(result.one_year()) == result.best_estimate
    assert_mean(draws.values, result.best_estimate)
    assert float(draws.std()) == pytest.approx(sd, rel=bound() / np.sqrt(2 * draws.size))
    capital = result.capital()["capital"]
    assert capital[["one year", "run-off"]].isna().all()
    assert capital["one year, with individual deaths"] < capital["run-off, with individual deaths"]
    assert capital["stress"] == pytest.approx(float(result.stressed) - result.best_estimate)


def test_a_light_year_in_a_scheme_raises_both_its_survivors_and_its_basis(walks, man):
    scheme = walks.scheme(walks.path(1000, step=0.005), walks.path(1000, level=0.05), noise=0.3)
    result = value_book(pd.concat([man] * 2000), scheme, 0.03)
    chance = result.one_year("deaths", individual=True) - result.one_year("deaths")
    assert xr.corr(chance, result.one_year("revision")) > 0.4


def test_the_capital_stands_beside_the_stress_with_the_draws_that_it_needs(walks, man):
    result = value_book(man, walks.forecast(walks.path(1000, LEVEL, DRIFT, STEP), NOISE), 0.03)
    table, finer = result.capital(precision=0.01), result.capital(precision=0.005)
    row = table.loc["run-off"]
    assert row["capital"] + result.best_estimate == pytest.approx(
        result.summary().loc["systematic", "var_99.5"]
    )
    assert row["draws_needed"] == pytest.approx(1000 * (row["mcse"] / row["capital"] / 0.01) ** 2, abs=100)
    assert finer.loc["run-off", "draws_needed"] == pytest.approx(4 * row["draws_needed"], abs=400)
    assert table.loc["one year", "capital"] < row["capital"]
    assert "over one year at 99.5%" in repr(result)
    with pytest.raises(ValueError, match="precision must be between 0 and 1"):
        result.capital(precision=5)


def test_a_life_table_with_draws_is_refused_but_still_shown(walks, man):
    table = walks.forecast(walks.path(20, LEVEL)).cohort(1951)
    assert isinstance(table, LifeTable)
    result = value_book(man, table, 0.03)
    assert "one year" not in repr(result)
    with pytest.raises(DataError, match="forecast itself"):
        result.one_year()


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning", "ignore::bayesmort.ConvergenceWarning")
def test_real_forecasts_give_the_same_view_when_loaded_and_a_scheme_has_basis_risk(tmp_path, man):
    nation = bm.datasets.load("denmark", sex="male").sel(age=slice(65, 94), year=slice(1990, None))
    forecast = bm.fit(nation, "lc", method="laplace", draws=500, chains=2, seed=SEED).forecast(30)
    data = nation.sel(year=slice(2007, None)).drop_attrs().assign_coords(population=["male"])
    data = data.assign(deaths=np.round(0.008 * data["deaths"]), exposure=0.01 * data["exposure"])
    scheme = bm.fit_experience(data, forecast, seed=SEED, draws=500, chains=2, tune=100, progress=False)
    for source in (forecast, scheme.forecast):
        source.save(tmp_path / "forecast.nc")
        result, loaded = (value_book(man, each, 0.03) for each in (source, bm.load(tmp_path / "forecast.nc")))
        xr.testing.assert_allclose(result.one_year(), loaded.one_year())
        assert 0.2 < float(result.one_year().std()) / result.systematic_sd < 0.9
        assert (result.variance_split().loc["basis", "variance"] > 0) == (source is not forecast)
        assert pickle.loads(pickle.dumps(loaded)).best_estimate == loaded.best_estimate
