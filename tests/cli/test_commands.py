import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

CV = "--model additive,cfm --train 12 --horizon 2 --method mle"


@pytest.fixture
def book(tmp_path):
    lives = {"population": ["Denmark_female", "Denmark_male"], "age": [70, 61], "amount": [12_000, 9_000]}
    pd.DataFrame({**lives, "deferral": [0, 4]}).to_csv(tmp_path / "book.csv", index=False)
    return tmp_path / "book.csv"


def test_fit_saves_the_librarys_draws(saved_fit, csv):
    expected = bm.fit(bm.read(csv), "cfm", method="laplace", draws=250, seed=3)
    xr.testing.assert_allclose(bm.load(saved_fit).posterior, expected.posterior)


def test_fit_passes_on_the_models_options_and_shock_years(cli, csv, tmp_path):
    options = "--model Li-Lee --model-option reference=Denmark_male --shock-years 2003..2004 --method mle"
    assert cli("fit", csv, options, "--out", tmp_path / "new" / "fit.nc").status == 0
    fit = bm.load(tmp_path / "new" / "fit.nc")
    assert (fit.model, fit.shock_years) == (bm.models.ACFM(reference="Denmark_male"), (2003, 2004))


@pytest.mark.parametrize(("flag", "dynamics"), [("0,1,1", (0, 1, 1)), ("kt=auto", {"kt": "auto"})])
def test_forecast_follows_the_dynamics_and_names_the_order(cli, saved_fit, tmp_path, flag, dynamics):
    options = f"--horizon 4 --dynamics {flag} --seed 8 --draws 100 --levels 0.9 --out"
    result = cli("forecast", saved_fit, options, tmp_path)
    expected = bm.load(saved_fit).forecast(4, dynamics=dynamics, seed=8, draws=100)
    written = pd.read_csv(tmp_path / "forecast.csv")
    np.testing.assert_allclose(written["upper_90"], expected.summary([0.9])["upper_90"])
    assert f"{expected.dynamics['kt']} for kt" in result.out
    # The index that the populations share keeps its trend.
    assert expected.dynamics["kt"].startswith("ARIMA")
    assert ", 0, " not in expected.dynamics["kt"]


@pytest.mark.thorough
def test_cv_resumes_from_its_checkpoint_and_can_be_stacked(cli, csv, tmp_path, request):
    first = cli("cv", csv, CV, "--checkpoint", tmp_path / "kept", "--out", tmp_path / "cv")
    assert first.status == 0, first.err
    saved = bm.load(tmp_path / "cv" / "cv.nc")
    expected = bm.cross_validate(
        bm.read(csv), ["additive", "cfm"], train=12, horizon=2, method="mle", seed=saved.seed
    )
    written = pd.read_csv(tmp_path / "cv" / "scores_by_horizon.csv", index_col=["model", "horizon"])
    np.testing.assert_allclose(written, expected.scores("horizon").astype(float))
    assert pd.read_csv(tmp_path / "cv" / "folds.csv")["test_from"].tolist() == [2009, 2011] * 2

    stack = "--horizon 2 --draws 100 --save-draws --out"
    assert "Stacked from" in cli("forecast", tmp_path / "cv" / "cv.nc", stack, tmp_path / "stack").out
    xr.testing.assert_allclose(
        bm.load(tmp_path / "stack" / "forecast.nc").rates, saved.stack(2, draws=100).rates
    )

    request.getfixturevalue("no_sampling")
    assert first.out.startswith(cli("cv", csv, CV, "--checkpoint", tmp_path / "kept").out)


@pytest.mark.slow
def test_cv_on_a_dask_cluster_gives_the_same_scores(cli, csv):
    distributed = pytest.importorskip("distributed")
    here = cli("cv", csv, CV, "--seed 1")
    assert cli("cv", csv, CV, "--seed 1 --dask local").out == here.out
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert cli("cv", csv, CV, "--seed 1 --dask", cluster.scheduler_address).out == here.out
    assert "cfm" in here.out


def test_value_forecasts_as_far_as_the_youngest_life_needs(cli, saved_fit, book, tmp_path):
    options = "--interest 1=0.01,10=0.03 --valuation-year 2020 --frequency 12 --stress 0.1 --out"
    result = cli("value", book, saved_fit, options, tmp_path / "out")
    forecast = bm.load(saved_fit).forecast(2020 + 94 - 61 - 2012)
    expected = bm.value_book(book, forecast, {1: 0.01, 10: 0.03}, year=2020, frequency=12, stress=0.1)
    assert f"best estimate {expected.best_estimate:,.0f}" in result.out
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out" / "value.csv", index_col="risk"), expected.summary()
    )
    flows = pd.read_csv(tmp_path / "out" / "cash_flows.csv", index_col="year")["mean"]
    np.testing.assert_allclose(flows, expected.cash_flows.mean(["chain", "draw"]))
    assert flows.index[0] == 2020


def test_value_on_published_tables_claims_no_systematic_risk(cli, book, tmp_path, shared):
    options = "--interest 0.02 --valuation-year 2025"
    pairs = "Denmark_female=DAV2004R.female Denmark_male=DAV2004R.male"
    assert cli("value", book, pairs, options, "--out", tmp_path / "out").err == ""
    tables = {f"Denmark_{sex}": bm.tables.load(f"DAV2004R.{sex}") for sex in ("female", "male")}
    systematic = pd.read_csv(tmp_path / "out" / "value.csv", index_col="risk").loc["systematic"]
    assert systematic["mean"] == pytest.approx(bm.value_book(book, tables, 0.02, year=2025).best_estimate)
    assert systematic.drop("mean").isna().all()
    assert "All 2 populations of the book" in cli("value", book, "DAV2004R.male", options).err


def test_a_saved_fit_repeats_its_warnings_even_when_quiet(cli, table, book, tmp_path):
    table.rename(columns={"population": "region", "exposure": "population"}).to_csv(
        tmp_path / "a.csv", index=False
    )
    fitted = cli("fit", tmp_path / "a.csv", "--method mle --quiet --out", tmp_path / "fit.nc")
    valued = cli("value", book, tmp_path / "fit.nc", "--interest 0.02 --draws 1000 --quiet")
    assert (valued.status, valued.out) == (0, "")
    assert fitted.err.startswith("Warning: ")
    assert fitted.err in valued.err


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--seed 1 --seed=2", "--seed is given more than once"),
        ("--tune 500", "--tune 500 has no effect on cfm under --method mle."),
        ("--quiet", "neither shown nor written"),
        ("--likelihood poisson --model-option likelihood=binomial", "--likelihood overrides"),
    ],
)
def test_a_flag_without_effect_is_warned_of(cli, csv, flags, warning):
    result = cli("cv", csv, "--model cfm --train 14 --horizon 2 --method mle", flags)
    assert result.status == 0
    assert warning in result.err


@pytest.mark.thorough
def test_assumptions_reach_a_fit_and_a_stack_and_are_stated(cli, csv, tmp_path):
    shock = "--shock-years 2011..2012 --seed 1 --out"
    assert cli("fit", csv, "--model cfm --method mle", shock, tmp_path / "fit.nc").status == 0
    assert cli("cv", csv, CV, "--long-term-rate 60=0.02,90=0.01", shock, tmp_path).status == 0
    flags = (
        "--shock-half-life 2 --shock-probability 0.1 --shock-size 0.2 --loading -0.1 --convergence-years 3"
    )
    assumed = {"shock_half_life": 2, "shock_probability": 0.1, "shock_size": 0.2, "convergence_years": 3}
    rate = {60: 0.02, 90: 0.01}
    for file, method, more in (
        ("fit.nc", "forecast", "--long-term-rate 60=0.02,90=0.01"),
        ("cv.nc", "stack", ""),
    ):
        result = cli(
            "forecast", tmp_path / file, flags, more, "--horizon 4 --draws 50 --out", tmp_path / "out"
        )
        assert result.status == 0, result.err
        expected = getattr(bm.load(tmp_path / file), method)(4, draws=50, long_term_rate=rate, **assumed)
        written = pd.read_csv(tmp_path / "out" / "forecast.csv")
        np.testing.assert_allclose(written["mean"], expected.with_loading(-0.1).summary()["mean"])
        said = " ".join(result.out.split())
        assert all(
            words in said for words in ("halves every 2", "10% chance", "2.00% at 60", "Loading: -10%")
        )
        assert 2011 in pd.read_csv(tmp_path / "out" / "excess.csv")["year"].values
