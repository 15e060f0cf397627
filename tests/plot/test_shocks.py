import numpy as np
import pytest

import bayesmort as bm


def test_the_excess_drawn_is_that_of_the_table(denmark, forecast, read):
    shocked = bm.fit(denmark, "cfm", method="mle", seed=1, shock_years=[2003, 2012]).forecast(2, draws=50)
    by_age = shocked.excess().query("population == 'Denmark_male' and year == 2003")
    ax = bm.plot.excess(shocked, "age", population="Denmark_male")
    np.testing.assert_allclose(read.line(ax, "2003"), by_age[["age", "median"]].T)
    by_year = shocked.excess(by="year").query("population == 'Denmark_male' and year == 2013")
    ax = bm.plot.excess(shocked, population="Denmark_male")
    np.testing.assert_allclose(read.line(ax, "2013"), by_year[["year", "median"]].T)
    with pytest.raises(ValueError, match="declared no shock_years"):
        bm.plot.excess(forecast)
