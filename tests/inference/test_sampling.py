import arviz
import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.fitting.api import fit_with
from bayesmort.inference import nuts
from bayesmort.inference.diagnostics import convergence, diagnose
from bayesmort.models.solving import Settings
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import STRUCTURES, simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0)[0]


@pytest.fixture(scope="module")
def fit(data):
    return bm.fit(data, seed=SEED, progress=False)


def test_r_hat_and_ess_are_those_of_arviz():
    rng = np.random.default_rng(1)
    draws = rng.standard_normal((4, 600, 4))[..., [0, 1, 2, 3, 0]]
    for at in range(1, 600):
        draws[:, at] += np.array([0, 0.5, 0.9, -0.4, 0.5]) * draws[:, at - 1]
    draws[0, :, 1] *= 2
    draws[..., 4] = draws[..., 4].round()
    posterior = xr.Dataset({"x": (("chain", "draw", "place"), draws)}, {"place": list("abcde")})
    rhat, ess = convergence(posterior)
    np.testing.assert_allclose(rhat["x"], arviz.rhat(posterior)["x"], rtol=1e-4)
    np.testing.assert_allclose(ess["x"], arviz.ess(posterior)["x"], rtol=0.01)
    verdict = diagnose(posterior, xr.Dataset())
    assert (verdict.converged, verdict.worst_rhat, verdict.worst_ess) == (False, "x[b]", "x[c]")


def test_a_divergence_is_never_convergence(fit):
    assert diagnose(fit.posterior, xr.Dataset({"diverging": False})).converged
    assert not diagnose(fit.posterior, xr.Dataset({"diverging": True})).converged


def test_a_short_run_warns_naming_a_parameter_and_a_remedy(data):
    with pytest.warns(bm.ConvergenceWarning, match=r"sample size of \w+.*raise draws") as caught:
        fit = bm.fit(data, draws=20, seed=SEED, progress=False)
    assert not fit.diagnostics.converged
    assert [option.name for option in caught[0].message.options][:2] == ["draws", "thin"]
    assert str(caught[0].message) in fit.warnings


def test_the_seed_fixes_the_draws_whatever_the_cores(data, fit):
    xr.testing.assert_identical(bm.fit(data, seed=SEED, cores=1, progress=False).posterior, fit.posterior)
    assert not bm.fit(data, seed=SEED + 1, progress=False).posterior.equals(fit.posterior)


def test_laplace_is_close_to_nuts(data, fit):
    exact, quick = fit.posterior, bm.fit(data, method="laplace", seed=SEED).posterior
    for name in ("ax", "bx", "kt", "Ii", "drift"):
        # The slack is for the approximation itself, which leaves out the scales' uncertainty.
        assert_mean(quick[name], exact[name], slack=0.05 * exact[name].std(["chain", "draw"]))
        assert_sd(quick[name], exact[name], slack=0.05)


def test_a_run_that_falls_short_is_extended_without_changing_the_number_of_draws(data, monkeypatch):
    # Trajectories of one step fall short whatever the seed.
    monkeypatch.setattr(nuts, "_depth_cap", lambda count: 1)
    fit = bm.fit(data, draws=500, seed=SEED, progress=False)
    assert fit.diagnostics.converged
    assert fit.diagnostics.thin > 1
    stats = fit.idata["sample_stats"]
    assert fit.posterior.sizes["draw"] == stats.sizes["draw"] == 500
    # The first run reached a depth of our own choosing, which is no cause for a warning.
    assert (stats["reached_max_treedepth"] & stats["depth_capped"]).any()
    assert not fit.warnings


def test_short_trajectories_for_draws_that_will_be_thinned_keep_the_posterior(data, fit):
    short = fit_with(data, fit.model, Settings(kept=1000), SEED + 1, ())
    assert short.idata["sample_stats"]["n_steps"].max() == 3
    assert short.diagnostics.converged
    # Had the stronger force changed the target, every spread would shrink by a few percent.
    mean, sd = fit.posterior.mean(["chain", "draw"]), fit.posterior.std(["chain", "draw"])
    names = ("ax", "bx", "kt", "dispersion_age")
    ours, theirs = (
        sum((z[name] ** 2).mean(mean[name].dims) for name in names)
        for z in ((each.posterior - mean) / sd for each in (short, fit))
    )
    assert_mean(ours, theirs)
    for name in (*names, "sigma"):
        assert_mean(short.posterior[name], fit.posterior[name])


def test_short_trajectories_that_fall_short_are_dropped(data, fit, monkeypatch):
    monkeypatch.setattr(nuts, "_SHORT_DEPTH", 1)
    again = fit_with(data, fit.model, Settings(kept=1000), SEED, ())
    assert again.diagnostics.converged
    assert again.idata["sample_stats"]["n_steps"].median() > 3


def test_the_tree_depth_is_kept(fit):
    stats = fit.idata["sample_stats"]
    assert (stats["n_steps"] < 2 ** (stats["tree_depth"] + 1)).all()
    assert (stats["n_steps"] >= 2 ** stats["tree_depth"] - 1).all()


@pytest.mark.parametrize(("draws", "category"), [(20, bm.ConvergenceWarning), (2500, RuntimeWarning)])
def test_reaching_the_maximum_tree_depth_is_warned_of(data, monkeypatch, draws, category):
    monkeypatch.setattr(nuts, "_MAX_TREE_DEPTH", 3)
    with pytest.warns(category, match="maximum tree depth") as caught:
        fit = bm.fit(data, draws=draws, thin=1, target_accept=0.9, seed=SEED, progress=False)
    count = int(fit.idata["sample_stats"]["reached_max_treedepth"].sum())
    assert f"{count:,} of {4 * draws:,} draws" in str(caught[0].message)


def real_data(name, shared):
    if name == "hmd":
        countries = ["AUT", "BEL", "CZE", "DNK", "NLD", "SWE"]
        data = bm.read_hmd(shared / "data/hmd", countries=countries, sex="male")
        return data.sel(age=slice(50, 89), year=slice(1970, 2019))
    return bm.datasets.load("denmark") if name == "denmark" else bm.datasets.load("spain_regions", sex=name)


def assert_converges(data, model):
    diagnostics = bm.fit(data, model, seed=SEED, progress=False).diagnostics
    assert diagnostics.max_rhat <= 1.01
    assert diagnostics.min_ess >= 400
    assert diagnostics.divergences == 0


@pytest.mark.filterwarnings("ignore:Mortality in")
def test_the_default_model_converges_on_the_spanish_regions(shared):
    assert_converges(real_data("male", shared), "additive")


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("name", ["male", "female", "denmark", "hmd"])
def test_every_structure_converges_on_real_data(shared, name, structure):
    assert_converges(real_data(name, shared), structure)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lc", "cbd", "apc", "rh", "m6", "m7", "plat"])
def test_the_stmomo_family_converges_on_england_and_wales(shared, model):
    assert_converges(bm.datasets.load("england_wales").sel(age=slice(55, 89)), model)
