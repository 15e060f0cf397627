import zipfile

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm


def hmd(kind, level, country="Austria", years=(2000, 2001), ages=("0", "1-4", "5+"), period="period"):
    title = (
        f"{country}, {kind} ({period} 1x1), \tLast modified: 12 Dec 2024;  Methods Protocol: v6 (2017)\n\n"
    )
    rows = [
        f"  {year}   {age:>5}   {level + at:.2f}   {2 * level + at:.2f}   {3 * level + 2 * at:.2f}\n"
        for year in years
        for at, age in enumerate(ages)
    ]
    return title + "  Year   Age   Female   Male   Total\n" + "".join(rows)


FILES = {
    ("AUT", "Deaths"): hmd("Deaths", 10),
    ("AUT", "Exposures"): hmd("Exposure to risk", 1000),
    ("CZE", "Deaths"): hmd("Deaths", 20, "Czechia", (2001, 2002)),
    ("CZE", "Exposures"): hmd("Exposure to risk", 5000, "Czechia", (2001, 2002)),
}


@pytest.fixture
def folder(write, tmp_path):
    for (code, kind), text in FILES.items():
        write(text, f"hmd/{code}.{kind}_1x1.txt")
    return tmp_path / "hmd"


def test_countries_that_cover_different_years_are_padded(folder):
    data = bm.read_hmd(folder)
    assert list(data.population.values) == ["AUT_female", "AUT_male", "CZE_female", "CZE_male"]
    assert list(data.age_width.values) == [1, 4, np.inf]
    np.testing.assert_array_equal(data.deaths.sel(population="CZE_male", age=1), [np.nan, 41, 41])


def test_one_sex_is_labelled_by_country_in_the_order_asked(folder):
    data = bm.read_hmd(folder, countries=["cze", "AUT"], sex="total")
    assert list(data.population.values) == ["CZE", "AUT"]
    assert list(data.exposure.sel(age=0, year=2001).values) == [15000, 3000]


@pytest.mark.parametrize("member", ["{0}/STATS/{1}_1x1.txt", "{1}_1x1/{0}.{1}_1x1.txt", "{0}.{1}_5x1.txt"])
def test_zips_read_like_folders(folder, tmp_path, member):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for key, text in FILES.items():
            archive.writestr(member.format(*key), text)
        archive.writestr("AUT/STATS/cExposures_1x1.txt", "not read")
    xr.testing.assert_equal(bm.read_hmd(tmp_path / "all.zip"), bm.read_hmd(folder))


def test_a_pair_of_files_reads_like_a_folder(folder, write):
    expected = bm.read_hmd(folder, "AUT")
    untitled = FILES["AUT", "Exposures"].split("\n", 2)[2]
    for exposure in (FILES["AUT", "Exposures"], untitled):
        xr.testing.assert_equal(bm.read(folder / "AUT.Deaths_1x1.txt", write(exposure, "e.txt")), expected)


def test_absent_files_are_named(folder, tmp_path):
    with pytest.raises(bm.DataError, match=r"no files for 'SWE'.*'AUT', 'CZE'"):
        bm.read_hmd(folder, ["SWE"])
    (folder / "CZE.Exposures_1x1.txt").unlink()
    with pytest.raises(bm.DataError, match=r"no CZE\.Exposures_1x1\.txt"):
        bm.read_hmd(folder)
    (tmp_path / "empty").mkdir()
    with pytest.raises(bm.DataError, match="no HMD files"):
        bm.read_hmd(tmp_path / "empty")


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (hmd("Deaths", 10), "says deaths"),
        (hmd("Death rates", 0.1), "says mx"),
        (hmd("Exposure to risk", 1000, "Czechia"), "belong together"),
        (hmd("Exposure to risk", 1000, period="cohort"), "year of birth"),
        (hmd("Exposure to risk", 1000, ages=("0", "1", "2+")), "overlap"),
        (hmd("Exposure to risk", 1000).replace("1001.00", "", 1), "line 5 has 4 fields"),
    ],
)
def test_a_file_that_is_not_the_matching_exposure_is_refused(write, exposure, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(write(hmd("Deaths", 10), "a.txt"), write(exposure, "b.txt"))


def test_years_in_one_file_only_are_missing_with_a_warning(read, write):
    exposure = write(hmd("Exposure to risk", 1000, years=[2000]), "b.txt")
    data = read(hmd("Deaths", 10), exposure=exposure, warns="no exposure for.*year 2001")
    assert data.exposure.sel(year=2001).isnull().all()


def test_rates_cannot_be_relabelled_against_their_title(read):
    rates = hmd("Death rates", 0.01, ages=["0"])
    assert list(read(rates).data_vars) == ["mx"]
    with pytest.raises(bm.DataError, match="holds 'mx'"):
        read(rates, measure="qx")


def test_real_files_keep_their_missing_years_and_fractional_deaths(shared):
    data = bm.read_hmd(shared / "data" / "hmd", ["BEL", "CZE"], sex="female")
    for code in ("BEL", "CZE"):
        lines = (shared / "data" / "hmd" / f"{code}.Deaths_1x1.txt").read_text().splitlines()[3:]
        written = [float(line.split()[2]) for line in lines if line.split()[2] != "."]
        values = data.deaths.sel(population=code).values.T.ravel()
        np.testing.assert_array_equal(values[~np.isnan(values)], written)
    assert data.deaths.sel(population="BEL", year=slice(1914, 1918)).isnull().all()


def test_a_country_without_exposures_takes_them_from_its_population(folder, write):
    (folder / "AUT.Exposures_1x1.txt").unlink()
    counts = [("2000", 1000), ("2001-", 1100), ("2001+", 2000), ("2002", 2400)]  # the territory grows in 2001
    header, *_ = hmd("Population size", 0, period="abridged", years=()).rpartition("Total\n")
    rows = [hmd("", level, years=[year]).rpartition("Total\n")[2] for year, level in counts]
    write(header + "Total\n" + "".join(rows), "hmd/AUT.Population.txt")
    with pytest.warns(bm.DataWarning, match="no exposure for 2002"):
        exposure = bm.read_hmd(folder, sex="female").exposure.sel(age=0)
    np.testing.assert_array_equal(exposure, [[1050, 2200, np.nan], [np.nan, 5000, 5000]])


def test_cohort_rates_are_placed_in_calendar_years(read):
    rates = hmd("Death rates", 0.01, years=[1930], ages=["65"], period="cohort")
    assert read(rates, warns="year of birth").year.item() == 1995
