import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import bayesmort as bm

HERE = Path(__file__).parent
figures = runpy.run_path(str(HERE / "make_fixtures.py"))["figures"]
FILES = [
    (listing.parent / f"{name}.nc", expected)
    for listing in sorted(HERE.glob("version_*/*/figures.json"))
    for name, expected in json.loads(listing.read_text()).items()
]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("path", "expected"), FILES, ids=[str(path.relative_to(HERE)) for path, _ in FILES])
def test_an_old_file_gives_the_figures_it_was_saved_with(path, expected):
    found = figures(bm.load(path))
    for name, value in expected.items():
        exact = name in ("model", "seed", "dynamics")
        assert found[name] == (value if exact else pytest.approx(value, rel=1e-9, abs=0)), name


@pytest.mark.parametrize("pymc", ["pymc5", "pymc6"])
def test_old_results_of_either_pymc_can_still_be_worked_with(pymc):
    fit = bm.load(HERE / "version_1" / pymc / "fit.nc")
    assert fit.model.priors == {"drift": bm.Prior("Normal", mu=-0.1, sigma=0.2)}
    assert fit.idata["sample_stats"]["diverging"].shape == (2, 5)
    last = fit.rates.sel(year=2012).mean(["chain", "draw"])
    np.testing.assert_allclose(fit.forecast(1).rates.mean(["chain", "draw", "year"]), last, rtol=0.25)
    cv = bm.load(HERE / "version_1" / pymc / "cross-validation.nc")
    assert cv.forecast("mine", 2).years == range(2012, 2013)


@pytest.mark.parametrize("pymc", ["pymc5", "pymc6"])
def test_an_old_gp_fit_still_forecasts_from_its_last_state(pymc):
    fit = bm.load(HERE / "version_2" / pymc / "gp.nc")
    observed = (fit.data["deaths"] / fit.data["exposure"]).sel(year=2012)
    ahead = fit.forecast(1, draws=100).rates.mean(["chain", "draw", "year"])
    # Chance deaths scatter the observed rates by about 5%.
    assert np.log(ahead / observed).pipe(abs).mean() < 0.08


@pytest.mark.parametrize("pymc", ["pymc5", "pymc6"])
def test_old_forecasts_keep_their_assumptions_and_loadings(pymc):
    forecast = bm.load(HERE / "version_2" / pymc / "assumed.nc")
    stated = " ".join(forecast.assumptions.values())
    for assumed in ("2011", "halves every 2 years", "10% chance", "2.00% at 60", "-20%"):
        assert assumed in stated
    assert set(forecast.excess(by="year")["year"]) == set(range(2011, 2016))
    scheme = bm.load(HERE / "version_2" / pymc / "scheme.nc")
    heavier = bm.load(HERE / "version_2" / pymc / "scheme-forecast.nc")
    for year in (2010, 2014):
        np.testing.assert_allclose(
            *(each.period(year).qx.sel(age=62) for each in (heavier, scheme.forecast.with_loading(0.1)))
        )
