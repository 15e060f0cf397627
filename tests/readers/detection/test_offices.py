"""The exports of statistical offices, with invented numbers."""

import numpy as np
import pytest

import bayesmort as bm

GENESIS_FOOTER = (
    '__________\n"Bis 1989: Teilgebiet\n\nAb 2011: neue Grundlage."\n© Amt, 2021\nStand: 31.12.2021 / 19:18\n'
)
GENESIS_LIFE_TABLE = """Tabelle: 00000-0001
Sterbetafel (Periodensterbetafel): Beispielland, Jahre,;;;;
Geschlecht, Vollendetes Alter;;;;
Beispielland;;;;;;;;;;;;;;;;
;Geschlecht;;;;;;;;;;;;;;;
;männlich;;;;;;;;weiblich;;;;;;;
{names}{names}
{units}{units}
2019/21;;;;;;;;;;;;;;;;
64 Jahre;0,0145;e;86000;e;1247;e;18,37;e;0,0076;e;92000;e;699;e;21,74;e
65 Jahre;0,0159;e;84753;e;1348;e;17,63;e;0,0083;e;91301;e;758;e;20,90;e
2020/22;;;;;;;;;;;;;;;;
64 Jahre;0,0146;e;86000;e;1247;e;18,37;e;0,0077;p;92000;e;699;e;21,74;e
65 Jahre;0,0160;e;84753;e;1348;e;17,63;e;0,0084;p;91301;e;758;e;20,90;e
""".format(
    names=";Sterbewahrscheinlichkeit [q(x)];;Überlebende [l(x)];;Gestorbene [d(x)];;Lebenserwartung [e(x)];",
    units=";Ziffer;Ziffer;Anzahl;Anzahl;Anzahl;Anzahl;Jahre;Jahre",
)


def test_a_life_table_with_units_flags_and_periods_on_rows_of_their_own(read):
    data = read(GENESIS_LIFE_TABLE + GENESIS_FOOTER, period="middle", warns="periods overlap")
    assert list(data.year.values) == [2020, 2021]
    np.testing.assert_array_equal(data.qx.sel(age=65), [[0.0083, 0.0084], [0.0159, 0.016]])


def test_columns_of_labels_without_headers_are_known_by_their_cells(read, write):
    deaths = "Gestorbene: Beispielland;;;\nGestorbene (Anzahl);;;\n;;2019;;2020;\n" + "".join(
        f"{sex};{age};{count};e;{count + 1};e\n"
        for sex, count in (("männlich", 1200), ("weiblich", 700), ("Insgesamt", 1900))
        for age in ("65-Jährige", "Insgesamt")
    )
    people = "Bevölkerung: Beispielland, Stichtag, Altersjahre,;;;;\nBevölkerungsstand (Anzahl);;;;\n"
    people += ";;Geschlecht;Geschlecht;Geschlecht\n;;männlich;weiblich;Insgesamt\n" + "".join(
        f"31.12.{year};{age};{count};{count + 100};{2 * count + 100}\n"
        for year, count in ((2018, 80000), (2019, 82000), (2020, 86000))
        for age in ("65-Jährige", "Insgesamt")
    )
    data = read(deaths + GENESIS_FOOTER, exposure=write(people + GENESIS_FOOTER, "b.csv"))
    np.testing.assert_array_equal(data.deaths.sel(age=65), [[700, 701], [1200, 1201]])
    np.testing.assert_array_equal(data.exposure.sel(age=65), [[81100, 84100], [81000, 84000]])


def test_a_title_and_footnotes_may_be_longer_than_the_table(read):
    notes = "".join(
        f'{n},"In 2011, 2012, and 2013 see table {n}.\nIn 2014, 2015, as well, see the others."\n'
        for n in range(1, 30)
    )
    text = (
        '"Deaths and mortality rates, by age group 1 2"\n' + '"A line of the title 3"\n' * 20 + "\n"
        '"Geography, place of residence 3","Exampleland, place of residence",,,\n'
        '"Sex 4","Males",,"Females",\n'
        '"Characteristics","Mortality rate per 1,000 population 5",,"Mortality rate per 1,000",\n'
        '"Age at time of death 6","2018","2019","2018","2019"\n'
        ',"Rate",,,\n'
        '"Age at time of death, 80 to 84 years","55.0","54.0E","41.0","40.0"\n'
        "\nSymbol legend:\nE,use with caution\n\nFootnotes:\n" + notes
    )
    np.testing.assert_allclose(read(text, measure="mx").mx.sel(age=80), [[0.041, 0.04], [0.055, 0.054]])


def test_a_long_life_table_gives_its_probabilities_alone(read):
    elements = {
        "Number of survivors at age x (lx)": 86000,
        "Number of deaths between age x and x+1 (dx)": 860,
        "Death probability between age x and x+1 (qx)": 0.01,
        "Margin of error of the death probability (m.e.(qx))": 0.0004,
        "Life expectancy (in years) at age x (ex)": 19.2,
    }
    text = "REF_DATE,GEO,DGUID,Age group,Sex,Element,UOM,SCALAR_FACTOR,VECTOR,VALUE,STATUS\n" + "".join(
        f"2019,Exampleland,2016A,65 years,Males,{name},Number,units,v{value},{value},\n"
        for name, value in elements.items()
    )
    assert read(text).qx.item() == 0.01


# The open age is 99 in 2019, and 100 later.
EUROSTAT_DEATHS = {
    "TOTAL": (9, 9),
    "UNK": (0, 0),
    "Y98": (300, 310),
    "Y99": (None, 200),
    "Y_OPEN": (520, 330),
}
EUROSTAT_PEOPLE = {
    "Y98": (900, 1000, 1100),
    "Y99": (600, 620, 640),
    "Y100": (400, 400, 400),
    "Y_OPEN": (300, 320, 340),
}


def bulk(values, years):
    return (
        "freq,unit,sex,age,geo\\TIME_PERIOD\t"
        + " \t".join(years)
        + "\n"
        + "".join(
            f"A,NR,F,{age},XX\t" + "\t".join(": @C" if one is None else f"{one} bep" for one in row) + "\n"
            for age, row in values.items()
        )
    )


def sdmx(values, years, flow, labelled):
    names = "sex: Sex,age: Age class,geo: Geopolitical entity" if labelled else "sex,age,geo"
    ages = {"Y_OPEN": "Open-ended age class", "TOTAL": "Total", "UNK": "Unknown"}
    rows = [f"DATAFLOW,LAST UPDATE,freq,unit,{names},TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
    for age, row in values.items():
        labels = f"F:Females,{age}:{ages.get(age, age[1:])}" if labelled else f"F,{age}"
        cells = [f"{year},{one}" for year, one in zip(years, row, strict=True) if one is not None]
        rows += [f"ESTAT:{flow}(1.0),01/01/24 23:00:00,A,NR,{labels},XX,{cell},p" for cell in cells]
    return "\n".join(rows)


@pytest.mark.parametrize("form", ["bulk", "codes", "labels"])
def test_eurostat_deaths_and_january_populations(read, write, form):
    years = ["2019", "2020", "2021"]
    if form == "bulk":
        deaths, people = (
            bulk(EUROSTAT_DEATHS, years[:2]),
            write(bulk(EUROSTAT_PEOPLE, years), "estat_demo_pjan.tsv"),
        )
    else:
        deaths = sdmx(EUROSTAT_DEATHS, years[:2], "DEMO_MAGEC", form == "labels")
        people = write(sdmx(EUROSTAT_PEOPLE, years, "DEMO_PJAN", form == "labels"), "b.csv")
    data = read(deaths, exposure=people, warns=r"summed to the wider ones: '99\+'").sel(population="XX")
    np.testing.assert_array_equal(data.deaths, [[300, 310], [520, 530]])
    np.testing.assert_array_equal(data.exposure, [[950, 1050], [1320, 1360]])


def test_a_column_for_both_sexes_is_neither_of_them(read):
    data = read("år,ålder,Män och kvinnor,Män,Kvinnor\n2000,60,0.015,0.02,0.01\n", measure="qx")
    assert data.qx.to_series().droplevel([1, 2]).to_dict() == {"female": 0.01, "male": 0.02}


def test_sexes_without_known_names_match_between_files(read, write):
    exposure = write("sex,age,year,exposure\nM1,65,2019,9000\nF2,65,2019,8000\n", "b.csv")
    data = read("age,year,M1,F2\n65,2019,110,70\n", exposure=exposure, measure="deaths")
    assert (data.deaths.loc["M1"].item(), data.exposure.loc["M1"].item()) == (110, 9000)


def test_sections_may_be_nested(read):
    rows = [
        f"{year}\n" + f"Men\n60,{0.02 + at}\nWomen\n60,{0.01 + at}\n"
        for at, year in ((0, 2000), (0.001, 2001))
    ]
    np.testing.assert_allclose(
        read("age,qx\n" + "".join(rows)).qx.sel(age=60), [[0.01, 0.011], [0.02, 0.021]]
    )


def test_blocks_side_by_side_may_differ_in_length(read):
    data = read("2019\nx,qx,,x,qx\n60,0.010,,62,0.012\n61,0.011,,,\nSource: the office,,,,\n")
    assert list(data.qx.values.ravel()) == [0.01, 0.011, 0.012]


def test_a_life_table_with_both_rates_says_which_it_took(read):
    data = read("year,age,mx,qx,lx\n2000,60,0.0101,0.01,90000\n")
    assert data.mx.item() == 0.0101
    assert "The mx are taken" in data.attrs["read"]


def test_sheets_of_other_quantities_are_left_out(read, workbook):
    def sheet(title, first, second):
        return [[title], ["Age", 2000, 2001], [60, first, first], [61, second, second]]

    title = "Life expectancy and its inputs"
    book = workbook({"ex": sheet(title, 21.0, 20.2), "qx": sheet(title, 0.01, 0.011)})
    assert list(read(book, warns="expectations of life").qx.values.ravel()) == [0.01, 0.01, 0.011, 0.011]
    with pytest.raises(bm.DataError, match="holds numbers of survivors"):
        read("year,age,lx\n2000,60,0.9\n2000,61,0.89\n", columns={"qx": "lx"})


@pytest.mark.parametrize(
    "text",
    [
        "Leeftijd;Perioden;Sterftekans (kans)\n65 jaar;2019 tot 2020;0,01\n",
        "2019\nIdades Exatas (X);Probabilidades de Morte entre Q (X, N) (Por Mil);T(X)\n65;10,0;1700\n",
        '"alder x";"lx 2019";"Dødssannsynlighet for alder x (Promille) (Uglattet) 2019"\n65;9;10\n',
        "2019\nÂge x;Survivants;Quotient de mortalité Q(x, x+1) pour 100 000 survivants\n65;85 000;1 000\n",
        "Tipo,ETA1,Età e classi,TIME,Value\nprobabilità di morte (per 1.000) - qx,Y65,65 anni,2019,10\n",
    ],
)
def test_wordy_headers_of_life_tables(read, text):
    assert read(text).qx.sel(age=65, year=2019).item() == 0.01


def test_a_period_beside_its_single_years_is_left_out(read):
    text = "year,age,qx\n2014-2016,65,0.03\n2017-2019,65,0.02\n2017,65,0.01\n2018,65,0.01\n2019,65,0.01\n"
    assert list(read(text, period="middle").qx.dropna("year").values.ravel()) == [0.03, 0.01, 0.01, 0.01]
