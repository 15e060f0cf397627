"""Forecasts from data that run through the pandemic, for the countries that have 2023."""

import numpy as np
import pandas as pd
import xarray as xr
from backtests import COUNTRIES, DRAWS, TURBULENT, fitted, hmd, scored

# The UN's World Population Prospects 2024: life expectancy at birth in 2050, with its 95% interval.
UN = {
    "DNK_male": "84.3 (79.4-89.2)",
    "DNK_female": "86.9 (82.6-91.2)",
    "NLD_male": "84.8 (79.9-89.6)",
    "NLD_female": "86.9 (82.5-91.3)",
    "ESP_male": "84.6 (79.6-90.2)",
    "ESP_female": "89.7 (85.5-93.9)",
}


def countries() -> list[xr.Dataset]:
    every = (hmd(code).sel(age=slice(60, 89), year=slice(1990, 2024)) for code in COUNTRIES + TURBULENT)
    return [data for data in every if data["year"][-1] >= 2023]


def run_off(model: str, method: str) -> pd.DataFrame:
    """The mean log rate of 2023-24 in each country and sex: its error, and whether the 95% interval holds."""
    rows: dict[tuple[int, str], list] = {}
    for data in countries():
        truth = np.log(data["deaths"] / data["exposure"]).sel(year=slice(2023, None))
        for last in (2022, 2021):
            fit = fitted(data.sel(year=slice(last)), model, method, shock_years=range(2020, last + 1))
            for label, half_life in (("runs off", None), ("passes at once", 0)):
                forecast = fit.forecast(2024 - last, draws=DRAWS, shock_half_life=half_life)
                draws = (
                    np.log(forecast.predictive.sel(year=truth["year"]).clip(min=1e-5))
                    .mean(["age", "year"])
                    .values[0]
                )
                actual = truth.mean(["age", "year"]).values
                rows.setdefault((last, label), []).extend(
                    zip(draws.mean(0) - actual, scored(draws, actual)[:, 2], strict=True)
                )
    table = {
        key: {"bias": errors.mean(), "mean absolute error": abs(errors).mean(), "95% holds": held.mean()}
        for key, (errors, held) in ((key, np.transpose(values)) for key, values in rows.items())
    }
    return pd.DataFrame(table).T.rename_axis(["fitted to", "the excess"]).round(3)


def one_more_year(model: str, method: str) -> pd.Series:
    """Fitted to 2023: how much declaring 2023 too changes an annuity at 65 and its interval, in percent."""
    changes = []
    for data in countries():
        found = []
        for last in (2022, 2023):
            fit = fitted(data.sel(year=slice(2023)), model, method, shock_years=range(2020, last + 1))
            annuity = fit.forecast(60).cohort(1959).annuity(65, interest=0.02)
            lower, upper = annuity.quantile([0.025, 0.975], ["chain", "draw"]).values
            found.append([annuity.mean(["chain", "draw"]).values, upper - lower])
        changes.append(abs(np.divide(found[1], found[0]) - 1))
    return pd.Series(100 * np.mean(changes, axis=(0, 2)), ["annuity", "width"]).round(2)


def against_the_un(models: list[str], method: str) -> pd.DataFrame:
    """Life expectancy at birth in 2050, from ages 0-99 in 1970-2023 with 2020-22 declared."""
    table: dict[str, dict[str, str]] = {"UN": UN}
    for model in models:
        for code in ("DNK", "NLD", "ESP"):
            data = hmd(code).sel(age=slice(99), year=slice(1970, 2023))
            forecast = fitted(data, model, method, shock_years=range(2020, 2023)).forecast(27, draws=DRAWS)
            for each in (
                forecast.period(2050).ex.sel(age=0).quantile([0.5, 0.025, 0.975], ["chain", "draw"]).T
            ):
                table.setdefault(model, {})[each["population"].item()] = "{:.1f} ({:.1f}-{:.1f})".format(
                    *each.values
                )
    return pd.DataFrame(table).rename_axis("population")
