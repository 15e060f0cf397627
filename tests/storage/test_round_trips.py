import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.forecasting.options import Options

pytestmark = pytest.mark.filterwarnings("ignore:The rates end at age 65")
same = xr.testing.assert_identical


def assert_same_forecast(first, second):
    for name in ("rates", "predictive", "indices", "data"):
        same(getattr(first, name), getattr(second, name))
    for year in (2005, first.years[-1]):
        same(first.period(year).qx, second.period(year).qx)
    assert first.summary().equals(second.summary())
    assert repr(first) == repr(second)


def change_the_forecasting_code(monkeypatch):
    monkeypatch.setattr(Options, "rng", lambda self, *key: np.random.default_rng([7, *key]))
    monkeypatch.setattr("bayesmort.forecasting.projection._POINT_ESTIMATE_DRAWS", 123)
    monkeypatch.setattr("bayesmort.validation.stacking._EQUAL_YEARS", 0.1)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning", "ignore::bayesmort.ForecastWarning")
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (
            bm.models.ACFM(reference="Denmark_male", priors={"drift": bm.Prior("Normal", mu=0, sigma=1)}),
            "nuts",
        ),
        ("apc", "mle"),
        ("gp", "laplace"),
        ("naive", "laplace"),
        (bm.models.ClassicalLC(last_age=64), "mle"),
    ],
    ids=["acfm", "apc", "gp", "naive", "classical-lc"],
)
def test_a_loaded_fit_is_the_same_and_forecasts_the_same_draws(data, again, model, method):
    fit = bm.fit(data, model, method=method, draws=20, tune=30, chains=2, shock_years=[2011], progress=False)
    loaded = again(fit)
    for name in ("posterior", "data", "rates"):
        same(getattr(loaded, name), getattr(fit, name))
    assert (loaded.model, loaded.seed, loaded.warnings) == (fit.model, fit.seed, fit.warnings)
    assert repr(loaded) == repr(fit)
    same(loaded.forecast(3, draws=40).predictive, fit.forecast(3, draws=40).predictive)


def test_a_forecast_survives_being_saved_twice_over_its_own_file(fit, again):
    forecast = fit.forecast(4, draws=30, dynamics=(0, 1, 0), exposure=500, sources=["shocks", "noise"])
    loaded = again(again(forecast))
    assert_same_forecast(loaded, forecast)
    assert loaded.uncertainty().equals(forecast.uncertainty())


def test_a_stacked_forecast_round_trips(cv, again):
    stack = cv.stack(4, draws=30)
    assert_same_forecast(again(stack), stack)


def test_a_cross_validation_round_trips(cv, again):
    loaded = again(cv)
    for read in (
        lambda cv: cv.predictions(stacked=True),
        bm.CrossValidation.compare,
        lambda cv: cv.diagnostics,
    ):
        pd.testing.assert_frame_equal(read(loaded), read(cv), check_exact=True)
    assert (loaded.models, loaded.folds, repr(loaded)) == (cv.models, cv.folds, repr(cv))
    assert_same_forecast(loaded.forecast("cfm", 2), cv.forecast("cfm", 2))
    same(loaded.stack(2, draws=10).rates, cv.stack(2, draws=10).rates)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_a_failed_fold_is_still_reported_after_loading(data, again):
    gappy = data.where(data.year > 2006)
    with pytest.warns(bm.ConvergenceWarning):
        cv = bm.cross_validate(gappy, "cfm", train=9, horizon=2, method="mle")
    with pytest.warns(bm.ConvergenceWarning, match="Failed: cfm in fold 1 "):
        assert again(cv).scores()["cells"].item() == 24


def test_a_saved_forecast_keeps_its_numbers_when_the_forecasting_code_changes(fit, path, monkeypatch):
    forecast = fit.forecast(2)
    forecast.save(path)
    rates, table = forecast.rates, forecast.cohort(1949).qx
    change_the_forecasting_code(monkeypatch)
    assert not fit.forecast(2, draws=4000).rates.equals(rates)
    same(bm.load(path).rates, rates)
    same(bm.load(path).cohort(1949).qx, table)


def test_saved_scores_outlast_the_forecasting_code_and_a_folds_new_draws_say_so(cv, path, monkeypatch):
    cv.save(path)
    table = cv.compare(stacked=True)
    change_the_forecasting_code(monkeypatch)
    loaded = bm.load(path)
    assert loaded.compare(stacked=True).equals(table)
    with pytest.warns(bm.ForecastWarning, match="not the draws that were scored"):
        loaded.forecast("cfm", 1)


def test_plain_xarray_and_a_strict_json_parser_read_a_file(fit, path):
    forecast = fit.forecast(2, draws=5)
    forecast.save(path)
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(tree["forecast/rates"].transpose(*forecast.rates.dims), forecast.rates)
    fit.save(path)
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(tree["data/deaths"], fit.data["deaths"])
        settings = json.loads(tree.attrs["settings"], parse_constant=pytest.fail)
        assert (tree.attrs["format_version"], settings["model"]["name"], settings["seed"]) == (2, "cfm", 1)
        assert json.loads(tree.attrs["library_versions"])["numpy"] == np.__version__


@pytest.mark.parametrize("labels", [["", "nan"], ["Ærø/東京 ", "=1+1\n"], ["1", "1.0"]])
def test_odd_labels_and_attributes_come_back_as_they_were(data, again, labels):
    odd = data.assign_coords(population=labels, urban=("population", [True, False]), release=3)
    odd = odd.assign_attrs(note=None, read={"sheet": [1, 2]})
    odd["deaths"] = odd["deaths"].assign_attrs(scale_factor=10, missing_value=odd["deaths"].values[0, 0, 0])
    odd["year"] = odd["year"].assign_attrs(units="days since 2000-01-01")
    fit = bm.fit(odd, "cfm", method="mle")
    same(again(fit).data, fit.data)
    forecast = fit.forecast(1, draws=2)
    same(again(forecast).rates, forecast.rates)


def test_what_would_not_come_back_is_refused_at_saving(data, path):
    class Nameless(bm.models.CFM):
        pass

    cases = [
        (data.assign_coords(region=("population", np.array(["east", None]))), "cfm"),
        (data.assign_coords(read=np.datetime64("2020-01-01")), "cfm"),
        (data.assign_attrs(source=path), "cfm"),
        (data, Nameless()),
    ]
    for odd, model in cases:
        with pytest.raises(bm.DataError, match="cannot be saved"):
            bm.fit(odd, model, method="mle").save(path)
    assert not list(path.parent.iterdir())
