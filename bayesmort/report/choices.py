"""The years, ages and shock years that a run fits unless the user chooses, and what else it tries."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.dataset import observed_rates
from bayesmort.summaries import robust_sd

# A longer series reaches back to before about 1970, when mortality at old ages began its present fall. It is
# cut to the usual window, and a shorter one is tried beside it.
LONG_SERIES, USUAL_WINDOW, SHORT_WINDOW = 60, 50, 30
# From this age on, an age is thin if some population has fewer deaths a year, so that its rate is out by
# 30%, or if a greater share of its rates is missing, 0 or 1. The closure of the life table does better there.
OLD_AGE, MIN_DEATHS, MAX_EMPTY = 90, 10, 0.1
# A war or an epidemic lies this far above the median of so many years around it, and this many robust sd.
CRISIS_EXCESS, CRISIS_YEARS, CRISIS_DEVIATIONS = 0.15, 15, 5
# COVID-19 shows if one of its years lies this far, and this many sd, above the trend of the years before.
PANDEMIC, PANDEMIC_EXCESS, PANDEMIC_DEVIATIONS = (2020, 2021, 2022), 0.02, 2
TREND_YEARS, MIN_TREND_YEARS = 10, 5


@dataclass(eq=False)
class Choices:
    """What is fitted, a sentence for each choice made, and other reasonable data and shock years by label."""

    data: xr.Dataset
    shock_years: tuple[int, ...]
    notes: list[str] = field(default_factory=list)
    others: dict[str, tuple[xr.Dataset, tuple[int, ...]]] = field(default_factory=dict)


def choose(data: xr.Dataset, shock_years: Collection[int] | None, given: Collection[str]) -> Choices:
    """`given` names the dimensions, "year" or "age", whose range the user has set."""
    first, last = data["year"].values[[0, -1]].tolist()
    start, notes = first, []
    if last - first >= LONG_SERIES:
        if "year" in given:
            notes.append(f"As asked, all the years from {first} are fitted. {_earlier_years(data)}")
        else:
            start = min([last - USUAL_WINDOW + 1, *(shock_years or ())])
            notes.append(
                f"Only the years from {start} are fitted. {_earlier_years(data)} "
                f"To choose the years, use --where year={first}..{last}."
            )
    window = data.sel(year=slice(start, None))
    kept = window if "age" in given else window.isel(age=slice(_first_thin_age(window)))
    if (count := kept.sizes["age"]) < data.sizes["age"]:
        ages = data["age"].values
        notes.append(
            f"Ages from {ages[count]} are left out, because their deaths are too few. The life table's "
            f"closure stands in for them. To choose the ages, use --where age={ages[0]}..{ages[-1]}."
        )
    shocks = _shock_years(kept) if shock_years is None else tuple(shock_years)
    choices = Choices(kept, shocks, notes)
    if start > first:
        longer = data.sel(age=kept["age"])
        choices.others[f"All the years, from {first}"] = longer, shocks
    if last - first >= LONG_SERIES:
        for length in (USUAL_WINDOW, SHORT_WINDOW):
            if (since := last - length + 1) > start:
                later = tuple(year for year in shocks if year >= since)
                choices.others[f"The years from {since}"] = kept.sel(year=slice(since, None)), later
    if count < data.sizes["age"]:
        seen = observed_rates(window).notnull().any(["population", "year"]).values
        choices.others["The thin ages too"] = window.isel(age=np.logical_and.accumulate(seen)), shocks
    if shock_years is None and shocks:
        notes.append(
            f"Mortality rose unusually high during {_spans(shocks)}, so that time is taken as a shock and "
            "kept out of the trend. To choose such years, use --shock-years or --no-shock-years."
        )
        choices.others["No shock years"] = kept, ()
    return choices


def _standardised(data: xr.Dataset) -> pd.Series:
    """The log of age-standardised mortality in each year with data, chained from the yearly changes."""
    rates = observed_rates(data).where(np.isfinite).dropna("year", how="all")
    # Without exposures the oldest ages would decide, so each series then counts alike.
    size = data["exposure"] if "exposure" in data else 1 / rates.mean("year").where(lambda mean: mean > 0)
    sizes, values = (size * rates.notnull()).fillna(0).transpose(*rates.dims).values, rates.fillna(0).values
    shared = np.minimum(sizes[..., :-1], sizes[..., 1:])
    before, after = ((shared * part).sum((0, 1)) + 1e-300 for part in (values[..., :-1], values[..., 1:]))
    return pd.Series(np.cumsum([0, *np.log(after / before)]), rates["year"].values)


def _crises(level: pd.Series) -> list[int]:
    # Taking out the trend first keeps the first years, whose neighbours are all later, from standing out.
    level = level - level.diff().median() * level.index.to_numpy()
    excess = level - level.rolling(CRISIS_YEARS, center=True, min_periods=1).median()
    noise = robust_sd(level.diff().dropna().to_numpy()) / np.sqrt(2)
    # Nothing before the first year shows that it was unusual.
    return level.index[1:][excess.iloc[1:] > max(CRISIS_EXCESS, CRISIS_DEVIATIONS * noise)].tolist()


def _shock_years(data: xr.Dataset) -> tuple[int, ...]:
    level = _standardised(data)
    years = _crises(level) if len(level) >= TREND_YEARS else []
    before, during = level.loc[: PANDEMIC[0] - 1].iloc[-TREND_YEARS:], level[level.index.isin(PANDEMIC)]
    if len(before) >= MIN_TREND_YEARS and len(during):
        trend = np.polynomial.Polynomial.fit(before.index, before, 1)
        sd = (before - trend(before.index.to_numpy())).std(ddof=2)
        if (during - trend(during.index.to_numpy())).max() > max(PANDEMIC_EXCESS, PANDEMIC_DEVIATIONS * sd):
            years += during.index.tolist()
    return tuple(sorted(set(years)))


def _earlier_years(data: xr.Dataset) -> str:
    """How the years before the usual window differ from it."""
    level, start = _standardised(data), int(data["year"][-1]) - USUAL_WINDOW + 1
    parts = level.loc[: start - 1], level.loc[start:]
    if min(map(len, parts)) < 2:
        return ""
    earlier, later = (-np.expm1(np.polyfit(part.index, part, 1)[0]) for part in parts)
    crises = [year for year in _crises(level) if year < start]
    latest = f", and there were wars or epidemics as late as {crises[-1]}" if crises else ""
    return f"Mortality fell by {later:.1%} a year from {start}. Before that it fell by {earlier:.1%}{latest}."


def _first_thin_age(data: xr.Dataset) -> int | None:
    """Its place among the ages. Data on the oldest ages alone are left whole."""
    rates = observed_rates(data)
    usable = (rates > 0) & ((rates < 1) | (rates.name == "mx"))
    years = rates.notnull().any("age")
    if "deaths" in data:
        thin = data["deaths"].sum("year") < MIN_DEATHS * years.sum("year")
    else:
        thin = usable.sum("year") < (1 - MAX_EMPTY) * years.sum("year")
    places = np.flatnonzero(thin.any("population").values & (data["age"].values >= OLD_AGE))
    return int(places[0]) if places.size and 2 * places[0] > data.sizes["age"] else None


def _spans(years: tuple[int, ...]) -> str:
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join("-".join(map(str, dict.fromkeys(run[[0, -1]].tolist()))) for run in runs)
