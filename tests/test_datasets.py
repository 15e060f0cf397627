import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data import check_fit_ready


def test_denmark_has_counts_by_sex_and_an_open_last_age():
    data = bm.datasets.load("denmark")
    assert dict(data.sizes) == {"population": 2, "age": 100, "year": 39}
    assert list(data.sex.values) == ["female", "male"]
    assert data.age_width[-1] == np.inf
    assert data.deaths.loc["Denmark_female", 0, 1974] == 303
    assert data.exposure.loc["Denmark_male", 99, 2012] == 275


def test_us_matches_the_society_of_actuaries_tables():
    from pymort import MortXML

    data = bm.datasets.load("US", sex="female")
    assert list(data.population.values) == ["US"]
    np.testing.assert_array_equal(data.qx.values.ravel(), MortXML.from_id(1502).Tables[0].Values["vals"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["denmark", "us"])
def test_shipped_sets_are_ready_to_fit(name):
    check_fit_ready(bm.datasets.load(name))


def test_a_set_survives_netcdf(tmp_path):
    data = bm.datasets.load("denmark")
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"), data)


def test_unknown_names_and_sexes_list_the_choices():
    with pytest.raises(bm.DataError, match="denmark, us"):
        bm.datasets.load("norway")
    with pytest.raises(bm.DataError, match="'female' or 'male'"):
        bm.datasets.load("denmark", sex="total")


def test_spain_comes_first_among_its_regions(shared):
    data = bm.datasets.load("spain_regions", sex="male")
    assert dict(data.sizes) == {"population": 18, "age": 20, "year": 30}
    assert data.population[0] == data.attrs["total"] == "Spain"
    assert list(data.age_width.values) == [1, 4] + [5] * 18


@pytest.mark.parametrize("name", ["spain", "spain_regions"])
def test_spanish_weights_are_the_survivors_of_the_same_sex(shared, name):
    data = bm.datasets.load(name)
    survivors = 100_000 * (1 - data.qx).cumprod("age")
    np.testing.assert_allclose(data.weight[:, 1:], survivors[:, :-1], rtol=1e-6)


def test_italys_total_is_given_only_on_request(shared):
    sexes, total = bm.datasets.load("italy"), bm.datasets.load("italy", sex="total")
    assert list(sexes.population.values) == ["Italy_female", "Italy_male"]
    assert total.deaths.sum().item() == pytest.approx(sexes.deaths.sum().item(), rel=1e-4)


def test_england_and_wales_has_males_only(shared):
    assert bm.datasets.load("england_wales").deaths.loc["England and Wales", 0, 1961] == 9988
    with pytest.raises(bm.DataError, match="must be 'male'"):
        bm.datasets.load("england_wales", sex="female")
