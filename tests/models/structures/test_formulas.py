import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED
from tests.simulation import simulate

QUICK = {"method": "laplace", "draws": 100, "chains": 2, "seed": SEED}


@pytest.fixture(scope="module")
def data():
    return simulate("cfm", 0, populations=3)[0]


def cohort_effect(p):
    return p["gc"].sel(cohort=p["year"] - xr.DataArray(np.arange(65, 75), {"age": np.arange(65, 75)}))


CENTRED = xr.DataArray(np.arange(10) - 4.5, {"age": np.arange(65, 75)})
FORMULAS = {
    "lc": lambda p: p.ax + p.bx * p.kt,
    "additive": lambda p: p.ax + p.bx * p.kt + p.Ii,
    "multiplicative": lambda p: p.ax + p.bx * p.kt * p.Ii,
    "cfm": lambda p: p.ax + p.bx * p.kt,
    "joint-k": lambda p: p.ax + p.bx * p.kt,
    "acfm": lambda p: p.ax + p.bx * p.kt + p.bxi * p.kti,
    "cbd": lambda p: p.k1 + CENTRED * p.k2,
    "apc": lambda p: p.ax + p.kt + cohort_effect(p),
    "rh": lambda p: p.ax + p.bx * p.kt + cohort_effect(p),
    "m6": lambda p: p.k1 + CENTRED * p.k2 + cohort_effect(p),
    "m7": lambda p: p.k1 + CENTRED * p.k2 + (CENTRED**2 - 8.25) * p.k3 + cohort_effect(p),
    "plat": lambda p: p.ax + p.k1 - CENTRED * p.k2 + cohort_effect(p),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_fitted_rates_follow_the_published_formula_and_forecasts_continue_them(data, name):
    fit = bm.fit(data, name, **QUICK)
    growth = np.exp(FORMULAS[name](fit.posterior))
    # The CBD family is for the logit of q = m / (1 + m/2).
    expected = growth / (1 + growth / 2) if name in ("cbd", "m6", "m7") else growth
    np.testing.assert_allclose(fit.rates, expected.transpose(*fit.rates.dims), rtol=1e-9)
    first = fit.forecast(3).rates.isel(year=0).median(["chain", "draw"])
    recent = (data["deaths"] / data["exposure"]).isel(year=-1)
    assert abs(np.log(first / recent).mean()) < 0.06


def test_loadings_sum_to_one_and_indices_to_zero(data):
    posterior = bm.fit(data, "additive", **QUICK).posterior
    np.testing.assert_allclose(posterior["bx"].sum("age"), 1)
    np.testing.assert_allclose(posterior["kt"].sum("year"), 0, atol=1e-9)
    np.testing.assert_allclose(posterior["Ii"].sum("population"), 0, atol=1e-9)


@pytest.mark.parametrize("name", ["additive", "multiplicative", "joint-k", "acfm"])
def test_the_first_element_constraints_keep_the_predictor(data, name):
    fit = bm.fit(data, name, **QUICK)
    first = fit.parameters("first")
    np.testing.assert_allclose(first["kt"].isel(year=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.exp(FORMULAS[name](first)).transpose(*fit.rates.dims), fit.rates)


@pytest.mark.parametrize("name", ["lc", "apc"])
def test_a_single_population_model_fits_each_population_on_its_own(data, name):
    together = bm.fit(data, name, method="mle").rates.sel(population=["P1"])
    np.testing.assert_allclose(together, bm.fit(data.sel(population=["P1"]), name, method="mle").rates)


def test_the_acfm_reference_has_no_factor_of_its_own(data):
    own = bm.fit(data, bm.models.ACFM(reference="P1"), **QUICK).posterior["kti"]
    assert (own.sel(population="P1") == 0).all()
    assert (own.drop_sel(population="P1").std("year") > 0).all()
    with pytest.raises(bm.DataError, match="'Atlantis' is not among"):
        bm.fit(data, bm.models.ACFM(reference="Atlantis"))


def test_names_take_any_case_and_a_wrong_one_lists_the_choices(data):
    assert isinstance(bm.fit(data, "Li-Lee", method="mle").model, bm.models.ACFM)
    with pytest.raises(ValueError, match=r"acfm, additive.*joint-k"):
        bm.fit(data, "lee")


def test_cbd_warns_of_young_ages(data):
    with pytest.warns(bm.DataWarning, match="ages above 40"):
        bm.fit(data.assign_coords(age=data["age"] - 50), "cbd", method="mle")


def test_clipped_cohorts_do_not_reach_the_fit(data):
    changed = data.copy(deep=True)
    changed["deaths"][:, -1, :2] *= 3
    fits = [bm.fit(each, bm.models.APC(clip=2), method="mle") for each in (data, changed)]
    np.testing.assert_allclose(fits[0].rates, fits[1].rates)


def test_a_declared_structure_is_fitted_forecast_and_saved(data, tmp_path):
    class Tilted(bm.models.Structure):
        name = "tilted"
        predictor = "ax + k1 + tilt * k2"

        def components(self):
            period, tilt = bm.models.Period(), bm.models.Fixed(lambda age: age - 69.5)
            return {"ax": bm.models.Level(), "k1": period, "tilt": tilt, "k2": period}

    fit = bm.fit(data, Tilted(), **QUICK)
    p = fit.posterior
    np.testing.assert_allclose(np.exp(p.ax + p.k1 + CENTRED * p.k2), fit.rates.transpose(*p.ax.dims, "year"))
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_equal(bm.load(tmp_path / "fit.nc").forecast(5).rates, fit.forecast(5).rates)
