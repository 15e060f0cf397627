"""No argument of `fit` is ignored in silence. `likelihood` and `priors` are tested as the models' options."""

import warnings

import pytest

import bayesmort as bm
from bayesmort.models.base import CLASSES
from tests.monte_carlo import SEED
from tests.simulation import simulate

BUILT_IN = [name for name, kind in CLASSES.items() if kind.__module__.startswith("bayesmort.")]
# The structures all go through the same solvers.
SLOW = [name for name in BUILT_IN if issubclass(CLASSES[name], bm.models.Structure) and name != "cfm"]
CHANGES = {
    "draws": 5,
    "chains": 3,
    "tune": 11,
    "thin": 2,
    "target_accept": 0.9,
    "shock_years": [1995],
}


@pytest.fixture(scope="module")
def data():
    return simulate("cfm", 0, populations=2, ages=5, years=10)[0]


def unused(call):
    """What a call returns, and the names of the arguments that it said would have no effect."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    said = [warning.message.args[0] for warning in caught if "no effect" in str(warning.message)]
    return result, [message.options[0].name for message in said]


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["nuts", pytest.param("laplace", marks=pytest.mark.slow), "mle"])
@pytest.mark.parametrize(
    "model", [pytest.param(name, marks=pytest.mark.slow if name in SLOW else ()) for name in BUILT_IN]
)
def test_an_argument_changes_the_posterior_or_is_warned_of(data, model, method):
    def fit(**change):
        options = {"draws": 4, "chains": 2, "tune": 10, "seed": SEED, "progress": False} | change
        return unused(lambda: bm.fit(data, model, method=method, **options).posterior)

    usual, _ = fit()
    for name, value in CHANGES.items():
        posterior, ignored = fit(**{name: value})
        assert posterior.equals(usual) == (name in ignored), name


def test_a_method_that_the_model_lacks_is_warned_of_and_the_defaults_are_not(data):
    assert unused(lambda: bm.fit(data, "classical-lc", method="laplace"))[1] == ["method"]
    assert unused(lambda: bm.fit(data, "classical-lc"))[1] == []


def test_cross_validation_warns_once_and_only_of_what_no_model_uses(data, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    options = {"train": 8, "horizon": 1, "draws": 50, "tune": 50, "seed": SEED}
    assert unused(lambda: bm.cross_validate(data, ["naive", "classical-lc"], **options))[1] == ["tune"]
