import subprocess
import sys

import arviz
import numpy as np
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED
from tests.simulation import simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0, dispersion=2.0)[0]


@pytest.fixture(scope="module")
def fit(data):
    return bm.fit(data, seed=SEED, draws=500, chains=2, progress=False)


def test_the_deviance_is_poissons(data):
    fit = bm.fit(data, method="mle")
    deaths, expected = data["deaths"], fit.rates.squeeze() * data["exposure"]
    assert fit.deviance == pytest.approx(2 * (deaths * np.log(deaths / expected) - deaths + expected).sum())


def test_residuals_of_the_true_model_are_standard(fit):
    assert abs(fit.residuals.mean()) < 0.05
    assert fit.residuals.std() == pytest.approx(1, abs=0.06)


def test_replicates_scatter_like_the_data(data, fit):
    mean = fit.rates.mean(["chain", "draw"])
    scatter = ((fit.replicate(100, seed=SEED) - mean) ** 2).mean()
    assert scatter / ((data["deaths"] / data["exposure"] - mean) ** 2).mean() == pytest.approx(1, abs=0.15)


def test_the_summary_describes_the_draws(fit):
    row, drift = fit.summary(levels=[0.9]).loc["drift"], fit.posterior["drift"].values
    assert row["mean"] == pytest.approx(drift.mean())
    assert row["upper_90"] == pytest.approx(np.quantile(drift, 0.95))
    assert "converged: R-hat" in repr(fit)


def test_arviz_takes_the_fit_and_its_loo_prefers_the_true_model(data, fit):
    assert arviz.rhat(fit.idata)["drift"] < 1.02
    wrong = bm.fit(data, "multiplicative", method="laplace", seed=SEED, draws=500, chains=2)
    fits = {"true": fit, "wrong": wrong}
    ranking = arviz.compare({name: each.to_arviz(log_likelihood=True) for name, each in fits.items()})
    assert ranking.index[0] == "true"


def test_the_built_model_observes_every_cell(data):
    model = bm.build(data)
    assert [variable.name for variable in model.observed_RVs] == ["rate"]
    assert model.rvs_to_values[model["rate"]].data.size == data["deaths"].size
    assert {"ax", "bx", "kt", "drift", "sigma", "Ii"} <= set(model.named_vars)


def test_neither_the_data_nor_the_result_can_be_changed_by_accident(data, fit):
    assert "age_width" not in data.coords
    with pytest.raises(ValueError, match="read-only"):
        fit.posterior["kt"].values[:] = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gibbs"}, "method must be"),
        ({"draws": 0}, "draws"),
        ({"seed": -1}, "seed"),
        ({"target_accept": 80}, "between 0 and 1"),
        ({"likelihood": "normal"}, "likelihood must be"),
        ({"shock_years": [2020]}, "1990-2014"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        bm.fit(data, **options)


def test_life_tables_and_fits_import_no_slow_library_and_leave_arviz_whole():
    program = """
import sys, bayesmort as bm
data = bm.datasets.load("denmark").sel(age=slice(60, 64), year=slice(2000, None))
bm.fit(data, method="mle"), bm.fit(data, draws=20, tune=20, progress=False)
bm.LifeTable([0.5, 1], ages=[0, 1]).expectancy(0)
assert not (slow := {"pymc", "pytensor", "arviz", "matplotlib", "scipy.stats"} & set(sys.modules)), slow
assert sys.modules["nutpie.sample"].arviz.from_dict is sys.modules["arviz"].from_dict
"""
    subprocess.run([sys.executable, "-c", program], check=True)
