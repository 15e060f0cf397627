import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.monte_carlo import SEED

START, END, DAY = dt.date(2019, 3, 1), dt.date(2021, 2, 28), dt.timedelta(1)
STUDY = {"start": START, "end": END}
COLUMNS = ["sex", "date_of_birth", "entry_date", "exit_date", "died", "amount"]
ROWS = [
    ["F", "1950-07-14", "2015-07-14", None, False, 4000],
    ["M", "1941-02-20", "2006-03-21", "2020-05-17", True, 12000],
    ["M", "1955-11-30", "2019-12-13", "2020-08-31", False, 9000],
]


def frame(*more):
    return pd.DataFrame([*ROWS, *more], columns=COLUMNS)


def random_records(count):
    """Half of all dates fall on or beside a leap day, a new year or an end of the study."""
    rng = np.random.default_rng(SEED)
    edges = [(2, 28), (2, 29), (3, 1), (12, 31), (1, 1)]

    def date(first, last):
        year = int(rng.integers(first, last + 1))
        month, day = edges[rng.integers(5)] if rng.random() < 0.5 else rng.integers(1, [13, 29]).tolist()
        return dt.date(year, month, 1) + (day - 1) * DAY

    rows = []
    for _ in range(count):
        entry, exit_ = sorted([date(2018, 2021), date(2018, 2021)])
        left = rng.random() < 0.7
        died, amount = left and rng.random() < 0.6, int(rng.integers(1, 99))
        rows.append(
            [rng.choice(["female", "male"]), date(1936, 1944), entry, exit_ if left else None, died, amount]
        )
    return pd.DataFrame(rows, columns=COLUMNS).reset_index(names="id")


@pytest.mark.parametrize("amounts", [False, True])
def test_exposures_and_deaths_equal_a_day_by_day_count(amounts):
    records, days, squares, deaths = random_records(300), Counter(), Counter(), Counter()
    for life in records.itertuples():
        born, weight = life.date_of_birth, life.amount if amounts else 1
        for day in (START + number * DAY for number in range((END - START).days + 1)):
            cell = (
                life.sex,
                day.year - born.year - ((day.month, day.day) < (born.month, born.day)),
                day.year,
            )
            if life.entry_date <= day < (life.exit_date or dt.date.max):
                days[cell] += weight
                squares[cell] += weight**2
            deaths[cell] += weight * (life.died and day == life.exit_date)
    data = bm.experience_data(records, amounts=amounts, **STUDY)

    def cells(values):
        return values.to_series().loc[lambda each: each > 0].to_dict()

    assert cells(data["exposure"] * 365.25) == pytest.approx(days, rel=1e-12)
    assert cells(data["deaths"]) == +deaths
    if amounts:
        assert cells(data["dispersion"]) == pytest.approx({cell: squares[cell] / days[cell] for cell in days})


def test_factors_and_bands_divide_the_members():
    data = bm.experience_data(
        frame().assign(Smoker=["no", "yes", "no"]), factors="Smoker", bands=[9000], **STUDY
    )
    assert data.sizes["population"] == 8
    assert data["deaths"].sum(["age", "year"]).idxmax().item() == "male_9000+_yes"
    lived = data["exposure"].sum(["age", "year"])
    assert lived.sel(population="male_9000+_no").item() == pytest.approx(262 / 365.25)
    assert lived.groupby("band").sum().sel(band="0-9000").item() == pytest.approx(731 / 365.25)


def test_a_file_with_other_headers_and_a_date_of_death_gives_the_same(tmp_path):
    (tmp_path / "members.csv").write_text(
        "Pensioners\nGender;DOB;Date joined;Date left;Date of death;Name\n"
        "f;14/07/1950;14/07/2015;;;Ann\nm;20/02/1941;21/03/2006;;17/05/2020;Bob\n"
        "m;30/11/1955;13/12/2019;31/08/2020;01/01/2021;Cy\n"
    )
    data = bm.experience_data(tmp_path / "members.csv", **STUDY)
    assert data.equals(bm.experience_data(frame(), **STUDY))
    assert "'Pensioners' is left out" in data.attrs["read"]


def test_every_impossible_row_is_named_at_once():
    bad = {
        "the entry is before the birth": ["F", "1950-01-02", "1949-01-01", None, False, 1],
        "the exit is before the entry": ["F", "1950-01-03", "2019-01-01", "2018-01-01", False, 1],
        "the member died but has no exit date": ["F", "1950-01-04", "2019-01-01", None, True, 1],
        "the member would be 123 or older": ["F", "1890-01-05", "1955-01-01", None, False, 1],
        "'date_of_birth' is empty": ["F", None, "2019-01-01", None, False, 1],
        "'exit_date' must be a date": ["F", "1950-01-06", "2019-01-01", "2020-02-30", False, 1],
        "the member left, and 'died' does not say": ["F", "1950-01-07", "2019-01-01", "2020-01-01", None, 1],
        "'amount' is empty or negative": ["F", "1950-01-08", "2019-01-01", None, False, -5],
        "'sex' is empty": [None, "1950-01-09", "2019-01-01", None, False, 1],
    }
    with pytest.raises(bm.DataError, match=r"^9 rows") as refusal:
        bm.experience_data(frame(*bad.values()), amounts=True, **STUDY)
    for row, problem in enumerate(bad, 3):
        assert f"Row {row}: {problem}" in str(refusal.value)


def test_duplicates_are_refused_by_row_unless_they_are_to_be_kept():
    with pytest.raises(bm.DataError, match="Rows 1, 3: the records are duplicates"):
        bm.experience_data(frame(ROWS[1]), **STUDY)
    assert bm.experience_data(frame(ROWS[1]), duplicates="keep", **STUDY)["deaths"].sum() == 2
    assert bm.experience_data(frame(ROWS[1]).assign(name=list("abcd")), **STUDY)["deaths"].sum() == 2


@pytest.mark.parametrize(
    ("original", "entry", "refused"),
    [(2, "2020-08-31", False), (2, "2020-08-30", True), (1, "2020-09-01", True), (0, "2020-09-01", True)],
)
def test_a_member_may_return_but_not_overlap_or_rise_from_the_dead(original, entry, refused):
    records = frame([*ROWS[original][:2], entry, None, False, 1]).assign(id=[0, 1, 2, original])
    if refused:
        with pytest.raises(bm.DataError, match=f"Rows {original}, 3: one member's spells overlap"):
            bm.experience_data(records, **STUDY)
    else:
        assert bm.experience_data(records, **STUDY)["exposure"].sum() == pytest.approx(
            (731 + 443 + 444) / 365.25
        )


def test_identical_rows_are_counted_only_as_far_as_chance_explains_them():
    births = np.datetime64("1930-01-01") + np.random.default_rng(SEED).integers(9000, size=2000).astype(
        "timedelta64[D]"
    )
    records = pd.DataFrame({"date_of_birth": births, "entry_date": START, "exit_date": None, "died": False})
    with pytest.warns(bm.DataWarning, match="share their dates by chance"):
        assert bm.experience_data(records, **STUDY)["exposure"].sum() == pytest.approx(2000 * 731 / 365.25)
    with pytest.raises(bm.DataError, match="duplicates"):
        bm.experience_data(pd.concat([records, records], ignore_index=True), **STUDY)


def test_a_study_that_outlasts_its_records_is_warned_of():
    with pytest.warns(bm.DataWarning, match=r"No death is recorded after 202[01].*move end"):
        bm.experience_data(random_records(300), start=START, end="2023-12-31")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": "2018-01-01"}, "end must not be before"),
        ({"start": 2019}, "start must be a date"),
        ({"start": "1990-01-01", "end": "1991-01-01"}, "No member was in force"),
        ({"bands": [5, 5]}, "rising amounts"),
        ({"factors": "region"}, "no column 'region'"),
        ({"factors": "sex"}, "cannot include 'sex'"),
        ({"bands": range(1, 60)}, "number of populations is 120"),
        ({"columns": {"entry_date": None}}, "no column for 'entry_date'"),
        ({"columns": {"amount": None}, "amounts": True}, "no amounts"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        bm.experience_data(frame(), **STUDY | change)
