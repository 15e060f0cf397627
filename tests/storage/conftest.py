import warnings

import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def data():
    return bm.datasets.load("denmark").sel(age=slice(60, 65), year=slice(2000, 2012))


@pytest.fixture(scope="session")
def fit(data):
    return bm.fit(data, "cfm", method="mle", seed=1)


@pytest.fixture(scope="session")
def cv(data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return bm.cross_validate(data, ["cfm", "naive"], train=9, horizon=2, method="mle", seed=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


@pytest.fixture
def again(path):
    """Save and load, with no warning on the way."""

    def round_trip(result):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            result.save(path)
            return bm.load(path)

    return round_trip
