import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from tests.monte_carlo import SEED, assert_mean, assert_sd, assert_share, bound

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.ForecastWarning", "ignore::bayesmort.ConvergenceWarning"
)
DRAWS = ["chain", "draw"]
QUICK = {"seed": SEED, "draws": 200, "chains": 2, "tune": 100, "progress": False}


@pytest.fixture(scope="module")
def nation():
    return bm.datasets.load("denmark").sel(age=slice(60, 94), year=slice(1990, None))


@pytest.fixture(scope="module")
def forecast(nation):
    return bm.fit(nation, "cfm", method="laplace", draws=200, chains=2, seed=SEED).forecast(30)


def members(nation, share, ratio, seed=SEED):
    """A share of the nation in 2005-2012, which dies at `ratio` times its rates."""
    data = nation.sel(year=slice(2005, None)).drop_attrs().drop_vars("country")
    expected = (share * data["deaths"] * ratio).transpose(*data["deaths"].dims)
    deaths = expected.copy(data=np.random.default_rng(seed).poisson(expected))
    return data.assign(deaths=deaths, exposure=share * data["exposure"]).assign_coords(
        population=data["sex"].values
    )


def assert_near(draws, truth):
    error = abs(draws.mean(DRAWS) - truth) / draws.std(DRAWS)
    assert (error < bound(error.size)).all()


@pytest.fixture(scope="module")
def truth(nation):
    return 0.8 * np.exp(0.008 * (nation["age"] - 75))


@pytest.fixture(scope="module")
def scheme(nation, forecast, truth):
    return bm.fit_experience(members(nation, 0.1, truth), forecast, seed=SEED, progress=False)


def test_a_level_and_a_slope_are_recovered(scheme, truth):
    assert scheme.diagnostics.converged
    assert scheme.ratio.dims == ("chain", "draw", "population", "age")
    assert_near(scheme.ratio, truth)
    assert (scheme.ratio.sel(age=80).std(DRAWS) < 0.02).all()
    assert {"level", "slope", "sex_level[male]", "sigma_walk"} <= set(scheme.summary().index)


def test_a_scheme_without_deaths_has_the_exact_posterior_of_its_level(nation, forecast):
    data = members(nation, 2e-5, 0).isel(population=[0]).sel(age=[80], year=[2010])
    data["exposure"] *= 3 / (2e-5 * nation["deaths"].sel(age=80, year=2010)[0].item())
    fitted = bm.fit_experience(data, forecast, **QUICK | {"draws": 1000})
    table, level = fitted.actual_to_expected(), np.linspace(-3, 3, 2001)
    weights = stats.norm.pdf(level, 0, 0.3) * np.exp(-table["expected"].item() * np.exp(level))
    assert_mean(fitted.posterior["level"], np.average(level, weights=weights))
    assert table.iloc[0, 2:].tolist() == pytest.approx([0, 0, -np.log(0.025) / table["expected"].item()])
    assert np.isfinite(fitted.forecast.cohort(1948).annuity(65, 0.02)).all()


def test_actual_to_expected_has_the_nations_deaths_and_exact_intervals(scheme, nation):
    table = scheme.actual_to_expected(by="year")
    assert list(table) == ["actual", "expected", "ratio", "lower", "upper"]
    np.testing.assert_allclose(
        table["expected"], 0.1 * nation["deaths"].sum(["population", "age"])[-8:], rtol=2e-3
    )
    unit = scheme.dispersion.mean().item()
    np.testing.assert_allclose(
        stats.gamma.cdf(table["upper"] * table["expected"] / unit, table["actual"] / unit + 1), 0.975
    )
    np.testing.assert_allclose(
        stats.gamma.cdf(table["lower"] * table["expected"] / unit, table["actual"] / unit), 0.025
    )
    bands = scheme.actual_to_expected(["sex", "age"], age_band=10)
    assert (
        bands.loc[("male", 70), "actual"]
        == scheme.data["deaths"].sel(population="male", age=slice(70, 79)).sum()
    )


def test_each_draw_follows_the_same_draw_of_its_own_sex(scheme, forecast):
    ours = scheme.forecast
    assert isinstance(ours, bm.Forecast) and ours.years == forecast.years
    theirs = forecast.rates.swap_dims(population="sex").sel(sex=ours.rates["sex"].values).values
    drift = np.log(ours.rates / theirs / scheme.ratio)
    # What is left is one drift for the whole scheme, which fades after age 85.
    np.testing.assert_allclose(
        drift - drift.isel(population=0, age=0) * np.minimum((120 - drift["age"]) / 35, 1), 0, atol=1e-12
    )
    walk, annual = ((scheme.posterior[name] ** 2).mean().item() for name in ("sigma_walk", "sigma_annual"))
    path = drift.isel(population=0, age=0)
    assert_sd(path.sel(year=2040) - 0.95 * path.sel(year=2039), np.sqrt(walk + 1.9 * annual), slack=0.05)


def test_the_sources_of_uncertainty_add_up(scheme):
    table = scheme.forecast.uncertainty("male", 70).drop(columns="noise")
    rates = scheme.forecast.rates.sel(population="male", age=70)
    np.testing.assert_allclose(table.sum(axis=1), rates.var(DRAWS) / rates.mean(DRAWS) ** 2)
    assert (table[["shocks", "scheme level", "scheme drift"]] > 0).all(axis=None)


def test_predictive_rates_have_the_noise_of_the_schemes_size(scheme):
    cell = {"population": "male", "age": 80}
    rates, observed = (each.sel(cell) for each in (scheme.forecast.rates, scheme.forecast.predictive))
    size = scheme.data["exposure"].sel(cell)[-1].item() / scheme.dispersion.sel(population="male").item()
    assert_mean(((observed - rates) ** 2 * size / rates).mean("year"), 1)


def test_years_that_the_reference_only_forecasts_do_not_count_its_error_twice(nation):
    early = bm.fit(
        nation.sel(year=slice(2000)), "cfm", method="laplace", draws=200, chains=2, seed=SEED
    ).forecast(13)
    fitted = bm.fit_experience(members(nation, 1, 0.8), early, **QUICK)
    own, national = (
        np.log(each.rates.sel(year=2010, age=slice(70, 85))).mean(["population", "age"])
        for each in (fitted.forecast, early)
    )
    assert own.std() < national.std() / 2
    crude = np.log(0.8 * nation["deaths"] / nation["exposure"]).sel(year=2010, age=slice(70, 85)).mean()
    assert abs(own.mean() - crude) < 0.03


def test_amounts_widen_the_intervals_and_bands_get_their_own_level(forecast):
    rng, count = np.random.default_rng(SEED), 20_000
    rate = -np.log1p(-forecast.period(2012).qx.sel(population="Denmark_male", age=85).mean().item())
    amount = rng.lognormal(9, 0.7, count)
    lifetime = rng.exponential(1 / (rate * np.where(amount < 8000, 1.2, 0.7)))
    start = np.datetime64("2012-01-01")
    records = pd.DataFrame(
        {"id": range(count), "sex": "M", "date_of_birth": "1927-01-01", "entry_date": start}
    )
    records = records.assign(
        exit_date=start + (365.25 * lifetime).astype("timedelta64[D]"), died=True, amount=amount
    )
    lives, amounts = (
        bm.fit_experience(
            bm.experience_data(records, start=start, end="2012-12-31", **options),
            forecast,
            past="fitted",
            **QUICK,
        )
        for options in ({"bands": [8000]}, {"amounts": True})
    )
    assert_near(lives.ratio.sel(age=85), xr.DataArray([1.2, 0.7], dims="population"))
    assert lives.actual_to_expected("band").index.tolist() == ["0-8000", "8000+"]
    table = amounts.actual_to_expected()
    # The variance of a compound Poisson total is its mean times E[amount²] / E[amount].
    error = np.sqrt((amount**2).sum() / amount.sum() * table["actual"].item()) / table["expected"].item()
    assert (table["upper"] - table["lower"]).item() == pytest.approx(2 * 1.96 * error, rel=0.03)
    assert_sd(amounts.ratio.sel(age=85, population="male"), error, slack=0.03)


def test_lives_that_are_counted_several_times_show_as_dispersion(nation, forecast):
    data = members(nation, 0.1, 1)
    phi = bm.fit_experience(3 * data, forecast, **QUICK).dispersion
    np.testing.assert_allclose(phi, 3, rtol=bound() * np.sqrt(2 / 500))


def test_tables_can_be_the_reference_and_are_saved(nation, tmp_path):
    ages = np.arange(50, 111)
    force = {"female": 0.003 * np.exp(0.1 * (ages - 55)), "male": 0.005 * np.exp(0.1 * (ages - 55))}
    tables = {
        sex: bm.tables.PeriodTable(np.r_[1 - np.exp(-mx[:-1]), 1], ages=ages) for sex, mx in force.items()
    }
    data = members(nation, 0.05, 1)
    rates = xr.DataArray(list(force.values()), {"population": list(force), "age": ages})
    fitted = bm.fit_experience(data.assign(deaths=1.1 * data["exposure"] * rates), tables, **QUICK)
    np.testing.assert_allclose(fitted.actual_to_expected("age")["ratio"], 1.1)
    assert_near(fitted.ratio.sel(age=slice(60, 94)), 1.1)
    assert fitted.forecast.years[0] == 2013
    assert list(fitted.forecast.uncertainty(age=70)) == ["scheme level", "scheme drift", "noise"]
    fitted.forecast.save(tmp_path / "forecast.nc")
    xr.testing.assert_identical(
        bm.load(tmp_path / "forecast.nc").cohort(1950).qx, fitted.forecast.cohort(1950).qx
    )


def test_a_loading_multiplies_the_schemes_probabilities_and_is_saved(scheme, tmp_path):
    plain = scheme.forecast.rates
    scheme.forecast.with_loading({"female": 0, "male": -0.1}).save(tmp_path / "loaded.nc")
    lighter = bm.load(tmp_path / "loaded.nc").with_loading(0.2)
    ratio = np.expm1(-lighter.rates) / np.expm1(-plain)
    assert abs(ratio - xr.DataArray([1.2, 1.08], dims="population")).max() < 1e-6
    assert not scheme.forecast.with_loading(0.1).rates.equals(plain)
    assert lighter.assumptions["loading"].startswith("from +8% to +20%")
    xr.testing.assert_equal(lighter.reference.rates, scheme.forecast.reference.rates)


def test_a_scheme_has_the_excess_of_its_reference(nation):
    shocked = bm.fit(nation, "cfm", method="mle", shock_years=[2012]).forecast(2, draws=50)
    ours, theirs = (
        each.excess()
        for each in (bm.fit_experience(members(nation, 0.01, 1), shocked, **QUICK).forecast, shocked)
    )
    pd.testing.assert_frame_equal(
        ours, theirs.assign(population=theirs["population"].str.removeprefix("Denmark_"))
    )


def test_a_saved_scheme_is_whole(scheme, tmp_path):
    scheme.save(tmp_path / "scheme.nc")
    loaded = bm.load(tmp_path / "scheme.nc")
    assert repr(loaded) == repr(scheme)
    for read in (lambda s: s.ratio, lambda s: s.forecast.predictive, lambda s: s.forecast.period(2008).qx):
        xr.testing.assert_identical(read(loaded), read(scheme))
    assert {"level", "rate"} <= set(loaded.build().named_vars)


def test_a_stacked_and_loaded_reference_in_age_groups_of_probabilities_works(nation, tmp_path):
    grouped = bm.group_ages(nation, range(60, 100, 5))
    data = xr.Dataset(
        {"qx": 1 - np.exp(-5 * grouped["deaths"] / grouped["exposure"]), "weight": grouped["exposure"]}
    )
    cv = bm.cross_validate(
        data, ["cfm", "naive"], train=18, horizon=5, method="mle", seed=SEED, progress=False
    )
    cv.stack(3, draws=100, progress=False).save(tmp_path / "stack.nc")
    reference = bm.load(tmp_path / "stack.nc")
    fitted = bm.fit_experience(members(nation, 0.1, 0.8), reference, **QUICK)
    assert fitted.actual_to_expected()["ratio"].item() == pytest.approx(0.8, rel=0.04)
    assert fitted.forecast.rates.name == "qx"
    assert fitted.forecast.weights.equals(reference.weights)
    hazards = (-np.log1p(-each.rates.values[..., :5, 0]) for each in (fitted.forecast, reference))
    drift = np.log(np.divide(*hazards) / fitted.ratio.values[..., :5])
    np.testing.assert_allclose(np.ptp(drift, axis=(2, 3)), 0, atol=1e-10)


def test_ages_that_the_reference_lacks_are_reported_and_so_is_an_absurd_ratio(nation, forecast):
    data = members(bm.datasets.load("denmark").sel(age=slice(58, 70)), 0.1, 0.1)
    with pytest.warns(bm.DataWarning) as caught:
        bm.fit_experience(data, forecast, **QUICK)
    assert "left out at 2 other ages or age groups: '58', '59'" in str(caught[0].message)
    assert "times the deaths that the reference expects" in str(caught[1].message)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign_coords(year=d["year"] + 40), {}, r"fit.forecast\(40\)"),
        (lambda d: d.assign_coords(year=d["year"] - 20), {}, "starts in 1985, and the reference in 1990"),
        (lambda d: d.assign_coords(age=d["age"] - 50), {}, "none for the experience"),
        (
            lambda d: d.drop_vars("sex").assign_coords(population=["a", "b"]),
            {},
            "2 populations that could match 'a'",
        ),
        (lambda d: d, {"populations": {"male": "Sweden"}}, "'Denmark_female'.*got 'male' and 'Sweden'"),
        (lambda d: (d["deaths"] / d["exposure"]).rename("mx"), {}, "must hold 'deaths' and 'exposure'"),
        (lambda d: d, {"priors": {"levels": bm.Prior("Normal", mu=0, sigma=1)}}, "no prior named 'levels'"),
    ],
)
def test_what_cannot_be_matched_is_refused(nation, forecast, change, options, message):
    with pytest.raises(ValueError, match=message):
        bm.fit_experience(change(members(nation, 0.01, 1)), forecast, **options)


def test_women_are_not_matched_to_men_unless_asked(nation):
    men = bm.fit(nation.sel(population=["Denmark_male"]), "lc", method="mle").forecast(2, draws=100)
    data = members(nation, 0.01, 1)
    with pytest.raises(bm.DataError, match="no populations that could match 'female'"):
        bm.fit_experience(data, men)
    fitted = bm.fit_experience(data, men, populations={"female": "Denmark_male"}, **QUICK)
    assert fitted.ratio.sel(population="female", age=80).mean() < 0.8


def test_the_plots_show_the_table(scheme):
    panel = bm.plot.experience(scheme, population="male")
    table = scheme.actual_to_expected(["population", "age"], age_band=5).loc["male"]
    np.testing.assert_allclose(panel.containers[0].lines[0].get_ydata().astype(float), table["ratio"])
    assert len(bm.plot.experience(scheme, "year")) == 2
    assert len(bm.plot.forecast(scheme.forecast)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.0005, 0.05])
def test_intervals_hold_the_true_ratio_as_often_as_they_say(nation, forecast, share):
    hits = []
    for seed in range(100 * SEED, 100 * SEED + 60):
        level = np.random.default_rng([seed, 1]).uniform(0.7, 1.2)
        fitted = bm.fit_experience(members(nation, share, level, seed), forecast, **QUICK)
        mean = np.log(fitted.ratio).weighted(fitted.data["expected"].sum("year")).mean(["population", "age"])
        hits.append(mean.quantile(0.1) < np.log(level) < mean.quantile(0.9))
    assert_share(hits, 0.8)


def test_uk_pensioners_are_forecast_better_than_by_the_nation_or_one_ratio(shared):
    data = bm.read(shared / "data/experience/dd.cmi.pens.rda").sel(age=slice(60, 99))
    nation = bm.datasets.load("england_wales").sel(age=slice(60, 99), year=slice(1995))
    forecast = bm.fit(nation, "lc", method="laplace", draws=100, seed=SEED).forecast(8)
    fitted, test = (
        bm.fit_experience(data.sel(year=slice(1995)), forecast, **QUICK),
        data.sel(year=slice(1996, None)),
    )
    scores = [
        stats.poisson.logpmf(test["deaths"].round(), rates.mean(DRAWS).values * test["exposure"]).sum()
        for rates in (
            forecast.rates,
            forecast.rates * fitted.actual_to_expected()["ratio"].item(),
            fitted.forecast.rates,
        )
    ]
    assert scores == sorted(scores)


def test_a_loading_on_the_reference_is_in_the_expected_deaths_too(nation, forecast):
    scheme = bm.fit_experience(members(nation, 1, 0.8), forecast.with_loading(-0.2), **QUICK)
    # The loading is on probabilities, so it takes up to 3% more off the oldest central rates.
    assert scheme.actual_to_expected()["ratio"].item() == pytest.approx(1.01, abs=0.01)


def test_a_nation_has_the_deaths_that_its_own_age_groups_expect(nation):
    grouped = bm.fit(bm.group_ages(nation, range(60, 96, 5)), "cfm", method="mle").forecast(1, draws=10)
    scheme = bm.fit_experience(nation.sel(year=slice(2005, None)), grouped, **QUICK)
    assert scheme.actual_to_expected()["ratio"].item() == pytest.approx(1, abs=0.005)
