"""Reading a member file, and finding each life's mortality."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from bayesmort import DataError, DataWarning, LifeTable, value_book
from bayesmort.tables import PeriodTable, TrendTable

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = Path(__file__).parent / "members" / "clean.csv"
DATE = "2025-12-31"


def one(**columns):
    return pd.DataFrame({"age": [60], "amount": 1} | columns)


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "book.csv").write_text(text)
        return tmp_path / "book.csv"

    return write


def test_a_workbook_with_other_headers_is_the_same_book(by_sex, tmp_path):
    book = pd.read_csv(CLEAN, parse_dates=["date_of_birth", "spouse_date_of_birth"])
    renamed = book.rename(columns={"amount": "Pay", "spouse_date_of_birth": "Spouse's Birth Date"})
    renamed.to_excel(tmp_path / "members.xlsx", index=False, startrow=2)
    result = value_book(tmp_path / "members.xlsx", by_sex, 0.03, date=DATE, columns={"amount": "Pay"})
    assert_allclose(result.by_member, value_book(CLEAN, by_sex, 0.03, date=DATE).by_member)
    assert list(result.by_member.index) == list(range(4, 16))
    with pytest.raises(DataError, match=r"columns=\{'amount': "):
        value_book(renamed, by_sex, 0.03, date=DATE)


def test_a_percent_sign_makes_a_vague_header_clear(by_sex):
    book = one(sex="M", spouse_age=57)
    vague = book.assign(**{"Spouse's Pension %": 50, "% Married": 80})
    plain = book.assign(spouse_fraction=0.5, proportion_married=0.8)
    assert_allclose(*(value_book(each, by_sex, 0.02).by_member for each in (vague, plain)))


def test_amounts_that_may_hold_thousands_are_never_guessed(makeham, write):
    path = write("age,amount\n65,12.000\n70,18.500\n")
    with pytest.raises(DataError, match="decimal="):
        value_book(path, makeham, 0.02)
    expected = 12_000 * makeham.annuity(65, 0.02) + 18_500 * makeham.annuity(70, 0.02)
    assert value_book(path, makeham, 0.02, decimal=",").best_estimate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("written", "option"), [("01/02/1960", {"day_first": True}), ("1-Feb-60", {"latest_year": 2025})]
)
def test_a_date_that_can_be_read_in_two_ways_needs_its_option(makeham, write, written, option):
    path = write(f"dob,amount\n{written},1\n")
    with pytest.raises(DataError, match=next(iter(option))):
        value_book(path, makeham, 0.02, date="2024-02-01")
    result = value_book(path, makeham, 0.02, date="2024-02-01", **option)
    assert result.best_estimate == pytest.approx(makeham.annuity(64, 0.02))


@pytest.mark.parametrize(("header", "value"), [("NRA", 65), ("pension_age", 65), ("deferment", 5)])
def test_other_names_for_the_start_are_used(makeham, header, value):
    result = value_book(one(**{header: value}), makeham, 0.02)
    assert result.best_estimate == pytest.approx(makeham.annuity(60, 0.02, deferral=5))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"deferred": 5}, "If it is the deferral"),
        ({"guarentee": 5}, "If it is the guarantee"),
        ({"term": 5}, "paid for life"),
        ({"Widow's Pension": 5}, "may bear on the value"),
        ({"Date of retirement": "2030-01-01"}, "may bear on the value"),
        ({"Status": "Deferred"}, "may bear on the value"),
        ({"deferral": 65}, "start after age 100"),
        ({"deferral": 2, "retirement_age": 65}, "deferral, which is used"),
        ({"lump_sum": 100}, "lump sum is taken as paid"),
        ({"spouse_age": 57}, "No spouse's pension is valued"),
        ({"dob": "1965-06-01"}, "'dob' is not used. For exact ages"),
        ({"age": [60, 61], "sex": ["M", "F"]}, "share one mortality"),
        ({"sex": 1}, "neither F nor M"),
        ({"spouse_fraction": 0.5, "spouse_dob": "1900-01-01"}, "may stand for an unknown one"),
        ({"age": [60, 61], "Member No": "A1"}, "Rows 0, 1 of the book: 'Member No' is repeated"),
    ],
)
def test_a_column_that_may_be_misunderstood_warns(makeham, columns, message):
    with pytest.warns(DataWarning, match=message):
        value_book(one(**columns), makeham, 0.02, year=2025)


def test_columns_that_describe_a_member_or_are_left_out_do_not_warn(makeham):
    book = one(country="UK", postcode="X", spouse_name="B", surname="A", indexation=0.02, status=None)
    result = value_book(book, makeham, 0.02, columns={"indexation": None})
    assert result.best_estimate == pytest.approx(makeham.annuity(60, 0.02))


def test_all_bad_rows_are_named_at_once(by_sex, write):
    book = pd.read_csv(CLEAN, dtype=str)
    faults = {
        0: ("sex", "X", "'sex' must lead to one of 'male', 'female'; got 'X'"),
        1: ("date_of_birth", "1959-02-30", "'date_of_birth' must be a date"),
        2: ("date_of_birth", "2031-01-01", "'date_of_birth' is after the valuation"),
        3: ("date_of_birth", "2015-01-01", "the member's age is outside the table's ages 20 to 130"),
        4: ("date_of_birth", "", "'date_of_birth' is empty"),
        5: ("amount", "-5", "'amount' must be 0 or more"),
        6: ("amount", "", "'amount' is empty"),
        7: ("indexation", "2", "'indexation' must be within"),
        8: ("spouse_fraction", "50", "'spouse_fraction' must be from 0 to 1"),
        9: ("guarantee", "60", "'guarantee' must be from 0 to 30 years"),
        10: ("spouse_date_of_birth", "1877-03-25", "the spouse's age is outside"),
    }
    for row, (column, value, _) in faults.items():
        book.loc[row, column] = value
    with pytest.raises(DataError, match=r"11 rows of book\.csv cannot be used") as error:
        value_book(write(book.to_csv(index=False)), by_sex, 0.03, date=DATE)
    for row, (_, _, message) in faults.items():
        assert f"Row {row + 2}: {message}" in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found nothing"),
        ("age,amount\n", "no rows"),
        ("age,amount\n65,1,000\n", "do not line up"),
        ("age,amount,amount\n65,1,2\n", "'amount' twice"),
        ("age,amount\n65,1\n66\n", "Row 3: 'amount' is empty"),
        ("age,amount\nold,1\n", "Row 2: 'age' must be a number"),
        ("birth_year,amount\n60,1\n", "four digits"),
        ("age,birth_year,amount\n65,1950,1\n", "do not add up to 2025"),
        ("age,amount,spouse_fraction\n65,1,0.5\n", "the spouse's age, or the member's sex"),
    ],
)
def test_a_faulty_file_is_refused(makeham, write, text, message):
    with pytest.raises(DataError, match=message):
        value_book(write(text), makeham, 0.02, year=2025)


def test_a_book_past_the_size_limit_is_refused(makeham, monkeypatch):
    monkeypatch.setenv("BAYESMORT_MAX_MEMBERS", "11")
    for book in (CLEAN, pd.read_csv(CLEAN)):
        with pytest.raises(DataError, match="is 12, above the limit of 11"):
            value_book(book, makeham, 0.02, date=DATE)


def test_dates_of_birth_need_one_day_of_valuation(by_sex, rates, held):
    with pytest.raises(ValueError, match="date='2025-12-31'"):
        value_book(CLEAN, by_sex, 0.02)
    with pytest.raises(ValueError, match="date and year both"):
        value_book(CLEAN, by_sex, 0.02, date=DATE, year=2025)
    with pytest.warns(DataWarning, match="Ages are taken on 2021-01-01"):
        value_book(pd.read_csv(CLEAN)[:2], held(rates), 0.02)


def test_a_date_of_birth_outranks_an_age_and_sets_the_cohort(makeham):
    table = TrendTable(makeham.qx * 0.9, 0.005, base_year=1990)
    book = pd.DataFrame({"dob": ["1961-09-30", None, "1961-09-30"], "age": [63, 63.5, 70], "amount": 1})
    with pytest.warns(DataWarning, match="Row 2 of the book: the age given is not"):
        result = value_book(book, table, 0.02, date="2025-03-31")
    ages = np.array([23193 / 365.25, 63.5, 23193 / 365.25])
    assert_allclose(result.by_member, table.cohort(1961).annuity(ages, 0.02))


@pytest.mark.parametrize(
    ("sex", "columns", "spouse_sex", "spouse_age"),
    [("male", {}, "female", 56), ("female", {}, "male", 64), ("female", {"spouse_sex": "F"}, "female", 60)],
)
def test_a_spouse_of_assumed_age_gets_the_reversionary_annuity(by_sex, sex, columns, spouse_sex, spouse_age):
    book, member, spouse = one(sex=sex, spouse_fraction=1, **columns), by_sex[sex], by_sex[spouse_sex]
    either = member.joint_annuity(60, spouse_age, 0.02, other=spouse, status="last-survivor")
    assert value_book(book, by_sex, 0.02, spouse_age_difference=4).best_estimate == pytest.approx(either)
    with pytest.warns(DataWarning, match="3 years older.*spouse_age_difference"):
        value_book(book, by_sex, 0.02)


def test_sex_and_place_find_the_populations_of_members_and_spouses(by_sex):
    tables = {
        f"{place}_{sex}": LifeTable(1 - table.px**power)
        for sex, table in by_sex.items()
        for place, power in (("north", 2), ("south", 1))
    }
    couple = {"spouse_fraction": 0.5, "spouse_age": 58}
    expected = value_book(one(sex="m", **couple), by_sex, 0.02).best_estimate
    for columns in ({"population": "south_male"}, {"population": "South", "Gender": "M"}):
        result = value_book(one(**columns, **couple), tables, 0.02)
        assert result.by_population.sel(population="south_male") == pytest.approx(expected)
    with pytest.raises(DataError, match="needs a 'population' column"):
        value_book(one(sex="M"), tables, 0.02)
    with pytest.raises(DataError, match=r"Row 0: 'population' must lead to .* got '\{east\}'"):
        value_book(one(population="{east}", sex="M"), tables, 0.02)
    del tables["south_female"], tables["north_female"]
    with pytest.raises(DataError, match="clearly the spouse's"):
        value_book(one(population="south_male", **couple), tables, 0.02)


def test_sex_finds_a_forecasts_population_by_its_coordinate(rates, held):
    forecast = held(rates.assign_coords(population=["first", "second"]))
    assert value_book(one(sex="Male"), forecast, 0.02).by_population["population"].item() == "second"


def test_a_table_of_the_other_sex_warns(makeham):
    book = pd.DataFrame({"population": ["UK_female", "UK_male"], "age": 65, "amount": 1})
    women, men = (PeriodTable(makeham.qx, labels={"sex": sex}) for sex in ("female", "male"))
    value_book(book, {"UK_female": women, "UK_male": men}, 0.02, year=2025)
    with pytest.warns(DataWarning, match="Row 0 of the book: female members are valued on a male table"):
        value_book(book, men, 0.02, year=2025)
    with pytest.warns(DataWarning, match="Row 1 of the book: male members are valued on a female table"):
        value_book(book, {"UK_female": women, "UK_male": women}, 0.02, year=2025)
    with pytest.warns(DataWarning, match="female spouses are valued on a male table"):
        value_book(one(spouse_fraction=0.5, spouse_age=57), men, 0.02, year=2025)


def test_results_come_by_any_column_and_show_no_member_unasked(by_sex):
    book = pd.read_csv(CLEAN).assign(section=["007", "7"] * 6, sex=lambda book: ["M", *book.sex[1:]])
    result = value_book(book, by_sex, 0.03, date=DATE)
    assert_allclose(result.by("section")["value"], result.by_member.groupby(book.section).sum())
    assert_allclose(result.by("sex")["value"], result.by_population)
    assert result.by("guarantee")["lives"].to_dict() == {0: 5, 5: 4, 10: 3}
    assert result.by().loc[(2, "A003"), "amount"] == 21191.5
    assert not any(personal in repr(result) + result._repr_html_() for personal in ("A001", "1957"))
    with pytest.raises(DataError, match="no column 'band'"):
        result.by("band")


@pytest.fixture
def rated():
    """Eight tables, as of a scheme that was rated by sex, pension band and smoking."""
    groups = pd.MultiIndex.from_product([["female", "male"], ["0-5000", "5000+"], ["no", "yes"]])
    coords = {
        name: ("population", groups.get_level_values(at)) for at, name in enumerate(["sex", "band", "smoker"])
    }
    coords |= {"population": groups.map("_".join), "age": [70, 71]}
    qx = np.column_stack([np.arange(1, 9) / 10, np.ones(8)])
    return LifeTable(xr.DataArray(qx, coords, ("population", "age")))


def test_a_member_finds_a_rated_population_by_sex_amount_and_factor(rated):
    book = pd.DataFrame(
        {"sex": ["F", "F", "M"], "age": 70, "amount": [4999, 5000, 9000], "Smoker": ["no", "yes", "no"]}
    )
    result = value_book(book, rated, interest=0)
    assert_allclose(result.by_member, book["amount"] * [1.9, 1.6, 1.3])
    assert not result.notes
    married = book.assign(spouse_fraction=1, spouse_age=70)
    assert_allclose(
        value_book(married, rated, interest=0).by_member,
        book["amount"] * (2 - np.array([0.1 * 0.5, 0.4 * 0.8, 0.7 * 0.3])),
    )
    with pytest.raises(DataError, match="band and smoker and sex must lead to"):
        value_book(book.assign(Smoker=["no", "yes", "cigars"]), rated, interest=0)
    with pytest.raises(DataError, match="needs a 'population' column"):
        value_book(book.drop(columns="Smoker"), rated, interest=0)
