import tracemalloc

import pytest

import bayesmort as bm


def test_a_forecast_that_could_not_be_loaded_is_not_saved(fit, path, monkeypatch):
    forecast = fit.forecast(10, draws=100)
    forecast.save(path)
    # The rates and the predictive draws are each within this limit, and together past it.
    monkeypatch.setenv("BAYESMORT_MAX_VALUES", "20000")
    with pytest.raises(bm.DataError, match=r"fewer draws.*BAYESMORT_MAX_VALUES"):
        forecast.save(path)
    with pytest.raises(bm.DataError, match=r"Open it lazily with xarray.*BAYESMORT_MAX_VALUES"):
        bm.load(path)


def test_too_many_draws_by_cells_are_refused_with_a_remedy(fit, monkeypatch):
    with pytest.raises(bm.DataError, match="fewer draws"):
        fit.forecast(10, draws=10**9)
    forecast = fit.forecast(20, draws=100)
    monkeypatch.setenv("BAYESMORT_MAX_VALUES", "20000")
    with pytest.raises(bm.DataError, match="Select populations, ages or years"):
        forecast.rates.mean()
    assert len(forecast.summary()) == 2 * 6 * 20


@pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
def test_saving_a_forecast_never_holds_its_draws_in_memory(path):
    data = bm.datasets.load("denmark").sel(age=slice(40, 89), year=slice(1990, 2012))
    forecast = bm.fit(data, "cfm", method="mle").forecast(40, draws=500)
    tracemalloc.start()
    try:
        forecast.save(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 3


def test_a_limit_that_is_no_number_is_refused(fit, path, monkeypatch):
    monkeypatch.setenv("BAYESMORT_MAX_VALUES", "lots")
    with pytest.raises(ValueError, match="BAYESMORT_MAX_VALUES must be a number"):
        fit.save(path)
