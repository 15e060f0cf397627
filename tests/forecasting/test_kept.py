import numpy as np
import pytest

import bayesmort as bm
from bayesmort.forecasting import forecast as module
from bayesmort.forecasting.projection import Projection
from tests.monte_carlo import SEED
from tests.simulation import simulate


@pytest.fixture(scope="module")
def fit():
    return bm.fit(simulate("cfm", 0, populations=3, ages=5, years=9)[0], "cfm", method="mle", seed=SEED)


def rates(forecast):
    surface = forecast.rate_surface()
    return np.stack(list(surface.sweep(surface.years[2:], ["P2", "P0"])))


@pytest.mark.parametrize(("room", "simulates"), [(13, False), (4, False), (3, True)])
def test_a_kept_forecast_is_the_same_and_is_simulated_again_only_if_too_large(
    fit, monkeypatch, room, simulates
):
    plain, kept = (fit.forecast(4, draws=20).with_loading(-0.1) for _ in range(2))
    monkeypatch.setattr(module, "_KEPT_VALUES", room * 3 * 5 * 20)
    kept.keep_in_memory()
    np.testing.assert_array_equal(kept.predictive, plain.predictive)
    expected, calls, sweep = rates(plain), [], Projection.sweep
    monkeypatch.setattr(Projection, "sweep", lambda *given: calls.append(given) or sweep(*given))
    np.testing.assert_allclose(rates(kept), expected, rtol=1e-12)
    assert bool(calls) == simulates
