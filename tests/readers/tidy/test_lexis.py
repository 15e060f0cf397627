"""Triangles, cohorts, ages reached and weeks, against deaths counted life by life."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def lives():
    """Births spread evenly over 1900-1950, under a Gompertz law with a slope of 0.1."""
    rng = np.random.default_rng(1)
    birth = rng.uniform(1900, 1950, 400_000)
    age = np.log1p(rng.exponential(size=birth.size) * 0.1 / 2e-5) / 0.1
    lives = pd.DataFrame({"cohort": birth, "age": age, "year": birth + age}).astype(int)
    return lives[lives.year.between(2005, 2008) & lives.age.between(70, 90)]


def counted(lives, *by):
    return lives.groupby(list(by)).size().rename("deaths").reset_index().assign(exposure=3000)


def test_triangles_sum_to_the_squares(read, lives):
    triangles, squares = counted(lives, "year", "age", "cohort"), read(counted(lives, "year", "age"))
    named = triangles.assign(lexis=np.where(triangles.cohort + triangles.age == triangles.year, "TL", "TU"))
    for table in (triangles, named.drop(columns="cohort")):
        data = read(table.assign(exposure=60_000 * 0.9 ** (table.age - 70)))
        np.testing.assert_array_equal(data.deaths, squares.deaths)
        assert data.exposure.sel(age=70, year=2005).item() == 120_000


def test_a_lone_triangle_is_missing_and_rates_by_triangle_are_refused(read):
    text = "year,age,triangle,deaths,exposure\n2000,60,1,5,500\n2000,60,2,6,500\n2000,61,1,7,500\n"
    np.testing.assert_array_equal(read(text, warns="other triangle").deaths.values.ravel(), [11, np.nan])
    with pytest.raises(bm.DataError, match="half of a cell"):
        read("year,age,triangle,qx\n2000,60,1,0.005\n2000,60,2,0.006\n")


def test_one_population_on_both_triangles_is_not_doubled(read):
    text = "year,age,triangle,deaths,population\n2000,60,1,5,1000\n2000,60,2,6,1000\n"
    assert read(text, warns="taken as the exposure").exposure.item() == 1000


def test_a_single_years_triangles_are_not_taken_for_a_cohort_table(read, lives):
    with pytest.raises(bm.DataError, match="one year's Lexis triangles"):
        read(counted(lives[lives.year == 2005], "age", "cohort"))


def test_deaths_by_age_reached_become_those_by_age_last_birthday(read):
    # With deaths linear in exact age, half of two neighbouring rows is exact. Row 0 has half a year of age.
    deaths = {0: 52, 1: 120, 2: 140, "3+": 1000}
    text = "year,Age reached during the year,deaths,exposure\n"
    data = read(text + "".join(f"2000,{x},{d},{d * 500}\n" for x, d in deaths.items()), warns="age reached")
    assert list(data.deaths.values.ravel()) == [112, 130, 1070]
    assert list(data.age_width.values) == [1, 1, np.inf]
    assert data.deaths.sum() == sum(deaths.values())


@pytest.mark.parametrize("header", ["Leeftijd (op 31 december)", "Age, 31 December", "ålder vid årets slut"])
def test_an_age_at_the_end_of_the_year_is_an_age_reached(read, header):
    text = f"year;{header};qx\n2000;60;0.010\n2000;61;0.012\n"
    assert read(text, warns="age reached").qx.item() == pytest.approx(0.011)
    assert read(text, basis="period").qx.size == 2
    with pytest.raises(bm.DataError, match="single ages"):
        read(text.replace("60", "60-64").replace("61", "65-69"))


def test_a_cohort_table_must_say_what_its_years_are(read):
    text = "Cohort life tables\nyear,age,qx\n1950,60,0.01\n"
    with pytest.raises(bm.DataError, match=r"basis='cohort'.*basis='period'"):
        read(text)
    assert read(text, basis="cohort", warns="year of birth").year.item() == 2010
    assert read(text, basis="period").year.item() == 1950
    assert read(text.replace("Cohort", "Period and cohort")).year.item() == 1950
    assert read("Year of birth: 1950\nage,qx\n60,0.01\n", warns="year of birth").year.item() == 2010
    assert read("Year of birth: 1950\nyear,age,qx\n2010,60,0.01\n").year.item() == 2010
    with pytest.raises(bm.DataError, match="in groups"):
        read("year of birth,age,qx\n1950,60-64,0.05\n")


def test_cohort_and_period_sheets_are_not_mixed(read, workbook):
    rows = [["Age", 2000, 2001], [60, 0.01, 0.01]]
    book = workbook({"Period qx": rows, "Cohort qx": [["By year of birth"], *rows]})
    with pytest.raises(bm.DataError, match=r"sheet=\['Period qx'\]"):
        read(book)


@pytest.mark.parametrize(
    ("header", "row", "parts"),
    [
        ("year,week", "{},{}", 52),
        ("time", "{}-W{:02}", 53),
        ("time", "{}M{:02}", 12),
        ("Jahr,Quartal", "{},{}", 4),
    ],
)
def test_parts_of_a_year_are_summed_where_the_year_is_whole(read, write, header, row, parts):
    times = [row.format(year, at) for year, count in ((2020, parts), (2021, 3)) for at in range(1, count + 1)]
    text = f"{header},age,deaths\n" + "".join(f"{time},85+,10\n" for time in times)
    exposure = write("year,age,exposure\n2020,85+,900\n2021,85+,900\n", "b.csv")
    data = read(text, exposure=exposure, warns="summed over each year|of 2021 are absent")
    np.testing.assert_array_equal(data.deaths.values.ravel(), [10 * parts, np.nan])
    with pytest.raises(bm.DataError, match="are not years"):
        read(text, exposure=exposure, where={"year": 2021})


def test_a_population_beside_monthly_deaths_is_averaged(read):
    text = "year,month,age,deaths,population\n" + "".join(
        f"2020,{m},85,10,{1000 + m}\n" for m in range(1, 13)
    )
    assert read(text, warns="averaged").exposure.item() == 1006.5


def test_several_dates_in_a_year_are_refused(read):
    text = "date,age,mx\n" + "".join(f"2020-01-{day:02},85,0.1\n" for day in (4, 11, 18))
    with pytest.raises(bm.DataError, match="are not years"):
        read(text)
