import numpy as np
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED, assert_share, bound
from tests.simulation import STRUCTURES, inside, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning", "ignore:Mortality in")


def coverage(structure, replicates, **options):
    hits = {}
    for seed in range(replicates):
        data, truth = simulate(structure, 100 * SEED + seed, dispersion=1.5)
        fit = bm.fit(data, structure, seed=seed, progress=False, **options)
        for name in truth.drop_vars("rates"):
            hits.setdefault(name, []).extend(inside(fit.posterior[name], truth[name], 0.9))
    return hits


@pytest.mark.thorough
@pytest.mark.parametrize("structure", STRUCTURES)
def test_90_percent_intervals_hold_the_true_parameters_about_that_often(structure):
    hits = coverage(structure, 10, draws=200, chains=1, tune=100)
    # Errors within one fit move together: ten fits have the standard error, 0.025, of 150 independent trials.
    assert_share(np.concatenate(list(hits.values())), 0.9, trials=150)
    for held in hits.values():
        assert_share(held, 0.9, trials=max(10, len(held) // 10))


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_kind_of_parameter_is_covered(structure):
    for held in coverage(structure, 60, draws=400, chains=2).values():
        assert_share(held, 0.9, trials=max(60, len(held) // 10))


def test_the_dispersion_is_recovered():
    data, _ = simulate("cfm", SEED, dispersion=4.0)
    fit = bm.fit(data, "cfm", method="laplace", seed=SEED)
    log_phi = fit.posterior["dispersion_population"].mean("population")
    assert abs(log_phi.mean() - np.log(4)) < bound() * log_phi.std()
