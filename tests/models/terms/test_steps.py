import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode

import bayesmort as bm
from bayesmort.models.terms import steps
from tests.monte_carlo import SEED, assert_mean, assert_sd


def fund(share):
    """Danish men's rates, with the noise of a population that is this share of their number."""
    data = bm.datasets.load("denmark", sex="male").sel(age=slice(70, 89), year=slice(1998, None))
    deaths = np.random.default_rng(1).poisson(share * data["deaths"]).astype(float)
    return data.assign(deaths=data["deaths"].copy(data=deaths), exposure=share * data["exposure"])


def samples_waves(data, model):
    return any(variable.name.endswith("_waves") for variable in bm.build(data, model).free_RVs)


@pytest.mark.parametrize("model", ["lc", "cbd"])
def test_a_small_fund_converges_without_a_longer_run(model):
    assert bm.fit(
        fund(0.02), model, thin=1, target_accept=0.85, seed=SEED, progress=False
    ).diagnostics.converged


def density_and_values(model, names):
    """From a point on the sampler's scale to its log density and the named variables, by PyMC alone."""
    outputs = [model.logp(), *model.replace_rvs_by_values([model[name] for name in names])]
    function = pytensor.function(model.value_vars, outputs, mode=Mode("py", None), on_unused_input="ignore")
    return lambda point: function(*(point[variable.name] for variable in model.value_vars))


@pytest.mark.thorough
@pytest.mark.parametrize(
    "drift", [bm.Prior("Normal", mu=-0.02, sigma=0.01), bm.Prior("Laplace", mu=0, b=0.1)]
)
def test_waves_and_plain_steps_give_the_same_posterior(monkeypatch, drift):
    """The densities differ by just the Jacobian. Draws would not do: plain steps stick in their funnel."""
    data, models = fund(1).isel(year=slice(7)), []
    for threshold, waves in ((0, False), (np.inf, True)):
        monkeypatch.setattr(steps, "_MIN_SIGNAL_TO_NOISE", threshold)
        models.append(bm.build(data, bm.models.CBD(priors={"drift_k1": drift})))
        assert ("k1_waves" in models[-1].named_vars) == waves
    plain, rotated = (density_and_values(model, ["k1", "k2", "drift_k1", "drift_k2"]) for model in models)
    shapes = {variable.name: variable.type.shape for variable in models[1].value_vars}
    changed = [name for name in shapes if name not in {variable.name for variable in models[0].value_vars}]
    rng = np.random.default_rng(SEED)

    def as_plain(point):
        _, k1, k2, drift_k1, drift_k2 = rotated(point)
        found = {"k1_steps": np.diff(k1), "k2_steps": np.diff(k2), "drift_k1": drift_k1, "drift_k2": drift_k2}
        return {name: value for name, value in found.items() if name not in shapes}

    for _ in range(3):
        point = {name: rng.normal(0, 0.3, shape) for name, shape in shapes.items()}
        for name, centre in {"k1_mean": -2.7, "sigma_k1_log__": -4, "sigma_k2_log__": -7}.items():
            point[name] = point[name] + centre
        point = {name: np.asarray(value) for name, value in point.items()}
        # Given the scales the map is linear, so unit differences give its Jacobian exactly.
        moved = [
            {**point, name: np.asarray(point[name] + unit.reshape(shapes[name]))}
            for name in changed
            for unit in np.eye(point[name].size)
        ]
        images = np.array([np.hstack(list(as_plain(each).values())) for each in (point, *moved)])
        log_jacobian = np.linalg.slogdet(images[1:] - images[0])[1]
        assert rotated(point)[0] == pytest.approx(plain(point | as_plain(point))[0] + log_jacobian, abs=1e-5)


def test_the_data_do_not_reach_the_prior_through_the_waves():
    data = fund(0.02)
    assert samples_waves(data, "lc")
    drawn = bm.prior_predictive(data, "lc", draws=400, seed=SEED)
    shocks = (drawn["kt"].diff("year") - drawn["drift"]) / drawn["sigma"]
    assert_mean(shocks, 0)
    assert_sd(shocks, 1)
    assert_mean(drawn["drift"], 0)
    assert_sd(drawn["drift"], 0.05 * 20)
