"""Every benefit against a plain sum over its payments, on random members."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesmort import LifeTable, value_book
from tests.monte_carlo import SEED, assert_mean, assert_sd

pytestmark = pytest.mark.filterwarnings("error")

DATE = pd.Timestamp("2025-06-30")
OTHER = {"male": "female", "female": "male"}
CURVE = {1: 0.01, 10: 0.035, 30: 0.025}


def random_members(count, youngest=25, oldest=104):
    rng = np.random.default_rng(SEED)
    ages = rng.uniform(youngest, oldest, count)
    retirement = rng.choice([60, 65, 67.5, np.nan], count)
    return pd.DataFrame(
        {
            "sex": rng.choice(list(OTHER), count),
            "date_of_birth": DATE - pd.to_timedelta((ages * 365.25).round(), "D"),
            "amount": rng.lognormal(9, 0.5, count),
            "retirement_age": retirement,
            "guarantee": rng.choice([0, 2.3, 5, 30], count),
            "indexation": rng.choice([0, 0.02, 0.05, -0.01], count),
            "lump_sum": rng.uniform(0, 50_000, count) * (retirement > ages + 0.01),
            "spouse_fraction": rng.choice([0, 0.5, 1], count),
            "proportion_married": rng.choice([0.8, 1], count),
            "spouse_date_of_birth": DATE
            - pd.to_timedelta(((ages + rng.uniform(-4, 4, count)) * 365.25).round(), "D"),
        }
    )


def discount(times, shift=0.0):
    logs = np.interp(
        times, [0, *CURVE, 300], [0, *(t * np.log1p(r) for t, r in CURVE.items()), 300 * np.log1p(0.025)]
    )
    return (np.exp(logs / np.maximum(times, 1e-12)) + shift) ** -times


def survival(table, birth, stress=0.0):
    """A function of times that gives (draw, time)."""
    age = (DATE - birth).days / 365.25
    qx = np.atleast_2d(table.qx.values[..., int(age) - table.ages[0] :])
    qx = qx.reshape(-1, qx.shape[-1])
    lx = np.cumprod(np.insert(1 - np.where(qx < 1, qx * (1 - stress), 1), 0, 1, axis=1), axis=1)
    ages = int(age) + np.arange(lx.shape[1])
    return lambda t: np.array(
        [np.interp(age + t, ages, row, right=0) / np.interp(age, ages, row) for row in lx]
    )


def payments(member, frequency, timing):
    """The member's and the spouse's, with the time at which each of the first `needs` the member alive."""
    start = max(np.nan_to_num(member.retirement_age) - (DATE - member.date_of_birth).days / 365.25, 0)
    steps, lag = np.arange(115 * frequency) / frequency, (timing == "immediate") / frequency
    own = pd.DataFrame(
        {"time": start + steps + lag, "amount": member.amount / frequency, "year": (start + steps) // 1}
    )
    own["needs"] = np.where(steps < member.guarantee, start, own.time)
    own.loc[len(own)] = [start, member.lump_sum, start // 1, start]
    spouse = pd.DataFrame({"time": steps + lag, "year": steps // 1})
    spouse["amount"] = member.amount * member.spouse_fraction / frequency
    return (each.assign(amount=each.amount * (1 + member.indexation) ** each.year) for each in (own, spouse))


def expected(book, table_of, frequency, timing, stress=0.0):
    """For each member: the payments' times and years, and their expected amounts over (draw, payment)."""
    for member in book.itertuples():
        own, spouse = payments(member, frequency, timing)
        x = survival(table_of(member.sex, member.date_of_birth.year), member.date_of_birth, stress)
        y = survival(
            table_of(OTHER[member.sex], member.spouse_date_of_birth.year), member.spouse_date_of_birth, stress
        )
        widowed = member.proportion_married * y(spouse.time.values) * (1 - x(spouse.time.values))
        cash = np.hstack([own.amount.values * x(own.needs.values), spouse.amount.values * widowed])
        yield np.append(own.time, spouse.time), np.append(own.year, spouse.year).astype(int), cash


def compare(result, book, table_of, frequency, timing, rtol):
    members = list(expected(book, table_of, frequency, timing))
    values = np.array([cash @ discount(times) for times, _, cash in members])
    assert_allclose(result.by_member, values.mean(axis=1), rtol=rtol)
    assert_allclose(result.value.values.ravel(), values.sum(axis=0), rtol=rtol)
    assert result.by_member.sum() == pytest.approx(result.best_estimate, rel=1e-8)
    moments = [cash.mean(axis=0) @ (times * discount(times)) for times, _, cash in members]
    assert_allclose(result.by()["duration"], moments / values.mean(axis=1), rtol=5 * rtol)
    assert result.duration == pytest.approx(sum(moments) / result.best_estimate, rel=rtol)
    flows = sum(cash @ (years[:, None] == np.arange(200)) for _, years, cash in members)
    paid = result.cash_flows.values.reshape(len(flows), -1)
    assert_allclose(np.pad(paid, [(0, 0), (0, 200 - paid.shape[1])]), flows, atol=rtol * flows.max())
    stressed = sum(
        cash @ discount(times) for times, _, cash in expected(book, table_of, frequency, timing, 0.2)
    )
    assert_allclose(result.stressed.values.ravel(), stressed, rtol=rtol)
    shifted = [
        sum(cash.mean(axis=0) @ discount(times, shift) for times, _, cash in members)
        for shift in (-0.01, 1e-4)
    ]
    assert result.interest_sensitivity(-0.01)["value"].item() == pytest.approx(shifted[0], rel=rtol + 1e-4)
    assert result.by("sex")["pv01"].sum() == pytest.approx(values.mean(axis=1).sum() - shifted[1], rel=0.005)


@pytest.mark.parametrize("name", ["clean", "exported"])
def test_a_member_file_has_its_known_values(by_sex, name):
    folder = Path(__file__).parent / "members"
    result = value_book(folder / f"{name}.csv", by_sex, 0.03, date="2025-12-31", frequency=12)
    assert_allclose(result.by_member, pd.read_csv(folder / "expected.csv")["value"], atol=0.006, rtol=0)
    assert result.cash_flows["year"][0] == 2026


@pytest.mark.parametrize(
    ("frequency", "timing"), [(12, "due"), (1, "immediate"), (4, "immediate"), (1, "due")]
)
def test_values_on_tables_are_exact(by_sex, frequency, timing):
    book = random_members(25)
    result = value_book(book, by_sex, CURVE, date=DATE, frequency=frequency, timing=timing)
    compare(result, book, lambda sex, _: by_sex[sex], frequency, timing, 1e-9)


@pytest.mark.parametrize(("youngest", "oldest"), [(59, 104), (70, 72), (98, 100)])
def test_values_on_a_forecast_hold_in_every_draw(rates, held, youngest, oldest):
    book, forecast = random_members(12, youngest, oldest), held(rates)
    result = value_book(book, forecast, CURVE, date=DATE, frequency=12)
    assert len(forecast.sweeps) == 1
    compare(result, book, cache(lambda sex, born: forecast.cohort(born, populations=sex)), 12, "due", 5e-4)


@pytest.mark.parametrize("timing", ["due", "immediate"])
def test_individual_risk_is_that_of_every_pair_of_lifetimes(by_sex, timing):
    book, variances = random_members(12, 50, 95), []
    for member in book.itertuples():
        own, spouse = payments(member, 2, timing)
        bounds = np.unique([0, *own.needs, *spouse.time])
        middles = bounds[:-1] + np.diff(bounds) / 2
        x, y = (
            -np.diff(survival(by_sex[sex], birth)(bounds)[0])
            for sex, birth in (
                (member.sex, member.date_of_birth),
                (OTHER[member.sex], member.spouse_date_of_birth),
            )
        )
        pension = (middles[:, None] > own.needs.values) @ (own.amount * discount(own.time)).values
        accrued = (middles[:, None] > spouse.time.values) @ (spouse.amount * discount(spouse.time)).values
        both = pension[:, None] + np.maximum(accrued - accrued[:, None], 0)
        married = member.proportion_married
        first, second = (married * x @ both**k @ y + (1 - married) * x @ pension**k for k in (1, 2))
        variances.append(second - first**2)
    result = value_book(book, by_sex, CURVE, date=DATE, frequency=2, timing=timing)
    assert result.individual_sd == pytest.approx(np.sqrt(sum(variances)), rel=1e-8)


@pytest.mark.parametrize("simulated", [0, 10, 1000])
def test_the_total_has_the_exact_mean_and_spread(by_sex, monkeypatch, simulated):
    monkeypatch.setattr("bayesmort.actuarial.portfolio.valuation._SIMULATED_LIVES", simulated)
    result = value_book(random_members(30), by_sex, 0.02, date=DATE, frequency=4, seed=SEED)
    assert_mean(result.total.values, result.best_estimate)
    assert_sd(result.total.values, result.individual_sd)


def test_the_total_follows_each_draw_of_the_spouses_mortality(by_sex, monkeypatch):
    monkeypatch.setattr("bayesmort.actuarial.portfolio.valuation._SIMULATED_LIVES", 500)
    women = LifeTable(1 - by_sex["female"].px.values ** np.array([[0.3], [3.0]]), ages=range(20, 131))
    book = pd.DataFrame({"sex": "M", "age": [85] * 1000, "amount": 1, "spouse_fraction": 1, "spouse_age": 80})
    result = value_book(book, {"M": by_sex["male"], "F": women}, 0.02, seed=SEED)
    assert np.ptp(result.value.values) > 30 * result.individual_sd
    assert_allclose(result.total, result.value, atol=6 * result.individual_sd)


def test_members_alike_but_for_their_size_keep_their_own_values(by_sex):
    book = random_members(3).assign(lump_sum=0)
    once = value_book(book, by_sex, 0.02, date=DATE)
    sizes = pd.concat([book.assign(amount=book.amount * factor) for factor in (1, 0, 2)])
    thrice = value_book(sizes, by_sex, 0.02, date=DATE)
    assert_allclose(thrice.by_member, np.outer([1, 0, 2], once.by_member).ravel())
    assert thrice.individual_sd == pytest.approx(np.sqrt(5) * once.individual_sd)


@pytest.mark.parametrize("powers", [[0.9, 1.1], [0.01, 30]])
def test_own_pensions_are_exact_in_every_draw_however_many_share_an_age(makeham, powers):
    table = LifeTable(1 - makeham.px.values ** np.array(powers)[:, None], ages=makeham.ages)
    ages = np.linspace(90, 90.99, 60)
    with warnings.catch_warnings(action="ignore"):  # the lightest draw outlives the table
        result = value_book(pd.DataFrame({"age": ages, "amount": ages}), table, 0, frequency=12)
        annuities = table.annuity(ages, 0, frequency=12) * ages
    assert_allclose(result.by_member, annuities.mean("draw"), rtol=1e-11)
    for value in (result.value, result.cash_flows.sum("year")):
        assert_allclose(value, annuities.sum("age"), rtol=1e-11)
