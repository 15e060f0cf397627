"""Exposure from counts of the population, and counts in different age groups."""

import numpy as np
import pytest

import bayesmort as bm

DEATHS = "year,age,deaths\n2019,65,10\n2020,65,11\n"


def counts(header, *years):
    return (
        header
        + "\n"
        + "".join(f"{year},65,{size}\n" for year, size in zip(years, (1000, 1100, 1300), strict=True))
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (counts("year,age,Population on 1 January", 2019, 2020, 2021), {}),
        (counts("Popolazione al 1° gennaio\nanno,età,valore", 2019, 2020, 2021), {}),
        (counts("Folkmängden den 31 december\når,ålder,antal", 2018, 2019, 2020), {}),
        (counts("vuosi,ikä,Väestö 31.12.", 2018, 2019, 2020), {}),
        (counts("date,age,population", "2019-01-01", "2020-01-01", "2021-01-01"), {}),
        (counts("TID,ALDER,Folketal", "2019K1", "2020K1", "2021K1"), {"warns": "first quarter"}),
        ("Bevölkerung\nAlter;31.12.2018;31.12.2019;31.12.2020\n65;1000;1100;1300\n", {}),
        ("year,age,population 1 Jan,population 31 Dec\n2019,65,1000,1100\n2020,65,1100,1300\n", {}),
        (counts("year,age,n", 2019, 2020, 2021), {"counted": "start"}),
        (counts("year,age,population", 2018, 2019, 2020), {"counted": "end"}),
    ],
)
def test_the_exposure_is_the_mean_of_the_counts_at_the_ends_of_the_year(read, write, text, options):
    data = read(DEATHS, exposure=write(text, "b.csv"), **options)
    assert data.exposure.to_series().droplevel([0, 1]).to_dict() == {2019: 1050, 2020: 1200}


def test_a_filter_on_years_keeps_the_count_that_ends_the_last(read, write):
    exposure = write(counts("year,age,population", 2019, 2020, 2021), "b.csv")
    assert read(DEATHS, exposure=exposure, counted="start", where={"year": 2019}).exposure.item() == 1050


def test_counts_may_stand_beside_the_deaths(read):
    text = "year,age,deaths,population on 1 January\n2019,65,10,1000\n2020,65,11,1100\n"
    np.testing.assert_array_equal(read(text, warns="no exposure for").exposure.values.ravel(), [1050, np.nan])


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        ("year,age,population", "taken as the exposure.*counted='start'"),
        ("Mid-year estimates\nyear,age,population", None),
        ("Exposure, 1 January to 31 December\nyear,age,value", None),
        ("Last updated 1 January 2024\nyear,age,value", None),
        ("As of 1 January\nyear,age,person-years", None),
    ],
)
def test_other_exposures_are_left_as_they_are(read, write, top, warning):
    exposure = write(top + "\n2019,65,1000\n2020,65,1100\n", "b.csv")
    assert list(read(DEATHS, exposure=exposure, warns=warning).exposure.values.ravel()) == [1000, 1100]


def test_a_lone_count_is_used_with_a_warning(read):
    text = "year,age,deaths,population on 1 January\n2019,65,10,1000\n"
    assert read(text, warns="no year has counts at both").exposure.item() == 1000


def test_the_date_of_a_count_is_never_ignored(read):
    with pytest.raises(bm.DataError, match="counted dates a population"):
        read("year,age,qx\n2000,60,0.01\n", counted="start")


def table(measure, values):
    return f"year,age,{measure}\n" + "".join(f"2000,{age},{value}\n" for age, value in values.items())


def test_counts_are_summed_to_the_wider_groups(read, write):
    deaths = table("deaths", {"83-84": 20, "85+": 90})
    people = {83: 100, 84: 110, 85: 200, 86: 150, 87: 250}
    exposure = write(table("exposure", people), "b.csv")
    data = read(deaths, exposure=exposure, open_age=True, warns=r"'83-84', '85\+'")
    assert list(data.exposure.values.ravel()) == [210, 600]
    assert read(deaths, exposure=exposure, where={"age": "..84"}, warns="'83-84'").exposure.item() == 210
    with pytest.raises(bm.DataError, match="overlap"):  # nothing says that 87 is open
        read(deaths, exposure=exposure)
    del people[86]
    with pytest.raises(bm.DataError, match="overlap"):
        read(deaths, exposure=write(table("exposure", people), "b.csv"), open_age=True)


def test_the_deaths_of_several_years_are_not_set_against_one_years_exposure(read, write):
    with pytest.raises(bm.DataError, match="several years"):
        read(
            "year,age,deaths\n2018-2020,65,30\n",
            exposure=write("year,age,exposure\n2019,65,1000\n", "b.csv"),
            period="middle",
        )


def test_a_date_in_a_title_of_deaths_is_not_the_populations(read):
    text = "Deaths since 1 January 2019\nyear,age,deaths,population\n2019,65,10,1000\n2020,65,11,1100\n"
    assert list(read(text, warns="taken as the exposure").exposure.values.ravel()) == [1000, 1100]
