"""What a dataset must be, beyond well formed, before a model is fitted to it."""

import numpy as np
import xarray as xr

from bayesmort.data.dataset import DIMS, describe_cells, observed_rates, rate_name
from bayesmort.errors import DataError, DataWarning, warn

FEWEST_YEARS = 3
# With fewer deaths than this, a huge crude rate can be chance.
_TELLING_DEATHS = 20


def check_fit_ready(data: xr.Dataset) -> None:
    """Raise DataError if checked data cannot support a fit, and warn of the cells that a fit leaves out."""
    if "deaths" in data and "exposure" in data:
        impossible = (data["deaths"] > 0) & (data["exposure"] == 0) & _wanted(data)
        if impossible.any():
            raise DataError(
                f"There are deaths but no exposure at {describe_cells(impossible)}. Correct the exposure, "
                "merge the oldest ages with bayesmort.group_ages, or leave those ages out."
            )
    rates = observed_rates(data).where(_wanted(data))
    if "exposure" in data:
        rates = rates.where(data["exposure"] > 0)
    _check_coverage(rates)
    for doubt in check_scale(data):
        warn(doubt, DataWarning)
    _warn_of_closing_age(rates)
    _warn_of_cells_left_out(data, rates)


def check_scale(data: xr.Dataset) -> list[str]:
    """Refuse rates that no human population has, and describe any that hardly one has."""
    typical, age = _typical_rates(data), data["age"]
    if "deaths" in data and "exposure" in data:
        remedy = "Check that deaths and exposure are not swapped, and that neither is in thousands"
    else:
        remedy = "Check the scale: read rates per 1,000 with scale=1000, and per 100,000 with scale=100000"
    ceiling = xr.where(age <= 90, 1, 15) if rate_name(data) == "mx" else 1
    if (impossible := typical > ceiling).any():
        raise DataError(f"{_first_rate(typical, impossible)}, which is impossible. {remedy}.")
    if rate_name(data) == "qx":
        typical = 1 - (1 - typical) ** (1 / data["age_width"])
    doubts = []
    if (high := (typical > 0.1) & (age >= 5) & (age + data["age_width"] <= 50)).any():
        doubts.append(f"{_first_rate(typical, high)}, which is implausibly high. {remedy}.")
    old = (typical > 0) & (age >= 75)
    if (low := old & (typical < 0.001)).sum() > old.sum() / 2:
        doubts.append(f"{_first_rate(typical, low)}, which is implausibly low. {remedy}.")
    return doubts


def _wanted(data: xr.Dataset) -> xr.DataArray | bool:
    return data["weight"] != 0 if "weight" in data else True


def _typical_rates(data: xr.Dataset) -> xr.DataArray:
    """One rate for each population and age, which a freak year does not move much."""
    rates = observed_rates(data).where(_wanted(data))
    if "deaths" in data and "exposure" in data:
        totals = data[["deaths", "exposure"]].where(rates.notnull()).sum("year")
        return totals["deaths"] / totals["exposure"].where(totals["deaths"] >= _TELLING_DEATHS)
    return rates.where(rates.notnull().any("year"), 0).median("year")


def _first_rate(typical: xr.DataArray, flagged: xr.DataArray) -> str:
    population, age = np.argwhere(flagged.transpose(*DIMS[:2]).values)[0]
    cell = typical.isel(population=population, age=age)
    return (
        f"The death rate of population {cell['population'].item()!r} at age {cell['age'].item()} "
        f"is typically {cell.item():.4g} per person a year"
    )


def _check_coverage(rates: xr.DataArray) -> None:
    observed = rates.notnull()
    years = rates["year"].values[observed.any(["population", "age"]).values]
    if years.size < FEWEST_YEARS:
        raise DataError(
            f"A trend needs observations in {FEWEST_YEARS} years or more; the data have "
            f"{' and '.join(map(str, years)) + ' only' if years.size else 'none'}. Add more years."
        )
    for dim, others in (("population", ["age", "year"]), ("age", ["population", "year"])):
        if empty := rates[dim].values[~observed.any(others).values].tolist():
            raise DataError(
                f"No cell is observed for {dim} {', '.join(map(repr, empty))}. "
                f"Leave {'it' if len(empty) == 1 else 'them'} out: data.drop_sel({dim}={empty})."
            )
    if deathless := rates["population"].values[~(rates > 0).any(["age", "year"]).values].tolist():
        raise DataError(
            f"Population {deathless[0]!r} has no deaths at all, so it has no level of mortality to estimate. "
            f"Leave it out: data.drop_sel(population={deathless})."
        )


def _warn_of_closing_age(rates: xr.DataArray) -> None:
    last = rates.isel(age=-1)
    if rates.name == "qx" and ((last == 1) | last.isnull()).all():
        age = last["age"].item()
        warn(
            f"'qx' is 1 in every year at age {age}. That closes a life table and is not an observation, and "
            f"it can distort the fit. Leave it out: data.drop_sel(age={age}).",
            DataWarning,
        )


def _warn_of_cells_left_out(data: xr.Dataset, rates: xr.DataArray) -> None:
    left_out = rates.isnull() & _wanted(data)
    if count := int(left_out.sum()):
        unexposed = int((left_out & (data["exposure"] == 0)).sum()) if "exposure" in data else 0
        causes = {"missing": count - unexposed, "with no exposure": unexposed}
        counted = " and ".join(f"{number:,} {cause}" for cause, number in causes.items() if number)
        warn(
            f"{count:,} of {rates.size:,} cells are left out of the fit ({counted}), "
            f"at {describe_cells(left_out)}.",
            DataWarning,
        )
