"""Signs that well-formed data are not what they seem: a wrong scale, or a total among its parts."""

import numpy as np
import xarray as xr

from bayesmort.data.dataset import DIMS, observed_rates, rate_name, wanted_cells
from bayesmort.errors import DataError, Message, Option

_NAMES = {"total", "all", "total nacional", "national", "insgesamt", "gesamt", "ensemble", "both"}
_MAX_POPULATIONS = 60
# With fewer deaths than this, a huge crude rate can be chance.
_MIN_DEATHS = 20


def check_scale(data: xr.Dataset) -> list[Message]:
    """Refuse rates that no human population has, and describe any that hardly one has."""
    typical, age = _typical_rates(data), data["age"]
    if "deaths" in data and "exposure" in data:
        remedy = "Check that deaths and exposure are not swapped, and that neither is in thousands"
    else:
        remedy = Message("Check the scale: rates per 1,000 are read with ", Option("scale", 1000))
    ceiling = xr.where(age <= 90, 1, 15) if rate_name(data) == "mx" else 1
    if (impossible := typical > ceiling).any():
        raise DataError(f"{_first_rate(typical, impossible)}, which is impossible. ", remedy, ".")
    if rate_name(data) == "qx":
        typical = 1 - (1 - typical) ** (1 / data["age_width"])
    messages = []
    if (high := (typical > 0.1) & (age >= 5) & (age + data["age_width"] <= 50)).any():
        messages.append(Message(f"{_first_rate(typical, high)}, which is implausibly high. ", remedy, "."))
    old = (typical > 0) & (age >= 75)
    if (low := old & (typical < 0.001)).sum() > old.sum() / 2:
        messages.append(Message(f"{_first_rate(typical, low)}, which is implausibly low. ", remedy, "."))
    return messages


def _typical_rates(data: xr.Dataset) -> xr.DataArray:
    """One rate for each population and age, which a freak year does not move much."""
    rates = observed_rates(data).where(wanted_cells(data))
    if "deaths" in data and "exposure" in data:
        totals = data[["deaths", "exposure"]].where(rates.notnull()).sum("year")
        return totals["deaths"] / totals["exposure"].where(totals["deaths"] >= _MIN_DEATHS)
    return rates.where(rates.notnull().any("year"), 0).median("year")


def _first_rate(typical: xr.DataArray, flagged: xr.DataArray) -> str:
    population, age = np.argwhere(flagged.transpose(*DIMS[:2]).values)[0]
    cell = typical.isel(population=population, age=age)
    return (
        f"The death rate of population {cell['population'].item()!r} at age {cell['age'].item()} "
        f"is typically {cell.item():.4g} per person a year"
    )


def apparent_totals(data: xr.Dataset) -> list[str]:
    """The populations that seem to repeat the others: all others, or those of the same sex."""
    everyone = np.arange(data.sizes["population"])
    groups = [everyone]
    if "sex" in data.coords and len(sexes := set(data["sex"].values)) > 1:
        groups += [everyone[data["sex"].values == sex] for sex in sorted(sexes)]
    found = []
    for group in (data.isel(population=members) for members in groups if len(members) > 2):
        names = group["country" if "country" in group.coords else "population"].values
        named = [at for at, name in enumerate(names) if name.lower() in _NAMES] if len(set(names)) > 2 else []
        matched = (
            _sums(group["exposure"].values)
            if "exposure" in group
            else _averages(observed_rates(group).values)
        )
        found += [group["population"].values[at] for at in [*matched, *named]]
    return list(dict.fromkeys(found))


def _sums(exposure: np.ndarray) -> list[int]:
    """The largest population, if cell by cell it is within 2% of the sum of the others."""
    cells = exposure.reshape(len(exposure), -1)
    largest = int(np.nansum(cells, axis=1).argmax())
    cells = cells[:, (cells[largest] > 0) & (np.isfinite(cells).sum(axis=0) > 2)]
    others = np.nansum(cells, axis=0) - cells[largest]
    return [largest] if cells.size and np.median(abs(others / cells[largest] - 1)) < 0.02 else []


def _averages(rates: np.ndarray) -> list[int]:
    """A population whose sampling noise, alone of all, is a positive mix of the others' noise."""
    from scipy.optimize import nnls

    # Differences over both age and year remove levels and trends, which all populations share.
    level = np.nan_to_num(rates).mean(axis=(0, 2), keepdims=True)
    noise = np.diff(np.diff(rates / np.where(level > 0, level, 1), axis=1), axis=2)
    noise = noise.reshape(len(rates), noise[0].size)
    noise = noise[:, np.isfinite(noise).all(axis=0)][:, :5000]
    sizes = np.linalg.norm(noise, axis=1)
    if len(rates) > _MAX_POPULATIONS or noise.shape[1] < 10 * len(rates) or not (sizes > 1e-9).all():
        return []
    unexplained = [
        nnls(np.delete(noise, at, axis=0).T, noise[at], maxiter=10_000)[1] / sizes[at]
        for at in range(len(rates))
    ]
    best, second = np.sort(unexplained)[:2]
    return [int(np.argmin(unexplained))] if best < second / 2 and second > 0.25 else []
