"""Maximum likelihood against the R packages CvmortalityMult and StMoMo."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore:Mortality in")
R_NAMES = {
    "additive": "additive",
    "multiplicative": "multiplicative",
    "cfm": "CFM_weighted",
    "joint-k": "joint-K_weighted",
}


@pytest.fixture(scope="module", params=["male", "female"])
def spain(request, shared):
    def table(name):
        return pd.read_csv(shared / "reference/multipop" / name).query(f"sex == '{request.param}'")

    deviances = table("fit_summary.csv").set_index("model")["deviance_lx_weighted"]
    return bm.datasets.load("spain_regions", sex=request.param), deviances, table("params.csv")


@pytest.mark.parametrize("name", R_NAMES)
def test_the_deviance_and_parameters_are_those_of_r(spain, name):
    data, deviances, parameters = spain
    fit = bm.fit(data, name, method="mle")
    assert fit.diagnostics.converged
    assert fit.deviance == pytest.approx(deviances[R_NAMES[name]], rel=1e-7)
    ours = fit.parameters("first").squeeze(["chain", "draw"])
    groups = parameters.query(f"model == '{R_NAMES[name]}'").groupby("parameter")
    assert {"ax", "bx", "kt"} <= set(groups.groups)
    for parameter, rows in groups:
        np.testing.assert_allclose(ours[parameter].values.ravel(), rows["value"], atol=2e-4)


def test_every_structure_is_lee_carter_for_one_population(spain):
    data, deviances, _ = spain
    for name in (*R_NAMES, "acfm", "lc"):
        fit = bm.fit(data.sel(population=["Spain"]), name, method="mle")
        assert fit.deviance == pytest.approx(deviances["LC"], rel=1e-7)


def test_acfm_is_no_worse_than_r_and_says_where_it_has_no_maximum(spain, recwarn):
    data, deviances, _ = spain
    fit = bm.fit(data, "acfm", method="mle")
    assert 0.99 * deviances["ACFM"] < fit.deviance <= deviances["ACFM"]
    complaints = [str(w.message) for w in recwarn if w.category is bm.ConvergenceWarning]
    assert fit.diagnostics.converged != bool(complaints)
    assert all("LaRioja" in complaint for complaint in complaints)


def test_the_stmomo_family_has_the_deviances_of_r(shared):
    data = bm.datasets.load("england_wales").sel(age=slice(55, 89))
    reference = pd.read_csv(shared / "reference/annuity/stmomo_ew_summary.csv")
    assert len(reference) == 16
    classes = {name.upper(): getattr(bm.models, name) for name in bm.models.__all__}
    for row in reference.itertuples():
        model = classes[row.model.split("_")[0].upper()](link=row.link, clip=row.clip)
        fit = bm.fit(data, model, method="mle")
        assert fit.diagnostics.converged, row.model
        assert fit.deviance == pytest.approx(row.deviance, rel=1e-6), row.model
