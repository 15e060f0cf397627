"""Files as their publishers give them. The expected values were read off the files."""

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.plausibility import implausibility

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")

FILES = [
    ("AUT.Mx_1x1.txt", None, {}, ("AUT_male", 1, 1947), 0.00845),
    ("USA.fltper_5x1.txt", None, {"measure": "qx", "sex": "female"}, ("USA", 1, 1933), 0.01783),
    ("ssa_PerLifeTables_M_Alt2_TR2020.csv", None, {}, ("male", 1, 2018), 0.000411),
    ("cdc_wonder_age_sex_2016.txt", "years=", {"years": 2016}, ("male", 0, 2016), 12867),
    (
        "ine_mortalityRate.csv",
        "measure='mx'.*scale=1000",
        {"measure": "mx", "scale": 1000},
        ("male", 95, 2020),
        0.312155076,
    ),
    (
        "ons_nationallifetables3yearuk.xlsx",
        None,
        {"measure": "qx", "period": "middle"},
        ("female", 0, 2018),
        0.003536,
    ),
    ("wide_austria_qx_female.csv", "measure=", {"measure": "qx"}, ("all", 1, 1948), 0.005751),
    ("wide_austria_Sterbetafeln_1947-2022.xlsx", "measure=", {"measure": "qx"}, ("male", 95, 1949), 0.322097),
]


@pytest.fixture
def files(shared):
    return shared / "data" / "user_files"


@pytest.mark.parametrize(("name", "need", "options", "cell", "value"), FILES, ids=[row[0] for row in FILES])
def test_a_file_reads_correctly_once_given_what_it_asks_for(files, name, need, options, cell, value):
    if need:
        with pytest.raises(bm.DataError, match=need):
            bm.read(files / name)
    values = next(iter(bm.read(files / name, **options).values()))
    assert values.loc[cell].item() == pytest.approx(value, rel=1e-12)


def test_untitled_deaths_need_their_exposures(files, shared):
    deaths, hmd = files / "AUT.Deaths_1x1.no_title.txt", shared / "data" / "hmd"
    with pytest.raises(bm.DataError, match="exposure="):
        bm.read(deaths)
    xr.testing.assert_equal(bm.read(deaths, hmd / "AUT.Exposures_1x1.txt"), bm.read_hmd(hmd, "AUT"))


def test_a_file_of_population_sizes_serves_only_as_the_exposure(files):
    sizes = files / "eurostat_demo_pjan_1_Data.csv"
    with pytest.raises(bm.DataError, match="pass this one as exposure="):
        bm.read(sizes)
    deaths = {sex: np.ones((101, 14)) for sex in ("female", "male")}
    with pytest.warns(bm.DataWarning, match="no exposure for 2016"):
        data = bm.read(deaths, sizes, ages=range(101), years=range(2003, 2017))
    counts = bm.read(deaths, sizes, ages=range(101), years=range(2003, 2017), counted="middle").exposure
    assert counts.loc["Netherlands_male", 0, 2003] == 103_818
    assert counts.loc["Netherlands_female", 100, 2016] == 1_827
    np.testing.assert_array_equal(
        data.exposure[..., :-1], (counts.values[..., 1:] + counts.values[..., :-1]) / 2
    )
    assert data.age_width[-1] == np.inf


@pytest.mark.parametrize(
    ("file", "name"), [("mortalityDatasets.RData", "italy"), ("EWMaleData.rda", "england_wales")]
)
def test_r_objects_read_like_the_data_sets(shared, file, name):
    xr.testing.assert_allclose(bm.read(shared / "data" / "r" / file), bm.datasets.load(name), rtol=1e-13)


def test_a_national_total_among_regions_is_spotted_from_rates_alone(shared):
    with pytest.warns(bm.DataWarning, match="'Spain' looks like the total"):
        data = bm.read(shared / "data" / "r" / "SpainRegions.rda", columns={"weight": "lx"}, sex="male")
    expected = bm.datasets.load("spain_regions", "male")
    xr.testing.assert_equal(data.sel(population=expected.population), expected)


@pytest.mark.parametrize("code", [pytest.param("SWE", marks=pytest.mark.slow), "LUX"])
def test_real_mortality_of_any_century_passes_for_human(shared, code):
    data = bm.read_hmd(shared / "data" / "hmd", code)
    for years in (data.year[:5], data.year[-5:]):
        for ages in (slice(0, 110), slice(0, 20), slice(30, 50), slice(85, 110)):
            assert not implausibility(data.sel(year=years, age=ages))
