"""What holds for every plot."""

import subprocess
import sys
from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

import bayesmort as bm
from tests.monte_carlo import SEED

# Broken mathtext, which raises when it is drawn, and a label that legends would hide.
AWKWARD = ["$\\frac{$ plan", "_US$ and C$"]


@pytest.fixture(scope="module")
def calls(denmark, cv):
    data = denmark.assign_coords(population=AWKWARD)
    fit = bm.fit(data, "cfm", method="mle")
    forecast = fit.forecast(3, draws=20)
    shocked = bm.fit(data, "cfm", method="mle", shock_years=[2012]).forecast(3, draws=20)
    draws = xr.DataArray(np.arange(2000.0).reshape(2, -1), {"population": AWKWARD}, ("population", "draw"))
    scheme = bm.fit_experience(data.isel(year=[-1]), forecast, draws=500, seed=SEED, progress=False)
    book, table = pd.DataFrame({"age": [99], "amount": [1]}), bm.LifeTable([0.5, 1], ages=[99, 100])
    comparison = bm.compare_bases(book, dict.fromkeys([*AWKWARD, "$a$"], table), 0)
    return {
        "bases": (1, lambda **ax: bm.plot.bases(comparison, **ax)),
        "cash_flows": (1, lambda **ax: bm.plot.cash_flows(bm.value_book(book, table, 0), **ax)),
        "experience": (2, lambda **ax: bm.plot.experience(scheme, **ax)),
        "calibration": (1, lambda **ax: bm.plot.calibration(cv, **ax)),
        "cohort": (2, lambda **ax: bm.plot.cohort(forecast, 1940, **ax)),
        "data": (2, lambda **ax: bm.plot.data(data, **ax)),
        "excess": (2, lambda **ax: bm.plot.excess(shocked, **ax)),
        "folds": (1, lambda **ax: bm.plot.folds(cv, **ax)),
        "forecast": (2, lambda **ax: bm.plot.forecast(forecast, **ax)),
        "improvement": (2, lambda **ax: bm.plot.improvement(forecast, **ax)),
        "indices": (1, lambda **ax: bm.plot.indices(forecast, **ax)),
        "life_expectancy": (1, lambda **ax: bm.plot.life_expectancy(forecast, **ax)),
        "map": (1, lambda **ax: bm.plot.map({"Madrid": 1}, title=AWKWARD[0], label=AWKWARD[1], **ax)),
        "parameters": (2, lambda **ax: bm.plot.parameters(fit, ["ax", "dispersion_population"], **ax)),
        "predictive_check": (2, lambda **ax: bm.plot.predictive_check(fit, draws=20, **ax)),
        "residuals": (2, lambda **ax: bm.plot.residuals(fit, **ax)),
        "scores": (1, lambda **ax: bm.plot.scores(cv, **ax)),
        "tables": (2, lambda **ax: bm.plot.tables(forecast, period=2013, by="population", **ax)),
        "value": (2, lambda **ax: bm.plot.value(draws, title=AWKWARD[0], **ax)),
    }


@pytest.mark.parametrize("name", bm.plot.__all__)
def test_labels_stay_text_and_settings_stay_as_they_were(calls, name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("show was called"))
    before = dict(mpl.rcParams)
    figure = np.ravel(calls[name][1]())[0].figure
    figure.draw_without_rendering()
    assert dict(mpl.rcParams) == before
    assert not [text for text in figure.findobj(Text) if is_math_text(text.get_text())]
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.legends, *figure.texts)]
    assert not any(one.padded(-1).overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize("name", bm.plot.__all__)
def test_given_axes_are_used_and_returned(calls, name):
    count, call = calls[name]
    figure, axes = plt.subplots(count)
    assert np.array_equal(call(ax=axes), axes)
    assert plt.get_fignums() == [figure.number]
    assert not figure.legends
    assert all(ax.has_data() and (ax.get_xlabel() or name == "map") for ax in np.ravel(axes))


def test_a_label_with_a_leading_underscore_is_in_the_legend(calls):
    (legend,) = calls["life_expectancy"][1]().figure.legends
    assert [text.get_text().replace("\\$", "$") for text in legend.get_texts()[:2]] == AWKWARD


def test_a_fit_that_has_not_converged_says_so_on_its_plots(denmark, fit, read):
    with pytest.warns(bm.ConvergenceWarning):
        short = bm.fit(denmark, "cfm", draws=10, tune=10, chains=2, thin=1, seed=SEED, progress=False)
    for axes in (bm.plot.parameters(short), bm.plot.forecast(short.forecast(2))):
        assert "Not converged" in read.words(axes)
    assert "Not converged" not in read.words(bm.plot.parameters(fit))


def test_very_many_panels_still_have_one_scale():
    rates = np.outer(np.arange(1, 27), [0.001, 0.002])[..., None]
    coords = {"population": [f"p{at}" for at in range(26)], "age": [60, 61], "year": [2000]}
    axes = bm.plot.data(xr.DataArray(rates, coords, name="mx"))
    ((low, high),) = {ax.get_ylim() for ax in axes}
    assert low < rates.min() < rates.max() < high


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, bayesmort; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
