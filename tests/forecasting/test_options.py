"""Every option of a forecast changes it, is refused, or warns that it has no effect."""

import warnings
from functools import cache

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.base import CLASSES
from tests.monte_carlo import SEED

MAIN = ("gp", "cfm", "acfm", "naive")
BUILT_IN = [name for name, kind in CLASSES.items() if kind.__module__.startswith("bayesmort.")]
CHANGES = [
    {"dynamics": (1, 1, 0)},
    {"dynamics": {"Denmark_male": (1, 0, 0)}},
    {"jump_off": "observed"},
    {"jump_off": "fitted"},
    {"transient_shocks": False},
    {"sources": ["drift"]},
    {"exposure": 100},
    {"draws": 7},
    {"seed": SEED + 1},
]


@cache
def fitted(model):
    data = bm.datasets.load("denmark").sel(age=slice(65, 72), year=slice(1995, None))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bm.fit(data, model, method="laplace", chains=1, draws=20, seed=SEED)


@pytest.mark.filterwarnings("ignore::bayesmort.ForecastWarning")
@pytest.mark.parametrize(
    "model", [pytest.param(name, marks=() if name in MAIN else pytest.mark.slow) for name in BUILT_IN]
)
def test_no_option_is_silently_ignored(model):
    usual = fitted(model).forecast(3)
    assert not any("no effect" in warning for warning in usual.warnings[len(fitted(model).warnings) :])
    for change in CHANGES:
        forecast = fitted(model).forecast(3, **change)
        warned = any("has no effect here" in warning for warning in forecast.warnings)
        same = usual.predictive.shape == forecast.predictive.shape and np.allclose(
            usual.predictive, forecast.predictive
        )
        is_default = fitted(model).method == "mle" and change in CHANGES[3:5]
        assert is_default or same == warned, change


@pytest.mark.parametrize(
    ("model", "options", "name"),
    [
        ("cfm", {"dynamics": {"Denmark_male": "auto"}}, "dynamics"),
        ("gp", {"dynamics": {"Denmark_male": "auto"}}, "dynamics"),
        ("naive", {"dynamics": "auto"}, "dynamics"),
        ("cfm", {"dynamics": (0, 1, 0), "transient_shocks": False}, "transient_shocks"),
        ("cfm", {"exposure": 100, "sources": ["drift"]}, "exposure"),
    ],
)
def test_an_option_without_effect_is_named(model, options, name):
    with pytest.warns(bm.ForecastWarning, match=f"^{name} has no effect"):
        fitted(model).forecast(3, **options)


def test_sexes_that_cross_are_warned_of():
    data = bm.datasets.load("denmark").sel(age=slice(60, 79), year=slice(1990, None))
    with pytest.warns(bm.ForecastWarning, match=r"men outlive women in Denmark in \d+% of the draws"):
        bm.fit(data, "lc", method="mle", seed=SEED).forecast(80)
    assert not any(
        "outlive" in warning for warning in bm.fit(data, "cfm", method="mle").forecast(80).warnings
    )
