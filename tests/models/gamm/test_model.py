import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models import GAMM
from bayesmort.models.gamm import regression, sampling
from tests.monte_carlo import SEED, assert_mean, assert_sd

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")

AGES, YEARS, DRAWS = np.arange(10, 90, 10), np.arange(1980, 2020), ["chain", "draw"]
LABELS = {
    "population": ["A_female", "A_male", "B_female", "B_male"],
    "country": ("population", list("AABB")),
    "sex": ("population", ["female", "male"] * 2),
    "age": AGES,
    "year": YEARS,
}


def simulate(seed=0, exposure=1e6):
    """Two countries whose walks are closely correlated, with a wave over the cohorts."""
    rng = np.random.default_rng(seed)
    walks = (-0.02 + rng.normal(0, 0.03, 40) + rng.normal(0, 0.008, (2, 40))).cumsum(-1).repeat(2, 0)
    level = -8.5 + 0.07 * AGES + np.array([0, 0.5, 0.2, 0.7])[:, None] + rng.normal(0, 0.05, (4, 8))
    wave = 0.1 * np.sin((YEARS - AGES[:, None]) / 12)
    log_rate = level[..., None] + np.linspace(1.3, 0.7, 8)[:, None] * walks[:, None] + wave
    truth = xr.DataArray(np.exp(log_rate), LABELS, ("population", "age", "year"))
    deaths = truth.copy(data=rng.poisson(exposure * truth).astype(float))
    return xr.Dataset({"deaths": deaths, "exposure": xr.full_like(truth, exposure)}), truth


def fit(data, model="gamm", **options):
    return bm.fit(data, model, **{"seed": SEED, "draws": 100, **options})


def covered(draws, values):
    low, high = draws.quantile([0.025, 0.975], DRAWS)
    return float(((low <= values) & (values <= high)).mean())


@pytest.fixture(scope="module")
def simulated():
    data, truth = simulate()
    return fit(data), truth


def test_the_true_rates_are_recovered_within_their_bands(simulated):
    fitted, truth = simulated
    assert (fitted.method, fitted.diagnostics.converged) == ("laplace", True)
    raw = np.log(fitted.data.deaths / fitted.data.exposure / truth).std()
    assert np.log(fitted.rates.mean(DRAWS) / truth).std() < 0.5 * raw
    # The bands take the covariates as known, so they hold for the distances from the band's mean.
    drawn, true = (np.log(rates.isel(population=[0, 1], age=slice(4))) for rates in (fitted.rates, truth))
    assert covered(drawn - drawn.mean(["population", "age"]), true - true.mean(["population", "age"])) > 0.85


def test_the_cohort_smooth_finds_the_wave(simulated):
    smooth = simulated[0].posterior["smooth_cohort"].mean(DRAWS).sel(cohort_grid=slice(1915, 1995))
    cohorts = smooth["cohort_grid"].values
    error = smooth.values - 0.1 * np.sin(cohorts / 12)
    # A quadratic in the cohort is an age effect plus trends by age, which other terms can also give.
    assert abs(error - np.polyval(np.polyfit(cohorts, error, 2), cohorts)).max() < 0.03


def test_the_covariates_are_the_mean_log_rates(simulated):
    posterior, data = simulated[0].posterior.isel(chain=0, draw=0), simulated[0].data
    log_rates = np.log(data.deaths / data.exposure)
    np.testing.assert_allclose(posterior["kt"], log_rates.mean(["population", "age"]))
    older = log_rates.isel(population=[2, 3]).sel(age=slice(45, None)).mean(["population", "age"])
    np.testing.assert_allclose(posterior["kct"].sel(country="B", band=50), older)


def test_residuals_of_the_true_model_are_poisson_and_uncorrelated(simulated):
    posterior = simulated[0].posterior
    assert abs(posterior["residual_autocorrelation"]).max() < 0.15
    assert np.exp(posterior["dispersion_population"]).mean() == pytest.approx(1, abs=0.2)
    assert posterior["edf"].sel(term="age_level") == pytest.approx(16, abs=0.2)
    assert 3 < posterior["edf"].sel(term="smooth_cohort") < 9


def test_the_covariates_walk_with_their_drift_and_together(simulated):
    fitted = simulated[0]
    past = fitted.posterior["kct"].isel(chain=0, draw=0)
    steps = past.diff("year")
    forecast = fitted.forecast(20, sources=["drift", "shocks"], jump_off="fitted", transient_shocks=False)
    change = forecast.indices["kct"].isel(year=-1) - past.isel(year=-1)
    assert_mean(change, 20 * steps.mean("year"))
    # The posterior of sigma has a prior and is skewed, which adds up to 5% to the classical figure.
    assert_sd(change, steps.std("year") * np.sqrt(20 + 400 / 39), slack=0.05)
    rates = np.log(forecast.rates.sel(age=70, year=2039))
    assert xr.corr(rates.sel(population="A_male", drop=True), rates.sel(population="B_male", drop=True)) > 0.7
    assert rates.std(DRAWS).min() > 0.5 * change.std(DRAWS).min()


def test_the_cohort_trend_fades_unless_told_not_to(simulated):
    def yearly_change(fade):
        fitted = fit(simulated[0].data, GAMM(cohort_fade=fade), method="mle")
        values = fitted._estimate.values()
        still = values.reindex(year=np.arange(1980, 2300), method="ffill")
        surface = fitted.model.surface(still, fitted._estimate.cells)
        return (surface(2299, [0]) - surface(2298, [0]))[0, 0], values["smooth_cohort"][0]

    change, smooth = yearly_change(15)
    first, last = (np.interp(year - AGES, smooth["cohort_grid"], smooth) for year in (1980, 2019))
    np.testing.assert_allclose(change, (last - first) / 39, atol=5e-5)
    change, smooth = yearly_change(None)
    np.testing.assert_allclose(change, smooth.differentiate("cohort_grid")[-1].item(), atol=2e-4)


def test_zero_deaths_are_fitted_without_bias_or_warning():
    data, truth = simulate(exposure=3000)
    assert (data.deaths == 0).mean() > 0.05
    fitted = fit(data)
    young = {"age": slice(30)}
    assert (fitted.rates.mean(DRAWS).sel(young).sum() / truth.sel(young).sum()) == pytest.approx(1, abs=0.08)
    assert not [message for message in fitted.warnings if "0 or 1" in message]
    with pytest.warns(bm.DataWarning, match="rates of 0 or 1 have no logarithm"):
        fit(data, GAMM(errors="equal"), method="mle")


def test_data_too_sparse_for_the_covariates_or_an_age_are_warned_of():
    data, _ = simulate(exposure=300)
    data.deaths[::2, 1] = 0
    with pytest.warns(bm.DataWarning) as caught:
        fit(data, method="mle")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "poor covariate" in messages
    assert "'female' at 20" in messages


def test_missing_cells_do_not_move_the_covariates_and_missing_years_widen_them(simulated):
    data = simulated[0].data.copy(deep=True)
    data.deaths[0, -1, :15] = np.nan
    data.deaths[2:, :, -6:] = np.nan
    with pytest.warns(bm.DataWarning, match="cells are left out"):
        fitted = fit(data)
    kct, whole = fitted.posterior["kct"], simulated[0].posterior["kct"]
    assert abs(kct - whole).sel(country="A").max() < 0.03
    spread = kct.sel(country="B", band=50).std(DRAWS)
    assert spread.sel(year=2013) < 1e-12
    # Six steps of sigma, and six times the error of a drift that is estimated from 33.
    last, sigma = (
        each.sel(country="B", band=50) for each in (kct.sel(year=2019), fitted.posterior["sigma_kct"])
    )
    assert_sd(last, np.sqrt((sigma**2).mean().item() * (6 + 36 / 33)))


def test_a_declared_shock_bends_nothing(simulated):
    data = simulated[0].data.copy(deep=True)
    data.deaths[..., -1] *= 1.5
    rates = fit(data, shock_years=[2019]).forecast(1, shock_half_life=0).rates.median(DRAWS)
    assert abs(np.log(rates / simulated[1].sel(year=2019, drop=True)).mean()) < 0.1


def test_trimming_leaves_out_an_outlier_and_says_so():
    data, truth = simulate(exposure=1e8)
    data.deaths[0, 5, 20] *= 1.3
    with pytest.warns(bm.DataWarning, match="leaves 1 of 1,280 cells out"):
        trimmed = fit(data, GAMM(trim=0.15), method="mle")
    errors = [abs(np.log(f.rates[0, 0] / truth)[0, 5, 20]) for f in (trimmed, fit(data, method="mle"))]
    assert errors[0] < errors[1]
    with pytest.raises(bm.DataError, match="leaves too little"):
        fit(data, GAMM(trim=1e-7), method="mle")


def test_the_linear_model_is_quadratic_in_kct_and_straight_in_the_cohort(simulated):
    posterior = fit(simulated[0].data, GAMM(linear=True), method="mle").posterior
    np.testing.assert_allclose(np.diff(posterior["smooth_kct"], 3), 0, atol=1e-10)
    np.testing.assert_allclose(np.diff(posterior["smooth_cohort"], 2), 0, atol=1e-10)


@pytest.mark.parametrize("populations", [[1], [1, 3]])
@pytest.mark.parametrize("name", ["mx", "qx"])
def test_it_fits_rates_alone_of_populations_without_sexes(simulated, populations, name):
    data, truth = (
        part.isel(population=populations).drop_vars(["sex", "country"]).sel(age=slice(50, None))
        for part in (simulated[0].data, simulated[1])
    )
    fitted = fit((data.deaths / data.exposure).rename(name), method="mle")
    assert fitted.posterior["kct"].shape[2:] == (len(populations), 1, 40)
    np.testing.assert_allclose(fitted.rates[0, 0], truth, rtol=0.05)


def test_a_saved_fit_forecasts_the_same_and_the_same_seed_fits_the_same(tmp_path):
    data = simulate()[0].isel(year=slice(15))
    fitted = fit(data, GAMM(split=[60, 30]), draws=10)
    fitted.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == GAMM(split=(30, 60))
    np.testing.assert_array_equal(loaded.forecast(3).predictive, fitted.forecast(3).predictive)
    xr.testing.assert_identical(fit(data, fitted.model, draws=10).posterior, fitted.posterior)


@pytest.mark.thorough
def test_it_is_cross_validated_with_honest_intervals(simulated):
    settings = {"train": 25, "horizon": 5, "draws": 50, "seed": SEED, "progress": False}
    scores = bm.cross_validate(simulated[0].data, ["gamm", "naive"], **settings).scores()
    assert scores.loc["gamm", "mape"] < scores.loc["naive", "mape"]
    assert scores.loc["gamm", "coverage_95"] > 0.88


def test_a_cohort_table_agrees_with_lee_carter():
    data = bm.datasets.load("denmark", sex="male").sel(age=slice(60, 98), year=slice(1990, None))
    gamm, lc = (
        fit(data, model, method="mle")
        .forecast(40, sources=(), draws=1)
        .cohort(1945)
        .annuity(65, 0.02)
        .median()
        .item()
        for model in ("gamm", "lc")
    )
    assert gamm == pytest.approx(lc, rel=0.04)


@pytest.mark.parametrize(
    ("module", "name", "value", "reason"),
    [(regression, "_MAX_SWEEPS", 1, "did not settle"), (sampling, "MIN_ESS", 1e9, "effective sample")],
)
def test_a_fit_that_has_not_converged_says_so(monkeypatch, module, name, value, reason):
    monkeypatch.setattr(module, name, value)
    with pytest.warns(bm.ConvergenceWarning, match=reason):
        assert not fit(simulate()[0].isel(year=slice(10)), draws=5).diagnostics.converged


@pytest.mark.parametrize(
    "options",
    [
        {"split": "45"},
        {"split": [45.5]},
        {"errors": "t"},
        {"trim": 0},
        {"trim": True},
        {"cohort_fade": -1},
        {"linear": "yes"},
        {"likelihood": "negative-binomial"},
        {"errors": "equal", "likelihood": "poisson"},
        {"priors": {"drift": bm.models.Prior("Normal", mu=0, sigma=1)}},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}|negative binomial"):
        GAMM(**options)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize(
    ("missing", "message"), [(np.s_[2:, :4], "'B' has 0 usable years"), (np.s_[1::2, 2], "'male' at age 30")]
)
def test_a_band_or_age_without_data_is_refused(missing, message):
    data, _ = simulate()
    data.deaths[missing] = np.nan
    with pytest.raises(bm.DataError, match=message):
        fit(data)


@pytest.mark.thorough
def test_austria_and_czechia_beat_mgcv_with_honest_intervals(shared):
    data = bm.read_hmd(shared / "data" / "hmd", ["AUT", "CZE"]).sel(year=slice(1961, 2019))
    data = bm.group_ages(data, [0, 1, *range(5, 110, 5)])
    fitted = fit(data.sel(year=slice(2010)), draws=250)
    first = fitted.posterior.isel(chain=0, draw=0, year=0)
    assert first["kt"] == pytest.approx(-4.502083, abs=1e-6)
    assert first["kct"].sel(country="AUT", band=0) == pytest.approx(-6.464022, abs=1e-6)
    forecast, observed = fitted.forecast(9), (data.deaths / data.exposure).sel(year=slice(2011, None))
    assert (np.log(forecast.rates.median(DRAWS) / observed) ** 2).mean() < 0.0175
    # The coverage is 0.98, give or take 0.004 with the seed.
    assert 0.9 <= covered(forecast.predictive, observed) <= 0.99
