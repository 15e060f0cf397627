"""Plain lists of records, as administrators and spreadsheets write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.readers import read_records

FIELDS = {"sex": [], "date_of_birth": ["dob"], "amount": ["annual pension"], "rate": [], "died": []}
EXPORT = """﻿Membership extract

Member No;Gender;DOB;Annual Pension (€);Rate;Died
A001;M;12.09.1957;37.063,50;2%;no
A002;f;21.07.1959;15.843,50;;Yes
Total;;;52.907,00;;
Source: the administrator; 2025
"""


@pytest.fixture
def records(write):
    return lambda text, **options: read_records(write(text), FIELDS, **options)


@pytest.fixture
def column(records):
    def column(header, cells, **options):
        return records(f"sex;{header}\n" + "".join(f"M;{cell}\n" for cell in cells), **options)

    return column


def assert_members(table):
    assert list(table.sexes()) == ["male", "female"]
    assert list(table.dates("date_of_birth").astype(str)) == ["1957-09-12", "1959-07-21"]
    assert list(table.numbers("amount")) == [37063.5, 15843.5]
    np.testing.assert_array_equal(table.numbers("rate"), [0.02, np.nan])
    assert list(table.booleans("died")) == [0, 1]
    table.check()


def test_an_export_is_read_and_what_is_left_out_is_reported(records):
    table = records(EXPORT)
    assert_members(table)
    assert list(table.rows) == [4, 5]
    assert table.unused == ["Member No"]
    assert list(table.text("member no")) == ["A001", "A002"]
    assert table.notes == [
        "The title 'Membership extract' is left out.",
        "Left out as a note: row 7.",
        "Left out as a total: row 6.",
    ]


def test_a_frame_keeps_its_labels_and_a_workbook_its_row_numbers(workbook):
    header = ["sex", "dob", "amount", "rate", "died"]
    rows = [
        ["male", datetime.datetime(1957, 9, 12), 37063.5, 0.02, False],
        ["female", datetime.datetime(1959, 7, 21), 15843.5, None, True],
    ]
    frame = read_records(pd.DataFrame(rows, index=["a", "b"], columns=header), FIELDS)
    book = read_records(workbook({"Notes": [["amount", "a year"]], "Members": [[], header, *rows]}), FIELDS)
    for table, labels in ((frame, ["a", "b"]), (book, [3, 4])):
        assert_members(table)
        assert list(table.rows) == labels


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12.000", "1.234.567"], [12000, 1234567]),
        (["12.000", "18.5"], [12, 18.5]),
        (["£12,000.50", "£ 7"], [12000.5, 7]),
        (["12 000,5 €", "(3,25 €)"], [12000.5, -3.25]),
        (["CHF 12'000.-", "NA"], [12000, np.nan]),
        (["2,5%", "1E-2"], [0.025, 0.01]),
    ],
)
def test_numbers_are_read_as_written(column, cells, values):
    np.testing.assert_array_equal(column("amount", cells).numbers("amount"), values)


def test_a_mark_that_may_set_off_thousands_needs_evidence(column, records):
    with pytest.raises(bm.DataError, match=r"'12\.000'.*row 2.*decimal=','"):
        column("amount", ["12.000", "18.500"]).numbers("amount")
    with pytest.raises(bm.DataError, match="decimal="):
        records("amount,rate\n12.000,0.5\n").numbers("amount")
    for table in (
        column("amount", ["12.000"], decimal=","),
        records("amount;rate\n12.000;0,5\n"),
        records('sex,amount\nM,"12,000"\n'),
    ):
        assert table.numbers("amount") == [12000]
    assert column("rate", ["2.125"]).numbers("rate", small=True) == [2.125]


def test_a_unit_in_the_header_is_applied_once(column, workbook):
    import openpyxl

    assert list(column("Rate (%)", ["2.5", "3%"]).numbers("rate")) == [0.025, 0.03]
    assert column("Amount (£000)", ["12"]).numbers("amount") == [12000]
    assert "amount" not in column("Amount (monthly)", ["12"])
    path = workbook({"A": [["sex", "rate %"], ["M", 0.02]]})
    with pytest.raises(bm.DataError, match="may hold fractions"):
        read_records(path, FIELDS).numbers("rate")
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = "0.0%"
    book.save(path)
    assert read_records(path, FIELDS).numbers("rate") == [0.02]


@pytest.mark.parametrize(
    "cell",
    [
        *("1957-09-21", "1957/9/21", "1957-09-21T00:00:00", "19570921", "21091957", "21084", "21084.0"),
        *("21/09/1957", "9/21/1957 12:00 AM", "21.9.1957", "21-Sep-1957", "21SEP1957", "21st September 1957"),
        *("Sept. 21, 1957", "21 de septiembre de 1957", "Saturday, September 21, 1957"),
    ],
)
def test_dates_are_read_in_their_usual_spellings(column, cell):
    assert column("dob", [cell]).dates("date_of_birth") == np.datetime64("1957-09-21")


@pytest.mark.parametrize(
    ("cells", "message", "options", "first"),
    [
        (["01/02/1960", "03/03/1961"], "day_first=True", {"day_first": False}, "1960-01-02"),
        (["01/02/1960", "13/02/1960", "02/13/1960"], "day_first=", {"day_first": True}, "1960-02-01"),
        (["13-Feb-60", "13-Feb-25"], "no century.*latest_year=", {"latest_year": 2025}, "1960-02-13"),
    ],
)
def test_an_ambiguous_date_names_the_option_that_settles_it(column, cells, message, options, first):
    with pytest.raises(bm.DataError, match=message):
        column("dob", cells).dates("date_of_birth")
    assert column("dob", cells, **options).dates("date_of_birth")[0] == np.datetime64(first)


def test_every_english_month_is_known_by_three_letters(column):
    days = pd.date_range("1960-01-15", periods=12, freq="30D")
    np.testing.assert_array_equal(column("dob", days.strftime("%d %b %Y")).dates("date_of_birth"), days)


def test_a_row_of_units_belongs_to_the_header(records):
    table = records("sex,dob,amount,rate\nM/F,dd/mm/yyyy,£000 p.a.,%\nM,21/09/1957,12,2.5\n-----\n")
    assert (list(table.rows), table.numbers("amount"), table.numbers("rate")) == ([3], [12000], [0.025])


def test_dates_that_a_spreadsheet_half_converted_are_warned_of(column):
    with pytest.warns(bm.DataWarning, match="swapped day and month"):
        column("dob", ["1960-01-02", "1961-05-03", "1950-11-12", "25/03/1955"]).dates("date_of_birth")


def test_all_bad_rows_are_named_at_once(records):
    table = records("sex,dob,amount\nM,1960-02-30,5\n1,1957,x\nF,1960-01-01,-5\nJohn Smith\n")
    table.sexes(), table.dates("date_of_birth")
    table.fault(table.numbers("amount") < 0, "the amount is negative")
    with pytest.raises(
        bm.DataError, match=r"(?s)4 rows.*Rows 3, 5: 'sex'.*Rows 2, 3: 'dob'.*'x'.*Row 4: the"
    ):
        table.check()


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("a,M,1\nb,F,2\n,,3\n", [2, 3]),
        ("a,M,1\nb,F,2\n,,4\n", [2, 3, 4]),
        ("a,M,1\nSubtotal men,,1\nid,sex,amount\nb,F,2\nGrand total,,3\n* in euros\n", [2, 5]),
        ("a,M,1\nSUM-7,,5\nb,F,2\n", [2, 3, 4]),
        ("a,M,1\nb,F,2\nTotal,all,3\n", [2, 3]),
        ("a,M,1\nb,F,2\nAll Saints,F,7\nc\n", [2, 3, 4, 5]),
    ],
)
def test_only_rows_that_are_surely_no_records_are_left_out(records, rows, kept):
    assert list(records("id,sex,amount\n" + rows).rows) == kept


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "no header with any of 'sex'.*found 'a', 'b'"),
        ("sex,amount\nM,1,000\nF,5\n", {}, "Row 2: the fields do not line up"),
        ("sex,amount,amount\nM,1,2\n", {}, "'amount' twice"),
        ("gender,sexe\nM,H\n", {}, "columns={'sex': 'gender'}"),
        ("sex,amount\nM,1\n", {"columns": {"amount": "pay"}}, "no column 'pay'"),
    ],
)
def test_a_list_that_cannot_be_laid_out_is_refused(records, text, options, message):
    with pytest.raises(bm.DataError, match=message):
        records(text, **options)


def test_the_user_names_any_column(records):
    table = records("sex,amount,Pay\nM,1,2\n", columns={"amount": "pay", "sex": None})
    assert (table.numbers("amount"), table.unused) == ([2], ["sex", "amount"])
