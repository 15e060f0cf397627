import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.parser import parse
from bayesmort.cli.source import read_data


def read(source, *flags):
    return read_data(parse(["cv", str(source), *flags]))


def test_reading_flags_are_the_options_of_read(tmp_path):
    path = tmp_path / "rates.csv"
    rows = ["Year;Band;Cause;Figure", "2020;60-64;A, b;1,5", "2020;>=65;A, b;-999", "2020;60-64;Other;7,0"]
    path.write_text("\n".join([*rows, "2021;60-64;A, b;1,4", "2021;>=65;A, b;30,5"]))
    flags = ["--columns", "age=Band", "--columns", "mx=Figure", "--where", "Cause=A, b", "--scale", "1000"]
    data = read(path, *flags, "--replace", "-999=NA", "--replace", ">=65=65+", "--decimal", ",")
    np.testing.assert_allclose(data["mx"], [[[0.0015, 0.0014], [np.nan, 0.0305]]])
    assert data["age_width"].values.tolist() == [5, math.inf]


def test_flags_date_a_population_and_say_how_a_table_is_arranged(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("Cohort table\nyear,age,deaths,population\n2019,65,10,1000\n2020,65,11,1100\n")
    with pytest.warns(bm.DataWarning, match="no exposure for"):
        assert read(path, "--basis", "period", "--counted", "start")["exposure"].values.flat[0] == 1050


def test_exposures_may_be_a_second_file(table, csv, tmp_path):
    for name, other in (("deaths", "exposure"), ("exposure", "deaths")):
        table.drop(columns=other).to_csv(tmp_path / f"{name}.csv", index=False)
    data = read(tmp_path / "deaths.csv", "--exposure", str(tmp_path / "exposure.csv"))
    xr.testing.assert_equal(data, bm.read(csv))


def test_a_data_set_is_selected_and_grouped_and_the_account_says_so():
    flags = (
        "--where age=60.. --where year=2000..2010 --drop population=Denmark_male --group-ages 60..90/10,inf"
    )
    data = read("Denmark", *flags.split())
    whole = bm.datasets.load("denmark").sel(population=["Denmark_female"], year=slice(2000, 2010))
    xr.testing.assert_equal(data, bm.group_ages(whole, [60, 70, 80, 90, math.inf]))
    for fact in ("Statistics Denmark", "'2000..2010'", "Left out: population 'Denmark_male'", "80-89, 90+"):
        assert fact in data.attrs["read"]


def test_a_folder_of_results_does_not_hide_the_data_set_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("denmark").mkdir()
    assert read("denmark").attrs["name"] == "denmark"


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_an_hmd_folder_and_its_zip_read_alike(shared, tmp_path):
    (tmp_path / "hmd").mkdir()
    for file in (shared / "data" / "hmd").glob("AUT.*"):
        shutil.copy(file, tmp_path / "hmd")
    expected = bm.read_hmd(tmp_path / "hmd", sex="male").sel(age=slice(60, 89))
    for source in (shared / "data" / "hmd", shutil.make_archive(tmp_path / "all", "zip", tmp_path / "hmd")):
        xr.testing.assert_equal(
            read(source, "--countries", "AUT", "--sex", "male", "--where", "age=60..89"), expected
        )
