"""Scores of life expectancy, of the annuity and of log rates, against the folds' own draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules

import bayesmort as bm

OTHERS = ("log_rates", "life_expectancy", "annuity")
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")


@pytest.fixture(scope="module")
def danes():
    return bm.datasets.load("denmark").sel(age=slice(63, 72), year=slice(1997, 2012))


@pytest.fixture(scope="module")
def scored(danes, quick):
    return quick(danes, ["cfm", "naive"])


def rates_of(cv, model, fold):
    """The observed rates and the predictive draws, over (..., population, age, year)."""
    draws = cv.forecast(model, fold).predictive.sel(age=slice(65, None))
    observed = (cv.data.deaths / cv.data.exposure).sel(year=draws.year, age=draws.age)
    return observed.values, draws.values[0]


def years_lived(rates):
    alive = np.exp(-rates.cumsum(-2))
    return 0.5 + alive[..., :-1, :].sum(-2) + 0.5 * alive[..., -1, :]


def annuity(rates):
    alive = np.exp(-np.diagonal(rates, axis1=-2, axis2=-1).cumsum(-1))
    return 1 + alive @ 1.02 ** -np.arange(1.0, alive.shape[-1] + 1)


@pytest.mark.parametrize(("of", "value"), [("life_expectancy", years_lived), ("annuity", annuity)])
def test_values_are_scored_on_the_joint_draws(scored, of, value):
    observed, draws = map(value, rates_of(scored, "cfm", 2))
    observed, draws = observed.ravel(), draws.reshape(len(draws), -1)
    cells = scored.predictions(of=of).query("model == 'cfm' and fold == 2")
    lower, upper = np.quantile(draws, [0.1, 0.9], axis=0)
    crps = scoringrules.crps_ensemble(observed, draws.T, estimator="nrg", backend="numpy")
    np.testing.assert_allclose(cells[["observed", "lower_80", "crps"]].T, [observed, lower, crps])
    scores = scored.scores("fold", of=of).loc["cfm", 2]
    assert scores["coverage_80"] == np.mean((lower <= observed) & (observed <= upper))
    assert set(cells["horizon"]) == ({3} if of == "annuity" else {1, 2, 3})


def test_log_rates_are_scored_as_the_logs_of_the_draws_are(scored):
    observed, draws = map(np.log, rates_of(scored, "cfm", 2))
    crps = scoringrules.crps_ensemble(observed, np.moveaxis(draws, 0, -1), backend="numpy")
    cells = scored.predictions(of="log_rates").query("model == 'cfm' and fold == 2 and age >= 65")
    np.testing.assert_allclose(cells["observed"], observed.ravel())
    # 199 quantiles stand for the 1,000 draws.
    np.testing.assert_allclose(cells["mean"], draws.mean(0).ravel(), atol=0.01 * draws.std(0).max())
    assert cells["crps"].mean() == pytest.approx(crps.mean(), rel=0.01)


@pytest.mark.parametrize("counts", [True, False])
def test_cells_without_deaths_keep_their_place_among_the_log_rates(simulate, quick, counts):
    data = simulate(exposure=400)
    data["deaths"][0, 0, -1] = 0
    rates = data.deaths / data.exposure
    cv = quick(data if counts else rates.to_dataset(name="mx"), train=13, method="mle")
    cells = cv.predictions(of="log_rates")
    assert len(cells) == 30
    assert np.isfinite(cells["crps"]).all()
    least = 1 / 400 if counts else rates[0].where(rates[0] > 0).min().item()
    assert cells["observed"][2] == pytest.approx(np.log(least / 2))


def test_a_stack_mixes_the_values_of_its_models(scored):
    cells = scored.predictions(of="life_expectancy", stacked=True).query("fold == 1")
    wide = cells.pivot(index=["population", "year"], columns="model")
    np.testing.assert_allclose(wide["mean", "stacked"], wide["mean"][["cfm", "naive"]].mean(axis=1))
    ends = wide["upper_95"][["cfm", "naive"]]
    assert wide["upper_95", "stacked"].between(ends.min(axis=1), ends.max(axis=1)).all()


def test_checkpoints_and_saved_files_keep_every_score(danes, quick, tmp_path):
    first, resumed = (quick(danes, train=13, annuity_age=70, checkpoint=tmp_path / "folds") for _ in range(2))
    first.save(tmp_path / "cv.nc")
    assert set(first.predictions(of="annuity")["age"]) == {70}
    for again in (resumed, bm.load(tmp_path / "cv.nc")):
        for of in OTHERS:
            pd.testing.assert_frame_equal(
                again.scores(of=of, stacked=True), first.scores(of=of, stacked=True)
            )
    with pytest.raises(bm.DataError, match="differ in: annuity_age"):
        quick(danes, train=13, checkpoint=tmp_path / "folds")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_file_of_the_first_release_says_what_it_lacks():
    old = bm.load(Path(__file__).parents[1] / "storage/version_1/pymc5/cross-validation.nc")
    assert old.scores(of="log_rates")["crps"].between(0.01, 0.2).all()
    with pytest.raises(bm.DataError, match=r"first release.*Run the cross-validation again"):
        old.scores(of="annuity")


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_a_missing_rate_costs_only_the_values_that_need_it(danes, quick):
    data = danes.copy(deep=True)
    data["deaths"].loc["Denmark_male", 66, 2011] = np.nan
    data["deaths"].loc["Denmark_female", 71, 2011] = np.nan
    data["deaths"].loc[:, 72, 2010:] = np.nan
    cv = quick(data, train=13)
    assert cv.predictions(of="annuity")["population"].tolist() == ["Denmark_female"]
    assert cv.predictions(of="life_expectancy")["year"].tolist() == [2010, 2012] * 2


def test_ages_that_make_no_life_table_are_scored_as_rates_alone(danes, quick):
    cv = quick(danes.drop_sel(age=68), train=13)
    assert cv.scores()["cells"].item() == 54
    with pytest.raises(bm.DataError, match="no rate for age 68"):
        cv.scores(of="life_expectancy")
    with pytest.raises(ValueError, match="annuity_age must be from 63 to 72"):
        quick(danes, annuity_age=80)


def test_age_groups_give_nearly_the_values_of_single_ages(quick):
    single = bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(1997, 2012))
    fine, coarse = (quick(data, train=13) for data in (single, bm.group_ages(single, range(60, 95, 5))))
    for of in ("life_expectancy", "annuity"):
        np.testing.assert_allclose(*(cv.predictions(of=of)["observed"] for cv in (fine, coarse)), rtol=0.005)
