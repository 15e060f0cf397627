"""An operation that the translation does not know, as after an upgrade of PyMC."""

import numpy as np
import pytensor
import pytest

import bayesmort as bm
from bayesmort.inference.logp import translation
from tests.monte_carlo import SEED, assert_mean, assert_sd
from tests.simulation import simulate


@pytest.fixture(scope="module")
def data():
    return simulate("additive", 0, populations=2, ages=4, years=8, exposure=3e5)[0]


def fit_both_ways(data, monkeypatch, mode, **options):
    options |= {"seed": SEED, "progress": False}
    usual = bm.fit(data, **options)
    monkeypatch.delitem(translation._UNARY, "Exp")
    with (
        pytensor.config.change_flags(**mode),
        pytest.warns(RuntimeWarning, match="uses Exp.*PyMC compiles it"),
    ):
        return usual, bm.fit(data, **options)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_pymcs_density_takes_the_same_path_from_the_same_seed(data, monkeypatch):
    mode = {"cxx": "", "mode": "FAST_COMPILE"}
    usual, fallen = fit_both_ways(data, monkeypatch, mode, likelihood="poisson", draws=3, tune=3, chains=2)
    assert any("PyMC compiles it" in warning for warning in fallen.warnings)
    for name, draws in usual.idata["posterior"].data_vars.items():
        np.testing.assert_allclose(fallen.idata["posterior"][name], draws, atol=1e-3)


@pytest.mark.slow
def test_pymcs_compiled_density_gives_the_same_posterior(data, monkeypatch):
    usual, fallen = fit_both_ways(data, monkeypatch, {})
    assert fallen.diagnostics.converged
    for name, draws in usual.posterior.items():
        assert_mean(fallen.posterior[name], draws)
        assert_sd(fallen.posterior[name], draws)
