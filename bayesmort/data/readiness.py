"""What a dataset must be, beyond well formed, before a model is fitted to it."""

import xarray as xr

from bayesmort.data.dataset import describe_cells, dropping, observed_rates, wanted_cells
from bayesmort.data.plausibility import check_scale
from bayesmort.errors import DataError, DataWarning, Message, Option, warn

FEWEST_YEARS = 3


def check_fit_ready(data: xr.Dataset) -> None:
    """Raise DataError if checked data cannot support a fit, and warn of the cells that a fit leaves out."""
    if "deaths" in data and "exposure" in data:
        impossible = (data["deaths"] > 0) & (data["exposure"] == 0) & wanted_cells(data)
        if impossible.any():
            raise DataError(
                f"There are deaths but no exposure at {describe_cells(impossible)}. Correct the exposure, "
                "merge the oldest ages with ",
                Option("group_ages", text="bayesmort.group_ages"),
                ", or leave those ages out.",
            )
    rates = observed_rates(data).where(wanted_cells(data))
    if "exposure" in data:
        rates = rates.where(data["exposure"] > 0)
    _check_coverage(rates)
    for message in check_scale(data):
        warn(message, DataWarning)
    _warn_of_closing_age(rates)
    _warn_of_cells_left_out(data, rates)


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
                f"Leave {'it' if len(empty) == 1 else 'them'} out: ",
                dropping(dim, empty),
                ".",
            )
    if deathless := rates["population"].values[~(rates > 0).any(["age", "year"]).values].tolist():
        raise DataError(
            f"Population {deathless[0]!r} has no deaths at all, so it has no level of mortality to estimate. "
            "Leave it out: ",
            dropping("population", deathless),
            ".",
        )


def _warn_of_closing_age(rates: xr.DataArray) -> None:
    last = rates.isel(age=-1)
    if rates.name == "qx" and ((last == 1) | last.isnull()).all():
        age = last["age"].item()
        warn(
            Message(
                f"'qx' is 1 in every year at age {age}. That closes a life table and is no observation, and "
                "it can distort the fit. Leave it out: ",
                dropping("age", age),
                ".",
            ),
            DataWarning,
        )


def _warn_of_cells_left_out(data: xr.Dataset, rates: xr.DataArray) -> None:
    left_out = rates.isnull() & wanted_cells(data)
    if count := int(left_out.sum()):
        unexposed = int((left_out & (data["exposure"] == 0)).sum()) if "exposure" in data else 0
        causes = {"missing": count - unexposed, "with no exposure": unexposed}
        counted = " and ".join(f"{number:,} {cause}" for cause, number in causes.items() if number)
        warn(
            f"{count:,} of {rates.size:,} cells are left out of the fit ({counted}), "
            f"at {describe_cells(left_out)}.",
            DataWarning,
        )
