"""Agreement with the R package MortalityTables, and the places where we correct it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.tables import AgeShiftTable, ImprovementTable, MixedTable, PeriodTable, TrendTable, load

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")

KINDS = {
    "period": PeriodTable,
    "trendProjection": TrendTable,
    "improvementFactors": ImprovementTable,
    "ageShift": AgeShiftTable,
    "mixed": MixedTable,
    "observed": bm.tables.ObservedTable,
}
STATES = ("active", "invalid", "retired")


def assert_matches(table, rows, rtol=1e-9):
    for (kind, year), expected in rows.groupby(["kind", "year"]):
        assert_allclose(table.qx(**{kind: year}), expected["q"], rtol=rtol, err_msg=f"{kind} {year}")
        capped = getattr(table, kind)(year).qx
        assert capped["age"].values.tolist() == expected["age"].tolist()
        assert_allclose(capped, expected["q"].clip(upper=1), rtol=rtol)


@pytest.fixture(scope="module")
def index(reference):
    return reference("table_index").set_index("table")


def test_the_catalogue_holds_every_indexed_table_and_rp2014(index, reference):
    official = index[~index["dataset"].isin(["example", "corrected"])]
    pensions = set(reference("pension_rp2014")["table"]) - {"RP2014.female.corrected"}
    assert set(bm.tables.list()) == set(official.index) | pensions
    for dataset, rows in official.groupby("dataset"):
        assert set(bm.tables.list(dataset)) == set(rows.index)


@pytest.mark.parametrize("name", [name for name in bm.tables.list() if not name.startswith("RP2014")])
def test_an_official_table_matches_r(name, index, probabilities):
    table = load(name)
    key = f"{name}.corrected" if f"{name}.corrected" in probabilities else name
    assert_matches(table, probabilities[key], rtol=1e-4 if "MCMC" in name else 1e-9)
    assert type(table) is KINDS[index.loc[key, "type"]]
    assert np.isnan(index.loc[key, "base_year"]) or table.base_year == index.loc[key, "base_year"]
    for sex in {"male", "female", "unisex"} & set(name.split(".")):
        assert table.labels["sex"] == sex


def vignette_weight(year):
    if year <= 2021:
        return 1
    if year > 2031:
        return 14.5 / (year - 2011)
    return 1 - (year - 2021) * (year - 2020) / (20 * (year - 2011))


@pytest.fixture(scope="module")
def examples(reference):
    census, annuitants = load("mort.AT.census.2011.male"), load("AVOe2005R.female")
    trend = TrendTable(census, 0.02, base_year=2011)
    counts = reference("whittaker").set_index("age")
    raw = PeriodTable.from_counts(counts["deaths"], counts["exposure"])
    ages = np.arange(1, 100)
    return {
        "period": PeriodTable(np.exp(-(100 - ages) / 10), ages),
        "trend": trend,
        "trend_damped": TrendTable(census, 0.02, base_year=2011, damping=lambda n: n - n * (n + 1) / 200),
        "two_trends_as_described": TrendTable(
            census, 0.02, base_year=2011, second_trend=0.01, weight=vignette_weight
        ),
        "age_shift": AgeShiftTable(trend.qx(cohort=2011), {2011 + n: -(n // 3) for n in range(21)}),
        "mixed_census_70_30": MixedTable([census, load("mort.AT.census.2011.female")], [70, 30]),
        "mixed_AVOe2005R_40_60": MixedTable([load("AVOe2005R.male"), annuitants], [0.4, 0.6]),
        "improvement": ImprovementTable(census, 0.02, base_year=2011),
        "loading": annuitants.with_loading(0.1),
        "modification": annuitants.with_modification(lambda q: np.maximum(q, 0.03)),
        "AT2017_raw": raw,
        "AT2017_whittaker": raw.graduate(0.1),
    }


def test_every_example_matches_r(examples, probabilities):
    # R's own two-trend example gives the weight to the wrong trend.
    assert {f"ex.{name}" for name in [*examples, "two_trends"]} == {
        n for n in probabilities if n.startswith("ex.")
    }
    for name, table in examples.items():
        assert_matches(table, probabilities[f"ex.{name}"])


def test_graduation_matches_r_and_says_that_it_passes_one(examples, reference):
    table = examples["AT2017_whittaker"]
    assert_allclose(table.qx(period=2017), reference("whittaker")["q_smooth"], rtol=1e-9)
    with pytest.warns(bm.DataWarning, match="above 1 at age 110, up to 1.0024"):
        table.period(2017)


def test_age_shifts_match_r(reference):
    for name, rows in reference("age_shifts").groupby("table"):
        table = load(name)
        for year, shift in zip(rows["birth_year"], rows["shift"], strict=True):
            if np.isnan(shift):
                with pytest.raises(bm.DataError, match=f"no age shift for the year of birth {year}"):
                    table.cohort(year)
            else:
                assert table.shift(year) == shift


@pytest.mark.parametrize("name", bm.tables.list("RP2014*"))
def test_a_pension_table_matches_r_with_the_female_slips_corrected(name, reference):
    rows = reference("pension_rp2014").set_index(["table", "kind", "year", "age"]).sort_index()
    expected = rows.loc[name]
    if "female" in name:
        # R improves females by the male scale, and gives blue-collar females the male disabled rates.
        expected = expected * rows.loc["RP2014.female.corrected"] / rows.loc["RP2014.female"]
        expected["q_invalid"] = rows.loc["RP2014.female.corrected", "q_invalid"]
    table = load(name)
    for (kind, year), values in expected.groupby(["kind", "year"]):
        for state in STATES:
            wanted = values[f"q_{state}"].dropna()
            got = getattr(table, state).qx(**{kind: year})
            assert got["age"].values.tolist() == wanted.index.get_level_values("age").tolist()
            assert_allclose(got, wanted, rtol=1e-9)


def test_pension_transitions_match_r(reference):
    rows = reference("pension_rp2014_matrix")
    names = dict(zip("aipd", [*STATES, "dead"], strict=True))
    got = load("RP2014.male").transitions(cohort=1977).to_series()
    cells = list(zip(rows["age"], rows["from"].map(names), rows["to"].map(names), strict=True))
    assert_allclose(got.loc[cells], rows["probability"], rtol=1e-9)
