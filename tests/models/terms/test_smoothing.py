"""The scales of a loading's prior, which are estimated before sampling."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.terms import age
from tests.monte_carlo import assert_share
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")


@pytest.fixture
def roughness_found(monkeypatch):
    found, estimate = [], age.empirical_bayes_scales
    monkeypatch.setattr(
        age, "empirical_bayes_scales", lambda *a, **k: found.append(estimate(*a, **k)) or found[-1]
    )

    def of(seed, exposure, rough):
        data, rng = simulate("cfm", 0, 1, 35, 30, exposure)[0], np.random.default_rng(seed)
        loading = np.linspace(1.3, 0.7, 35) + rng.normal(0, rough, 35)
        logs = np.linspace(-5, -3, 35)[:, None] + np.outer(loading, np.linspace(0.12, -0.12, 30))
        data["deaths"][:] = rng.poisson(exposure * np.exp(logs))
        bm.fit(data, "lc", method="laplace", chains=1, draws=10, seed=1)
        return found[-1][1]

    return of


def test_the_noise_of_few_deaths_does_not_pass_for_a_rough_loading(roughness_found):
    assert_share([roughness_found(seed, 700.0, 0) > 0.1 for seed in range(20)], 0.01)


def test_many_deaths_show_a_loading_that_is_rough(roughness_found):
    assert roughness_found(0, 1e6, 0.4) >= 0.2
