import numpy as np
import pytest

import bayesmort as bm
from bayesmort.report import names, sentences, tables
from bayesmort.report.longevity import Valuation
from tests.monte_carlo import SEED

PAYMENTS = {"interest": 0.02, "frequency": 1, "timing": "due", "indexation": 0.0}
LABEL = "<i>north</i>"


@pytest.fixture(scope="module")
def data():
    danes = bm.datasets.load("denmark").sel(year=slice(1995, None))
    return bm.group_ages(danes, [*range(60, 95, 5), np.inf]).assign_coords(population=[LABEL, "south"])


@pytest.fixture(scope="module")
def fit(data):
    return bm.fit(data, "additive", method="mle", seed=SEED)


@pytest.fixture(scope="module")
def cv(data):
    return bm.cross_validate(data, ["additive", "cfm"], train=12, horizon=3, method="mle", seed=SEED)


def test_the_planned_horizon_is_the_shortest_that_serves(data, fit):
    plan = Valuation.plan(data, None, 2025, PAYMENTS, {})
    values = plan.value(fit.forecast(plan.horizon, draws=1000), 2020)
    assert (values.age, values.last_age) == (65, 89)
    with pytest.raises(bm.DataError, match=f"horizon of {plan.horizon} years"):
        plan.value(fit.forecast(plan.horizon - 1, draws=1000), 2020)


def test_one_draw_gives_a_mean_and_no_claim_about_risk(data, fit):
    forecast = fit.forecast(30, draws=1)
    with pytest.warns(bm.DataWarning, match="too few"):
        values = Valuation.plan(data, None, None, PAYMENTS, {}).value(forecast, 2020)
    expected = forecast.cohort(1948).annuity(65, 0.02).values.ravel()
    shown = tables.annuities(values)
    assert shown["annuity"].tolist() == [f"{value:.2f}" for value in expected]
    assert set(shown["99.5% VaR"]) == {"unknown"}
    assert "99.5%" not in sentences.annuity(values)


def test_ages_with_a_gap_are_not_valued(data):
    gapped = data.drop_sel(age=70)
    with pytest.warns(bm.DataWarning, match="no rate for age 70"):
        assert Valuation.plan(gapped, None, None, PAYMENTS, {}) is None
    with pytest.raises(bm.DataError, match="no rate for age 70"):
        Valuation.plan(gapped, 65, None, PAYMENTS, {})


def test_the_sentences_quote_the_scores(cv):
    scores = cv.scores(of="log_rates").sort_values("crps")
    best, second = scores.index
    assert f"The {names.model(best)} model" in sentences.comparison(cv, best)
    assert f"{1 - scores['crps'][best] / scores['crps'][second]:.1%} below" in sentences.comparison(cv, best)
    assert f"95% intervals held {scores['coverage_95'][best]:.1%}" in sentences.calibration(cv, best)
    assert tables.scores(cv).index.tolist() == [best, second]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_intervals_that_miss_too_often_are_called_too_narrow(data):
    # No forecast foresees this jump, whatever the seed.
    data = data.assign(deaths=data["deaths"].where(data["year"] < 2010, 1.5 * data["deaths"]))
    cv = bm.cross_validate(data, "additive", train=12, horizon=3, method="mle", seed=SEED, sources=["noise"])
    assert cv.scores().loc["additive", "coverage_95"] < 0.6
    assert "too narrow" in sentences.calibration(cv, "additive")


def test_the_pace_of_improvement_is_that_of_the_drift(fit):
    drift = (fit.posterior["drift"] * fit.posterior["bx"].sel(age=slice(65, None))).mean().item()
    said = sentences.improvement(fit.forecast(20, draws=1, sources=[]))
    assert f"falling by {-np.expm1(drift):.1%} a year at ages 65 and over" in said


def test_results_display_in_a_notebook_with_labels_escaped(fit, cv):
    forecast = fit.forecast(3, draws=10)
    for result in (fit, forecast, cv, forecast.period(2014)):
        shown = result._repr_html_()
        assert "<table" in shown
        assert LABEL not in shown
        assert "mathjax_ignore" in shown
        assert "&lt;i&gt;north" in shown
