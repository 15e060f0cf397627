"""Where a guess could change a number, the reader asks or tells."""

import datetime
import gzip
import math

import numpy as np
import pytest

import bayesmort as bm

COUNTS = "year,age,deaths,exposure\n"
RATES = "year,age,qx\n"


def by_age(*labels):
    return COUNTS + "".join(f'2000,"{label}",1,1000\n' for label in labels)


def by_year(*labels):
    return RATES + "".join(f"{label},60,0.01\n" for label in labels)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "value"),
    [
        ("year,age,rate\n2000,60,0.01\n", "measure='mx'.*measure='qx'", {"measure": "mx"}, 0.01),
        ("age,2000,2001\n60,0.01,0.02\n", "does not say what", {"measure": "qx"}, 0.01),
        ("year,age,mx\n2000,60,12.5\n", "age 60.*scale=1000", {"scale": 1000}, 0.0125),
        ("year,age,qx\n2000,60,12.5\n", "age 60.*scale=1000", {"scale": 1000}, 0.0125),
        (
            "year;age;deaths;exposure\n2000;60;1.234;56.789\n",
            "'1.234'.*line 2.*decimal=",
            {"decimal": ","},
            1234,
        ),
        (COUNTS + "2000,60,1.234,56789\n2000,61,987,56789\n", "decimal=", {"decimal": "."}, 1.234),
        (COUNTS + "2000,60,-,100\n", "line 2.*no deaths or an unknown", {"replace": {"-": 0}}, 0),
        (COUNTS + "2000,60,5,100\n2000,61,-999,100\n", "line 3.*negative", {"replace": {-999: "NA"}}, 5),
        (COUNTS + "2000,60,5,100\n2000,61,<5,100\n", "'<5'.*line 3.*'deaths'", {"replace": {"<5": None}}, 5),
        (by_age("01-Apr", "5-9"), "line 2.*is a date.*replace=", {"replace": {"01-Apr": "1-4"}}, 1),
        (by_year("1950-1954", "1955-1959"), "line 2.*period='middle'", {"period": "middle"}, 0.01),
        (by_year(1950, 1955, 1960), "never consecutive.*period='middle'", {"period": "middle"}, 0.01),
        ("age,qx\n60,0.01\n", "no column of years.*years=", {"years": 2016}, 0.01),
        (
            "cause,year,age,qx\nA,2000,60,0.01\nB,2000,60,0.02\n",
            "twice.*line 2.*line 3.*where={'cause': 'A'}",
            {"where": {"cause": "B"}},
            0.02,
        ),
        (by_age(60, "61+", 62), "'61\\+'.*'62'.*overlap.*'..60'", {"where": {"age": "..60"}}, 1),
        (
            "year,age,a,b\n2000,60,5,100\n",
            "'a', 'b'.*columns=",
            {"columns": {"deaths": "a", "exposure": "b"}},
            5,
        ),
    ],
)
def test_an_ambiguous_file_names_the_argument_that_settles_it(read, text, message, remedy, value):
    with pytest.raises(bm.DataError, match=message):
        read(text)
    assert next(iter(read(text, **remedy).values())).values.flat[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (COUNTS, "no header.*followed by rows"),
        ("2000,60,5,100\n2001,60,5,100\n", "no header"),
        ("year,age,deaths\n2000,60,5\n", "no exposures.*exposure="),
        ("year,age,population\n2000,60,500\n", "no deaths or rates"),
        (COUNTS + "2000,60,5,100\n2000,60,5,100\n", "twice.*line 2.*line 3"),
        (COUNTS + "2000,60,5,100\n2000,61,5,1,000\n", "line 3 has 5 fields"),
        (COUNTS + "2000,60,5,100\n2000,61,5", "line 3 has 3 fields"),
        (COUNTS + "2000,60,5,100\n2000,61", "line 3 has 2 fields"),
        (COUNTS + "2000,60,5,100\n2000,,5,100\n2000,62,5,100\n", "line 3, column 'age' is empty"),
        (COUNTS + "2000,60,5,100\n2000,60.5,5,100\n", "line 3.*'60.5' is not an age"),
        (COUNTS + "2000,60,5,100\n200,61,5,100\n", "line 3.*'200' is not a year"),
        (COUNTS + "2000,60,5,100\n#REF!,61,5,100\n", "line 3.*not a year"),
        (COUNTS + "2000,60,5²,100\n", "not a number"),
        (COUNTS + "2000,60,5,1e999\n", "infinite"),
        (COUNTS + "2000,60,1000,50\n", "swapped"),
        (COUNTS + '2000,60,"5,5",100.5\n', "decimal point.*decimal comma"),
        ('year,age,qx,note\n2000,60,0.1,"a\n2000,61,0.1,b\n2000,62,0.1,c\n', "line 2.*quotation mark"),
        (COUNTS + "2000,60,5,100\n2001;60;5;100\n", "line 3.*not separated like the header"),
        ("Men,,Women,\nage,2000,age,2000\n60,0.1,61,0.1\n", "line 3.*disagrees"),
        (
            "region,"
            + RATES
            + "".join(f"a,2000,{x},0.01\n" for x in (0, 1, 5, 10))
            + "b,2000,1,0.01\nb,2000,2,0.01\n",
            "overlap",
        ),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "not a readable workbook"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(by_year(2000).encode(), mtime=0)[:-9], "damaged"),
        (by_year(2000).encode() + b"\0\0\0", "zero byte"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(bm.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "rate"}, "measure must be"),
        ({"measure": "mx"}, "holds 'qx'"),
        ({"scale": 0}, "positive number"),
        ({"columns": {"agee": "age"}}, "key of columns"),
        ({"columns": {"age": "Edad"}}, "no column 'Edad'.*'year', 'age', 'qx'"),
        ({"where": {"cause": "A"}}, "no column 'cause'"),
        ({"where": {"year": 1990}}, "keeps no year"),
        ({"sex": "male"}, "No row has sex 'male'"),
        ({"years": 2000}, "where={'year'"),
        ({"sheet": "A"}, "is text"),
        ({"decimal": ","}, "not a number with decimal"),
        ({"encoding": "klingon"}, "encoding must be"),
    ],
)
def test_an_argument_that_cannot_apply_is_never_ignored(read, options, message):
    with pytest.raises(bm.DataError, match=message):
        read(by_year(2000, 2001), **options)


def test_a_bare_last_age_is_open_only_if_the_user_says_so(read):
    assert read(by_age(0, 1, 5, 10), warns="taken as 10-14").age_width[-1] == 5
    assert read(by_age(0, 1, 5, 10), open_age=False).age_width[-1] == 5
    assert read(by_age(98, 99), open_age=True).age_width[-1] == math.inf
    assert read(by_age(98, 99), open_age=True, where={"age": 98}).age_width[-1] == 1


def test_an_absent_age_does_not_widen_its_neighbour(read):
    assert list(read(by_age(60, 61, 63), warns="no rows for 62").age_width.values) == [1, 1, 1]


def test_a_gap_in_the_years_becomes_missing_cells(read):
    data = read(by_year(2000, 2001, 2003), warns="no rows for 2002")
    np.testing.assert_array_equal(data.qx.values.ravel(), [0.01, 0.01, np.nan, 0.01])


def test_periods_are_placed_at_their_middle_year(read):
    data = read(by_year("1950-54", "1955-1959"), period="middle")
    assert list(data.qx.dropna("year").year.values) == [1952, 1957]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (by_age(60, "Not stated"), "with their 1 deaths"),
        (by_age(60, 61) + "2001,60,1,1000\n", "no row for.*age 61, year 2001"),
        (COUNTS + "2000,60,Suppressed,100\n2000,61,12,100\n", "withheld"),
        (RATES + "2000,60,-\n2000,61,0.01\n", "may mean zero"),
        ("year,age,deaths,population\n2000,60,1,1000\n", "taken as the exposure"),
        ("Rates per 1000\n" + RATES + "2000,1,0.3\n", "scale=1000"),
        (RATES + "2000,20,0.4\n", "implausibly high"),
        (RATES + "2000,80,0.00005\n", "implausibly low"),
        (
            "region," + COUNTS + "a,2000,60,1,100\nb,2000,60,2,300\nc,2000,60,3,400\n",
            "'c' looks like the total",
        ),
        ("sex,year,age,indicator,value\nf,2000,60,qx,0.1\nm,2000,60,rate,0.1\n", "no qx for 'male'"),
    ],
)
def test_what_may_change_the_results_is_warned_of_and_recorded(read, text, message):
    assert message.split(".*")[0] in read(text, warns=message).attrs["read"]


def test_initial_exposures_are_made_central(read):
    data = read("year,age,deaths,initial exposure\n2000,60,10,1000\n", warns="half of the deaths")
    assert data.exposure.item() == 995


def test_a_life_tables_columns_are_not_taken_for_observed_counts(read):
    data = read("year,age,qx,lx,deaths,person-years\n2000,60,0.01,100000,1000,99500\n")
    assert list(data.data_vars) == ["qx"]


def test_rates_are_not_taken_for_deaths_because_exposures_are_given(read):
    axes = {"ages": [60], "years": [2000, 2001], "exposure": [[100, 100]]}
    with pytest.raises(bm.DataError, match="more like rates"):
        read([[0.01, 0.02]], **axes)
    assert set(read([[0.01, 0.02]], measure="mx", **axes).data_vars) == {"mx", "exposure"}


def test_a_workbook_cell_turned_into_a_date_is_named(read, workbook):
    book = workbook({"A": [["age", 2000, 2001], [0, 0.1, 0.1], [datetime.datetime(2020, 4, 1), 0.1, 0.1]]})
    with pytest.raises(bm.DataError, match=r"sheet 'A', row 3.*'2020-04-01' is a date"):
        read(book, measure="qx")


def test_a_column_under_a_mistyped_year_is_not_dropped_quietly(read):
    read("age,2000,2001,20O2\n60,0.1,0.1,0.1\n", measure="qx", warns="Column 4.*'20O2'")


@pytest.mark.parametrize("mark", [".", ","])
def test_whole_counts_show_that_a_mark_sets_off_thousands(read, mark):
    deaths = range(950, 1300, 10)
    rows = [
        f"2000;{60 + at};{count:,};{50_000 + at:,}\n".replace(",", mark) for at, count in enumerate(deaths)
    ]
    data = read("year;age;deaths;exposure\n" + "".join(rows))
    assert list(data.deaths.values.ravel()) == list(deaths)
    assert data.exposure.min() == 50_000
