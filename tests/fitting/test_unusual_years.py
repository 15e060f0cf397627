import warnings

import numpy as np
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def denmark():
    return bm.datasets.load("denmark").sel(age=slice(60, 89), year=slice(1985, None))


def scaled(data, factor, years, sexes=("female", "male")):
    chosen = data["year"].isin(years) & data["sex"].isin(sexes)
    return data.assign(deaths=data["deaths"].where(~chosen, data["deaths"] * factor))


def doubts(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = bm.fit(data, "cfm", method="mle", **options)
    return [message for message in fit.warnings if "nearby years" in message]


@pytest.mark.parametrize(
    ("factor", "years", "sexes", "expected"),
    [
        (0.85, [2012], ["female", "male"], r"in 2012 is about 1\d% below .* incomplete"),
        (0.0, [2012], ["female"], "'Denmark_female' in 2012 is about 100% below"),
        (0.5, [2000], ["male"], r"'Denmark_male' in 2000 is about \d\d% below"),
        (0.6, [2011, 2012], ["male"], r"in 201[12] is about \d\d% below .* Look at 201[12] too"),
    ],
)
def test_a_year_with_deaths_missing_is_named(denmark, factor, years, sexes, expected):
    with pytest.warns(bm.DataWarning, match=expected):
        bm.fit(scaled(denmark, factor, years, sexes), "cfm", method="mle")


def test_a_jump_in_a_population_too_small_to_move_the_total_is_named(denmark):
    uneven = denmark.where(denmark["sex"] == "female", denmark / 10)
    (doubt,) = doubts(scaled(uneven, 1.4, [2012], ["male"]))
    assert "'Denmark_male' in 2012" in doubt
    assert "above" in doubt


@pytest.mark.parametrize(("factor", "count"), [(1.2, 0), (1.6, 1)])
def test_a_run_off_year_may_lie_somewhat_above_its_neighbours(denmark, factor, count):
    uneven = denmark.where(denmark["sex"] == "female", denmark / 10)
    assert len(doubts(scaled(uneven, factor, [2011, 2012], ["male"]), shock_years=[2011])) == count


def test_a_shock_is_not_also_called_a_mistake(denmark):
    shocked = scaled(denmark, 1.3, [2012])
    with pytest.warns(bm.ForecastWarning, match=r"shock_years=\[2012\]"):
        bm.fit(shocked, "cfm", method="mle")
    assert doubts(shocked) == doubts(shocked, shock_years=[2012]) == []


def test_a_year_after_a_declared_shock_warns_only_if_it_is_worse(denmark):
    shocked = scaled(denmark, 1.3, [2011])
    assert bm.fit(scaled(shocked, 1.2, [2012]), "cfm", method="mle", shock_years=[2011]).warnings == ()
    with pytest.warns(bm.ForecastWarning, match=r"in 2012 .* shock_years=\[2011, 2012\]"):
        bm.fit(scaled(shocked, 1.5, [2012]), "cfm", method="mle", shock_years=[2011])


def test_the_return_to_normal_after_a_shock_is_no_shortfall(denmark):
    assert doubts(scaled(denmark, 1.2, [2009, 2010, 2011])) == []


@pytest.mark.parametrize("share", [1, 1e-2, 1e-3, 2e-4])
def test_ordinary_years_and_the_chance_of_few_deaths_raise_no_doubt(denmark, share):
    deaths = np.random.default_rng(1).binomial(denmark["deaths"].astype(int), share)
    sample = denmark.assign(deaths=denmark["deaths"].copy(data=deaths), exposure=denmark["exposure"] * share)
    assert [doubts(sample.sel(year=slice(last))) for last in (1995, 2003, 2012)] == [[], [], []]
