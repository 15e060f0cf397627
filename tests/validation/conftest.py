import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED


def simulated(seed=0, years=range(2000, 2016), exposure=1e5):
    """Poisson deaths in two populations under a common factor that walks downwards."""
    rng, ages = np.random.default_rng(seed), np.arange(60, 85, 5)
    index = np.cumsum(rng.normal(-0.02, 0.01, len(years)))
    level = -10 + 0.09 * ages[:, None] + np.array([0, 0.3])[:, None, None]
    deaths = rng.poisson(exposure * np.exp(level + np.linspace(1.2, 0.8, len(ages))[:, None] * index))
    dims = ("population", "age", "year")
    return xr.Dataset(
        {"deaths": (dims, deaths.astype(float)), "exposure": (dims, np.full(deaths.shape, exposure))},
        {"population": ["south", "north"], "age": ages, "year": list(years)},
    )


@pytest.fixture(scope="session")
def simulate():
    return simulated


@pytest.fixture
def data():
    return simulated()


@pytest.fixture(scope="session")
def quick():
    """Cross-validation by maximum likelihood, with every source of uncertainty that it allows."""

    def run(data, models="cfm", **options):
        sources = ("drift", "shocks", "misfit", "noise")
        defaults = {"train": 10, "horizon": 3, "method": "mle", "seed": SEED, "sources": sources}
        return bm.cross_validate(data, models, **defaults | options)

    return run


@pytest.fixture(scope="session")
def cv(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return quick(simulated(), ["cfm", "naive", "additive"], train=8)


@pytest.fixture
def fits(monkeypatch):
    """The last training year of each fit that this process makes. `before` may raise, to spoil a fit."""
    from bayesmort.validation import task

    class Fits(list):
        def before(self, model, year):
            pass

    made, real = Fits(), task.fit_with

    def fit_with(data, model, *rest):
        made.before(model.name, year := int(data["year"][-1]))
        made.append(year)
        return real(data, model, *rest)

    monkeypatch.setattr(task, "fit_with", fit_with)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    return made
