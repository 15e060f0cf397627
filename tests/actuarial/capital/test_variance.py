import numpy as np
import pandas as pd
import pytest

from bayesmort import value_book


@pytest.fixture
def book():
    ages = {"age": [62.5, 70.2, 85], "spouse_age": [64, 66.7, None], "spouse_fraction": [0.5, 0.7, 0]}
    return pd.DataFrame({**ages, "amount": [3, 2, 1], "deferral": [2.5, 0, 0], "guarantee": [5, 0, 0]})


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_each_source_gets_what_it_adds_to_a_revaluation(walks, book):
    level, trend, own_level, basis = (
        walks.path(500, **sd) for sd in ({"level": 0.02}, {"step": 0.01}, {"level": 0.03}, {"step": 0.008})
    )
    result = value_book(book, walks.scheme(level + trend, own_level + basis), 0.03, frequency=12)
    split = result.variance_split()["variance"]
    for source, path in {"trend": trend, "level": level + own_level, "basis": basis}.items():
        alone = value_book(book, walks.forecast(path), 0.03, frequency=12).value
        covariance = np.cov(alone.values.ravel(), result.value.values.ravel())[0, 1]
        assert split[source] == pytest.approx(covariance, rel=0.03)
    assert split["individual"] == result.individual_sd**2
    assert split[:-1].sum() == pytest.approx(split["total"])
    assert split["total"] == pytest.approx(result.systematic_sd**2 + result.individual_sd**2)


def test_a_nation_has_no_basis_risk_and_a_table_only_individual_risk(walks, man, makeham):
    split = value_book(man, walks.forecast(walks.path(50, step=0.02)), 0.03).variance_split()["variance"]
    assert split[["level", "basis"]].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert split["trend"] > 0
    assert value_book(man, makeham, 0.03).variance_split()["share"].tolist() == [0, 0, 0, 1, 1]
