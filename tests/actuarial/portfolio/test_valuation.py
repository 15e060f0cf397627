from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesmort import DataWarning, LifeTable, value_book


@pytest.fixture
def book():
    return pd.DataFrame(
        {
            "population": ["male", "female", "male", "male", "female"],
            "age": [65, 55, 65, 88, 104],
            "amount": [1000, 2500.5, 300, 700, 50],
            "deferral": [0, 10, 2, 0, 0],
        }
    )


@pytest.mark.parametrize("terms", [{}, {"frequency": 12, "timing": "immediate", "indexation": 0.01}])
def test_each_draw_is_the_sum_of_the_lives_annuities_on_their_own_cohorts(book, rates, held, terms):
    forecast, curve = held(rates), {1: 0.01, 20: 0.03}
    result = value_book(book, forecast, curve, **terms)
    assert len(forecast.sweeps) == 1
    value = stressed = 0
    for life in book.itertuples():
        table = forecast.cohort(2021 - life.age).sel(population=life.population)
        lighter = LifeTable((0.8 * table.qx).where(table.qx.age < 120, 1))
        value += life.amount * table.annuity(life.age, curve, deferral=life.deferral, **terms).values
        stressed += life.amount * lighter.annuity(life.age, curve, deferral=life.deferral, **terms).values
    assert result.value.dims == ("chain", "draw")
    assert result.lives == 5
    np.testing.assert_allclose(result.value, value)
    np.testing.assert_allclose(result.stressed, stressed)
    assert result.systematic_sd == pytest.approx(value.std(ddof=1))


def test_sweeping_one_population_at_a_time_changes_nothing(book, rates, held, monkeypatch):
    together = value_book(book, held(rates), 0.02)
    monkeypatch.setattr("bayesmort.actuarial.portfolio.mortality._VALUES_A_SWEEP", 1)
    forecast = held(rates)
    xr.testing.assert_allclose(value_book(book, forecast, 0.02).by_population, together.by_population)
    assert [populations for _, populations in forecast.sweeps] == [["female"], ["male"]]


def test_a_life_older_than_the_data_ever_saw_its_cohort_is_still_valued(rates, held):
    book = pd.DataFrame({"population": ["male"], "age": [110], "amount": [1]})
    short, long = (value_book(book, held(each), 0.02) for each in (rates.sel(year=slice(2015, None)), rates))
    assert short.best_estimate == pytest.approx(long.best_estimate, rel=0.02)


def test_cash_flows_discount_to_the_value(book, rates, held):
    result = value_book(book, held(rates), 0.02, year=2023)
    flows = result.cash_flows
    np.testing.assert_allclose(flows.sel(year=2023), 1750)
    np.testing.assert_allclose((flows / 1.02 ** (flows.year - 2023)).sum("year"), result.value)
    monthly = value_book(book, held(rates), 0, frequency=12, timing="immediate", indexation=0.02)
    np.testing.assert_allclose(monthly.cash_flows.sum("year"), monthly.value)


def test_individual_risk_has_the_textbook_variance(makeham):
    result = value_book(pd.DataFrame({"age": 65, "amount": [3, 4]}), makeham, 0.05)
    variance = (makeham.insurance(65, 1.05**2 - 1) - makeham.insurance(65, 0.05) ** 2) / (0.05 / 1.05) ** 2
    assert result.individual_sd == pytest.approx(5 * np.sqrt(variance))
    assert result.systematic_sd == 0
    assert "systematic risk is not measured" in repr(result)


@pytest.mark.parametrize("lives", [1, 3000])
def test_simulated_totals_have_the_exact_mean_and_spread(makeham, lives):
    book = pd.DataFrame({"age": [90] * lives, "amount": 1.0, "deferral": 3})
    result = value_book(book, makeham, 0.03, frequency=4, timing="immediate")
    error = result.individual_sd / np.sqrt(result.total.size)
    assert float(result.total.mean()) == pytest.approx(result.best_estimate, abs=4 * error)
    assert float(result.total.std()) == pytest.approx(result.individual_sd, rel=0.05)
    assert result.total.min() >= 0


def test_a_larger_book_diversifies_individual_risk_but_not_systematic(book, rates, held):
    small, large = (value_book(pd.concat([book] * n), held(rates), 0.02) for n in (1, 100))
    assert large.systematic_sd == pytest.approx(100 * small.systematic_sd)
    assert large.individual_sd == pytest.approx(10 * small.individual_sd)


def test_tables_by_population_and_by_cohort_can_be_mixed(book, makeham):
    by_cohort = SimpleNamespace(cohort=lambda year: LifeTable(1 - makeham.px ** ((2100 - year) / 100)))
    result = value_book(book[:2], {"male": by_cohort, "female": makeham}, 0.02, year=2025)
    expected = [
        2500.5 * makeham.annuity(55, 0.02, deferral=10),
        1000 * by_cohort.cohort(1960).annuity(65, 0.02),
    ]
    np.testing.assert_allclose(result.by_population.sel(population=["female", "male"]), expected)
    with pytest.raises(ValueError, match="year of the valuation"):
        value_book(book, by_cohort, 0.02)


def test_a_life_table_with_draws_and_populations_is_a_source(book, rates, held):
    table = held(rates).cohort(1960)
    expected = 1000 * table.annuity(65, 0.02).sel(population="male")
    np.testing.assert_allclose(value_book(book[:1], table, 0.02).value, expected)


def test_a_csv_with_birth_years_gives_the_same_value(book, rates, held, tmp_path):
    rows = book.assign(age=2021 - book.age).rename(columns={"age": "Birth year"}).assign(town="x")
    rows.to_csv(tmp_path / "book.csv", index=False, encoding="utf-8-sig")
    with pytest.warns(DataWarning, match="born on 1 January.*date_of_birth"):
        result = value_book(tmp_path / "book.csv", held(rates), 0.02)
    assert result.best_estimate == value_book(book, held(rates), 0.02).best_estimate
    assert "Columns not used: town" in repr(result)


def test_a_table_cut_short_warns(book, makeham):
    with pytest.warns(DataWarning, match="ends at age 89"):
        value_book(book[:4], makeham.sel(age=slice(89)), 0.02)


def test_summary_and_display_show_the_risk_beside_the_stress(book, rates, held):
    result = value_book(book.assign(**{"<script>": 1}), held(rates), 0.02)
    with pytest.warns(DataWarning, match="6 draws are too few"):
        summary = result.summary()
    assert summary.loc["systematic", "mean"] == pytest.approx(result.best_estimate)
    assert summary.loc["total", "sd"] > summary.loc["systematic", "sd"]
    assert f"20% fall in mortality: {summary.loc['stressed', 'mean'] - result.best_estimate:,.0f}" in repr(
        result
    )
    assert "&lt;script&gt;" in result._repr_html_()


def test_a_negative_stress_is_a_rise_in_mortality_that_stops_at_certain_death(makeham):
    book = pd.DataFrame({"age": [65, 110], "amount": 1})
    result = value_book(book, makeham, 0.02, stress=-0.5)
    heavier = LifeTable(np.minimum(1.5 * makeham.qx, 1))
    assert float(result.stressed) == pytest.approx(float(heavier.annuity([65, 110], 0.02).sum()))
    assert "50% rise in mortality: -" in repr(result)
    with pytest.raises(ValueError, match="15% rise; got -15"):
        value_book(book, makeham, 0.02, stress=-15)
