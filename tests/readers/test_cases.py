"""Small files with real publishers' layouts and invented numbers, each with a trap."""

import math
import warnings
from pathlib import Path

import pytest

import bayesmort as bm

CASES = Path(__file__).with_name("cases")
DUTCH = {"exposure": "cbs_population.csv", "columns": {"age": "Leeftijd", "year": "Jaar", "sex": "Geslacht"}}
PER_1000 = {"measure": "mx", "scale": 1000}


@pytest.mark.parametrize(
    ("file", "options", "cell", "value", "warning"),
    [
        ("insee_age_atteint.xlsx", {"measure": "qx"}, ("qx", "all", 65, 2019), 0.0059, "age reached"),
        ("ons_cohort_qx.xlsx", {}, ("qx", "male", 65, 2046), 0.0088, "scale=100000"),
        ("ons_cohort_qx.xlsx", {"scale": 100000}, ("qx", "male", 65, 2046), 0.0088, "year of birth"),
        ("cohort_table.csv", {}, ("qx", "male", 65, 1995), 0.022, "year of birth"),
        (
            "cohort_table.csv",
            {"columns": {"year": "cohort"}},
            ("qx", "male", 64, 1994),
            0.02,
            "year of birth",
        ),
        ("open_interval.csv", {"measure": "mx"}, ("age_width", 85), math.inf, None),
        ("ktdb_triangles.txt", {}, ("deaths", "all", 80, 2000), 1020, "lives that enter"),
        ("statcan_1310071001.csv", PER_1000, ("mx", "all", 90, 2019), 0.193, None),
        ("statcan_1310071001.csv", {"measure": "mx"}, ("mx", "all", 80, 2017), 0.055, "scale=1000"),
        ("cbs_deaths.csv", DUTCH, ("exposure", "male", 65, 2019), 98000, None),
        ("region_column.csv", {}, ("deaths", "AU", 65, 2019), 700, None),
        (
            "XXX.Deaths_1x1.txt",
            {"exposure": "XXX.Population.txt"},
            ("exposure", "XXX_male", 65, 2019),
            9200,
            None,
        ),
        ("jan1_deaths.csv", {"exposure": "jan1_population.csv"}, ("exposure", "all", 95, 2019), 1050, None),
        (
            "open_age_deaths.csv",
            {"exposure": "open_age_population.csv"},
            ("exposure", "male", 100, 2019),
            550,
            "100+",
        ),
        ("istat_2019.csv", {"years": 2019, "sex": "male"}, ("qx", "Regione A", 65, 2019), 0.01, None),
        ("old_workbook.xls", {}, ("qx", "all", 65, 2019), 0.01, None),
        ("counts.feather", {}, ("deaths", "all", 65, 2019), 165, None),
        ("counts.dta", {}, ("deaths", "all", 65, 2019), 165, None),
        ("nested_list.rda", {}, ("deaths", "UNI_AT", 65, 2019), 600, None),
        ("nz_side_by_side.xlsx", {}, ("qx", "male", 3, 2019), 0.0001, None),
        (
            "wpp2019_periods.txt",
            {"measure": "mx", "period": "middle", "open_age": False},
            ("mx", "Exampleland", 0, 2002),
            0.05,
            None,
        ),
    ],
)
def test_a_file_gives_its_right_result(file, options, cell, value, warning, monkeypatch):
    monkeypatch.chdir(CASES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = bm.read(file, **options)
    assert data[cell[0]].loc[cell[1:]].item() == pytest.approx(value)
    assert any(warning in str(one.message) for one in caught) if warning else not caught


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("ons_expectation_of_life.xlsx", {}, "holds expectations of life"),
        ("ons_expectation_of_life.xlsx", {"measure": "qx", "scale": 1000}, "holds expectations of life"),
        ("ons_cohort_qx.xlsx", {"scale": 1000}, "per 100,000.*scale=100000"),
        ("ktdb_triangles.txt", {"where": {"Triangle": "1"}}, "half of a cell"),
        ("ktdb_triangles.txt", {"where": {"Cohort": "1920"}}, "half of a cell"),
        ("ktdb_triangles.txt", {"columns": {"population": "Triangle"}}, "half of a cell"),
        ("stmf_weekly.csv", {"measure": "mx", "where": {"Week": "1"}}, "weeks are not years"),
        ("stmf_weekly.csv", {"columns": {"mx": "0-14", "population": "Week"}}, "weeks are not years"),
    ],
)
def test_no_option_turns_a_table_into_what_it_is_not(file, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.read(CASES / file, **options)
