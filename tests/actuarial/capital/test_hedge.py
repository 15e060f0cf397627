import numpy as np
import pandas as pd
import pytest

from bayesmort import DataError, value_book
from bayesmort.hedges import IndemnitySwap, IndexSwap, QForward, SurvivorForward
from tests.monte_carlo import assert_sd


@pytest.fixture
def forecast(walks):
    return walks.forecast(walks.path(1000, 0.01, 0.004, 0.02), noise=0.03)


def test_fair_legs_and_prices_follow_the_life_table(forecast, man):
    contracts = [QForward(range(70, 75), 10), SurvivorForward(65, 20), IndexSwap(70), IndexSwap(90, 15)]
    table = value_book(man, forecast, 0.03).hedge(contracts, [1, 2, 3, 4], sharpe_ratio=0.2).instruments
    q = (1 - np.exp(-forecast.predictive.sel(year=2030, age=range(70, 75)))).mean("age").values
    alive = forecast.cohort(1956).survival(65, 20).values
    swaps = (
        forecast.cohort(1951).annuity(70, 0.03, timing="immediate").mean(),
        forecast.cohort(1931).annuity(90, 0.03, term=15, timing="immediate").mean(),
    )
    np.testing.assert_allclose(table["forward_rate"], [q.mean(), alive.mean(), np.nan, np.nan])
    np.testing.assert_allclose(table["fixed_leg"], [q.mean() / 1.03**10, alive.mean() / 1.03**20, *swaps])
    # The hedger receives less on a q-forward, and pays more on a survivor forward.
    prices = [
        (q.mean() - 0.2 * 10**0.5 * q.std()) / 1.03**10,
        (alive.mean() + 0.2 * 20**0.5 * alive.std()) / 1.03**20,
    ]
    np.testing.assert_allclose(table["price"][:2], prices)
    np.testing.assert_allclose(table["cost"], abs(table["price"] - table["fixed_leg"]) * [1, 2, 3, 4])


def test_the_notionals_replicate_a_book_that_follows_the_index(forecast):
    book = pd.DataFrame({"age": [70, 80], "amount": [1000, 300]})
    hedge = value_book(book, forecast, 0.03).hedge([IndexSwap(70), IndexSwap(80), QForward(75, 5)])
    np.testing.assert_allclose(hedge.instruments["notional"], [1000, 300, 0], atol=1e-6)
    assert hedge.effect.loc["systematic", "variance_reduction"] == 1
    assert hedge.effect.loc["total", "variance_reduction"] < 0.1
    assert "IndexSwap(age=70)" in repr(hedge)


def test_the_default_hedge_swaps_at_the_quartiles_of_the_ages_that_matter(walks):
    book = pd.DataFrame({"age": [62, 70, 80, 95], "amount": [1, 1000, 1000, 1]})
    scheme = walks.scheme(walks.path(1000, step=0.02), walks.path(1000))
    hedge = value_book(book, scheme, 0.03).hedge()
    assert hedge.instruments.index.tolist() == [repr(IndexSwap(age, population="male")) for age in (70, 80)]
    assert hedge.effect.loc["systematic", "variance_reduction"] > 0.999


def test_a_swap_on_the_book_removes_all_its_risk(forecast, makeham, man):
    for source, others in ((forecast, [QForward(75, 10)]), (makeham, [])):
        result = value_book(man, source, 0.03)
        hedge = result.hedge([IndemnitySwap(), *others])
        assert hedge.instruments.iloc[0][["notional", "fixed_leg"]].tolist() == pytest.approx(
            [1, result.best_estimate]
        )
        assert hedge.effect.loc["total", ["variance_reduction", "capital_reduction"]].tolist() == [1, 1]
        np.testing.assert_allclose(hedge.hedged, result.best_estimate)
    assert result.hedge(IndemnitySwap(), 0.5).effect.loc["total", "variance_reduction"] == pytest.approx(0.75)


def test_an_index_hedge_leaves_a_scheme_its_basis_and_individual_risk(walks, man):
    scheme = walks.scheme(walks.path(1000, step=0.02), walks.path(1000, level=0.02, step=0.005))
    small, large = (value_book(pd.concat([man] * lives), scheme, 0.03) for lives in (50, 20_000))
    few, many = (each.hedge(IndexSwap(70, population="M")) for each in (small, large))
    assert (
        few.effect.loc["total", "variance_reduction"] < 0.4 < many.effect.loc["total", "variance_reduction"]
    )
    left = large.variance_split().loc[["level", "basis", "individual"], "variance"].sum()
    assert_sd(many.hedged, np.sqrt(left), slack=0.1)


def test_useless_contracts_show_no_gain_out_of_sample(walks, man):
    forecast = walks.forecast(walks.path(200, step=0.02) * (walks.ahead > 10), noise=0.05)
    hedge = value_book(man, forecast, 0.03).hedge([QForward(age, 3) for age in range(70, 90)], level=0.9)
    assert hedge.effect.loc["systematic", "variance_reduction"] < 0.03  # in sample it would be 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.hedge("swap"), "bayesmort.hedges"),
        (lambda result: result.hedge([]), "bayesmort.hedges"),
        (lambda result: result.hedge(QForward(70, 0)), "maturity"),
        (lambda result: result.hedge(QForward(40, 5)), "60 to 99"),
        (lambda result: result.hedge(IndexSwap(40)), "60 to 120"),
        (lambda result: result.hedge(QForward(70, 50)), "horizon of 50"),
        (lambda result: result.hedge(IndexSwap(70, population="Mars")), "one of the index's populations"),
        (lambda result: result.hedge(IndexSwap(70), [1, 2]), "each of the 1 contracts"),
        (lambda result: result.hedge(IndexSwap(70), sharpe_ratio=25), "from 0 to 1"),
        (lambda result: result.hedge([IndexSwap(70)] * 3), "too few for 3 notionals"),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_a_hedge_that_cannot_be_valued_is_refused(walks, man, call, message):
    with pytest.raises(ValueError, match=message):
        call(value_book(man, walks.forecast(walks.path(20, step=0.02)), 0.03))


def test_a_fixed_table_is_no_index(makeham, man):
    with pytest.raises(DataError, match="fixed table has none"):
        value_book(man, makeham, 0.03).hedge(IndexSwap(70))
