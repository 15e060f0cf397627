"""The tape and the fused kernels against PyTensor's own evaluation of the same PyMC model."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.fitting.api import prepare
from bayesmort.inference.laplace import approximate
from bayesmort.inference.libraries import pymc_builder
from bayesmort.inference.logp import Density, TapeBuilder
from bayesmort.inference.logp.interpreter import value_and_gradient
from bayesmort.models import Level, Loading, Period
from tests.monte_carlo import SEED
from tests.simulation import simulate

EVERY_PRIOR = {
    "drift_k1": bm.Prior("StudentT", nu=4, mu=0, sigma=1),
    "drift_k2": bm.Prior("Cauchy", alpha=0, beta=1),
    "drift_k3": bm.Prior("Laplace", mu=0, b=1),
    "sigma_k1": bm.Prior("HalfNormal", sigma=1),
    "sigma_k2": bm.Prior("HalfStudentT", nu=3, sigma=1),
    "sigma_k3": bm.Prior("HalfCauchy", beta=1),
    "sigma_gc": bm.Prior("Gamma", alpha=2, beta=30),
    "rho_gc": bm.Prior("Beta", alpha=2, beta=2),
}
MODELS = [
    bm.models.Additive(priors={"sigma": bm.Prior("InverseGamma", alpha=3, beta=1)}),
    bm.models.Multiplicative(link="logit", priors={"sigma": bm.Prior("Exponential", lam=2)}),
    bm.models.CFM(likelihood="poisson", innovations="student"),
    bm.models.JointK(likelihood="binomial"),
    bm.models.ACFM(),
    bm.models.ACFM(deviations="random-walk", likelihood="negative-binomial"),
    bm.models.RH(clip=1),
    bm.models.M7(priors=EVERY_PRIOR),
]


class CommonAges(bm.models.MultiPopulation):
    name = "common-ages"
    predictor = "ax + bx * kt + k2"

    def components(self):
        own = {"by_population": True}
        return {"ax": Level(**own), "bx": Loading(), "kt": Period(**own), "k2": Period(origin="first")}


OTHERS = [
    bm.models.LC(priors={"drift": bm.Prior("Uniform", lower=[-3, -2, -1], upper=[1, 2, 3])}),
    bm.models.CBD(),
    bm.models.APC(likelihood="negative-binomial"),
    bm.models.M6(innovations="student"),
    bm.models.Plat(likelihood="binomial"),
    bm.models.ACFM(reference="P1", link="logit"),
    CommonAges(),
]
pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


def awkward_data(**options):
    data, _ = simulate("cfm", 0, **{"populations": 3, "ages": 5, "years": 9, "exposure": 150.0} | options)
    data["deaths"][0, 1, 2], data["deaths"][1, 0, 0], data["deaths"][2, 2, 2] = np.nan, 0, 2.5
    data["deaths"][1, -1, 0] = np.nan  # This population lacks the first cohort.
    return data


def assert_same_as_pymc(build):
    import pytensor

    builder, ours = build(pymc_builder()), Density(build(TapeBuilder))
    model, names = builder.pymc_model, [*builder.reported, *builder.latent_names]
    with pytensor.config.change_flags(cxx=""):
        density, variables = model.logp(), model.replace_rvs_by_values([model[name] for name in names])
        outputs = [density, *variables, *pytensor.grad(density, model.value_vars)]
        function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    shapes = [start.shape for start in build(TapeBuilder).starts.values()]

    def reference(point):
        parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        given = zip(model.value_vars, parts, shapes, strict=True)
        value, *rest = function({variable.name: part.reshape(shape) for variable, part, shape in given})
        return value, np.concatenate([np.ravel(slope) for slope in rest[len(names) :]]), rest[: len(names)]

    constant, rng = reference(ours.start)[0] - ours(ours.start)[0], np.random.default_rng(SEED)
    # The widest steps take the predictor far past ±30.
    for spread in (0.01, 0.3, 3, 8):
        step = spread * rng.standard_normal(len(ours.start)) * np.where(ours.is_variance, 0.1, 1)
        point = ours.start + step
        (value, gradient), (expected, slopes, variables) = ours(point), reference(point)
        assert value + constant == pytest.approx(expected, rel=1e-9)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-7, atol=1e-9 * abs(slopes).max())
        solution = ours.solution(point[None, None])
        for name, values in zip(names, variables, strict=True):
            found = (solution.posterior if name in builder.reported else solution.latent)[name]
            np.testing.assert_allclose(found[0, 0], values, rtol=1e-9, atol=1e-10, strict=True)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "model",
    [*MODELS, *(pytest.param(model, marks=pytest.mark.slow) for model in OTHERS)],
    ids=lambda model: model.name,
)
def test_the_value_and_gradient_are_those_of_pytensor_even_at_extreme_rates(model):
    assert_same_as_pymc(prepare(awkward_data(), model, "nuts").build)


@pytest.mark.slow
def test_so_are_those_of_a_scheme():
    reference = bm.fit(bm.datasets.load("denmark").sel(age=slice(50, 97)), "cfm", method="mle").forecast(3)
    experience = bm.experience_data(bm.datasets.simulated_scheme()[0], start="2005-01-01", end="2012-12-31")
    assert_same_as_pymc(bm.fit_experience(experience, reference, seed=SEED, progress=False)._model.build)


def centred_errors(data, model, spreads):
    """The centred density's errors in value and in gradient, so many standard deviations from its anchor."""
    density, rng = Density(prepare(data, model, "nuts").build(TapeBuilder)), np.random.default_rng(SEED)
    approximation = approximate(density, rng)
    program, gradient = density.near(approximation.mean), np.empty(len(density.start))
    for spread in spreads:
        point = approximation.mean + spread * (approximation.draw(rng, 1)[0] - approximation.mean)
        value, (expected, slopes) = value_and_gradient(*program, point, gradient), density(point)
        size = 1 + abs(expected - density(approximation.mean)[0])
        yield abs(value - expected) / size, abs(gradient - slopes).max() / abs(slopes).max()


@pytest.mark.parametrize("exposure", [150.0, 1e7])
@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("model", [bm.models.ACFM, bm.models.RH])
def test_the_centred_likelihood_is_the_full_one_near_and_far(model, link, exposure):
    data = awkward_data(ages=11, exposure=exposure)
    errors = np.array(list(centred_errors(data, model(link=link), [1, 1, 1, 2, 4, 10, 30])))
    assert errors.max() < 3e-5
    assert errors.max() > 1e-9, "the centred likelihood was not used"


@pytest.mark.parametrize("probability", [0.6, 0.9999])
def test_the_centred_likelihood_holds_where_most_die(probability):
    data = awkward_data(exposure=1e4)
    qx = data["deaths"] / data["exposure"]
    qx[:, -1] = probability
    data = data.assign(qx=qx, weight=data["exposure"]).drop_vars(["deaths", "exposure"])
    model = bm.models.CFM(likelihood="binomial")
    assert np.max(list(centred_errors(data, model, [1, 1, 3, 10, 30, 100]))) < 3e-5
