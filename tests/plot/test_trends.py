import numpy as np
import pytest

import bayesmort as bm


def shown(ax):
    (mesh,) = ax.collections
    return mesh.get_array(), mesh.get_coordinates()[0, :-1, 0] + 0.5


@pytest.mark.parametrize("span", [1, 5])
def test_a_point_forecast_improves_by_the_loading_times_the_drift(denmark, span):
    fit = bm.fit(denmark, "cfm", method="mle", seed=1)
    forecast = fit.forecast(8, sources=(), draws=1)
    falls, years = shown(bm.plot.improvement(forecast, population="Denmark_male", span=span))
    assert years.tolist() == list(range(1995 + span, 2021))
    bx, kt, drift = (fit.posterior[name].values.ravel() for name in ("bx", "kt", "drift"))
    np.testing.assert_allclose(falls[:, -1], -np.expm1(bx * drift))
    np.testing.assert_allclose(falls[:, 0], -np.expm1(bx * (kt[span] - kt[0]) / span))


def test_the_step_from_the_fit_to_the_forecast_is_not_shown_as_improvement(denmark):
    fit = bm.fit(denmark, "cfm", method="mle", seed=1)
    fitted, observed = (
        shown(bm.plot.improvement(fit.forecast(8, sources=(), draws=1, jump_off=start))[0])[0]
        for start in ("fitted", "observed")
    )
    np.testing.assert_allclose(observed, fitted, atol=1e-6)


def test_a_fit_shows_the_past_of_its_forecast(fit, forecast):
    for past, whole in zip(bm.plot.improvement(fit), bm.plot.improvement(forecast), strict=True):
        falls, years = shown(past)
        assert years[-1] == 2012
        np.testing.assert_allclose(falls, shown(whole)[0][:, : len(years)])


def test_bad_arguments_are_refused(fit):
    with pytest.raises(bm.DataError, match="below the number of years, 18"):
        bm.plot.improvement(fit, span=18)
    with pytest.raises(ValueError, match="for 5%"):
        bm.plot.improvement(fit, limit=5)
    with pytest.raises(TypeError, match="Fit or a Forecast"):
        bm.plot.improvement(fit.data)
