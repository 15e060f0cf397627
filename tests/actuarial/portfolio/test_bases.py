import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from tests.monte_carlo import SEED

BOOK = pd.DataFrame({"sex": ["female", "male"], "age": [70, 80], "amount": [100.0, 300.0]})


def best(source, interest=0.03, book=BOOK, **options):
    return bm.value_book(book, source, interest, **options).best_estimate


def test_each_basis_changes_only_the_first_and_steps_build_on_each_other(held, rates, by_sex):
    forecast, larger = held(rates), BOOK.assign(amount=[150.0, 300.0])
    bases = {"ours": forecast, "interest": {"interest": 0.02}, "table": by_sex, "book": {"book": larger}}
    start = best(forecast, last_age=95)

    apart = bm.compare_bases(BOOK, bases, 0.03, last_age=95).table
    expected = [
        start,
        best(forecast, 0.02, last_age=95),
        best(by_sex),
        best(forecast, book=larger, last_age=95),
    ]
    np.testing.assert_allclose(apart["value"], expected)
    np.testing.assert_allclose(apart["share"], np.array(expected) / start - 1, atol=1e-12)
    assert apart["capital"].isna().tolist() == [False, False, True, False]

    steps = bm.compare_bases(BOOK, bases, 0.03, steps=True, last_age=95).table
    np.testing.assert_allclose(steps["value"].iloc[2:], [best(by_sex, 0.02), best(by_sex, 0.02, larger)])
    assert steps["change"].sum() == pytest.approx(best(by_sex, 0.02, larger) - start)


def test_forecasts_whose_data_end_in_different_years_are_valued_on_one_day(held, rates):
    bases = {"old": held(rates, 2019), "new": held(rates, 2020), "later": {"date": "2021-01-01"}}
    table = bm.compare_bases(BOOK, bases, 0.03).table
    assert table.loc["new", "change"] == 0
    assert table.loc["later", "value"] == pytest.approx(best(held(rates, 2020)))
    assert bm.compare_bases(BOOK, bases, 0.03, year=2020).table.equals(table)


def test_a_stress_lowers_every_probability():
    bases = {"table": bm.LifeTable([0.5, 1.0], ages=[99, 100]), "lighter": {"stress": 0.1}}
    table = bm.compare_bases(pd.DataFrame({"age": [99], "amount": [100]}), bases, 0).table
    assert table["value"].tolist() == pytest.approx([150, 155])


@pytest.mark.parametrize("draws", [None, 400, 300])
def test_the_error_of_a_change_is_that_of_paired_or_of_independent_draws(draws):
    """The value is 2 - q. The second table adds noise to the first's q, or has draws of its own."""
    rng, book = np.random.default_rng(SEED), pd.DataFrame({"age": [99], "amount": [1]})

    def table(q):
        return bm.LifeTable(xr.DataArray(np.c_[q, np.ones_like(q)], dims=("draw", "age")), ages=[99, 100])

    errors = []
    for _ in range(8):
        first = rng.normal(0.5, 0.05, 400)
        second = first + rng.normal(0, 0.001, 400) if draws is None else rng.normal(0.5, 0.05, draws)
        errors.append(bm.compare_bases(book, {"a": table(first), "b": table(second)}, 0).table["mcse"]["b"])
    exact = 0.001 / 20 if draws is None else 0.05 * np.sqrt(1 / 400 + 1 / draws)
    # A variance from 8 x 19 degrees of freedom leaves the root a relative error of 5.7%.
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(exact, rel=4.4 * 0.057)


def test_a_warning_is_given_once_and_names_its_basis_unless_all_share_it(by_sex):
    bases = {"by sex": by_sex, "unisex": by_sex["male"]}
    with pytest.warns(bm.DataWarning) as caught:
        bm.compare_bases(BOOK.assign(status="x"), bases, 0.03)
    shared, own = (str(warning.message) for warning in caught)
    assert shared.startswith("The book's column 'status'")
    assert own.startswith("On the basis 'unisex': Both sexes share")


@pytest.mark.parametrize(
    ("other", "error", "text"),
    [
        ({"intrest": 0.02}, TypeError, "'other' has 'intrest'"),
        ({"book": BOOK.assign(age=5)}, bm.DataError, "On the basis 'other'"),
        ("DAV2004R", TypeError, "On the basis 'other': source must be"),
        ({"last_age": 90}, TypeError, "apply to a forecast"),
    ],
)
def test_an_error_names_its_basis(by_sex, other, error, text):
    with pytest.raises(error, match=text):
        bm.compare_bases(BOOK, {"first": by_sex, "other": other}, 0.03)


def test_bases_that_cannot_be_compared_are_refused(by_sex):
    for bases, text in [
        ([by_sex, by_sex], "dict of two or more"),
        ({"a": {"interest": 0.02}, "b": by_sex}, "must start with a forecast or a table"),
        (dict.fromkeys(range(101), by_sex), "BAYESMORT_MAX_BASES"),
    ]:
        with pytest.raises(ValueError, match=text):
            bm.compare_bases(BOOK, bases, 0.03)
