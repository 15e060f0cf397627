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
