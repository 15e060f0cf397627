import inspect
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.validation import task
from tests.monte_carlo import SEED

pytestmark = pytest.mark.filterwarnings("error::FutureWarning", "error::DeprecationWarning:bayesmort")
PREDICTED = ["mean", "median", "lower_80", "upper_80", "lower_95", "upper_95"]


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning", "ignore::bayesmort.ForecastWarning")
@pytest.mark.parametrize(
    ("models", "options"),
    [
        (["acfm", "naive", "classical-lc"], {"jump_off": "observed"}),
        (["additive"], {"method": "nuts", "draws": 50, "chains": 2, "tune": 50, "sources": None}),
    ],
)
def test_corrupting_the_test_years_changes_no_fit_and_no_forecast(data, quick, models, options):
    corrupt = data.copy(deep=True)
    corrupt.deaths[..., 13:] *= np.random.default_rng(0).uniform(0.1, 9, (2, 5, 3))
    corrupt.exposure[..., 13:] *= 7
    clean, spoilt = (quick(part, models, train=13, **options) for part in (data, corrupt))
    pd.testing.assert_frame_equal(
        clean.predictions(stacked=True)[PREDICTED],
        spoilt.predictions(stacked=True)[PREDICTED],
        check_exact=True,
    )
    for model in models:
        assert clean.parameters(model, 1).equals(spoilt.parameters(model, 1))
    assert (spoilt.scores()["mse"] > 100 * clean.scores()["mse"]).all()


def test_a_rolling_window_forgets_the_years_before_it(data, quick):
    corrupt = data.copy(deep=True)
    corrupt.deaths[..., :3] *= 1.2
    clean, spoilt = (quick(part, window="rolling").scores("fold") for part in (data, corrupt))
    assert (clean["mse"] == spoilt["mse"]).tolist() == [False, True]


def test_a_fold_is_the_ordinary_fit_of_its_training_years(cv):
    fit = bm.fit(cv.data.sel(year=slice(2010)), "additive", method="mle")
    pd.testing.assert_frame_equal(cv.parameters("additive", 2), fit.summary())
    kept = cv.forecast("additive", 2)
    again = fit.forecast(3, seed=kept.seed, draws=1000, sources=kept.sources)
    xr.testing.assert_identical(kept.predictive, again.predictive)


def test_a_models_scores_depend_on_the_seed_but_not_on_its_company(cv, quick):
    assert quick(cv.data, "naive", train=8).scores().equals(cv.scores().loc[["naive"]])
    assert not quick(cv.data, "naive", train=8, seed=SEED + 1).scores().equals(cv.scores().loc[["naive"]])


def test_the_true_model_covers_simulated_data_at_about_its_level(simulate, quick):
    data = simulate(3, range(1960, 2020))
    scores = quick(data, train=30, horizon=2, step=3).scores().loc["cfm"]
    assert 0.68 < scores["coverage_80"] < 0.92
    assert scores["coverage_95"] > 0.88


@pytest.mark.parametrize(("dynamics", "name"), [((0, 1, 1), "ARIMA(0, 1, 1)"), ({"kt": "auto"}, "ARIMA(")])
def test_the_dynamics_reach_the_folds_and_the_stack(data, quick, dynamics, name):
    cv = quick(data, train=13, dynamics=dynamics)
    assert cv.forecast("cfm", 1).dynamics["kt"].startswith(name)
    assert cv.stack(2, draws=10).dynamics["kt"].startswith(name)


def test_a_declared_shock_is_tested_but_bends_no_later_fit(data, quick):
    shocked = data.copy(deep=True)
    shocked.deaths.loc[{"year": 2012}] *= 2
    calm, hit = (quick(part, shock_years=[2012], shock_half_life=0).predictions() for part in (data, shocked))
    np.testing.assert_allclose(hit["mean"], calm["mean"])
    running_off = quick(shocked, shock_years=[2012]).predictions()
    assert (running_off["mean"] / hit["mean"])[hit["year"] == 2013].min() > 1.2
    assert (hit.query("year == 2012")["pit"] == 1).all()


def test_a_folds_warning_reaches_the_user_with_its_place(data, quick):
    data.deaths.loc[{"year": 2012}] *= 2
    with pytest.warns(UserWarning) as caught:
        cv = quick(data)
    assert any("In fold 2 of cfm: Mortality in 2012" in str(warning.message) for warning in caught)
    assert "shock_years=[2012]" in cv.diagnostics.loc[("cfm", 2), "warnings"]


def test_a_population_that_starts_late_joins_the_folds_that_can_fit_it(data, quick):
    data.deaths[1, :, :9] = np.nan
    with pytest.warns(bm.DataWarning) as caught:
        cells = quick(data).scores(["fold", "population"]).loc["cfm", "cells"]
    assert any("In fold 1 of cfm: 'north': fewer than 3" in str(warning.message) for warning in caught)
    assert cells.to_dict() == {(1, "south"): 15, (2, "south"): 15, (2, "north"): 15}


def test_a_failed_fold_is_reported_and_left_out_for_every_model(data, quick, fits):
    def spoil(model, year):
        if (model, year) == ("cfm", 2009) or model == "additive":
            raise np.linalg.LinAlgError("singular")

    fits.before = spoil
    with pytest.warns(bm.ConvergenceWarning, match=r"cfm in fold 1; additive in fold 1, 2 \(.*singular"):
        cv = quick(data, ["cfm", "naive", "additive"])
    with pytest.warns(bm.ConvergenceWarning, match="compare cfm, naive on 1 of 2 folds"):
        scores, ranks = cv.scores(), cv.compare()
    np.testing.assert_array_equal(scores["cells"], [30, 30, np.nan])
    np.testing.assert_array_equal(ranks["rank"], [1, 2, np.nan])
    assert cv.weights["additive"] == 0
    assert cv.diagnostics["scored"].tolist() == [False, True, False, True, False, False]
    assert "singular" in repr(cv)
    with pytest.raises(ValueError, match="Fold 1 of cfm failed"):
        cv.forecast("cfm", 1)
    with pytest.raises(bm.DataError, match=r"Every fold failed.*singular"):
        quick(data, "additive")


def test_an_unconverged_fold_is_reported_wherever_its_scores_are(data, quick):
    with pytest.warns(bm.ConvergenceWarning, match=r"Not converged.*cfm in fold 1.*sample size of \w+"):
        cv = quick(data, train=13, method="nuts", draws=20, chains=2, tune=30)
    assert not cv.diagnostics["converged"].any()
    for method in (cv.scores, cv.compare, cv.predictions):
        with pytest.warns(bm.ConvergenceWarning, match="Not converged"):
            method()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["cfm", "cfn"]}, "Unknown model"),
        ({"models": ["cfm", "CFM"]}, "twice"),
        ({"models": {"stacked": "cfm"}}, "stacked"),
        ({"models": []}, "at least one"),
        ({"models": ["cfm", bm.models.ACFM(reference="east")]}, "not among"),
        ({"models": ["cfm", bm.models.ClassicalLC(last_age=75)]}, "group the ages"),
        ({"train": 2}, "3 or more"),
        ({"method": "mcmc"}, "method must be"),
        ({"levels": [80]}, "between 0 and 1"),
        ({"dynamics": "arima"}, "dynamics must be"),
        ({"sources": ["luck"]}, "sources must be"),
        ({"shock_years": [2020]}, "among the data's years"),
        ({"executor": "dask"}, "executor must be"),
        ({"method": "laplace", "priors": {"drifts": bm.Prior("Normal", mu=0, sigma=1)}}, "drifts"),
    ],
)
def test_bad_arguments_fail_before_any_fit(data, quick, fits, options, message):
    with pytest.raises(ValueError, match=message):
        quick(data, **options)
    assert not fits


def test_too_many_test_cells_are_refused_before_any_fit(data, quick, fits, monkeypatch):
    monkeypatch.setenv("BAYESMORT_MAX_VALUES", "10000")
    with pytest.raises(bm.DataError, match="fewer folds or models"):
        quick(data)
    assert not fits


@pytest.mark.parametrize(
    ("model", "method", "draws", "made"),
    [("gp", "nuts", 1000, 200), ("cfm", "laplace", 1000, 200), ("gp", "laplace", 30, 120)],
)
def test_a_fold_makes_no_more_independent_draws_than_it_keeps(data, monkeypatch, model, method, draws, made):
    counts, real = [], task.estimate_of
    monkeypatch.setattr(task, "FORECAST_DRAWS", 200)
    monkeypatch.setattr(task, "estimate_of", lambda fit: counts.append(real(fit).count) or real(fit))
    bm.cross_validate(data, model, train=15, horizon=1, method=method, draws=draws, seed=SEED, progress=False)
    assert counts == [made]


def test_labels_stay_text(data, quick, tmp_path):
    cv = quick(data, {"../<b>": "naive"}, train=13, checkpoint=tmp_path / "folds")
    assert "../&lt;b&gt;" in cv._repr_html_()
    assert [path.parent for path in tmp_path.rglob("*.nc")] == [tmp_path / "folds"]


CHANGES = {
    "train": 12,
    "horizon": 2,
    "window": "rolling",
    "step": 1,
    "seed": SEED + 1,
    "levels": [0.5],
    "shock_years": [2009],
    "likelihood": "binomial",
    "dynamics": (1, 1, 0),
    "jump_off": "observed",
    "sources": ["shocks"],
    "transient_shocks": True,
    "long_term_rate": 0.05,
}
UNUSED_BY_MLE = {"draws": 50, "chains": 2, "tune": 50, "thin": 2, "target_accept": 0.9}


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
def test_every_option_changes_the_scores_or_says_that_it_does_not(data, quick):
    elsewhere = {
        "annuity_age",
        "shock_half_life",
        "convergence_years",
        "data",
        "models",
        "method",
        "priors",
        "executor",
        "checkpoint",
        "progress",
    }
    assert set(inspect.signature(bm.cross_validate).parameters) == {*CHANGES, *UNUSED_BY_MLE, *elsewhere}
    quick = partial(quick, sources=("drift", "shocks", "noise"))  # The misfit is slow to fit.
    usual = quick(data).scores()
    changed = {name: quick(data, **{name: value}).scores() for name, value in CHANGES.items()}
    assert [name for name, scores in changed.items() if scores.equals(usual)] == []
    for first, name, value in (
        ("shock_years", "shock_half_life", 9),
        ("long_term_rate", "convergence_years", 1),
    ):
        assert not quick(data, **{first: CHANGES[first], name: value}).scores().equals(changed[first])
    with pytest.warns(bm.DataWarning, match="no effect on cfm under method='mle'") as caught:
        quick(data, **UNUSED_BY_MLE)
    assert [warning.message.options[0].name for warning in caught] == list(UNUSED_BY_MLE)
