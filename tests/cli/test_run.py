import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.commands import run
from bayesmort.cli.parser import parse
from bayesmort.cli.terminal import Terminal
from bayesmort.forecasting.projection import Projection
from tests.monte_carlo import SEED

MARKUP, FORMULA = "<script>alert(1)</script> $x_$", "=1+1/../../up"
OPTIONS = "--model additive,cfm --method laplace --draws 250 --interest 0.03 --frequency 12 --horizon 10"


@pytest.fixture(scope="module")
def done(cli, table, tmp_path_factory):
    """One whole run, on awkward labels and with a missing cell."""
    folder = tmp_path_factory.mktemp("run")
    labels = table["population"].map({"Denmark_female": MARKUP, "Denmark_male": FORMULA})
    table.assign(population=labels).drop(index=3).to_csv(folder / "deaths.csv", index=False)
    result = cli("run", folder / "deaths.csv", OPTIONS, f"--seed {SEED} --out", folder / "out")
    assert result.status == 0, result.err
    return result, folder / "out", bm.load(folder / "out" / "fit.nc")


def test_the_scores_are_the_librarys_and_the_best_model_is_fitted(done):
    _, out, fit = done
    with pytest.warns(bm.DataWarning):
        cv = bm.cross_validate(
            fit.data, ["additive", "cfm"], train=10, method="laplace", draws=250, seed=SEED
        )
    written = pd.read_csv(out / "scores.csv", index_col="model")
    np.testing.assert_allclose(written, cv.scores().astype(float))
    quantities = pd.read_csv(out / "scores_by_quantity.csv", index_col=["of", "model"])
    np.testing.assert_allclose(quantities.loc["annuity"], cv.scores(of="annuity").astype(float))
    ranking = pd.read_csv(out / "ranking.csv", index_col="model")
    assert fit.model.name == cv.scores(of="log_rates")["crps"].idxmin() == ranking.index[0]
    np.testing.assert_allclose(ranking["crps"], written["crps"][ranking.index])


def test_the_forecast_is_the_librarys_and_as_long_as_asked(done):
    _, out, fit = done
    for name, of in (("forecast.csv", "rates"), ("predictive.csv", "predictive")):
        written, expected = pd.read_csv(out / name), fit.forecast(10).summary(of=of)
        numbers = expected.columns.drop("population")
        np.testing.assert_allclose(written[numbers], expected[numbers])
        assert set(written["measure"]) == {"mx"}


def test_the_values_follow_the_cohort_beyond_the_horizon(done):
    result, out, fit = done
    forecast = fit.forecast(30)
    annuity = bm.risk_summary(forecast.cohort(1948).annuity(65, 0.03, frequency=12))
    written = pd.read_csv(out / "annuity.csv")
    np.testing.assert_allclose(
        written[["mean", "lower_95", "var_99.5"]], annuity[["mean", "lower", "var_99.5"]]
    )
    lives = pd.read_csv(out / "life_expectancy.csv").groupby(["basis", "year"])["mean"]
    for key, life in ((("cohort", 2013), forecast.cohort(1948)), (("period", 2022), forecast.period(2022))):
        np.testing.assert_allclose(lives.get_group(key), life.expectancy(65).mean(["chain", "draw"]))
    page = (out / "report.html").read_text(encoding="utf-8")
    for mean, lower, upper in annuity[["mean", "lower", "upper"]].to_numpy():
        assert f"{mean:.2f} ({lower:.2f} to {upper:.2f})" in result.out
        assert f"{mean:.2f} ({lower:.2f} to {upper:.2f})" in page


def test_every_warning_is_printed_kept_and_at_the_top_of_the_report(done):
    result, out, fit = done
    warnings = re.findall("^Warning: (.*)", result.err, re.MULTILINE)
    assert any("left out of the fit" in warning for warning in warnings)
    assert any("left out of the fit" in warning for warning in fit.warnings)
    top = html.unescape((out / "report.html").read_text(encoding="utf-8").partition("<main>")[0])
    for warning in warnings:
        assert warning in top
        assert warning in (out / "run.txt").read_text(encoding="utf-8").partition("Data:")[0]


def test_the_report_is_whole_and_self_contained(done):
    _, out, fit = done
    page = (out / "report.html").read_text(encoding="utf-8")
    assert len(re.findall("<h2>", page.partition("<main>")[2])) == 9
    assert page.count('src="data:image/png;base64,') == 8
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]{1,9})', page))
    assert fit.data.attrs["read"].splitlines()[0] in html.unescape(page)


def test_labels_stay_text(done):
    _, out, _ = done
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert html.escape(MARKUP) in page
    for name in ("forecast.csv", "annuity.csv", "life_expectancy.csv", "scores_by_population.csv"):
        assert set(pd.read_csv(out / name)["population"]) == {MARKUP, f"'{FORMULA}"}
    assert sorted(path.name for path in out.parent.iterdir()) == ["deaths.csv", "out"]


def test_a_short_series_by_mle_that_starts_after_65_can_be_reproduced(cli, csv, tmp_path):
    (tmp_path / "scores.csv").write_text("from an earlier run")
    (tmp_path / "notes.txt").write_text("the user's")
    result = cli("run", csv, "--where year=2008.. --where age=75.. --method mle --out", tmp_path)
    assert result.status == 0, result.err
    assert "5 years are too few to cross-validate" in result.err
    assert "the values are for age 75" in result.err
    assert "lacks the figure" not in result.err
    assert not (tmp_path / "scores.csv").exists()
    assert (tmp_path / "notes.txt").exists()

    fit = bm.load(tmp_path / "fit.nc")
    expected = fit.forecast(30).cohort(2013 - 75).annuity(75, 0.02).mean(["chain", "draw"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "annuity.csv")["mean"], expected)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    command = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))
    assert command[:3] == ["bayesmort", "run", str(csv)]
    assert command[-2:] == ["--seed", str(fit.seed)]


def test_ages_that_end_before_65_are_forecast_but_not_valued(cli, tmp_path):
    result = cli("run denmark --sex male --where age=40..49 --where year=2004.. --method mle --out", tmp_path)
    assert result.status == 0, result.err
    assert "the rates end at age 49" in result.err
    assert result.out.startswith("Data: Denmark; ages 40 to 49; 2004-2012; males")
    assert not (tmp_path / "annuity.csv").exists()
    assert set(pd.read_csv(tmp_path / "scores.csv")["model"]) == {"lc", "gp", "naive"}
    assert pd.read_csv(tmp_path / "forecast.csv")["year"].max() == 2042


@pytest.mark.slow
def test_the_demo_converges_with_a_short_summary(cli, tmp_path):
    result = cli(f"run denmark --seed {SEED} --out", tmp_path)
    assert result.status == 0, result.err
    assert bm.load(tmp_path / "fit.nc").diagnostics.converged
    assert len(result.out.splitlines()) < 35


def test_the_oldest_ages_do_not_choose_the_model(monkeypatch):
    edges = [*range(40, 100, 5), np.inf]
    data = bm.group_ages(bm.datasets.load("denmark").sel(year=slice(2000, None)), edges)
    errors, sweep = iter([np.r_[[1] * 11, 1.6], np.r_[[1.3] * 7, [1] * 5]]), Projection.sweep

    def biased(self, *arguments, **options):
        error = next(errors) if options.get("predictive") else 1
        return (rates * error for rates in sweep(self, *arguments, **options))

    monkeypatch.setattr(Projection, "sweep", biased)
    models = {"wrong at 95+": "cfm", "wrong below 75": "cfm"}
    cv = bm.cross_validate(data, models, train=10, horizon=3, method="mle", seed=1)
    assert cv.compare().index[0] == "wrong below 75"
    assert run._best(cv, Terminal()) == "wrong at 95+"


def test_a_run_through_the_pandemic_says_what_it_chose_and_what_depends_on_it(cli, table, tmp_path):
    late = table.assign(year=table["year"] + 10)
    late.loc[late["year"] >= 2020, "deaths"] *= 1.25
    late.to_csv(tmp_path / "late.csv", index=False)
    result = cli("run", tmp_path / "late.csv", "--model cfm,additive --method mle --seed 1 --out", tmp_path)
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.shock_years == (2020, 2021, 2022)
    assert "--no-shock-years" in result.out
    assert pd.read_csv(tmp_path / "folds.csv")["test_to"].max() == 2019
    with pytest.warns(bm.ForecastWarning):
        undeclared = bm.fit(fit.data, fit.model, method="mle", seed=1).forecast(30)
    written = pd.read_csv(tmp_path / "sensitivity.csv", index_col="basis")
    expected = undeclared.cohort(1958).annuity(65, 0.02).mean(["chain", "draw"])
    np.testing.assert_allclose(written.loc["No shock years", "annuity"], expected)
    assert written.index.nunique() == 3
    yearly = pd.read_csv(tmp_path / "life_expectancy_by_year.csv", index_col="year")
    assert yearly.index.unique().tolist() == list(range(2007, 2053))
    expected = fit.forecast(30).period(2040).expectancy(65).mean(["chain", "draw"])
    np.testing.assert_allclose(yearly.loc[2040, "mean"], expected)
    observed = fit.forecast(30).period(2020, past="observed").expectancy(65).mean(["chain", "draw"])
    np.testing.assert_allclose(yearly.loc[2020, "mean"], observed)
    assert yearly.loc[[2022, 2023], "source"].unique().tolist() == ["observed", "forecast"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Denmark (men)" in page


@pytest.mark.parametrize(
    ("flags", "given"),
    [
        ("--where year=..2019 --where age=50..", set()),
        ("--where year=1900..", {"year"}),
        ("--train 40 --where age=0..110", {"year", "age"}),
        ("--last-age 105", {"age"}),
    ],
)
def test_only_a_first_year_or_a_last_age_overrides_the_choice(flags, given):
    assert run._ranges_given(parse(["run", "denmark", "--out", "x", *flags.split()])) == given
