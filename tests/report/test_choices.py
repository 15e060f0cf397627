import numpy as np
import pytest
import xarray as xr

from bayesmort.report import names
from bayesmort.report.choices import choose


def country(first, last, excess=None, people=1e6):
    """Poisson deaths at ages 60-104 that fall by 1.5% a year, with a given excess in some years."""
    ages, years = np.arange(60, 105), np.arange(first, last + 1)
    shocks = np.array([1 + (excess or {}).get(year, 0) for year in years])
    rates = 0.01 * np.exp(0.09 * (ages[:, None] - 60) - 0.015 * (years - 2000)) * shocks
    exposure = np.broadcast_to(people * np.exp(-(((ages[:, None] - 60) / 13) ** 2)), rates.shape)[None]
    deaths, dims = np.random.default_rng(0).poisson(exposure * rates), ("population", "age", "year")
    labels = {"population": ["all"], "age": ages, "year": years}
    return xr.Dataset({"deaths": (dims, deaths * 1.0), "exposure": (dims, exposure)}, labels)


def test_a_long_series_is_cut_and_the_rest_is_tried():
    choices = choose(country(1900, 2019, {1918: 0.4}), None, {"age"})
    assert (choices.data["year"][0], choices.shock_years) == (1970, ())
    (note,) = choices.notes
    assert all(
        part in note for part in ("1.5% a year from 1970", "as late as 1918", "--where year=1900..2019")
    )
    assert [data["year"].values[0] for data, _ in choices.others.values()] == [1900, 1990]


def test_ordinary_data_are_left_as_they_are():
    data = country(1964, 2023, {2005: 0.08}).sel(age=slice(95))
    choices = choose(data, None, ())
    assert (choices.shock_years, choices.notes, choices.others) == ((), [], {})
    xr.testing.assert_identical(choices.data, data)


@pytest.mark.parametrize("counts", [True, False])
def test_wars_and_the_pandemic_are_shocks(counts):
    data = country(1990, 2023, {1999: 0.3, 2021: 0.06}).sel(age=slice(89))
    data = data if counts else (data["deaths"] / data["exposure"]).to_dataset(name="mx")
    choices = choose(data, None, ())
    assert choices.shock_years == (1999, 2020, 2021, 2022)
    assert "1999, 2020-2022" in choices.notes[0]
    assert choices.others["No shock years"][1] == ()


def test_thin_old_ages_are_left_out():
    data = country(2000, 2019, people=1e5)
    first_thin = data["age"][data["deaths"][0].mean("year") < 10].min().item()
    assert 90 < first_thin < 104
    assert choose(data, None, ()).data["age"][-1] == first_thin - 1
    rates = (data["deaths"] / data["exposure"]).to_dataset(name="mx")
    assert first_thin <= choose(rates, None, ()).data["age"][-1] < 104


def test_what_the_user_gives_is_obeyed():
    data = country(1900, 2023, {2020: 0.1}, people=1e5)
    choices = choose(data, (), {"year", "age"})
    xr.testing.assert_identical(choices.data, data)
    assert choices.shock_years == ()
    assert choices.notes[0].startswith("As asked")
    assert choose(data, [1918], {"age"}).data["year"][0] == 1918


def test_only_labels_that_end_in_a_sex_get_lay_names():
    labels = ["Denmark_female", "Denmark_male", "north_east"]
    assert names.in_text(", ".join(labels), labels) == "Denmark (women), Denmark (men), north_east"
