import numpy as np
import pytest

import bayesmort as bm
from bayesmort.plot.periods import Expectancies
from bayesmort.report.longevity import by_year
from tests.monte_carlo import SEED, bound


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning", "ignore::bayesmort.ForecastWarning")
def test_each_year_has_its_observed_fitted_or_forecast_life_expectancy():
    data = bm.datasets.load("denmark").sel(age=slice(65, 94), year=slice(2003, None)).copy(deep=True)
    data["deaths"].loc["Denmark_male", 70, 2008] = np.nan
    forecast = bm.fit(data, "cfm", method="laplace", draws=500, seed=SEED).forecast(2)
    periods = Expectancies.of(forecast, [65, 80], list(data["population"].values), {})
    table = by_year(periods)
    assert table["year"].tolist() == list(np.repeat(range(2003, 2015), 4))
    assert np.argwhere(np.isnan(list(periods.observed.values()))).tolist() == [[0, 1, 5]]

    for year, source in ((2007, "observed"), (2008, "fitted"), (2014, "forecast")):
        life = forecast.period(year, past="observed" if source == "observed" else "fitted")
        for age in (65, 80):
            rows, draws = table.query("year == @year and age == @age"), life.expectancy(age)
            assert set(rows["source"]) == {source}
            # The fitted past takes 500 of the draws.
            slack = bound() * draws.std(["chain", "draw"]).values / np.sqrt(500) * (source == "fitted")
            assert (abs(rows["mean"] - draws.mean(["chain", "draw"]).to_series()) <= slack + 1e-9).all()
