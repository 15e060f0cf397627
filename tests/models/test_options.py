"""Every option of every model changes the result, is refused, or warns that it has no effect."""

from dataclasses import fields
from functools import cache

import numpy as np
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED
from tests.simulation import simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.ForecastWarning", "ignore::bayesmort.ConvergenceWarning"
)
PUBLIC = [getattr(bm.models, name) for name in bm.models.__all__]
MODELS = [each for each in PUBLIC if issubclass(each, bm.models.Model) and "name" in vars(each)]
OTHER_VALUES = {
    "likelihood": ["poisson", "binomial", "negative-binomial"],
    "innovations": ["student"],
    "clip": [2],
    "reference": ["P1"],
    "deviations": ["random-walk"],
    "last_age": [68],
    "match_deaths": [False],
    "split": [68, 30],
    "errors": ["equal"],
    "trim": [0.05],
    "cohort_fade": [None],
    "linear": [True],
}
# Options whose default depends on the model or the method. Their two values must differ from each other.
PAIRS = {"link": ("log", "logit"), "origin": ("mean", "first"), "cohort_trend": (True, False)}


@cache
def dataset(populations):
    return simulate("cfm", 0, populations=populations, ages=6, years=10)[0]


def outcome(model, method, populations):
    """A forecast's draws and the residuals, or None if the model is refused or warns of an option."""
    try:
        sizes = {} if model().fitting_method(method) == "mle" else {"draws": 10, "chains": 1}
        fit = bm.fit(dataset(populations), model(), method=method, seed=SEED, **sizes)
    except ValueError as error:
        assert any(word in str(error) for word in ("prior", "negative binomial", "reference"))
        return None
    if any("has no effect" in warning for warning in fit.warnings):
        return None
    return np.append(fit.forecast(3, draws=10).predictive, fit.residuals.fillna(0))


def differ(first, second):
    return (
        first is None or second is None or first.shape != second.shape or not np.allclose(first, second, 1e-7)
    )


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize(
    ("method", "populations"),
    [("mle", 2), *(pytest.param(*case, marks=pytest.mark.slow) for case in [("laplace", 2), ("mle", 1)])],
)
@pytest.mark.parametrize("cls", MODELS)
def test_no_option_is_silently_ignored(cls, method, populations):
    def result(**options):
        return outcome(lambda: cls(**options), method, populations)

    default = result()
    assert default is not None
    for name in (option.name for option in fields(cls)):
        if name in PAIRS:
            assert differ(*(result(**{name: value}) for value in PAIRS[name])), name
        elif name == "priors":
            assert differ(default, result(priors={"sigma": bm.Prior("HalfNormal", sigma=0.01)}))
        else:
            assert all(differ(default, result(**{name: value})) for value in OTHER_VALUES[name]), name


@pytest.mark.parametrize(
    ("model", "populations", "option"),
    [
        (bm.models.Naive(innovations="student"), 2, "innovations='student'"),
        (bm.models.Naive(likelihood="poisson"), 2, "likelihood='poisson'"),
        (bm.models.ACFM(deviations="random-walk"), 1, "deviations='random-walk'"),
        (bm.models.Multiplicative(origin="first"), 1, "origin='first'"),
        (bm.models.GAMM(linear=True, cohort_fade=5), 1, "cohort_fade=5"),
        (bm.models.GAMM(split=30), 1, "split=30"),
    ],
    ids=str,
)
def test_an_option_without_effect_is_named(model, populations, option):
    with pytest.warns(bm.DataWarning, match=f"^{option} has no effect"):
        bm.fit(dataset(populations), model, method="mle")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["acfm", "joint-k", "multiplicative", "additive", "plat"])
def test_every_prior_that_a_model_lists_changes_its_posterior(model):
    def rates(**priors):
        return bm.fit(dataset(2), model, method="laplace", draws=10, chains=1, seed=SEED, priors=priors).rates

    with pytest.raises(ValueError, match="Its priors are") as refusal:
        rates(unknown=bm.Prior("Normal", mu=0, sigma=1))
    default = rates()
    for name in str(refusal.value).split("are ")[1].rstrip(".").split(", "):
        summing = name.startswith(("bx", "Ii", "dispersion_age"))
        prior = bm.Prior("ZeroSumNormal", sigma=0.01) if summing else bm.Prior("Normal", mu=0.1, sigma=0.3)
        prior = bm.Prior("Beta", alpha=2, beta=20) if name.startswith(("sigma", "rho")) else prior
        assert differ(default, rates(**{name: prior})), name
