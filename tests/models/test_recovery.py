import numpy as np
import pytest

import bayesmort as bm
from tests.simulation import STRUCTURES, inside, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning", "ignore:Mortality in")


def coverage(structure, replicates, **options):
    hits = {}
    for seed in range(replicates):
        data, truth = simulate(structure, seed, dispersion=1.5)
        fit = bm.fit(data, structure, seed=seed, progress=False, **options)
        for name in truth.drop_vars("rates"):
            hits.setdefault(name, []).extend(inside(fit.posterior[name], truth[name], 0.9))
    return hits


@pytest.mark.parametrize("structure", STRUCTURES)
def test_90_percent_intervals_hold_the_true_parameters_about_that_often(structure):
    hits = coverage(structure, 10, draws=200, chains=1, tune=100)
    # Errors within one fit move together, so ten fits leave a standard error of about 0.025.
    assert 0.83 < np.concatenate(list(hits.values())).mean() < 0.96
    assert all(np.mean(inside) > 0.7 for inside in hits.values() if len(inside) > 30)


@pytest.mark.slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_kind_of_parameter_is_covered(structure):
    shares = {name: np.mean(hits) for name, hits in coverage(structure, 60, draws=400, chains=2).items()}
    print(structure, {name: f"{share:.2f}" for name, share in shares.items()})
    assert all(share > 0.8 for share in shares.values()), shares


def test_the_dispersion_is_recovered():
    data, _ = simulate("cfm", 1, dispersion=4.0)
    fit = bm.fit(data, "cfm", method="laplace", seed=1)
    assert np.exp(fit.posterior["dispersion_population"].mean()) == pytest.approx(4, rel=0.12)
