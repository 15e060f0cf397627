import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models import APC, RH, Cohort, Level, Period
from tests.monte_carlo import SEED, assert_mean, assert_sd

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")


@pytest.fixture(scope="module")
def danish_men():
    return bm.datasets.load("denmark", sex="male").sel(age=slice(55, 89))


def steps(fit, **options):
    """The cohort effect's mean past step, and draws of its mean step 10 to 30 years ahead."""
    future = fit.forecast(30, seed=SEED, **options).indices["gc"].isel(cohort=slice(-21, None))
    return fit.posterior["gc"].diff("cohort").mean().item(), future.diff("cohort").mean("cohort")


@pytest.mark.parametrize("clip", [0, 4])
def test_a_trend_moved_between_period_and_cohort_leaves_the_forecast_alone(danish_men, clip):
    class Unconstrained(APC):
        predictor = "ax + gc + kt"  # The term that is fitted first takes the trend.

        def components(self):
            return {"ax": Level(), "gc": Cohort(degree=0), "kt": Period()}

    fits = [bm.fit(danish_men, model(clip=clip), method="mle") for model in (APC, Unconstrained)]
    assert abs((fits[0].posterior["gc"] - fits[1].posterior["gc"]).diff("cohort").mean()) > 1e-3
    first, second = (fit.forecast(30, sources=(), draws=1).rates for fit in fits)
    np.testing.assert_allclose(first, second, rtol=1e-5)


def test_a_sampled_cohort_effect_keeps_its_trend(danish_men):
    past, future = steps(bm.fit(danish_men, RH(cohort_trend=True), method="laplace", draws=250, seed=SEED))
    assert past > 0.01
    # The forecast's drift weighs the first and last steps more than a plain mean does.
    assert_mean(future, past, slack=0.2 * past)


def test_england_and_wales_keeps_its_cohort_trend(shared):
    data = bm.datasets.load("england_wales").sel(age=slice(55, 89))
    past, future = steps(bm.fit(data, "rh", method="mle"), sources=(), draws=1)
    assert past == pytest.approx(-0.0034, abs=1e-4)
    assert future.item() == pytest.approx(past, rel=0.1)


def test_the_cohort_drift_has_the_standard_error_of_a_mean_of_correlated_steps(danish_men):
    fit = bm.fit(danish_men, "apc", method="mle")
    rho, sigma = (fit.posterior[name].item() for name in ("rho_gc", "sigma_gc"))
    lags = np.arange(fit.posterior.sizes["cohort"] - 1)
    covariance = sigma**2 / (1 - rho**2) * rho ** abs(lags - lags[:, None])
    assert_sd(steps(fit, sources=["drift"])[1], np.linalg.inv(covariance).sum() ** -0.5)


def test_renshaw_haberman_drops_a_cohort_trend_that_has_no_estimate(danish_men):
    with pytest.warns(bm.DataWarning, match="grow without bound.*cohort_trend=False"):
        fit = bm.fit(danish_men, "rh", method="mle")
    assert fit.diagnostics.converged
    assert fit.deviance == pytest.approx(bm.fit(danish_men, RH(cohort_trend=False), method="mle").deviance)
    ratio = fit.forecast(30, sources=(), draws=1).rates.isel(year=-1) / fit.rates.isel(year=-1)
    assert 0.25 < ratio.min() < ratio.max() < 1.25
    with pytest.warns(bm.ConvergenceWarning):
        bm.fit(danish_men, RH(cohort_trend=True), method="mle")
