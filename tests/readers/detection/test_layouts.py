"""The same four cells, laid out as different publishers and programs do."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm

Q = np.array([[0.011, 0.012], [0.021, 0.022]])
DEATHS = np.array([[11.0, 12.0], [21.0, 1200.0]])
EXPOSURE = np.array([[1000.5, 2000.0], [3000.0, 40000.0]])
AXES = {"ages": [60, 61], "years": [2000, 2001]}
LONG = "year,age,deaths,exposure\n2000,60,11,1000.5\n2001,60,12,2000\n2000,61,21,3000\n2001,61,1200,40000\n"


def assert_cells(data, **expected):
    assert list(data.age.values) == [60, 61]
    assert list(data.year.values) == [2000, 2001]
    assert set(data.data_vars) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(data[name].values, np.reshape(values, (-1, 2, 2)), rtol=1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "YEAR,AGE,DEATHS,EXPOSURE",
        "Año,Edad,Defunciones,Exposición",
        "Jahr,Alter in Jahren,Gestorbene,Mittlere Bevölkerung",
        "Année,Âge révolu,Nombre des décès,Exposition",
        "calendar_year,age_group,Number of deaths,person-years",
        "t,x,Dx,Ex",
        "Year,Age (years),Deaths (n),Exposed to risk",
    ],
)
def test_usual_headers_are_understood(read, header):
    assert_cells(read(header + LONG[LONG.index("\n") :]), deaths=DEATHS, exposure=EXPOSURE)


@pytest.mark.parametrize(
    "text",
    [
        "Deaths, by age, 2000, 2001\nUpdated, 2020, 5\n\n" + LONG + "\nSource: NSO, table 3, 2020\n",
        "sep=,\n# age, year\n" + LONG + "#2002,60,1,100\n",
        LONG.replace("2000,61", "year,age,deaths,exposure\n2000,61"),
        LONG.replace("\n", ",\n"),
        LONG.replace(",", " , "),
        LONG.replace(",", "   "),
        LONG.replace("exposure\n", "exposure\n,years,count,persons\n"),
        LONG + "2000,Total,32,4000.5\n2001,All ages,1212,42000\nTotal,,1244,46000.5\n",
        LONG.replace("2000,6", "2000-12-31,6").replace("2001,6", "2001-12-31,6"),
        LONG.replace(",1200,40000", ',"1,200 p","40,000*"'),
        "year,age,deaths,exposure\n2000,60,11,1000.5\n,61,21,3000\n2001,60,12,2000\n,61,1200,40000\n",
        "age,deaths,exposure\n2000\n60,11,1000.5\n61,21,3000\n2001\n60,12,2000\n61,1200,40000\n",
        '"year" "age" "deaths" "exposure"\n"1" 2000 60 11 1000.5\n"2" 2001 60 12 2000\n'
        '"3" 2000 61 21 3000\n"4" 2001 61 1200 40000\n',
        "X,year,age,deaths,exposure\n1,2000,60,11,1000.5\n2,2001,60,12,2000\n3,2000,61,21,3000\n"
        "4,2001,61,1200,40000\n",
        "age,deaths_2000,deaths_2001,exposure_2000,exposure_2001\n"
        "60,11,12,1000.5,2000\n61,21,1200,3000,40000\n",
        ",Deaths,,Exposure,\nAge,2000,2001,2000,2001\n60,11,12,1000.5,2000\n61,21,1200,3000,40000\n",
        "Deaths\nage,2000,2001\n60,11,12\n61,21,1200\n\nExposure\n"
        "age,2000,2001\n60,1000.5,2000\n61,3000,40000\n",
        "indicator,age,2000,2001\nDeaths,60,11,12\nDeaths,61,21,1200\nExposure,60,1000.5,2000\n"
        "Exposure,61,3000,40000\nBirths,60,1,1\n",
        "year,age,deaths,exposure (thousands)\n"
        "2000,60,11,1.0005\n2001,60,12,2\n2000,61,21,3\n2001,61,1200,40\n",
    ],
)
def test_layouts_of_counts_read_alike(read, text):
    assert_cells(read(text), deaths=DEATHS, exposure=EXPOSURE)


@pytest.mark.parametrize(
    "text",
    [
        "age,2000,2001\n60,0.011,0.012\n61,0.021,0.022\n",
        "Life tables, males, females\nage,2000,2001\n60,0.011,0.012\n61,0.021,0.022\n",
        ",X2000,X2001\n60,0.011,0.012\n61,0.021,0.022\n",
        "2000 2001\n60 0.011 0.012\n61 0.021 0.022\n",
        "Year,2000,2001,Total\n60,0.011,0.012,0.023\n61,0.021,0.022,0.043\n1,Figures are provisional\n",
        "Age\\Year;2001;2000\n61 Jahre;0,022;0,021\n60 Jahre;0,012;0,011\n",
        "year,2000,2001\nage,,\n60,0.011,0.012\n61,0.021,0.022\n",
        "year,60,61\n2000,0.011,0.021\n2001,0.012,0.022\n",
        "Age/Year,age 60,age 61\n2000,1.1%,2.1%\n2001,1.2%,2.2%\n",
        "unit,age,geo\\TIME_PERIOD\t2000 \t2001 \nNR,Y60,AT\t0.011 \t0.012 p\nNR,Y61,AT\t0.021 e\t0.022 \n",
        "year,age,qx per 1000\n2000,60,11\n2001,60,12\n2000,61,21\n2001,61,22\n",
        'year,age,"Deaths per 100,000 persons"\n2000,60,1100\n2001,60,1200\n2000,61,2100\n2001,61,2200\n',
        "year,age,crude\n2000,60,1.1e-2\n2001,60,1.2E-02\n2000,61,.021\n2001,61,0.022\n",
    ],
)
def test_layouts_of_rates_read_alike(read, text):
    assert_cells(read(text, measure="qx"), qx=Q)


def two_sexes(header, row):
    cells = [(2000 + t, 60 + x, Q[x, t], 2 * Q[x, t]) for x in (0, 1) for t in (0, 1)]
    return header + "\n" + "".join(row.format(year=t, age=x, f=f, m=m) + "\n" for t, x, f, m in cells)


@pytest.mark.parametrize(
    "text",
    [
        two_sexes("year,age,Male,Female,Total", "{year},{age},{m},{f},0.5"),
        two_sexes("year,age,M,F,T", "{year},{age},{m},{f},0.5"),
        two_sexes("year,age,qx_m,qx_f", "{year},{age},{m},{f}"),
        two_sexes("year,age,qxFemale,qxMale", "{year},{age},{f},{m}"),
        two_sexes("year,age,Men,,Women,\n,,qx,lx,qx,lx", "{year},{age},{m},9,{f},9"),
        two_sexes("year,age,sex,qx", "{year},{age},M,{m}\n{year},{age},F,{f}"),
        two_sexes("year,age,sexo,qx", "{year},{age},H,{m}\n{year},{age},M,{f}"),
        two_sexes("year,age,sexe,qx", "{year},{age},H,{m}\n{year},{age},F,{f}"),
        two_sexes("Jahr,Alter,Geschlecht,qx", "{year},{age},männlich,{m}\n{year},{age},weiblich,{f}"),
        two_sexes("Males\nyear,age,qx", "{year},{age},{m}")
        + two_sexes("Females\nyear,age,qx", "{year},{age},{f}"),
        two_sexes("year,age,qx\nMales", "{year},{age},{m}") + two_sexes("Females", "{year},{age},{f}"),
    ],
)
def test_sexes_are_told_apart(read, text):
    data = read(text, measure="qx")
    assert list(data.population.values) == list(data.sex.values) == ["female", "male"]
    assert_cells(data, qx=[Q, 2 * Q])


def test_numeric_sex_codes_are_kept_and_not_interpreted(read):
    data = read(two_sexes("year,age,sex,qx", "{year},{age},1,{f}\n{year},{age},2,{m}"))
    assert list(data.sex.values) == ["1", "2"]


@pytest.mark.parametrize(
    "text",
    [
        two_sexes("year,age,region,qx", "{year},{age},North,{m}\n{year},{age},NA,{f}"),
        two_sexes("year,age,country,geo,qx", "{year},{age},North,N,{m}\n{year},{age},NA,X,{f}"),
        two_sexes("year,age,North,NA", "{year},{age},{m},{f}"),
        two_sexes(",,North,,NA,\nyear,age,qx,ex,qx,ex", "{year},{age},{m},9,{f},9"),
        two_sexes("year,age,qx\nNorth", "{year},{age},{m}") + two_sexes("NA", "{year},{age},{f}"),
    ],
)
def test_populations_are_told_apart(read, text):
    data = read(text, measure="qx")
    assert list(data.population.values) == ["NA", "North"]
    assert_cells(data, qx=[Q, 2 * Q])


def test_named_columns_and_filters_overrule_the_headers(read):
    text = two_sexes("when,how old,book,basis,qx,raw", "{year},{age},A,x,0.9,{f}\n{year},{age},A,y,0.9,{m}")
    columns = {"year": "When", "age": "how old", "population": "book", "qx": "raw"}
    data = read(text, columns=columns, where={"basis": "Y"})
    assert list(data.population.values) == ["A"]
    assert_cells(data, qx=2 * Q)
    assert "qx from 'raw'" in data.attrs["read"]


@pytest.mark.parametrize("ages", ["60..61", "60-61", "60..", [60, 61], range(60, 62), ["60", "61"]])
def test_ages_and_years_can_be_filtered(read, ages):
    data = read(LONG + "2000,59,1,100\n1999,60,1,100\n", where={"Age": ages, "year": "2000..2001"})
    assert_cells(data, deaths=DEATHS, exposure=EXPOSURE)


def test_deaths_and_exposures_may_be_two_files(read, write):
    deaths = write("age,2000,2001\n60,11,12\n61,21,1200\n", "deaths.csv")
    exposure = write(
        "year;age;value\n2000;60;1000,5\n2001;60;2000\n2000;61;3000\n2001;61;40000\n", "exposure.csv"
    )
    for data in (read(deaths, exposure=exposure), read([exposure, deaths])):
        assert list(data.population.values) == ["all"]
        assert_cells(data, deaths=DEATHS, exposure=EXPOSURE)


def test_files_in_a_list_are_populations_named_after_them(read, write):
    data = read([write(LONG, "south.csv"), write(LONG, "north.csv")])
    assert list(data.population.values) == ["north", "south"]


def test_compressed_files_are_read(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("folder/data.csv", LONG)
    for content in (gzip.compress(LONG.encode()), packed.getvalue()):
        assert_cells(read(content), deaths=DEATHS, exposure=EXPOSURE)


def matrix_rows(values):
    return [["Age", 2000, 2001], [60, *values[0]], [61, *values[1]]]


def test_sheets_may_be_measures_sexes_years_or_populations(read, workbook):
    notes = {"Notes": [["About these tables"], ["Age", "Age last birthday"]]}
    book = workbook({**notes, "Deaths": matrix_rows(DEATHS), "Exposures": matrix_rows(EXPOSURE)})
    assert_cells(read(book), deaths=DEATHS, exposure=EXPOSURE)
    book = workbook({"M": matrix_rows(2 * Q), "F": matrix_rows(Q)})
    assert_cells(read(book, measure="qx"), qx=[Q, 2 * Q])
    book = workbook({str(2000 + t): [["x", "qx"], [60, Q[0, t]], [61, Q[1, t]]] for t in (1, 0)})
    assert_cells(read(book), qx=Q)
    book = workbook({"Tirol": matrix_rows(Q), "Wien": [[], *([None, *row] for row in matrix_rows(2 * Q))]})
    assert list(read(book, measure="qx").population.values) == ["Tirol", "Wien"]
    assert_cells(read(book, measure="qx", sheet="wien"), qx=2 * Q)


def test_arrays_and_matrices_are_read(read):
    frame = pd.DataFrame(Q, index=[60, 61], columns=[2000, 2001])
    array = xr.DataArray(Q, {"age": [60, 61], "year": [2000, 2001]}, name="qx")
    assert_cells(read(frame, measure="qx"), qx=Q)
    assert_cells(read(frame.T.rename_axis("year"), measure="qx"), qx=Q)
    assert_cells(read(array), qx=Q)
    assert_cells(read(array.to_dataset()), qx=Q)
    assert_cells(read(array.to_series()), qx=Q)
    assert_cells(read(np.array([Q, 2 * Q]), measure="qx", **AXES), qx=[Q, 2 * Q])
    assert_cells(read(DEATHS, exposure=EXPOSURE, **AXES), deaths=DEATHS, exposure=EXPOSURE)
    assert_cells(read({"deaths": DEATHS, "exposure": EXPOSURE}, **AXES), deaths=DEATHS, exposure=EXPOSURE)
    assert_cells(read({"age": [60, 60, 61, 61], "year": [2000, 2001] * 2, "qx": Q.ravel()}), qx=Q)


def test_a_dict_keeps_its_order_and_matches_exposures_by_label(read):
    data = read({"z": DEATHS, "a": 2 * DEATHS}, exposure={"a": 3 * EXPOSURE, "z": EXPOSURE}, **AXES)
    assert list(data.population.values) == ["z", "a"]
    assert_cells(data, deaths=[DEATHS, 2 * DEATHS], exposure=[EXPOSURE, 3 * EXPOSURE])


def test_a_default_index_is_taken_as_ages_only_with_a_warning(read):
    frame = pd.DataFrame(Q, columns=[2000, 2001])
    assert list(read(frame, measure="qx", warns="only number the rows").age.values) == [0, 1]
    assert_cells(read(frame, measure="qx", ages=[60, 61]), qx=Q)


def test_a_dataset_survives_a_trip_through_a_table(read):
    data = bm.datasets.load("denmark").sel(age=slice(95, None), year=slice(2010, None))
    frame = data.to_dataframe()
    for source in (frame, frame.reset_index(), frame.to_csv()):
        xr.testing.assert_equal(read(source), data)
    xr.testing.assert_equal(
        read(frame[frame.age_width > 0].reset_index().sample(frac=1, random_state=1)), data
    )


def test_a_pivot_table_with_several_header_rows_is_read(read):
    data = bm.datasets.load("us").sel(age=[60, 61], year=[2000, 2001])
    pivot = data.to_dataframe().reset_index().pivot_table("qx", "age", ["sex", "year"])
    for source in (pivot, pivot.to_csv()):
        assert_cells(read(source, measure="qx"), qx=data.qx.values)


def test_spellings_of_a_label_are_one_population_unless_they_share_a_cell(read):
    text = "region,year,age,qx\nWien,2000,60,0.1\nWIEN.,2001,60,0.1\nWien,2002,60,0.1\n"
    assert list(read(text).population.values) == ["Wien"]
    assert list(read(text.replace("WIEN.,2001", "wien,2000").replace("2002", "2001")).population) == [
        "Wien",
        "wien",
    ]


def test_a_stray_byte_does_not_garble_utf8(read):
    text = "región,año,edad,qx\nLeón,2000,60,0.1\n".encode() + "Fuente: Estadística\n".encode("cp1252")
    assert read(text).population.item() == "León"
