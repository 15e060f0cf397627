import datetime

import numpy as np
import pandas as pd
import pytest

from bayesmort.actuarial.dates import calendar_time, check_date, years_between


def test_every_kind_of_date_is_the_same_day():
    forms = ["2024-02-29", datetime.date(2024, 2, 29), pd.Timestamp("2024-02-29 23:00", tz="America/Lima")]
    assert {check_date("date", form) for form in forms} == {np.datetime64("2024-02-29")}


@pytest.mark.parametrize(
    "value", ["01/02/2025", "2025", "2025-02-29", 2025, pd.NaT, np.datetime64("NaT", "D")]
)
def test_what_is_not_surely_one_day_is_refused(value):
    with pytest.raises(ValueError, match="date must be a date"):
        check_date("date", value)


def test_ages_and_calendar_times():
    days = np.array(["1960-01-01", "2024-07-02", "NaT"], dtype="datetime64[D]")
    np.testing.assert_allclose(calendar_time(days), [1960, 2024.5, np.nan])
    np.testing.assert_allclose(years_between(days, np.datetime64("2028-07-02"))[1:], [4, np.nan])
