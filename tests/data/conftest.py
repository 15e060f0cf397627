import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def counts():
    dims, shape = ("population", "age", "year"), (2, 4, 3)
    deaths = np.arange(1.0, 25).reshape(shape)
    coords = {"population": ["a", "b"], "age": [60, 61, 62, 63], "year": [2000, 2001, 2002]}
    return xr.Dataset({"deaths": (dims, deaths), "exposure": (dims, 1000 + 10 * deaths)}, coords)


@pytest.fixture
def probabilities(counts):
    return (counts.deaths / 100).to_dataset(name="qx")
