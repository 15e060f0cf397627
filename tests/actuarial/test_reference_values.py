"""Against the values of the R package lifecontingencies."""

import numpy as np
import pandas as pd
import pytest

from bayesmort import LifeTable

FRACTIONAL = {"linear": "linear", "constant force": "constant-force", "hyperbolic": "balducci"}


def our_value(table, row):
    term = None if np.isnan(row.n) else row.n
    fractional = FRACTIONAL.get(row.fractional, "linear")
    match row.fun:
        case "exn":
            return table.expectancy(row.x, kind=row.type, term=term)
        case "pxt":
            return table.survival(row.x, row.t, fractional=fractional)
        case "Exn":
            return table.pure_endowment(row.x, row.i, term)
        case "AExn":
            return table.endowment(row.x, row.i, term, int(row.k))
    contract = {"interest": row.i, "term": term, "deferral": row.m, "frequency": int(row.k)}
    if row.fun == "axyzn":
        status = {"joint": "joint", "last": "last-survivor"}[row.status]
        return table.joint_annuity(row.x, row.y, **contract, timing=row.payment, status=status)
    benefit = {"I": "increasing", "D": "decreasing"}.get(row.fun[0], "level")
    if row.fun in ("axn", "Iaxn"):
        return table.annuity(row.x, **contract, timing=row.payment, benefit=benefit, fractional=fractional)
    return table.insurance(row.x, **contract, benefit=benefit)


def test_every_contingency_matches_lifecontingencies(shared):
    folder = shared / "reference" / "annuity"
    table = LifeTable.from_lx(pd.read_csv(folder / "makeham_lx.csv", index_col="age")["lx"])
    grid = pd.read_csv(folder / "contingencies.csv")
    ours = [our_value(table, row) for row in grid.itertuples()]
    assert len(ours) == 1376
    np.testing.assert_allclose(ours, grid["value"], rtol=0, atol=1e-8)


def test_makeham_law_gives_the_reference_survivors(shared):
    lx = pd.read_csv(shared / "reference" / "annuity" / "makeham_lx.csv")["lx"]
    table = LifeTable.from_makeham(0.00022, 2.7e-6, 1.124, ages=range(20, 131))
    np.testing.assert_allclose(table.lx, lx[:111], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The table ends at age 103")
@pytest.mark.parametrize("model", ["LC", "CBD"])
def test_survivors_of_the_last_age_live_into_one_more_year(shared, model):
    folder = shared / "reference" / "annuity"
    q = pd.read_csv(folder / "stmomo_italy_1950_q.csv", index_col="age").query("model == @model")
    results = pd.read_csv(folder / "stmomo_italy_1950.csv")
    expected = results.query("model == @model and fit == 'stored' and conversion == 'none'").iloc[0]
    table = LifeTable(q["q_model"].loc[:103])
    assert table.expectancy(65, kind="curtate") == pytest.approx(expected.e65_curtate, abs=1e-8)
    assert table.annuity(65, 0.015, frequency=12) == pytest.approx(expected.annuity_due_monthly, abs=1e-8)
