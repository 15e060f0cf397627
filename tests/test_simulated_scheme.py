import numpy as np

import bayesmort as bm
from tests.monte_carlo import SEED, bound


def test_the_simulated_scheme_dies_at_the_stated_share_of_the_danish_rates():
    records, members = bm.datasets.simulated_scheme(60_000, seed=SEED)
    data = bm.experience_data(records, start="2005-01-01", end="2012-12-31")
    nation = bm.datasets.load("denmark").sel(age=data["age"].values, year=data["year"].values)
    rates = (nation["deaths"] / nation["exposure"]).values
    expected, actual = 0.85 * np.nansum(data["exposure"].values * rates), data["deaths"].sum().item()
    assert abs(actual - expected) < bound(1) * np.sqrt(expected)
    assert len(members) == len(records) - actual
