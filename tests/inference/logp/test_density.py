"""The fused kernel against PyTensor's own evaluation of the same PyMC model."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.fitting.api import prepare
from bayesmort.inference.logp import Density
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


def plain(model):
    import pytensor

    with pytensor.config.change_flags(cxx=""):
        density = model.logp()
        outputs = [density, *pytensor.grad(density, model.value_vars)]
        function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
        shapes = {name: value.shape for name, value in model.initial_point(0).items()}

    def evaluate(point):
        parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
        value, *slopes = function({n: p.reshape(shapes[n]) for n, p in zip(shapes, parts, strict=True)})
        return value, np.concatenate([np.ravel(slope) for slope in slopes])

    return evaluate


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_the_value_and_gradient_are_those_of_pytensor_even_at_extreme_rates(model):
    data, _ = simulate("cfm", 0, populations=3, ages=5, years=9, exposure=150.0)
    data["deaths"][0, 1, 2], data["deaths"][1, 0, 0], data["deaths"][2, 2, 2] = np.nan, 0, 2.5
    problem = prepare(data, model, "nuts")
    builder = problem.build()
    ours = Density(builder, fused=model.likelihood != "negative-binomial")
    reference, rng = plain(builder.pymc_model), np.random.default_rng(SEED)
    constant = reference(ours.start)[0] - ours(ours.start)[0]
    # The widest steps take the predictor far past ±30.
    for spread in (0.01, 0.3, 3, 8):
        point = ours.start + spread * rng.standard_normal(len(ours.start)) * np.where(
            ours.is_variance, 0.1, 1
        )
        (value, gradient), (expected, slopes) = ours(point), reference(point)
        assert value + constant == pytest.approx(expected, rel=1e-9)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-7, atol=1e-9 * abs(slopes).max())
